"""How soon twelve reactors have their plans, when all are due at the same instant."""

import json
import math
import statistics
import tempfile
import time
import tomllib
from pathlib import Path

from benchmarks.service import REACTORS, REORDER_S, config_text, made_up_rows
from benchmarks.timing import Row
from connectors.samples import SampleBlock
from tests.servers import Mosquitto, wait_until
from tests.twin.service import rig
from twin.config import Config
from twin.engine import ReactorEngine
from twin.records import Advice
from twin.service.warmup import CYCLE_MIN, STRIP_AT_MIN, made_up_samples
from twin.store import Store

ROUNDS = 3
AIM_S = 2.0
PAUSE_S = 3.0  # before the last sample, so that only its own work is timed
# Every lever is free, so that the search is as wide as it gets.
PLAN = """[reactors.assume]
cycle_min = 240
settle_min = 40
[reactors.plan]
settle_min = 30
wait_min = [1, 15]
feed_min = [45, 60]
feed_shift_min = 15
own_ammonium_mg_l = 2.0
"""


def _decisions_min(start_s: float) -> dict[str, list[int]]:
    """The minutes of each cycle's first plan and of its final one, by the engine itself."""
    config = Config.model_validate(tomllib.loads(config_text(REORDER_S, each=PLAN)))
    engine, minutes = ReactorEngine(config, REACTORS[0], live=False), ROUNDS * CYCLE_MIN
    samples = made_up_samples(f"{rig.topic(REACTORS[0])}/", start_s, range(minutes))
    engine.push(SampleBlock.of(samples))
    first: dict[float, int] = {}
    final: dict[float, int] = {}
    for plan in engine.advance(start_s + 60 * minutes):
        if isinstance(plan, Advice) and plan.subject == "plan":
            issued = final if plan.final else first
            issued.setdefault(plan.cycle_start_s, math.ceil((plan.issued_s - start_s) / 60))
    return {"the first decision": [*first.values()], "the last decision": [*final.values()]}


def _is_stored(store: Store, reactor: str, subject: str, due_s: float) -> bool:
    advice = store.advice.latest(reactor, subject)
    if advice is None or advice.issued_s <= due_s - 60:
        return False
    assert advice.status != "fallback", f"no forecast was made, so none is timed: {advice.reason}"
    return True


def _delays_s(subject: str, start_s: float, minutes: list[int]) -> dict[int, float]:
    """For each of these minutes: from its samples to twelve stored answers."""
    delays_s = {}
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name), extra="max_queued_messages 0") as broker,
    ):
        config = config_text(REORDER_S, rig.mqtt_table(broker), each=PLAN * (subject == "plan"))
        with rig.Twin(Path(name), config) as twin:
            twin.wait_for_source()
            sent_min = 0
            for due_min in sorted(minutes):
                broker.publish(rig.messages(made_up_rows(start_s, range(sent_min, due_min))))
                twin.wait_until_done(start_s + 60 * (due_min - 1))
                time.sleep(PAUSE_S)
                sent_min = due_min + 1
                delays_s[due_min] = _delay_s(twin, broker, subject, start_s, due_min)
    return delays_s


def _delay_s(twin: rig.Twin, broker: Mosquitto, subject: str, start_s: float, minute: int) -> float:
    with twin.store() as store, broker.client() as client:
        began_s, due_s = time.perf_counter(), start_s + 60 * minute
        for topic, payload in rig.messages(made_up_rows(start_s, range(minute, minute + 1))):
            client.publish(topic, json.dumps(payload), qos=1)
        wait_until(lambda: all(_is_stored(store, name, subject, due_s) for name in REACTORS))
        return time.perf_counter() - began_s


def measure() -> list[Row]:
    """Needs mosquitto."""
    start_s = time.time() // 600 * 600 - 60 * ROUNDS * CYCLE_MIN + 60  # between two refreshes
    strips_min = [number * CYCLE_MIN + STRIP_AT_MIN for number in range(ROUNDS)]
    alone_s = statistics.median(_delays_s("stripping", start_s, strips_min).values())
    moments = _decisions_min(start_s)
    delays_s = _delays_s("plan", start_s, [at for each in moments.values() for at in each])
    return [
        Row(
            work=f"Last sample to stored plans, 12 reactors at once at {moment}",
            measured=f"{delay_s:.2f} s through the broker, with `reorder_s` {REORDER_S:g}",
            baseline=f"Their final stripping advice, without a plan: {alone_s:.2f} s",
            result=f"{delay_s / alone_s:.1f} times as long",
            aims={f"under {AIM_S:g} s": delay_s < AIM_S},
        )
        for moment, minutes in moments.items()
        for delay_s in [statistics.median(delays_s[at] for at in minutes)]
    ]
