"""Ten reactor-years of `replay` against one. It takes eleven times as long as a year."""

import tempfile
from pathlib import Path

from benchmarks.exports import MINUTES_A_YEAR, RepeatedHistory
from benchmarks.replay import MEMORY_MB, Cost, described, replay_cost
from benchmarks.timing import Row


def measure() -> list[Row]:
    """Each once, after a short replay has filled the kernels' cache."""
    history = RepeatedHistory()
    with tempfile.TemporaryDirectory() as name:

        def cost(minutes: int) -> Cost:
            history.write(Path(name) / "export.csv", minutes)
            return replay_cost(Path(name), history.config_toml)

        _, year, decade = map(cost, (3 * 1440, MINUTES_A_YEAR, 10 * MINUTES_A_YEAR))
    ratio = decade.cpu_s / year.cpu_s
    row = Row(
        work="`replay` of ten reactor-years, judged by CPU time (one run)",
        measured=described(decade),
        baseline=f"One year: {year.cpu_s:.0f} s of CPU",
        result=f"{ratio:.1f} times the CPU time",
        aims={
            "at most 11 times the CPU time": ratio <= 11,
            "under 1 GB": decade.peak_mb < MEMORY_MB,
        },
    )
    return [row]
