"""The bounds of a first plan, from the cycles in the files."""

import math
from typing import NamedTuple

from twin.config.plan import LimitsConfig, PlanConfig
from twin.config.reactor import Assumptions
from twin.replay.starter.timings import Timings

SHORTEST_WAIT_MIN = 1.0  # assumed: for the valves to move


class Key(NamedTuple):
    """A line to write. Its name starts with `#` if it is only an example."""

    name: str
    value: object
    doubt: str


def plan_keys(timings: Timings | None, assume: Assumptions) -> list[Key]:
    """`assume` is as written. Settling and the feed stay as they are."""
    seen = timings is not None and 1 <= timings.settle_step_min <= assume.settle_min + 0.1
    settle_min = assume.settle_min
    if timings and seen:
        settle_min = min(round(timings.settle_step_min, 1), settle_min)
    wait_min = round(assume.settle_min - settle_min, 1)
    longest_min = min(math.ceil(timings.react_min if timings else assume.cycle_min), 1440)
    shortest_min = min(round(PlanConfig(settle_min=1).aeration_min[0]), longest_min // 2)
    source = "as the files show it" if seen else "a placeholder"
    return [
        Key("settle_min", settle_min, f"the settling step alone; {source}"),
        Key("aeration_min", [shortest_min, longest_min], "the shortest and the longest allowed"),
        Key("wait_min", [min(SHORTEST_WAIT_MIN, wait_min), wait_min], "after the settling step"),
        Key("# feed_min", [max(round(0.75 * assume.feed_min), 5), assume.feed_min], "if allowed"),
        Key("# own_ammonium_mg_l", 2.0, "at which aeration ends; else it is learned"),
        Key("# own_anoxic_min", 45, "kept free of air; else it is learned"),
    ]


def limit_keys() -> list[Key]:
    """The defaults, which no file can tell."""
    usual = LimitsConfig()
    return [
        Key("ammonium_mg_l", usual.ammonium_mg_l, "when settling starts"),
        Key("phosphate_mg_l", usual.phosphate_mg_l, "when settling starts"),
        Key("# total_n_mg_l", 10.0, "if the permit has one"),
    ]
