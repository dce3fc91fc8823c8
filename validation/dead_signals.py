"""Advice on a signal that has died, and the alarms of a healthy reactor."""

from collections import Counter

from tests.twin.engine.dead_signals import DEATHS, Verdict, false_alarms, verdicts
from validation.pages import miss, table, write_page

PLANTS = ("low-oxygen", "post-denitrification", "ammonium-ended")
SEEDS = (401, 402)  # the limits were set on others
LEARNING_DAYS, CYCLES, HEALTHY_DAYS = 14, 3, 21
SIGNAL_SETS = ("all", "six")
CONTROLS = ("clock", "setpoints", "intermediate")


def _rows(found: list[Verdict]) -> list[list[object]]:
    rows = []
    for signal in dict.fromkeys(verdict.signal for verdict in found):
        own = [verdict for verdict in found if verdict.signal == signal]
        odd = [verdict for verdict in own if verdict.is_exception]
        deaths = Counter(verdict.death for verdict in odd)
        worst = [
            f"{max(v.shorter_min for v in odd):.0f}",
            f"{max(v.added_risk_pct for v in odd):.1f}",
            f"{max(v.before_min for v in odd):.0f}",
        ] if odd else [""] * 3  # fmt: skip
        counts = [len(own), sum(verdict.status == "ok" for verdict in own)]
        named = ", ".join(f"{count} {death}" for death, count in deaths.items())
        rows.append([f"`{signal}`", *counts, named or "none", *worst])
    return rows


def main() -> None:
    """Rewrite docs/validation/dead_signals.md."""
    runs = [(name, *pair) for name in PLANTS for pair in zip(SEEDS, SIGNAL_SETS, strict=True)]
    found: list[Verdict] = []
    alarms, rain = Counter[str](), 0
    for name, seed, signals in runs:
        found += verdicts(name, seed, learning_days=LEARNING_DAYS, cycles=CYCLES, signals=signals)
        control = CONTROLS[(PLANTS.index(name) + SEEDS.index(seed)) % len(CONTROLS)]
        raised, rainy = false_alarms(name, seed + 10, HEALTHY_DAYS, signals, control=control)
        alarms, rain = alarms + raised, rain + rainy
    weeks, exceptions = len(runs) * HEALTHY_DAYS / 7, sum(v.is_exception for v in found)
    header = (
        "Signal",
        "Deaths",
        "Still `ok`",
        "Exceptions",
        "Shorter by at most (min)",
        "Added risk at most (%)",
        "Dead for at most (min)",
    )
    kinds = ", ".join(f"`{kind}` {count}" for kind, count in alarms.most_common()) or "none"
    verdict = miss(alarms.total() < weeks, "under one a week")
    write_page(
        "dead_signals",
        f"""
# Dead signals

All results here are simulated. Each of {len(PLANTS)} virtual plants ran once with all signals and
once with six, on seeds that were not used to set the limits.

## Advice on a dead signal

The twin first learned the reactor for {LEARNING_DAYS} days. In each of the next {CYCLES} cycles,
every signal died at a random moment before stripping. It did so in {len(DEATHS)} ways: it went
silent, went bad, froze, or read zero. The advice that stood when stripping started was compared
with the advice on the true signal. An exception is advice that is `ok` and shorter. Its added risk
is the risk of degassing on the true signal, beyond the accepted risk.

There were **{exceptions} exceptions in {len(found)} deaths**.

{table(header, _rows(found))}

A signal that has just gone silent or frozen looks like an analyser between two samples. The twin
cannot tell these apart until the signal has stood for longer than it usually does. Nor can it tell
a dead probe from one that was already near zero, until that reading has lasted too long. A phase
that stands still shows only once it is overdue or contradicted. Until then the provisional advice
stands, and no final advice is issued.

## False alarms

Healthy reactors under {len(CONTROLS)} kinds of control ran for {weeks:.0f} reactor-weeks, with
{rain} cycles in rain. The twin was asked for its sensor faults every ten minutes, so a fault
that shows only while a cycle runs is counted too.
It raised {alarms.total()}, or **{alarms.total() / weeks:.2f} a week**{verdict}: {kinds}.
""",
    )


if __name__ == "__main__":
    main()
