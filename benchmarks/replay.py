"""`replay` of one-minute data, beside the first release on the same file."""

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

FIRST_RELEASE = "656a988"
MEMORY_MB = 1000
LOOK_EVERY_S = 0.1


class Cost(NamedTuple):
    """Of one command with all its processes, from its start to its exit."""

    wall_s: float
    cpu_s: float
    peak_mb: float
    cycles: int


def replay_cost(folder: Path, config_toml: str, *, code: Path = ROOT) -> Cost:
    """Replay `folder`/export.csv in a process of its own, with the source tree `code`."""
    (folder / "plant.toml").write_text(config_toml, encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        out = Path(name) / "results"
        arguments = ["replay", "export.csv", "--config", "plant.toml", "--out", str(out)]
        before, began_s, peak_mb = os.times(), time.perf_counter(), 0.0
        process = psutil.Popen(
            [sys.executable, "-m", "twin", *arguments],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(code)},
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


def _first_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"the replay benchmark needs a git clone that holds commit {FIRST_RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / FIRST_RELEASE, filter="data")
    return folder / FIRST_RELEASE


def measure() -> list[Row]:
    """Each replay runs once, after short ones have filled the kernels' caches."""
    history = RepeatedHistory()
    with tempfile.TemporaryDirectory() as name:
        folder, export = Path(name), Path(name) / "export.csv"
        first = _first_release(folder)

        def one_round() -> list[Cost]:
            return [
                replay_cost(folder, history.config_toml, code=first),
                replay_cost(folder, history.config_toml),
                replay_cost(folder, history.planned_toml),
            ]

        history.write(export, 3 * 1440)
        one_round()
        history.write(export, MINUTES_A_YEAR)
        released, plain, planned = one_round()
        zone = load_config(folder / "plant.toml").plant.zone
        pandas_s = median_s(lambda: pd.read_csv(export, parse_dates=["time"]), 7)
        reader_s = median_s(lambda: sum(map(len, read_series([export], FileSettings(), zone))), 3)
        size = f"{history.header.count(',') + 1} tags, {export.stat().st_size / 1e6:.0f} MB"

    def beside_release(work: str, cost: Cost, times: float, aim: str) -> Row:
        return Row(
            work=work,
            measured=described(cost),
            baseline=f"The first release, which has no plan: {described(released)}",
            result=f"{released.wall_s / cost.wall_s:.2f} times as fast",
            aims={
                aim: times * cost.wall_s <= released.wall_s,
                "under 1 GB": cost.peak_mb < MEMORY_MB,
            },
        )

    year = f"`replay` of a simulated reactor-year of one-minute data ({size}), one run"
    return [
        beside_release(year, plain, 2, "twice as fast"),
        beside_release(
            "`replay` of the reactor-year with a plan, one run", planned, 1, "no slower"
        ),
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
