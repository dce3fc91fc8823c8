"""A script of made-up advice, expiry and silence, by which a controller's side is accepted."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, get_args

from connectors.errors import InputError
from connectors.live import NOT_YET, STARTING, Offer, Publisher
from connectors.mqtt.publisher import MqttPublisher
from connectors.offers import SILENT_S
from connectors.reconnect import describe
from twin.config import Config, ReactorConfig
from twin.engine.sludge.site import outlet_depth_m
from twin.service.published_advice import offers_of, problem_of
from twin.views import PlanPart

BEAT_S = 1.0
OWN = "use its own settings"
FOLLOW = "follow the advice"


class Step(NamedTuple):
    """What the twin does, and what the controller should."""

    what: str
    should: str
    cycle: int
    status: str = "ok"
    final: bool = True
    lasts: float = 2.5  # steps from its issue to its expiry
    trouble: Literal["cut off", "silent", "gone"] | None = None  # it befalls the advice before


SCRIPT = (
    Step("There is no advice yet", OWN, 1, NOT_YET),
    Step("The advice is provisional", "show it, and end no step on it", 1, final=False),
    Step("The advice is final", FOLLOW, 1),
    Step("The next cycle has other values", "follow the new values", 2),
    Step("The advice is degraded, and has a value", OWN, 3, "degraded"),
    Step("No choice is safe enough, and the advice has a value", OWN, 4, "unreachable"),
    Step("The twin falls back, and gives no value", OWN, 5, "fallback"),
    Step("The advice expires halfway through this step", f"{FOLLOW}, and then {OWN}", 6, lasts=0.5),
    Step("The advice is back", FOLLOW, 7),
    Step("The twin loses the reactor's data", f"{OWN} at once", 7, trouble="cut off"),
    Step("The advice is back", FOLLOW, 8),
    Step(
        f"The heartbeat stands still, and the advice stays safe to follow for up to {SILENT_S} s",
        f"{OWN} as soon as its watchdog trips",
        8,
        trouble="silent",
    ),
    Step("The advice is back", FOLLOW, 9),
    Step("The twin is gone", OWN, 9, trouble="gone"),
    Step("The twin is back", "connect by itself, and follow the advice", 10),
    Step("The test ends without advice", OWN, 10, NOT_YET),
)


async def play(
    config: Config, publishers: Sequence[Publisher], step_s: float, say: Callable[[str], None]
) -> None:
    """Raises InputError if an output does not work. However it ends, it leaves no advice."""
    await _refuse_a_live_twin(publishers)

    def update(offers: list[Offer]) -> None:
        for publisher in publishers:
            publisher.update(offers, time.time())

    def withdraw() -> None:
        update(scripted(config, SCRIPT[-1]._replace(cycle=step.cycle), time.time(), step_s))

    async with contextlib.AsyncExitStack() as running:
        serving, issued_s = False, time.time()
        for number, step in enumerate(SCRIPT, 1):
            if step.trouble == "gone":
                await running.aclose()
            elif not serving:
                await running.enter_async_context(_serving(publishers))
                running.callback(withdraw)
            serving = step.trouble != "gone"
            issued_s = issued_s if step.trouble else time.time()
            offers = scripted(config, step, issued_s, step_s)
            say(f"\nStep {number} of {len(SCRIPT)}. {step.what}.")
            for offer in () if step.trouble else offers:
                if offer.value is not None:
                    say(f"  {' '.join(offer.path)}: {offer.value:g} {offer.unit}")
            say(f"  The controller should {step.should}.")
            until = time.monotonic() + step_s
            while (left_s := until - time.monotonic()) > 0:
                if step.trouble not in ("silent", "gone"):
                    update(offers)
                await asyncio.sleep(min(BEAT_S, left_s))
                _check(publishers if serving else (), 0.0)
    say("\nThe test is over. Start the twin again, and then release the controller.")


def scripted(config: Config, step: Step, issued_s: float, step_s: float) -> list[Offer]:
    """The offers of a step. They take the same way as real advice, so they have the same parts."""
    snapshots: dict[str, Any] = {
        reactor.name: {"cycle_number": step.cycle} | _advice(reactor, step, issued_s, step_s)
        for reactor in config.reactors
    }
    cut_off = snapshots if step.trouble == "cut off" else ()
    reason = f"TEST, not advice for the plant. {step.what}."
    offers = offers_of(config, snapshots, cut_off, time.time())
    return [replace(offer, reason=reason, is_test=True) for offer in offers]


def _advice(reactor: ReactorConfig, step: Step, issued_s: float, step_s: float) -> dict[str, Any]:
    """The values lie within the reactor's bounds, and differ from one cycle to the next."""
    if step.status == NOT_YET:
        return {}
    share = 0.4 if step.cycle % 2 else 0.6

    def within(low: float, high: float) -> float:
        return round(low + share * (high - low), 1)

    strip_min = within(reactor.stripping.min_min, reactor.stripping.max_min)
    selection = reactor.selection
    common = {
        "status": step.status,
        "reason": "",
        "issued_s": issued_s,
        "expires_s": issued_s + step.lasts * step_s,
        "final": step.final,
        "value": None if step.status == "fallback" else strip_min,
    }
    pressure_m_h = within(selection.min_m_h, selection.max_m_h)
    wasting = {
        "value": None if step.status == "fallback" else pressure_m_h,
        "settle_min": round(60 * outlet_depth_m(reactor) / pressure_m_h, 1),
        "mixed_wasting_pct_d": within(0.0, selection.max_mixed_wasting_pct_d),
    }
    advice = {"stripping": common, "selection": common | wasting}
    if limits := reactor.plan:
        steps = {
            "anoxic_min": limits.anoxic_min[0],
            "strip_min": strip_min,
            "settle_min": limits.settle_min,
            "wait_min": within(*limits.wait_min or (0.0, 0.0)),
        }
        end_s = issued_s + step_s / 2
        advised = steps | {
            "aeration_end_s": end_s,
            "next_feed_s": end_s + 60 * sum(steps.values()),
            "feed_min": within(*limits.feed_min or (60.0, 60.0)),
            "ammonium_setpoint_mg_l": within(0.0, 2.0),
            "nitrate_setpoint_mg_l": within(0.0, 5.0),
        }
        plan = {"advised": advised, "final": get_args(PlanPart) if step.final else ()}
        advice["plan"] = common | {"plan": plan}
    return advice


async def _refuse_a_live_twin(publishers: Sequence[Publisher]) -> None:
    """One with another data folder holds no lock. On OPC UA, it holds the port."""
    for publisher in publishers:
        try:
            is_taken = isinstance(publisher, MqttPublisher) and await publisher.hears_another()
        except Exception as error:
            raise InputError(f"{publisher.place}: {describe(error)}") from None
        if is_taken:
            raise InputError(f"a twin is publishing on {publisher.place}; stop it first")


@contextlib.asynccontextmanager
async def _serving(publishers: Sequence[Publisher]) -> AsyncIterator[None]:
    for publisher in publishers:
        publisher.problem = STARTING
    tasks, began = [asyncio.create_task(each.run()) for each in publishers], time.monotonic()
    try:
        while any(publisher.problem for publisher in publishers):
            _check(publishers, time.monotonic() - began)
            await asyncio.sleep(0.1)
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def _check(publishers: Sequence[Publisher], running_s: float) -> None:
    for publisher in publishers:
        if problem := problem_of(publisher, running_s):
            raise InputError(problem)
