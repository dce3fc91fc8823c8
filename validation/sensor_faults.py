"""Sensor faults: what the twin finds, what it imagines, and what they do to its advice."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from tests.twin.engine import misleading
from tests.twin.engine.dead_signals import ACCEPTED_PCT, DEATHS, false_alarms, verdicts
from twin.engine import review_sisters
from twin.engine.signals.faults import parse_faults
from twin.simulation.loop.trial import Trial, TrialResult
from twin.simulation.virtual_plant import InjectedFault
from validation.pages import miss, table, write_page
from validation.trials import START_S, results_of

FIRST_SEED = 63_001  # the limits were set on others
PLANTS = ("low-oxygen", "post-denitrification", "ammonium-ended")
SIGNAL_SETS, CONTROLS = ("all", "six"), ("clock", "setpoints", "intermediate")
SISTERS, FAULTY_DAYS = ("R1", "R2", "R3"), 35
HEALTHY_PLANTS, HEALTHY_DAYS = 6, 18
LEARNING_DAYS, DYING_CYCLES = 7, 2
MISLED_PLANTS, MISLED_DAYS = 8, 2
# A verdict on drift rests on two cycles, so it may outlast the drift by as many.
AFTERMATH_S = 18 * 3600.0
WAYS: dict[str, Callable[[SampleBlock], SampleBlock]] = {
    "DO and nitrate are interpolated quarter-hour means, rounded to 0.1 mg/L": partial(
        misleading.interpolated, tags=["R1.oxygen", "R1.nitrate"], step_min=15, digits=1
    ),
    "Ammonium and phosphate are swapped": partial(
        misleading.swapped, one="R1.ammonium", other="R1.phosphate"
    ),
    **{
        f"The clock of {name} is 6 minutes {word}": partial(
            misleading.shifted, tags=[f"R1.{name}"], minutes=minutes
        )
        for name in ("ammonium", "nitrate")
        for word, minutes in (("behind", -6), ("ahead", 6))
    },
    **{
        f"Nitrate has always read {factor} times the truth": partial(
            misleading.rescaled, tag="R1.nitrate", factor=factor
        )
        for factor in (0.8, 0.6)
    },
}


def _explains(fault: InjectedFault, signal: str, kind: str) -> bool:
    if kind == "maintenance":  # one flag sets every probe aside
        return fault.kind == "calibration"
    return fault.signal == signal or (kind == "balance" and fault.signal in ("ammonium", "nitrate"))


def _detection(outcomes: list[TrialResult]) -> tuple[list[tuple[InjectedFault, int | None]], int]:
    """Each fault with the cycles it took to find, and the false verdicts of drift, on one plant."""
    reviewed = review_sisters(
        [c.record for outcome in outcomes for c in outcome.cycles if c.record]
    )
    found, false_drifts = [], 0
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
        false_drifts += sum(
            seen.kind == "drift"
            for cycle, faults in enumerate(raised)
            for seen in faults
            if (cycle, seen) not in explained and (cycle == 0 or seen not in raised[cycle - 1])
        )
    return found, false_drifts


def _finding() -> str:
    plants = [
        [
            Trial(
                plant=plant,
                seed=FIRST_SEED + place,
                start_s=START_S + 120 * place * DAY_S,
                days=FAULTY_DAYS,
                policy="stripping",
                reactor=name,
            )
            for name in SISTERS
        ]
        for place, plant in enumerate(PLANTS)
    ]
    results = results_of([trial for sisters in plants for trial in sisters])
    detections = [_detection([results[trial] for trial in sisters]) for sisters in plants]
    found, rows = [each for own, _ in detections for each in own], []
    for kind in [*sorted({fault.kind for fault, _ in found}), "all"]:
        delays = [delay for fault, delay in found if kind in (fault.kind, "all")]
        soon = sum(delay is not None and delay <= 2 for delay in delays)
        verdict = miss(soon >= 0.9 * len(delays), "at least 90 %") if kind == "all" else ""
        rows.append([kind, len(delays), f"{soon}{verdict}", sum(d is not None for d in delays)])
    return f"""
## Faults that were found

The {len(SISTERS)} reactors of each named plant followed the stripping advice for {FAULTY_DAYS} \
days, with all signals and with
faults that struck by chance. "Within two cycles" means in the cycle in which the fault starts, or
in the two after it. A drift starts from nothing and takes 36 to 72 hours to reach its size, so two
cycles show little of it.

{table(["Fault", "Injected", "Found within two cycles", "Found at all"], rows)}

The comparison of sisters named {sum(count for _, count in detections)} drifts that were not there.
"""


def _false_alarms() -> str:
    alarms, rain = Counter[str](), 0
    for place in range(HEALTHY_PLANTS):
        start_s = START_S + DAY_S * (365 * place // HEALTHY_PLANTS)
        signals, control = SIGNAL_SETS[place % 2], CONTROLS[place % 3]
        seed = FIRST_SEED + 10 + place
        raised, rainy = false_alarms("random", seed, HEALTHY_DAYS, signals, start_s, control)
        alarms, rain = alarms + raised, rain + rainy
    weeks = HEALTHY_PLANTS * HEALTHY_DAYS / 7
    kinds = ", ".join(f"`{kind}` {count}" for kind, count in alarms.most_common())
    verdict = miss(alarms.total() < weeks, "under one a week")
    return f"""
## False alarms

One healthy reactor of each of {HEALTHY_PLANTS} random plants ran for {HEALTHY_DAYS} days, with \
all signals or with six, and under
{len(CONTROLS)} kinds of control. {rain} cycles held rain. The twin was asked for its sensor \
faults every ten minutes,
so a fault that shows only while a cycle runs is counted too.
It raised {alarms.total()}, or **{alarms.total() / weeks:.2f} a reactor-week**{verdict}\
{f": {kinds}" if kinds else ""}.
"""


def _dead() -> str:
    runs = [(name, signals) for name in PLANTS for signals in SIGNAL_SETS]
    found = [
        verdict
        for seed, (name, signals) in enumerate(runs, FIRST_SEED + 30)
        for verdict in verdicts(
            name, seed, learning_days=LEARNING_DAYS, cycles=DYING_CYCLES, signals=signals
        )
    ]
    rows = []
    for signal in dict.fromkeys(verdict.signal for verdict in found):
        own = [verdict for verdict in found if verdict.signal == signal]
        odd = [verdict for verdict in own if verdict.is_exception]
        worst = [
            f"{max(v.shorter_min for v in odd):.0f}",
            f"{max(v.added_risk_pct for v in odd):.1f}",
            f"{max(v.before_min for v in odd):.0f}",
        ] if odd else [""] * 3  # fmt: skip
        named = ", ".join(f"{n} {death}" for death, n in Counter(v.death for v in odd).items())
        still_ok = sum(verdict.status == "ok" for verdict in own)
        rows.append([f"`{signal}`", len(own), still_ok, named or "none", *worst])
    header = ["Signal", "Deaths", "Still `ok`", "Exceptions", "Shorter by at most (min)"]
    header += ["Added risk at most (points)", "Dead for at most (min)"]
    return f"""
## Advice on a dead signal

Each named plant ran once with all signals and once with six. The twin first learned the reactor for
{LEARNING_DAYS} days. In each of the next {DYING_CYCLES} cycles, every signal died at a random \
moment before the final advice.
It did so in {len(DEATHS)} ways: it went silent, went bad, froze, or read zero. The twin \
accepted a risk of {ACCEPTED_PCT:g} %,
because otherwise hardly any of these cycles is `ok`. An exception is advice that is `ok`,
and shorter than the advice on the true signal.

There were **{sum(v.is_exception for v in found)} exceptions in {len(found)} deaths**.

{table(header, rows)}

A signal that has just gone silent or frozen looks like an analyser between two samples, until it
has stood for longer than it usually does. A frozen phase shows only once it is overdue or
contradicted.
"""


def _misled() -> str:
    added: dict[str, list[float]] = {way: [] for way in WAYS}
    named, cycles, sound_ok = Counter[str](), 0, 0
    for place in range(MISLED_PLANTS):
        plant = "random", FIRST_SEED + 50 + place, "all", CONTROLS[place % 3], MISLED_DAYS
        config, block, reactor, true = misleading.simulated(*plant)
        cycles += len(true)
        sound_ok += sum(record.values["strip_status"] == "ok" for record in true)
        for way, mislead in WAYS.items():
            records = misleading.advised(config, mislead(block), reactor)
            added[way] += misleading.added_risks_pct(records, true)
            last = records[-2].values  # the data ends in the last cycle
            named[way] += bool(last["faults"]) or "one value in" in last["strip_reason"]
    rows = [
        [
            way,
            named[way],
            len(points),
            f"{(over := sum(each > 1 for each in points))}{miss(not over, 'none')}",
            f"{max([0.0, *points]):.1f}",
        ]
        for way, points in added.items()
    ]
    header = ["What is wrong", "Plants on which it is named by the end", "Cycles that are `ok`"]
    header += ["Of those, with over a point of added risk", "Added risk at most (points)"]
    return f"""
## Advice on signals that mislead

The first {MISLED_DAYS} days of {MISLED_PLANTS} random plants were replayed with all signals, \
and with one thing wrong from the start.
The twin was told of a low bed, because otherwise it gives hardly any `ok` so early. On the true
signals, {sound_ok} of the {cycles} cycles were `ok`.

{table(header, rows)}
"""


def main() -> None:
    """Rewrite the page."""
    sections = "".join(section() for section in (_finding, _false_alarms, _dead, _misled))
    write_page(
        "sensor_faults",
        f"""
# Sensor faults (simulated)

**Every figure here is simulated**, on [virtual plants](../virtual-plant.md) with seeds from
{FIRST_SEED} on. The limits of [the checks](../cycles.md#sensor-faults) were set on other seeds.

The added risk of a piece of advice is its risk of degassing as the twin puts it on the true
signals, beyond both the accepted risk and the risk of the advice on those signals.
{sections}
""",
    )


if __name__ == "__main__":
    main()
