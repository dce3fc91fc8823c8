"""How many of a virtual plant's sensor faults the twin found, and how many it imagined."""

import math
from collections import Counter

import numpy as np

from connectors.clock import DAY_S
from twin.engine import review_sisters
from twin.engine.signals.faults import parse_faults
from twin.simulation.loop.trial import Trial, TrialResult
from twin.simulation.virtual_plant import InjectedFault
from validation.pages import miss, table, write_page
from validation.trials import START_S, results_of

SEEDS = {"low-oxygen": 9201, "post-denitrification": 9202, "ammonium-ended": 9203}
SISTERS, DAYS = ("R1", "R2", "R3"), 45
# A verdict on drift rests on two cycles, so it may outlast the drift by as many.
AFTERMATH_S = 18 * 3600.0


def _explains(fault: InjectedFault, signal: str, kind: str) -> bool:
    if kind == "maintenance":  # one flag sets every probe aside
        return fault.kind == "calibration"
    return fault.signal == signal or (kind == "balance" and fault.signal in ("ammonium", "nitrate"))


def _detection(
    outcomes: list[TrialResult],
) -> tuple[list[tuple[InjectedFault, int | None]], Counter[str]]:
    """Each fault with the cycles it took to find, and the false alarms, on one plant."""
    reviewed = review_sisters(
        [c.record for outcome in outcomes for c in outcome.cycles if c.record]
    )
    found, false_alarms = [], Counter[str]()
    for outcome in outcomes:
        name = outcome.cycles[0].truth.reactor
        records = [record for record in reviewed if record.reactor == name]
        starts_s = np.array([record.start_s for record in records])
        ends_s = np.append(starts_s[1:], math.inf)
        raised = [parse_faults(record.values["faults"]) for record in records]
        explained = set()
        for fault in outcome.faults:
            during = np.flatnonzero(
                (ends_s > fault.start_s) & (starts_s < fault.end_s + AFTERMATH_S)
            )
            hits = [
                (cycle, seen)
                for cycle in during.tolist()
                for seen in raised[cycle]
                if _explains(fault, seen.signal, seen.kind)
            ]
            explained.update(hits)
            if fault.end_s < starts_s[-1]:
                found.append((fault, hits[0][0] - int(during[0]) if hits else None))
        false_alarms.update(
            str(seen)
            for cycle, faults in enumerate(raised)
            for seen in faults
            if (cycle, seen) not in explained and (cycle == 0 or seen not in raised[cycle - 1])
        )
    return found, false_alarms


def _faults_section(plants: list[list[TrialResult]], days: float) -> str:
    """The table and the false alarms, from the outcomes of each plant's sister reactors."""
    found, false_alarms = [], Counter[str]()
    for sisters in plants:
        plant_found, plant_false = _detection(sisters)
        found += plant_found
        false_alarms += plant_false
    rows = []
    for kind in [*sorted({fault.kind for fault, _ in found}), "all"]:
        delays = [delay for fault, delay in found if kind in (fault.kind, "all")]
        soon_pct = 100 * sum(d is not None and d <= 2 for d in delays) / len(delays)
        ever_pct = 100 * sum(d is not None for d in delays) / len(delays)
        verdict = miss(soon_pct >= 90, "at least 90 %") if kind == "all" else ""
        rows.append([kind, len(delays), f"{soon_pct:.0f}{verdict}", f"{ever_pct:.0f}"])
    weeks = sum(map(len, plants)) * days / 7
    per_week = false_alarms.total() / weeks
    commonest = ", ".join(f"`{name}` {count}" for name, count in false_alarms.most_common(4))
    return f"""
{table(["Fault", "Injected", "Found within two cycles (%)", "Found at all (%)"], rows)}

False alarms: {false_alarms.total()} in {weeks:.0f} reactor-weeks, or **{per_week:.2f} a week**\
{miss(per_week < 1, "under one a week")}.
The most common: {commonest or "none"}. A false alarm that lasts several cycles counts once.
""".strip()


def main() -> None:
    """Rewrite the page."""
    plants = [
        [
            Trial(
                plant=plant,
                seed=seed,
                start_s=START_S + 120 * place * DAY_S,
                days=DAYS,
                policy="stripping",
                reactor=name,
            )
            for name in SISTERS
        ]
        for place, (plant, seed) in enumerate(SEEDS.items())
    ]
    results = results_of([trial for sisters in plants for trial in sisters])
    write_page(
        "fault_finding",
        f"""
# Finding sensor faults (simulated)

**Every figure here is simulated.** Three reactors of each named
[virtual plant](../virtual-plant.md) followed the stripping advice for {DAYS} days, with all
signals and faults that struck by chance. The plants start in January, May and August.

"Within two cycles" means in the cycle in which the fault starts, or in the two after it. A drift
starts from nothing and takes 36 to 72 hours to reach its size, so two cycles show little of it.

{_faults_section([[results[trial] for trial in sisters] for sisters in plants], DAYS)}
""",
    )


if __name__ == "__main__":
    main()
