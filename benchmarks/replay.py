"""`replay` of one-minute data, beside an earlier commit on the same file."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

from benchmarks.exports import MINUTES_A_YEAR, RepeatedHistory
from benchmarks.timing import Row, median_s
from connectors.files import FileSettings
from connectors.files.series import read_series
from twin.config import load_config
from validation.pages import ROOT

BASELINE = "4c92a81"
MEMORY_MB = 1000
FIRST_MIN = 18 * 60
LOOK_EVERY_S = 0.1


class Cost(NamedTuple):
    """Of one command with all its processes, from its start to its exit."""

    wall_s: float
    cpu_s: float
    peak_mb: float
    cycles: int


def replay_cost(folder: Path, config_toml: str, *, code: Path = ROOT, cold: bool = False) -> Cost:
    """Replay `folder`/export.csv in a process of its own, with the source tree `code`.

    A `cold` one starts with an empty cache of kernels.
    """
    (folder / "plant.toml").write_text(config_toml, encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        out = Path(name) / "results"
        arguments = ["replay", "export.csv", "--config", "plant.toml", "--out", str(out)]
        before, began_s, peak_mb = os.times(), time.perf_counter(), 0.0
        process = psutil.Popen(
            [sys.executable, "-m", "twin", *arguments],
            cwd=folder,
            env=os.environ
            | {"PYTHONPATH": str(code)}
            | ({"NUMBA_CACHE_DIR": name} if cold else {}),
            stdout=subprocess.DEVNULL,
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak_mb = max(peak_mb, sum(each.memory_info().rss for each in family) / 1e6)
            time.sleep(LOOK_EVERY_S)
        wall_s, after = time.perf_counter() - began_s, os.times()
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, arguments)
        cycles = (out / "cycles.csv").read_bytes().count(b"\n") - 1
    return Cost(wall_s, sum(after[2:4]) - sum(before[2:4]), peak_mb, cycles)


def _baseline(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", BASELINE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"the replay benchmark needs a git clone that holds commit {BASELINE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / BASELINE, filter="data")
    return folder / BASELINE


def measure() -> list[Row]:
    """Each replay runs once, after short ones have filled the kernels' caches."""
    history = RepeatedHistory()
    with tempfile.TemporaryDirectory() as name:
        folder, export = Path(name), Path(name) / "export.csv"
        trees = (ROOT, _baseline(folder))

        def pair(config_toml: str, *, cold: bool = False) -> list[Cost]:
            return [replay_cost(folder, config_toml, code=code, cold=cold) for code in trees]

        history.write(export, FIRST_MIN)
        first = pair(history.config_toml, cold=True)
        history.write(export, 3 * 1440)
        pair(history.planned_toml)
        history.write(export, MINUTES_A_YEAR)
        plain, planned = pair(history.config_toml), pair(history.planned_toml)
        zone = load_config(folder / "plant.toml").plant.zone
        pandas_s = median_s(lambda: pd.read_csv(export, parse_dates=["time"]), 7)
        reader_s = median_s(lambda: sum(map(len, read_series([export], FileSettings(), zone))), 3)
        size = f"{history.header.count(',') + 1} tags, {export.stat().st_size / 1e6:.0f} MB"

    def beside(work: str, costs: list[Cost], most_pct: float) -> Row:
        cost, baseline = costs
        pct = 100 * cost.cpu_s / baseline.cpu_s
        return Row(
            work=f"{work}, one run",
            measured=described(cost),
            baseline=f"Commit {BASELINE}: {described(baseline)}",
            result=f"{pct:.0f} % of its CPU time",
            aims={
                f"at most {most_pct:.0f} %": pct <= most_pct,
                "under 1 GB": cost.peak_mb < MEMORY_MB,
            },
        )

    planning_s, before_s = (a.cpu_s - b.cpu_s for a, b in zip(planned, plain, strict=True))
    return [
        beside(f"`replay` of a simulated reactor-year of one-minute data ({size})", plain, 50),
        beside("`replay` of the reactor-year with a plan", planned, 100 / 3),
        Row(
            work="What the plan adds to that year",
            measured=f"{planning_s:.0f} s of CPU",
            baseline=f"Commit {BASELINE}: {before_s:.0f} s of CPU",
            result=f"{100 * planning_s / before_s:.0f} % of its CPU time",
            aims={"at most 33 %": 3 * planning_s <= before_s},
        ),
        beside("A first `replay` of a few cycles, with an empty cache of kernels", first, 50),
        Row(
            work="Only reading the reactor-year's file: detecting its form, and sorting its "
            "samples through disk",
            measured=f"{reader_s:.2f} s",
            baseline=f"`pandas.read_csv`, times parsed: {pandas_s:.2f} s",
            result=f"{reader_s / pandas_s:.1f} times as long",
            aims={"at most twice as long": reader_s <= 2 * pandas_s},
        ),
    ]


def described(cost: Cost) -> str:
    """For the page."""
    return (
        f"{cost.wall_s:.1f} s ({cost.cpu_s:.0f} s of CPU) and {cost.peak_mb:.0f} MB for "
        f"{cost.cycles:,} cycles"
    )
