"""The report's field trial, on virtual plants whose true effect is known."""

from datetime import UTC, date, datetime, timedelta
from statistics import fmean
from typing import NamedTuple

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from twin.config.trial import TrialConfig
from twin.replay.segment import ReplayedCycle
from twin.replay.trial import AIR, AMMONIUM, NITRATE, PHOSPHATE, STRIPPING, FieldTrial
from twin.simulation.virtual_plant import CycleTruth, VirtualPlant
from twin.simulation.virtual_plant.settings import plant_named
from validation.costs import SHORT_MIN, replayed
from validation.n2o import NAMED
from validation.pages import table, write_page

FIRST_SEED = 7500  # the method was chosen on seeds below 100
DAYS = 28  # before the trial, and again in it
_FINDINGS = ("higher", "lower")
_TRUTH = {
    STRIPPING: "strip_min",
    AMMONIUM: "nh4_end_mg_l",
    NITRATE: "no3_end_mg_l",
    PHOSPHATE: "po4_end_mg_l",
    AIR: "air_nm3",
}


class Sisters(NamedTuple):
    """From `start` on, R1 strips for `SHORT_MIN`. R2 and R3 keep the plant's own time."""

    start: date
    cycles: dict[str, list[ReplayedCycle]]
    truth: dict[str, list[CycleTruth]]

    def beside_r2(self, reactor: str) -> FieldTrial:
        """What the report would show."""
        config = TrialConfig(reactor=reactor, sister="R2", start=self.start)
        return FieldTrial(config, self.cycles[reactor], self.cycles["R2"], UTC)

    def true_effect(self, field: str) -> float:
        """How the true difference between R1 and R2 changed."""

        def mean(reactor: str, *, during: bool) -> float:
            return fmean(
                getattr(cycle, field)
                for cycle in self.truth[reactor]
                if (datetime.fromtimestamp(cycle.start_s, UTC).date() >= self.start) == during
            )

        own, sister = (mean(name, during=True) - mean(name, during=False) for name in ("R1", "R2"))
        return own - sister


def sisters(plant: str, seed: int, month: int, days: int = DAYS) -> Sisters:
    """Three reactors with all signals and their sensor faults."""
    first = datetime(2025, month, 1, tzinfo=UTC)
    spec, trial_s = plant_named(plant, seed), first.timestamp() + days * DAY_S
    virtual = VirtualPlant(spec, seed=seed, start_s=first.timestamp())
    found = Sisters((first + timedelta(days)).date(), {}, {})
    for name in spec.reactors[:3]:
        reactor, blocks = virtual.reactors[name], []
        while reactor.time_s < trial_s + days * DAY_S:
            short = name == "R1" and reactor.time_s >= trial_s
            blocks += [
                reactor.run_to_stripping(),
                reactor.finish_cycle(SHORT_MIN if short else None),
            ]
        found.cycles[name] = replayed(virtual, SampleBlock.join(blocks), "all", name)
        found.truth[name] = reactor.truth
    return found


def main() -> None:
    """Rewrite docs/validation/trial.md."""
    rows, held, false = [], [], 0
    for number, plant in enumerate(NAMED):
        seed = FIRST_SEED + number
        found = sisters(plant, seed, month=1 + 4 * number)
        contrasts = {c.quantity: c for c in found.beside_r2("R1").periods[0].contrasts}
        cells = [plant_named(plant, seed).name]
        for quantity, field in _TRUTH.items():
            contrast, true = contrasts[quantity], found.true_effect(field)
            shown = f"{contrast.change.value:+.{quantity.decimals}f}" if contrast.change else ""
            bold = "**" * (contrast.verdict in _FINDINGS)
            cells.append(f"{bold}{shown or 'too few'}{bold} / {true:+.{quantity.decimals}f}")
            if contrast.change and quantity is not STRIPPING:
                held.append(contrast.change.low <= true <= contrast.change.high)
        alike = found.beside_r2("R3").periods[0].contrasts
        wrong = [c.quantity.label for c in alike if c.verdict in _FINDINGS]
        false += bool(wrong)
        rows.append([*cells, ", ".join(wrong) or "None"])
    header = ["Plant", *(f"{q.label} ({q.unit})" for q in _TRUTH), "Found between like sisters"]
    write_page(
        "trial",
        f"""
# The field trial (simulated)

Three virtual reactors run alike for {DAYS} days, with sensor faults. For {DAYS} more, R1 strips for
{SHORT_MIN:g} minutes. The [report's method](../field-trial.md#the-method) compares R1 with R2,
which truly differ, and R3 with R2, which do not. The seeds were not used in choosing the method.

Each cell holds the effect in R1 as reported / true. It is bold if the report calls it higher or
lower.

{table(header, rows)}

- The interval held the true effect in {sum(held)} of {len(held)} cases, stripping time aside.
- Between sisters that were run alike, the report found a difference in {false} of {len(rows)}
  trials. So few trials cannot prove that this happens in under 5 %.
""",
    )


if __name__ == "__main__":
    main()
