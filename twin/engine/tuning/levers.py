"""The five settings, their bounds, and the small steps by which they may move."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from twin.config import ReactorConfig

Lever = Literal["pressure_m_h", "wait_min", "pause_min", "feed_min", "mlss_g_l"]
LEAST_STEP_SHARE = 0.3  # assumed: what a bound leaves of a step must be worth a week


class Move(NamedTuple):
    """One direction in which a lever may be tried."""

    lever: Lever
    by: float
    decimals: int = 0
    costs_phosphate: bool = False  # in later cycles, which no forecast reaches


# The sizes are assumed. A lower pressure is for the selection advice to ask for. No forecast
# shows a gain from a longer wait or pause, so these come only by taking a step back.
MOVES = {
    "higher_pressure": Move("pressure_m_h", 0.4, decimals=2),
    "shorter_wait": Move("wait_min", -4.0),
    "shorter_pause": Move("pause_min", -8.0, costs_phosphate=True),
    "shorter_feed": Move("feed_min", -5.0, costs_phosphate=True),
    "longer_feed": Move("feed_min", 5.0),
    "less_sludge": Move("mlss_g_l", -0.4, decimals=1, costs_phosphate=True),
    "more_sludge": Move("mlss_g_l", 0.4, decimals=1),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    """One setting, from what it was to what it should be."""

    lever: Lever
    old: float
    new: float
    back: bool = False  # it undoes a step that did harm

    def is_taken(self, value: float) -> bool:
        """Whether a cycle that ran at this value is at least half way."""
        return (value - self.old) / (self.new - self.old) >= 0.5


def bounds_of(lever: Lever, reactor: ReactorConfig) -> tuple[float, float] | None:
    """None if the lever stays as it is. Without its depth, a pressure has no settling time."""
    plan, selection = reactor.plan, reactor.selection
    pressure_m_h = (selection.min_m_h, selection.max_m_h) if selection.wasting_depth_m else None
    return {
        "pressure_m_h": pressure_m_h,
        "wait_min": plan.wait_min if plan else None,
        "pause_min": plan.pause_min if plan else None,
        "feed_min": plan.feed_min if plan else None,
        "mlss_g_l": selection.mlss_range_g_l,
    }[lever]


def steps_from(present: dict[str, float], reactor: ReactorConfig) -> dict[str, Step]:
    """By move: those that end within their bounds."""
    steps = {}
    for name, move in MOVES.items():
        if move.lever in present and (bounds := bounds_of(move.lever, reactor)):
            old = float(round(present[move.lever], move.decimals))
            new = min(max(round(old + move.by, move.decimals), bounds[0]), bounds[1])
            if LEAST_STEP_SHARE <= (new - old) / move.by < 1.01:
                steps[name] = Step(lever=move.lever, old=old, new=new)
    return steps
