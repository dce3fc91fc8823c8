"""Several start-ups side by side, with a progress bar for each."""

from collections.abc import Mapping
from functools import partial

import numba
from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress

from soft_sensors.models.granulation.startup import Run, StartUp
from twin.parallel import worker_pool

_ROUND_DAYS = 10
# Threads meet after every time step. For fewer clusters the gain is small on an idle machine, and
# the wait for a busy core is long.
_THREADED_CLUSTERS = 10_000


def finish_runs(
    runs: Mapping[str, Run], *, clusters: int, scheduler: str | None, workers: int | None
) -> list[StartUp]:
    """Run each to its last day. Bars go to standard error, and only to a terminal."""
    threaded = len(runs) == 1 and clusters >= _THREADED_CLUSTERS and workers != 1
    console = Console(stderr=True)
    progress = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        "days",
        console=console,
        disable=not console.is_terminal,
    )
    bars = [progress.add_task(escape(name), total=run.scenario.days) for name, run in runs.items()]
    states = list(runs.values())
    days = 1 if len(runs) == 1 and not scheduler else _ROUND_DAYS
    with worker_pool(scheduler=scheduler, workers=workers) as run_all, progress:
        while any(run.day < run.scenario.days for run in states):
            states = run_all([partial(_advance, run, days, threaded) for run in states])
            for bar, run in zip(bars, states, strict=True):
                progress.update(bar, completed=run.day)
    return [run.result() for run in states]


def _advance(run: Run, days: int, threaded: bool) -> Run:
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS if threaded else 1)
    return run.advance(days)
