"""A gas probe that fails, beside the same days with a probe that does not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from connectors.clock import DAY_S
from twin.simulation.loop.trial import JudgedCycle, Trial, TrialResult
from twin.simulation.virtual_plant import InjectedFault
from twin.simulation.virtual_plant.faults import SCALE, Kind
from validation.pages import table

EVERY_NTH_PLANT = 2
FAULT_DAYS, LAST_DAY = (4, 7), 9
AFTERMATH_S = DAY_S  # a verdict on the probe rests on two cycles
CASES: dict[str, tuple[Kind, float]] = {
    "It drifts down": ("drift", -1.0),
    "It drifts up": ("drift", 1.0),
    "It fouls": ("fouling", 1.0),
}


def _struck(trial: Trial, case: str) -> Trial:
    (kind, size), (start_s, end_s) = CASES[case], (trial.start_s + DAY_S * d for d in FAULT_DAYS)
    fault = InjectedFault(
        reactor=trial.reactor,
        signal="gas_pressure",
        kind=kind,
        start_s=start_s,
        end_s=end_s,
        size=size,
    )
    return replace(trial, days=LAST_DAY, faults=(fault,))


def struck_trials(sound: Sequence[Trial]) -> list[Trial]:
    """Some of these runs again, with each fault."""
    return [_struck(trial, case) for case in CASES for trial in sound[::EVERY_NTH_PLANT]]


def _flagged(cycle: JudgedCycle) -> bool:
    return cycle.record is not None and "gas_pressure" in str(cycle.record.values["faults"])


def _row(case: str, runs: Mapping[Trial, TrialResult]) -> list[object]:
    watched = [
        [c for c in run.cycles if FAULT_DAYS[0] < (c.truth.end_s - t.start_s) / DAY_S < LAST_DAY]
        for t, run in runs.items()
    ]
    cycles = [cycle for run in watched for cycle in run]
    ok = [cycle for cycle in cycles if cycle.status == "ok"]
    flagged = sum(any(map(_flagged, run)) for run in watched)
    degassed = (sum(bool(c.truth.degassed) for c in among) for among in (cycles, ok))
    return [case, f"{flagged} of {len(runs)}", len(cycles), len(ok), *degassed]


def _false_flags(runs: Sequence[TrialResult]) -> tuple[int, int]:
    """Of the cycles that no fault struck by chance: the flagged ones, and all."""
    spared = [
        cycle
        for run in runs
        for cycle in run.cycles
        if not any(
            f.signal == "gas_pressure" and f.start_s < cycle.truth.end_s < f.end_s + AFTERMATH_S
            for f in run.faults
        )
    ]
    return sum(map(_flagged, spared)), len(spared)


def gas_fault_section(sound: Sequence[Trial], results: Mapping[Trial, TrialResult]) -> str:
    """`results` holds these runs and their `struck_trials`."""
    some = sound[::EVERY_NTH_PLANT]
    rows = [
        _row("No fault is added", {trial: results[trial] for trial in some}),
        *(_row(case, {t: results[_struck(t, case)] for t in some}) for case in CASES),
    ]
    header = ["The probe", "Plants flagged", "Cycles", "`ok`", "Degassed", "`ok` and degassed"]
    falsely, spared = _false_flags([results[trial] for trial in sound])
    return f"""\
On {len(some)} plants that follow the plan, the probe's error grows to {SCALE["gas_pressure"]:g} kPa
between day {FAULT_DAYS[0]} and day {FAULT_DAYS[1]}. The table counts the cycles from the start of
the fault until day {LAST_DAY}. Faults also strike by chance, alike in every row.

{table(header, rows)}

On all {len(sound)} plants, a sound probe was flagged in {falsely} of {spared:,} cycles."""
