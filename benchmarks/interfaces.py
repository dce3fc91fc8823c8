"""A replay from Python beside the command, and the page's API on a small and a large store."""

import shutil
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
from fastapi.testclient import TestClient

from benchmarks.exports import RepeatedHistory
from benchmarks.replay import replay_cost
from benchmarks.timing import Row, median_s
from connectors.clock import DAY_S
from twin import api
from twin.config import Config
from twin.records import CYCLE_COLUMNS
from twin.replay.output import STORE
from twin.store import Store
from twin.web import create_app

SMALL_D, LARGE_D = 3, 28
REACTORS, YEARS = 6, 3  # of the large store
AIM_S = 1.0  # assumed: a screen that takes longer seems to hang
SCREENS = {
    "Overview": "state",
    "One cycle in full": "cycle?reactor=R1",
    "A what-if on the plan": "plan/what-if?reactor=R1&strip_min=20",
    "The backtest of a reactor": "backtest?reactor=R1",
    "The year against the permit": "permit",
    "N₂O of the whole plant by year": "n2o?period=year",
}
_TIMES = [column.name for column in CYCLE_COLUMNS if column.kind == "time"]


def _replay_row(history: RepeatedHistory, folder: Path, days: int) -> Row:
    """It leaves its results in `folder`/`days`."""
    history.write(folder / "export.csv", days * 1440)
    command = replay_cost(folder, history.planned_toml)
    table = pd.read_csv(folder / "export.csv", index_col="time", parse_dates=True)
    began_s = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        cycles = len(api.replay(table, folder / "plant.toml", out=folder / str(days)).cycles)
    cpu_s = time.process_time() - began_s
    return Row(
        work=f"`twin.api.replay` of {days} days with a plan, one run",
        measured=f"{cpu_s:.1f} s of CPU for {cycles} cycles",
        baseline=f"The command, with its start: {command.cpu_s:.1f} s for {command.cycles} cycles",
        result=f"{100 * cpu_s / command.cpu_s:.0f} % of its CPU time",
        aims={"at most 110 %": cpu_s <= 1.1 * command.cpu_s},
    )


def _enlarged(small: Path, large: Path) -> Path:
    """Its cycles over and over, back in time and on more reactors. The newest have curves."""
    with Store(shutil.copy(small, large)) as store, store.transaction():
        config, cycles = store.config(), store.cycles.between()[:-1]
        names = [f"R{number + 1}" for number in range(REACTORS)]
        span_s = cycles[-1].values["end"] - cycles[0].start_s  # type: ignore[operator]
        for name in names:
            for turn in range(name == "R1", round(YEARS * 365 * DAY_S / span_s)):
                for cycle in cycles:
                    values, back_s = cycle.values | {"reactor": name}, turn * span_s
                    values |= {k: v - back_s for k in _TIMES if isinstance(v := values[k], float)}
                    start_s = cycle.start_s - back_s
                    store.cycles.put(replace(cycle, reactor=name, start_s=start_s, values=values))
        store.save_snapshots(dict.fromkeys(names, store.snapshots()["R1"]))
        reactors = tuple(config.reactors[0].model_copy(update={"name": name}) for name in names)
        store.save_config(config.model_copy(update={"reactors": reactors}))
    return large


def _answers_s(path: Path) -> tuple[int, dict[str, tuple[float, float]]]:
    """How many cycles it holds, and each screen's wait: at first, and after a cycle has changed."""
    with Store(path) as store:
        config: Config = store.config()
        (newest,) = store.cycles.between("R1", limit=1, newest_first=True)
        with TestClient(create_app(config, path, live=False), "http://127.0.0.1") as client:

            def wait_s(route: str) -> tuple[float, float]:
                def ask() -> None:
                    changed = newest.values | {"batch_m3": time.perf_counter() % 1000}
                    store.cycles.put(replace(newest, values=changed))
                    client.get(f"/api/{route}").raise_for_status()

                began_s = time.perf_counter()
                ask()
                return time.perf_counter() - began_s, median_s(ask, 3)

            waits_s = {screen: wait_s(route) for screen, route in SCREENS.items()}
        return sum(store.cycles.counts().values()), waits_s


def measure() -> list[Row]:
    """The first replay only fills the caches."""
    history = RepeatedHistory()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _, *rows = [_replay_row(history, folder, days) for days in (2, SMALL_D, LARGE_D)]
        small = folder / str(LARGE_D) / STORE
        many, large_s = _answers_s(_enlarged(small, folder / "large.sqlite"))
        few, small_s = _answers_s(small)
    for screen, route in SCREENS.items():
        (first_s, later_s), (_, baseline_s) = large_s[screen], small_s[screen]
        row = Row(
            work=f"{screen}: `/api/{route.partition('?')[0]}`, just after a cycle was stored",
            measured=f"{1e3 * later_s:.0f} ms with {REACTORS} reactors and {many:,} cycles; "
            f"{first_s:.1f} s the first time after a start",
            baseline=f"With one reactor and {few} cycles: {1e3 * baseline_s:.0f} ms",
            result=f"{later_s / baseline_s:.1f} times as long",
            aims={f"under {AIM_S:g} s": later_s < AIM_S},
        )
        rows.append(row)
    return rows
