"""What every benchmark module shares. Each offers `measure() -> list[Row]`."""

import importlib
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    """One line of the performance page. Texts carry their units."""

    work: str
    measured: str
    baseline: str  # what it is, and its figure from the same run
    result: str  # the ratio, and the accuracy at which it holds
    aims: dict[str, bool]  # whether each is met; the page shows only those that are not


def rows_of(name: str) -> list[Row]:
    """Run one benchmark module. Kept out of `__main__`, where a spawned process cannot find it."""
    rows: list[Row] = importlib.import_module(f"benchmarks.{name}").measure()
    return rows


def median_s(work: Callable[[], object], repeats: int = 5) -> float:
    """Median wall time of `work`, after one call to warm up."""
    work()
    times_s = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began)
    return statistics.median(times_s)
