"""Compiling the models before the plant needs them."""

from functools import cache

import numpy as np

from connectors.samples import Sample, SampleBlock
from twin.config import Config
from twin.config.loading import check_tables
from twin.engine import PlantEngine

CYCLE_MIN = 240
STRIP_AT_MIN = 180
_STEPS = {0: "feed", 60: "react", STRIP_AT_MIN: "strip", 200: "settle"}
# Made up: any cycle will do that passes validation, and so reaches every model.
_COURSE: dict[str, tuple[list[float], list[float]]] = {
    "ammonium": ([0, 60, 70, 180], [1, 1, 9, 1]),
    "nitrate": ([0, 60, 70, 180], [4, 4, 1, 4]),
    "oxygen": ([0, 70, 80, 180, 200, 210], [0.1, 0.1, 1.5, 2, 2, 0.1]),
    "turbidity": ([0, 60], [4, 5]),
    "n2o_offgas": ([0, 80, 180], [0, 10, 1]),
}


def made_up_samples(
    prefix: str, start_s: float, minutes: range, cycle_min: int = CYCLE_MIN
) -> list[Sample]:
    """Those minutes of a reactor that repeats one plain cycle, tagged prefix + signal."""
    samples = []
    for minute in minutes:
        time_s, within = start_s + 60 * minute, minute % cycle_min
        values: dict[str, float | str] = {"phase": _STEPS[max(at for at in _STEPS if at <= within)]}
        values |= {name: float(np.interp(within, *course)) for name, course in _COURSE.items()}
        samples += [Sample(prefix + name, time_s, value) for name, value in values.items()]
    return samples


@cache
def compile_models() -> None:
    """Run one throwaway cycle, which on a fresh install spares the first advice a long wait."""
    signals = {name: name for name in ("phase", *_COURSE)}
    reactor = {"name": "warm-up", "volume_m3": 1000, "depth_m": 7, "signals": signals}
    reactor["plan"] = {"settle_min": 30}
    tables = {"plant": {"name": "warm-up"}, "reactors": [reactor]}
    engine = PlantEngine(check_tables(tables, Config, origin="warm-up"), live=False)
    engine.push(SampleBlock.of(made_up_samples("", 1e9, range(0, CYCLE_MIN + 80, 2))))
    engine.finish()
