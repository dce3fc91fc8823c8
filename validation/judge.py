"""`python -m validation.judge` prints one table of the policies on a few random plants."""

import argparse
import sys
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from twin.parallel import run_tasks
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import Policy, Signals, Trial
from validation.judge_history import Verdict, record
from validation.judge_table import LEGEND, Figures, figures_of, judge_table
from validation.pages import ROOT
from validation.trials import TWIN_CODE, population, result_of

HISTORY = ROOT / "build" / "judge"
# Sized from the CPU times in docs/virtual-plant.md, for ten minutes on two cores with nothing kept.
FIRST_SEED, PLANTS, DAYS = 1, 12, 35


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
}


def judge(names: Sequence[str], seeds: range, days: int, workers: int | None = None) -> str:
    """The table of these rows, and of `fixed`, which the air is measured against."""
    trials = {
        name: population(row.policy, row.signals, days, seeds)
        for name, row in ROWS.items()
        if name in ("fixed", *names)
    }
    runs = [trial for own in trials.values() for trial in own]
    tasks = [(f"{place}/{len(runs)}", trial) for place, trial in enumerate(runs, 1)]
    scored = dict(zip(runs, run_tasks(_score_of, tasks, workers=workers), strict=True))
    scores = {name: [scored[trial] for trial in own] for name, own in trials.items()}
    figures = {name: figures_of(own, scores["fixed"]) for name, own in scores.items()}

    folder = HISTORY / f"seeds-{seeds[0]}-{seeds[-1]}-days-{days}"
    when = f"{datetime.now(UTC).astimezone():%d %b %H:%M}"
    against: dict[str, dict[str, Figures]] = {name: {} for name in figures}
    for name, own in figures.items():
        if last := record(folder / f"{name}.json", Verdict(code=TWIN_CODE, when=when, figures=own)):
            against[name][f"run of {last['when']}"] = last["figures"]
        if (rival := ROWS[name].rival) and rival in figures:
            against[name][rival] = figures[rival]
    title = f"Simulated: the random plants of seeds {seeds[0]} to {seeds[-1]}, over {days} days."
    return f"{title}\n\n{judge_table(figures, against)}\n\n{LEGEND}"


def _score_of(task: tuple[str, Trial]) -> Score:
    (place, trial), began_s = task, time.process_time()
    score = Score.of(result_of(trial).cycles)
    run = f"{trial.policy} on {trial.signals} signals, seed {trial.seed}"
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
    add("--plants", type=_count, default=PLANTS, help="how many (%(default)s)")
    add("--first-seed", type=_count, default=FIRST_SEED, help="the others follow it (%(default)s)")
    add("--workers", type=_count, help="by default one for each core")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.plants)
    try:
        print(judge(options.policy or list(ROWS), seeds, options.days, options.workers))
    except KeyboardInterrupt:
        sys.exit("Interrupted. The finished runs are kept, and the same command goes on from them.")


if __name__ == "__main__":
    command()
