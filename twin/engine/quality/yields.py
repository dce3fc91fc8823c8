"""Whether ammonium and nitrate bear each other out in the last few strippings.

Strong air at the end of a cycle leaves little room to denitrify, so the ammonium that goes must
show as nitrate. In the reaction, a probe that reads low cannot be told from good denitrification.
No more nitrate can form than ammonium gives. And without air ammonium stays, whereas phosphate
is still taken up. All limits are assumed.

A cycle gives each rule a score: by how many errors it is broken or, if negative, kept.
"""

import math
from itertools import accumulate

import numpy as np

from soft_sensors.air_history import Period
from soft_sensors.nitrogen.balance import nitrified_mg_l_h
from twin.engine.quality.trust import TOO_COARSE_MIN
from twin.engine.signals.faults import Fault
from twin.engine.signals.trace import MINUTE_S, Earlier, Trace

# The mean DO from which nitrification runs freely, and from which little nitrate is lost.
AERATED_MG_L, OXIC_MG_L = 1.5, 3.0
LEAST_SHARE = 0.6  # of the nitrified nitrogen, that then shows as nitrate
MIXING_S = 8 * MINUTE_S  # after a spell without air, mixing first lowers the nitrate at the probe
CAUGHT_UP_S = 10 * MINUTE_S  # after the air, the surface keeps its water while the probes catch up
SHORTEST_S, SHORTEST_PAUSE_S = 5 * MINUTE_S, 30 * MINUTE_S
ERROR_MG_L = 0.25  # of four readings together
LEAST_FALL_MG_L = 0.4
# Nitrate that decay gives in a stripping, and that nitrite adds once ammonium is spent.
DECAY_MG_L, SPENT_MG_L, UNEXPLAINED_MG_L = 0.3, 0.3, 0.8
LINGERING_SHARE = 0.15  # of a pause, for which oxygen may outlast the pulses of air
POOLED_CYCLES = 16
HIGHEST_SCORE = 2.0  # so that one odd cycle does not count for long
# By the baseline of a rule's scores: the fault, and the likelier one first.
RULES = {
    "unaerated:ammonium": Fault("ammonium", "mistaken"),
    "unexplained:ammonium": Fault("ammonium", "low"),
    "missing:nitrate": Fault("nitrate", "low"),
}


def judge_yields(trace: Trace, earlier: Earlier) -> None:
    """Name the probes that have broken a rule in the last cycle, or in the last few together."""
    for rule, fault in RULES.items():
        latest = earlier(rule)[: -POOLED_CYCLES - 1 : -1]
        if latest and max(latest) > 0 and _is_clear(latest):
            kinds = (each.kind for each in trace.faults if each.signal == fault.signal)
            if all(kind == "spike" for kind in kinds):
                trace.faults = sorted([*trace.faults, fault])


def undecided(earlier: Earlier) -> str | None:
    """A signal whose first scores neither blame nor clear it, if there is one."""
    for rule, fault in RULES.items():
        if (scores := earlier(rule)) and not _is_clear([-score for score in scores]):
            return fault.signal
    return None


def yield_scores(trace: Trace, nitrogen_factor: float, lag_min: float) -> dict[str, float]:
    """Of a cycle that has ended: only then has the analyser shown the end of its stripping."""
    air, lag_s = trace.air, lag_min * MINUTE_S
    coarse = trace.steps_min.get("nitrate", 0.0) > TOO_COARSE_MIN
    if coarse or not air.stripping or air.airless or trace.blindness or trace.unseen:
        return {}
    start_s, end_s = air.stripping[0] + MIXING_S, air.stripping[1]
    until_s = min(end_s + CAUGHT_UP_S, trace.time_s[-1] - lag_s)
    oxygen = trace.mean("oxygen", trace.between(start_s, end_s))
    if min(end_s, until_s) - start_s < SHORTEST_S or not oxygen > AERATED_MG_L:
        return {}
    ammonium = trace["ammonium"][trace.between(start_s + lag_s, until_s + lag_s)]
    fallen, formed = float(ammonium[0] - ammonium[-1]), _formed_mg_l(trace, (start_s, until_s))
    nitrified = float(nitrified_mg_l_h(fallen, nitrogen_factor))
    spent = ammonium[-1] < SPENT_MG_L
    most = nitrified + (UNEXPLAINED_MG_L if spent else DECAY_MG_L)
    scores = {"unexplained:ammonium": (formed - most) / ERROR_MG_L}
    if oxygen > OXIC_MG_L and fallen > LEAST_FALL_MG_L:
        least = LEAST_SHARE * nitrified
        scores["missing:nitrate"] = (least - formed) / ERROR_MG_L
    pause = air.aerated_until_s + CAUGHT_UP_S, air.stripping[0]
    # Stripping shows how fast air can lower ammonium, unless that ran out.
    if (paused_s := pause[1] - pause[0]) > SHORTEST_PAUSE_S and not spent:
        before, after = (trace.latest("ammonium", at_s + lag_s) for at_s in pause)
        oxic_s = LINGERING_SHARE * paused_s + sum(b - a for a, b in air.pulses if b > pause[0])
        most = max(fallen, 0.0) * oxic_s / (end_s - start_s) + DECAY_MG_L
        scores["unaerated:ammonium"] = (before - after - most) / ERROR_MG_L
    return {rule: min(score, HIGHEST_SCORE) for rule, score in scores.items()}


def _is_clear(scores: list[float]) -> bool:
    """Whether the first few of them together exceed their error."""
    return any(total > math.sqrt(count) for count, total in enumerate(accumulate(scores), 1))


def _formed_mg_l(trace: Trace, period: Period) -> float:
    """The rise of nitrate. NaN unless it was seen throughout."""
    during = trace.between(*period)
    nitrate = trace["nitrate"][during]
    if Fault("nitrate", "flat") in trace.faults:  # at zero, that may be the very fault
        nitrate = np.where(trace.raw["nitrate"][during] <= 0, 0.0, nitrate)
    lowest = int(nitrate.argmin())  # a slow probe may still be showing the mixing
    # A probe that shows nothing below zero misses the first of the rise.
    return float(nitrate[lowest:].max() - nitrate[lowest] + ERROR_MG_L * (nitrate[lowest] <= 0))
