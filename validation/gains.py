"""The report's gains and permit means, against a virtual plant that really follows the advice."""

from dataclasses import replace
from datetime import UTC, datetime
from statistics import fmean, median
from typing import NamedTuple

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from twin.config import Config
from twin.lab.findings import Finding
from twin.replay.gains import cycle_gains
from twin.replay.report.permit import periods, permit_rows
from twin.replay.scenarios import AS_CONFIGURED
from twin.replay.segment import ReplayedCycle, Segment, run_segment
from twin.replay.yearly import Estimate, Gains
from twin.simulation.loop.following import effluent_sample
from twin.simulation.loop.operating import operate
from twin.simulation.loop.trial import Policy, Trial
from twin.simulation.virtual_plant import CycleTruth
from twin.simulation.virtual_plant.spec import ControlKind
from validation import costs
from validation.pages import miss, table, write_page

SEED = 7830  # the intervals and the means were worked out on lower seeds
PAIRS = 15
DAYS = 10
_POLICIES: tuple[Policy, ...] = ("plan", "plan", "stripping")
_CONTROLS: tuple[ControlKind, ...] = ("clock", "setpoints", "clock", "intermediate")
Checks = dict[str, tuple[Estimate, float]]  # by figure: as reported, and the truth


class Pair(NamedTuple):
    """What a replay sees of a plant at its own settings, and the truth of both runs."""

    config: Config
    cycles: list[ReplayedCycle]
    samples: list[Finding]
    own: list[CycleTruth]
    advised: list[CycleTruth]


def paired(seed: int) -> Pair:
    """A random plant twice, in the same weather."""
    trial = Trial(
        plant="random",
        seed=seed,
        start_s=datetime(2025, 1 + 5 * seed % 12, 1, tzinfo=UTC).timestamp(),
        days=DAYS,
        policy=_POLICIES[seed % len(_POLICIES)],
        control=_CONTROLS[seed % len(_CONTROLS)],
    )
    plant = trial.build()
    reactor, blocks = plant.reactors["R1"], []
    while reactor.time_s < trial.start_s + DAY_S * DAYS:
        blocks.append(reactor.run_cycle())
    blocks.append(reactor.run_to(reactor.time_s))
    config = AS_CONFIGURED.configure(plant.twin_config(planned=trial.policy == "plan"), "R1")
    samples: list[Finding] = [effluent_sample(each) for each in reactor.composites]
    seen = run_segment(
        Segment(
            config=config,
            lab=reactor.lab,
            findings=samples,
            checkpoint=None,
            block=SampleBlock.join(blocks),
            until_s=None,
            stored=True,
            for_page=False,
            fixed_min=(),
        )
    )
    first = {advice.cycle_start_s: advice.plan for advice in reversed(seen.advice) if advice.plan}
    cycles = [replace(cycle, plan=first.get(cycle.start_s)) for cycle in seen.cycles]
    return Pair(config, cycles, samples, reactor.truth, [c.truth for c in operate(trial).cycles])


def checks(pair: Pair) -> Checks:
    """Each figure that the report gives, and of which the plant knows the truth."""
    config, cycles, samples, own, advised = pair
    by_cycle, found = cycle_gains(config.reactors[0], cycles, config.plant.n2o_gwp), Checks()
    if gains := Gains.of(by_cycle, config):
        for label, name, true in (
            ("Air saved, % of all", "air_nm3", "air_nm3"),
            ("N₂O saved, % of all", "n2o_co2e_kg", "n2o_emitted_kg_n"),
        ):
            saved_pct = gains.saved[name].times(100 / gains.as_run[name].value)
            found[label] = saved_pct, 100 * (1 - _per_m3(advised, true) / _per_m3(own, true))
        for name, stem in (("ammonium", "nh4"), ("nitrate", "no3"), ("phosphate", "po4")):
            if left := gains.left_mg_l[name]:
                before, after = (_effluent(run, f"{stem}_end_mg_l") for run in (own, advised))
                found[f"More {name}, mg/L"] = left, after - before
    for row in periods(permit_rows(cycles, by_cycle, samples, config)):
        if row["quantity"] == "total_p" or row["days"] < DAYS / 2:
            continue
        true = f"effluent_{row['quantity']}_mg_l"
        as_run = Estimate(row["mean_mg_l"], row["low_mg_l"], row["high_mg_l"])
        found[f"{row['label']} as run, mg/L"] = as_run, _effluent(own, true)
        if (mg_l := row["advised_mg_l"]) is not None:
            after_ = Estimate(mg_l, row["advised_low_mg_l"] or 0.0, row["advised_high_mg_l"] or 0.0)
            found[f"{row['label']} as advised, mg/L"] = after_, _effluent(advised, true)
    return found


def _per_m3(run: list[CycleTruth], name: str) -> float:
    return float(sum(getattr(c, name) for c in run) / sum(cycle.batch_m3 for cycle in run))


def _effluent(run: list[CycleTruth], name: str) -> float:
    left = [cycle for cycle in run if cycle.next_batch_m3]
    return fmean((getattr(c, name) for c in left), [c.next_batch_m3 or 0.0 for c in left])


def write(plants: list[Checks]) -> None:
    """The page for these plants."""
    rows, held = [], []
    for label in dict.fromkeys(label for plant in plants for label in plant):
        both = [plant[label] for plant in plants if label in plant]
        held += (own := [said.low <= true <= said.high for said, true in both])
        sizes = (
            fmean(said.value for said, _ in both),
            fmean(true for _, true in both),
            median(abs(said.value - true) for said, true in both),
            median(said.reach for said, _ in both),
        )
        rows.append([label, f"{sum(own)} of {len(own)}", *(f"{size:.1f}" for size in sizes)])
    header = ["Figure", "Truth within the interval", "Reported, mean", "True, mean"]
    missed = miss(fmean(held) >= 0.9, "nine in ten")
    write_page(
        "gains",
        f"""
# The gains, the permit and the costs in the replay report (simulated)

## Following the advice

Each of {len(plants)} random plants runs {DAYS} days twice, in the same weather: at its own
settings, and following the twin. Two in three follow the plan, and the others the stripping advice.
They use all three kinds of control. The [report](../replay.md#gains) sees only the first run, with
the lab's composite samples. These plants were not used in setting the intervals.

{table([*header, "Error, median", "Half of the interval, median"], rows)}

In all, the interval held the truth in {sum(held)} of {len(held)} cases{missed}.
These are few plants, and the figures of one plant err together.

The virtual plant has no blower power and no total phosphorus, and its flow does not grow with its
capacity. The intervals of those three rest on assumptions alone.
{costs.section()}""",
    )


def main() -> None:
    """Rewrite docs/validation/gains.md."""
    write([checks(paired(seed)) for seed in range(SEED, SEED + PAIRS)])


if __name__ == "__main__":
    main()
