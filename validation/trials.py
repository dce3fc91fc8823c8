"""The runs of the judge that its table and the pages on advice and on learning are made from."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from connectors.clock import DAY_S
from twin.parallel import run_tasks
from twin.simulation.loop.operating import operate
from twin.simulation.loop.rivals import best_timetable, own_timetable, searched
from twin.simulation.loop.trial import WITH_TWIN, JudgedCycle, Policy, Signals, Trial, TrialResult
from validation.kept import fingerprint, kept, sources_of

START_S = datetime(2025, 1, 1, tzinfo=UTC).timestamp()
# The twin was tuned on other seeds than these.
SEEDS, DAYS = range(91_001, 91_025), 90
# The loop imports these, but no rival's result depends on them.
_TWIN_ONLY = (
    "connectors.files",
    "twin.config",
    "twin.lab.reading",
    "twin.records",
    "twin.simulation.loop.following",
)
PLANT_SOURCES = sources_of(operate.__module__, without=_TWIN_ONLY)
SEARCH_SOURCES = sources_of(best_timetable.__module__, without=_TWIN_ONLY)
TWIN_SOURCES = sources_of(operate.__module__)
# Taken on import, so that a file that is edited during a run does not lend it its new fingerprint.
SEARCH_CODE, PLANT_CODE, TWIN_CODE = map(fingerprint, (SEARCH_SOURCES, PLANT_SOURCES, TWIN_SOURCES))


def population(
    policy: Policy, signals: Signals = "all", days: float = DAYS, seeds: range = SEEDS
) -> list[Trial]:
    """One run on each random plant. Their starts are spread evenly over the year."""
    return [
        Trial(
            plant="random",
            seed=seed,
            start_s=START_S + DAY_S * (365 * place // len(seeds)),
            days=days,
            policy=policy,
            signals=signals,
        )
        for place, seed in enumerate(seeds)
    ]


def results_of(trials: Sequence[Trial]) -> dict[Trial, TrialResult]:
    """Each run, from all cores."""
    return dict(zip(trials, run_tasks(result_of, trials), strict=True))


def result_of(trial: Trial) -> TrialResult:
    """One run, kept for as long as the code behind it stands."""

    def run() -> TrialResult:
        if trial.policy != "timetable":
            return operate(trial)
        name = f"search-{_name_of(searched(trial))}"
        return operate(trial, timetable=kept(name, SEARCH_SOURCES, lambda: best_timetable(trial)))

    if trial.policy in WITH_TWIN:
        return kept(_name_of(trial), TWIN_SOURCES, run)
    # What only the twin is told or shown changes nothing for a rival.
    plain = replace(trial, dipped=True, own_settings=True, looks_per_week=0)
    return kept(_name_of(plain), PLANT_SOURCES, run)


def nudged(trial: Trial) -> TrialResult:
    """The plant's own settings, with a minute more of stripping."""
    own = own_timetable(trial)
    longer = replace(own, strip_min=trial.spec.timetable.strip_min + 1)
    run = replace(trial, policy="timetable")
    return kept(f"nudged-{_name_of(trial)}", PLANT_SOURCES, lambda: operate(run, timetable=longer))


def _name_of(trial: Trial) -> str:
    named = repr(replace(trial, inflow=None)).encode()
    if inflow := trial.inflow:
        named += np.hstack([inflow.start_s, inflow.water, inflow.rain, inflow.load]).tobytes()
    return f"{trial.plant}-{trial.policy}-{hashlib.sha256(named).hexdigest()[:12]}"


def cycles_of(results: Iterable[TrialResult]) -> list[JudgedCycle]:
    """Of all these runs together."""
    return [cycle for result in results for cycle in result.cycles]


def first_days(trial: Trial, result: TrialResult, days: float) -> list[JudgedCycle]:
    """The cycles of a run that started within them."""
    return [c for c in result.cycles if c.truth.start_s < trial.start_s + DAY_S * days]
