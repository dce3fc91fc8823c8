"""What the plant did beside what was advised, and what that shows of its own control."""

import math
from itertools import pairwise
from statistics import fmean

from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import is_dry
from twin.engine.cycles.own_control import OwnControl, clock_signs, own_strip_min
from twin.engine.planning.plan import settings_in
from twin.engine.planning.standing import Standing
from twin.views import Plan

# All assumed.
SAME_MIN, AIRED_AS_PLANNED_MIN = 1.5, 15.0
REACTS_S = 150.0  # a controller has ended the air within this time of a reading

Offers = list[tuple[float, list[float]]]  # from when which stripping times were advised


def is_following(baselines: Baselines) -> bool:
    """Whether the plant has lately done as its plans said, where they differed from its own."""
    return baselines.median("plan_followed", 0.0, count=3) > 0.5


def expected_strip_min(baselines: Baselines, own_min: float, advised_min: float | None) -> float:
    """How long the plant will strip: as advised if it lately has, and else as it lately did."""
    takes_advice = is_following(baselines) or any(baselines.last("strip_followed", 1))
    if advised_min is not None and takes_advice:
        return advised_min
    return baselines.median("strip_min", own_min, count=3)


def was_followed(data: CycleData, standing: Standing) -> bool | None:
    """Of a cycle that has ended. None if there was no plan to follow, or its end was not seen."""
    cycle, plan = data.cycle, standing.advised
    if not plan or cycle.end_s is None or cycle.settle_s is None:
        return None
    advised, settings = plan["advised"], settings_in(plan["advised"])
    waited_min = (cycle.end_s - cycle.settle_s) / 60
    waited = abs(waited_min - settings.wait_min) <= SAME_MIN or _was_held(waited_min, plan)
    stripped = abs(cycle.stripped_min() - settings.strip_min) <= SAME_MIN
    late_min = (data.air.aerated_until_s - advised["aeration_end_s"]) / 60
    moved = not advised["keep_setpoints"] and "aeration" in plan["final"]
    aired = not moved or abs(late_min) <= AIRED_AS_PLANNED_MIN
    return waited and aired and (stripped or not data.reactor.has_strip_code)


def for_baselines(data: CycleData, standing: Standing, baselines: Baselines) -> dict[str, float]:
    """Of a cycle that has ended. A setting that came from the advice is not the plant's own."""
    cycle, air, trace, plan = data.cycle, data.air, data.trace, standing.advised
    if not cycle.complete or cycle.settle_s is None or trace.blindness:
        return {}
    own, strip_min = OwnControl.of(data.reactor, baselines), data.stripped_min
    strip_s = cycle.settle_s - 60 * strip_min if math.isfinite(strip_min) else math.nan
    if data.reactor.has_strip_code:
        strip_s = air.stripping[0] if air.stripping else cycle.settle_s
    elif math.isnan(strip_s):
        strip_s = _uncoded_start_s(cycle.settle_s, standing, own)
    aerated_s = min(air.until(strip_s).aerated_until_s, strip_s)
    anoxic_min, dry = (strip_s - aerated_s) / 60, is_dry(data.batch, data.reactor, baselines)
    seen = {
        # The setpoint lies between the reading that ended the air and the one before it.
        "own_ammonium_mg_l": fmean(trace.latest("ammonium", aerated_s - s) for s in (0, REACTS_S)),
        "own_nitrate_mg_l": trace.latest("nitrate", strip_s),
        "own_anoxic_min": anoxic_min if dry else math.nan,
        "own_strip_min": strip_min,
        "own_wait_min": ((cycle.end_s or math.nan) - cycle.settle_s) / 60,
        "own_feed_min": cycle.minutes("feed") if cycle.start_seen and dry else math.nan,
    }
    wait_min, set_min, followed = seen["own_wait_min"], own.wait_min, was_followed(data, standing)
    counted_min = standing.counted_min if followed else (own.strip_min or 0.0) + own.wait_min
    values = {
        "feed_due_s": strip_s + 60 * counted_min,
        "strip_start_error_min": (strip_s - standing.strip_s) / 60,
        "pause_min": sum(b - a for a, b in air.until(strip_s).pauses) / 60 if dry else math.nan,
        "batch_known_min": ((standing.known_s or math.nan) - cycle.first_start_s("react")) / 60,
    }
    if dry and cycle.start_seen and cycle.end_s:
        values |= clock_signs(
            baselines,
            length_min=(cycle.end_s - cycle.start_s) / 60,
            anoxic_min=anoxic_min,
            feed_due_s=values["feed_due_s"],
        )
    advised_min = standing.stripping.value if standing.stripping else None
    if advised_min not in (None, own.strip_min):
        values["strip_followed"] = float(_took(strip_min, advised_min, own.strip_min))
        if values["strip_followed"]:
            del seen["own_strip_min"]
    if plan:
        advised, usual = settings_in(plan["advised"]), settings_in(plan["own"])
        telling_min = abs(advised.strip_min - usual.strip_min) * data.reactor.has_strip_code
        if not _was_held(wait_min, plan):
            telling_min = max(telling_min, abs(advised.wait_min - usual.wait_min))
        if telling_min > 2 * SAME_MIN:
            values["plan_followed"] = math.nan if followed is None else float(followed)
        if followed or is_following(baselines):
            set_min, taken = advised.wait_min, _taken_from(plan)
            seen = {name: value for name, value in seen.items() if name not in taken}
    if any(baselines.last("feed_shortened", 1)):
        seen.pop("own_feed_min", None)
    shortened = plan and plan["advised"]["feed_min"] < plan["own"]["feed_min"] - 1
    held = wait_min > set_min + 2 * SAME_MIN
    values |= {"feed_shortened": float(bool(shortened)), "held_wait_min": wait_min * held}
    return seen | values


def added_strip_min(data: CycleData, offers: Offers, baselines: Baselines) -> float:
    """How much longer than by its own time the plant has stripped. NaN if that is not known.

    Without a code, an aeration or a pulse may run into the stripping. So the longest advice
    counts that stood when such a stripping would have begun, and that fits in the last air.
    """
    own_min, settle_s = own_strip_min(data.reactor, baselines), data.cycle.settle_s
    if own_min is None or settle_s is None or not data.cycle.complete or not data.air.periods:
        return math.nan
    if data.reactor.has_strip_code:
        return data.stripped_min - own_min
    aired_min = (settle_s - data.air.periods[-1][0]) / 60 + SAME_MIN
    fitting = [
        minutes
        for (from_s, advised), (until_s, _) in pairwise([*offers, (math.inf, [])])
        for minutes in advised
        if minutes <= aired_min and from_s - 1 <= settle_s - 60 * minutes <= until_s + 1
    ]
    return max(fitting, default=own_min) - own_min


def _was_held(waited_min: float, plan: Plan) -> bool:
    """Whether the feed of a free cycle had to wait for its turn, whatever wait was set."""
    set_min = max(settings_in(plan["advised"]).wait_min, settings_in(plan["own"]).wait_min)
    return plan["advised"]["next_feed_s"] is None and waited_min > set_min + SAME_MIN


def _taken_from(plan: Plan) -> set[str]:
    """What a plant that follows this plan does not show of its own control."""
    advised, own = settings_in(plan["advised"]), settings_in(plan["own"])
    setpoints = not plan["advised"]["keep_setpoints"]
    taken = dict.fromkeys(("own_ammonium_mg_l", "own_nitrate_mg_l", "own_anoxic_min"), setpoints)
    taken["own_strip_min"] = abs(advised.strip_min - own.strip_min) > 0.05
    taken["own_wait_min"] = abs(advised.wait_min - own.wait_min) > 0.05
    return {name for name, is_taken in taken.items() if is_taken}


def _took(actual: float, advised: float | None, own: float | None) -> bool:
    """Whether the plant did as advised, rather than as it usually does."""
    off = abs(actual - (advised or 0.0))
    return off <= SAME_MIN and (own is None or off < abs(actual - own))


def _uncoded_start_s(settle_s: float, standing: Standing, own: OwnControl) -> float:
    """After the plant's own time or the advised one, whichever fits the expected start better."""
    advised = (advice.value for advice in (standing.stripping, standing.plan) if advice)
    starts_s = [settle_s - 60 * (minutes or 0.0) for minutes in (own.strip_min, *advised)]
    return min(starts_s, key=lambda start_s: abs(start_s - standing.strip_s))
