"""`python -m validation.judge` prints the policies on a few random plants, by kind of control."""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from twin.parallel import run_tasks
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import WITH_TWIN, Policy, Signals, Trial
from twin.simulation.virtual_plant.spec import CONTROL_KINDS
from validation.judge_history import Verdict, record
from validation.judge_table import LEGEND, Figures, figures_of, judge_table
from validation.pages import ROOT
from validation.policies import CLAIMS, Scores
from validation.trials import TWIN_CODE, population, result_of

HISTORY = ROOT / "build" / "judge"
# Sized from the CPU times in docs/virtual-plant.md, for ten minutes on two cores with nothing kept.
FIRST_SEED, PLANTS, DAYS = 1, 18, 21


class Row(NamedTuple):
    """A line of the table."""

    policy: Policy
    signals: Signals = "all"
    rival: str | None = None  # the row that it is set against


ROWS = {
    "fixed": Row("fixed"),
    "rule": Row("rule"),
    "timetable": Row("timetable"),
    "stripping": Row("stripping", rival="rule"),
    "plan": Row("plan", rival="timetable"),
    "plan-six": Row("plan", "six", rival="plan"),
    "twin": Row("twin", rival="plan"),
}


class Setup(NamedTuple):
    """What the twin is told and shown. The fields are those of `Trial`."""

    dipped: bool = True
    own_settings: bool = True
    watch_days: int = 0
    looks_per_week: int = 0

    @property
    def departures(self) -> list[str]:
        """From the default."""
        given = self._asdict().items()
        return [f"{key}={value}" for key, value in given if value != self._field_defaults[key]]


def judge(
    names: Sequence[str],
    seeds: range,
    days: int,
    workers: int | None = None,
    *,
    kinds: Sequence[str] = CONTROL_KINDS,
    setup: Setup = Setup(),  # noqa: B008
) -> str:
    """The tables of these rows, and of `fixed`, which air and volume are measured against.

    The plants take the kinds of control in turn, so each kind is spread over the year.
    """
    trials = {
        name: [
            replace(trial, control=kind, **setup._asdict())
            for trial, kind in zip(
                population(row.policy, row.signals, days, seeds), cycle(CONTROL_KINDS), strict=False
            )
            if kind in kinds
        ]
        for name, row in ROWS.items()
        if name in ("fixed", *names)
    }
    runs = [trial for own in trials.values() for trial in own]
    tasks = [(f"{place}/{len(runs)}", trial) for place, trial in enumerate(runs, 1)]
    scored = dict(zip(runs, run_tasks(_score_of, tasks, workers=workers), strict=True))

    shown: dict[str, Sequence[str]] = {trial.control: [trial.control] for trial in runs}
    if len(shown) == len(CONTROL_KINDS):
        shown["all"] = CONTROL_KINDS
    about = [f"seeds {seeds[0]} to {seeds[-1]}", f"{days} days", *setup.departures]
    folder = HISTORY / "-".join(about).replace(" ", "-")
    parts = [f"Simulated: random plants, {', '.join(about)}."]
    for title, group in shown.items():
        scores = {n: [scored[t] for t in own if t.control in group] for n, own in trials.items()}
        parts += [
            f"Control: {title} ({len(scores['fixed'])} plants)",
            *_tables(scores, folder / title),
        ]
    return "\n\n".join([*parts, LEGEND])


def _tables(scores: Scores, folder: Path) -> list[str]:
    """What happened, and what the twin claimed."""
    figures = {name: figures_of(own, scores["fixed"]) for name, own in scores.items()}
    when = f"{datetime.now(UTC).astimezone():%d %b %H:%M}"
    against: dict[str, dict[str, Figures]] = {name: {} for name in figures}
    for name, own in figures.items():
        if last := record(folder / f"{name}.json", Verdict(code=TWIN_CODE, when=when, figures=own)):
            against[name][f"run of {last['when']}"] = last["figures"]
        if (rival := ROWS[name].rival) and rival in figures:
            against[name][rival] = figures[rival]
    claiming = {name: own for name, own in figures.items() if ROWS[name].policy in WITH_TWIN}
    return [judge_table(figures, against), *[judge_table(claiming, {}, CLAIMS)] * bool(claiming)]


def _score_of(task: tuple[str, Trial]) -> Score:
    (place, trial), began_s = task, time.process_time()
    score = Score.of(result_of(trial).cycles)
    run = f"{trial.policy} on {trial.signals} signals, {trial.control}, seed {trial.seed}"
    sys.stderr.write(f"{place:>7}  {run}: {time.process_time() - began_s:.0f} s of CPU\n")
    return score


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def command() -> None:
    """Not named `main`, which marks the modules that make a page."""
    parser = argparse.ArgumentParser(prog="python -m validation.judge", description=__doc__)
    add = parser.add_argument
    add("--policy", action="append", choices=ROWS, help="may be repeated; by default all")
    add("--days", type=_count, default=DAYS, help="of each run (%(default)s)")
    add("--plants", type=_count, default=PLANTS, help="of all kinds (%(default)s)")
    add("--first-seed", type=_count, default=FIRST_SEED, help="the others follow it (%(default)s)")
    add(
        "--control", action="append", choices=CONTROL_KINDS, help="only its plants; may be repeated"
    )
    add("--no-dip", action="store_true", help="the twin is not told the bed's height")
    add("--no-own-settings", action="store_true", help="nor how air ends, nor the stripping time")
    add("--watch-days", type=_count, default=0, help="before each run; not scored")
    add("--looks-per-week", type=_count, default=0, help="by an operator, for scum")
    add("--workers", type=_count, help="by default one for each core")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.plants)
    kinds = options.control or CONTROL_KINDS
    if not set(kinds) & set(CONTROL_KINDS[: options.plants]):
        parser.error("the plants take the kinds of control in turn; give --plants 3 or more")
    setup = Setup(
        not options.no_dip, not options.no_own_settings, options.watch_days, options.looks_per_week
    )
    names = options.policy or list(ROWS)
    try:
        print(judge(names, seeds, options.days, options.workers, kinds=kinds, setup=setup))
    except KeyboardInterrupt:
        sys.exit("Interrupted. The finished runs are kept, and the same command goes on from them.")


if __name__ == "__main__":
    command()
