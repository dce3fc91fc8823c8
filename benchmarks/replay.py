"""`replay` of one-minute data beside pandas reading the same file."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.exports import MINUTES_A_YEAR, RepeatedHistory
from benchmarks.timing import Row, median_s
from connectors.files import FileSettings
from connectors.files.series import read_series
from twin.config import load_config

TIMES_PANDAS = 40
MEMORY_MB = 1000


class Cost(NamedTuple):
    """Of one command, from its start to its exit."""

    wall_s: float
    cpu_s: float
    peak_mb: float
    cycles: int


def replay_cost(history: RepeatedHistory, folder: Path, minutes: int) -> Cost:
    """Write that much history to `folder`/export.csv, and replay it in a process of its own."""
    history.write(folder / "export.csv", minutes)
    (folder / "plant.toml").write_text(history.config_toml, encoding="utf-8")
    arguments = ["replay", "export.csv", "--config", "plant.toml", "--out", "results"]
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "twin", *arguments], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - began
    if code := os.waitstatus_to_exitcode(status):
        raise subprocess.CalledProcessError(code, arguments)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    cycles = (folder / "results" / "cycles.csv").read_bytes().count(b"\n") - 1
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_mb, cycles)


def measure() -> list[Row]:
    """The year is replayed three times, after a short replay has filled the kernels' cache."""
    history = RepeatedHistory()
    with tempfile.TemporaryDirectory() as name:
        folder, export = Path(name), Path(name) / "export.csv"
        replay_cost(history, folder, 3 * 1440)
        year = sorted(replay_cost(history, folder, MINUTES_A_YEAR) for _ in range(3))[1]
        zone = load_config(folder / "plant.toml").plant.zone
        pandas_s = median_s(lambda: pd.read_csv(export, parse_dates=["time"]), 7)
        reader_s = median_s(lambda: sum(map(len, read_series([export], FileSettings(), zone))), 3)
        size = f"{history.header.count(',') + 1} tags, {export.stat().st_size / 1e6:.0f} MB"
    baseline = f"`pandas.read_csv`, times parsed: {pandas_s:.2f} s"
    return [
        Row(
            work=f"`replay` of a simulated reactor-year of one-minute data ({size}), default "
            "ensembles, start-up and report included",
            measured=described(year),
            baseline=baseline,
            result=f"{year.wall_s / pandas_s:.0f} times as long",
            aim=f"at most {TIMES_PANDAS} times as long; under 1 GB",
            met=year.wall_s <= TIMES_PANDAS * pandas_s and year.peak_mb < MEMORY_MB,
        ),
        Row(
            work="Reading that file alone, its form detected and its samples sorted through disk",
            measured=f"{reader_s:.2f} s",
            baseline=baseline,
            result=f"{reader_s / pandas_s:.1f} times as long",
            aim="at most twice as long",
            met=reader_s <= 2 * pandas_s,
        ),
    ]


def described(cost: Cost) -> str:
    """For the page."""
    return (
        f"{cost.wall_s:.0f} s ({cost.cpu_s:.0f} s of CPU) and {cost.peak_mb:.0f} MB for "
        f"{cost.cycles:,} cycles"
    )
