"""The replay report's costs and net air, against a virtual plant that really strips less."""

from datetime import UTC, datetime
from itertools import count, islice
from statistics import fmean
from typing import Literal, NamedTuple

from connectors.samples import SampleBlock
from twin.replay.comparison import StrippingOption, Tally, tally
from twin.replay.scenarios import AS_CONFIGURED
from twin.replay.segment import ReplayedCycle, Segment, run_segment
from twin.simulation.virtual_plant import VirtualPlant
from twin.simulation.virtual_plant.settings import RANDOM, plant_named
from validation.n2o import NAMED
from validation.pages import table

SEED = 7400  # the method was chosen on seeds below 100
DAYS = 5
SHORT_MIN = 10.0
RANDOM_PLANTS = 3  # with a weak stripping step, and as many with a strong one
WEAK_BELOW = 0.5  # of full airflow
_SIGNALS: tuple[Literal["all", "six"], ...] = ("all", "six")


class Cut(NamedTuple):
    """What the shorter time changed in the mean cycle, and what replay made of the longer."""

    true_nm3: float
    true_ammonium_mg_l: float
    true_phosphate_mg_l: float
    reported: dict[str, Tally]  # by the signals that the twin had
    weak_pct: dict[str, float]  # the same: of cycles, whose step seemed no harder than the reaction


def cut_short(plant: str, seed: int, month: int, cycles: int = 4 * DAYS) -> Cut:
    """Two runs with the same weather: at the plant's own time, and at `SHORT_MIN`."""
    start_s = datetime(2025, month, 1, tzinfo=UTC).timestamp()
    runs = []
    for strip_min in (None, SHORT_MIN):
        virtual = VirtualPlant(plant_named(plant, seed), seed=seed, start_s=start_s)
        reactor, blocks = virtual.reactors["R1"], []
        for _ in range(cycles):
            blocks += [reactor.run_to_stripping(), reactor.finish_cycle(strip_min)]
        block = SampleBlock.join(blocks)
        air_nm3 = block.value[block.tag_index == block.tags.index("R1.airflow")].sum() / 60
        runs.append((block, reactor.truth, float(air_nm3)))
    (block, own, own_nm3), (_, short, short_nm3) = runs
    pairs = list(zip(own, short, strict=True))
    seen = {signals: replayed(virtual, block, signals) for signals in _SIGNALS}
    return Cut(
        (own_nm3 - short_nm3) / cycles,
        fmean(b.nh4_end_mg_l - a.nh4_end_mg_l for a, b in pairs),
        fmean(b.po4_end_mg_l - a.po4_end_mg_l for a, b in pairs),
        {signals: _shortened(found) for signals, found in seen.items()},
        {signals: _weak_pct(found) for signals, found in seen.items()},
    )


def replayed(
    plant: VirtualPlant, block: SampleBlock, signals: Literal["all", "six"], reactor: str = "R1"
) -> list[ReplayedCycle]:
    """One reactor's cycles, as the report gets them."""
    config = AS_CONFIGURED.configure(plant.twin_config(signals=signals), reactor)
    segment = Segment(
        config=config, lab=[], checkpoint=None, block=block, until_s=None, stored=True, fixed_min=()
    )
    return run_segment(segment).cycles


def _shortened(cycles: list[ReplayedCycle]) -> Tally:
    found = tally([StrippingOption(cycle, SHORT_MIN, None) for cycle in cycles if cycle.step])
    assert found is not None
    return found


def _weak_pct(cycles: list[ReplayedCycle]) -> float:
    return 100 * fmean(not c.step.strength.harder for c in cycles if c.step and c.step.strength)


def _row(plant: str, seed: int, month: int) -> list[str]:
    cut, spec = cut_short(plant, seed, month), plant_named(plant, seed)
    full, six = cut.reported["all"], cut.reported["six"]
    airs_nm3 = (full.gross_nm3 / full.cycles, *(t.saved_nm3 / t.cycles for t in (full, six)))
    trues_mg_l = (cut.true_ammonium_mg_l, cut.true_phosphate_mg_l)
    return [
        f"{spec.name}, {datetime(2025, month, 1, tzinfo=UTC):%B}",
        f"{100 * spec.control.strip_air:.0f}",
        " / ".join(f"{cut.weak_pct[signals]:.0f}" for signals in _SIGNALS),
        f"{cut.true_nm3:.0f}",
        *(f"{nm3 / cut.true_nm3:.2f}" for nm3 in airs_nm3),
        *(
            f"{left.extra_mg_l:.2f} / {true:.2f}" if left else ""
            for left, true in zip(full.residues.values(), trues_mg_l, strict=True)
        ),
    ]


def section() -> str:
    """For the page on the gains."""
    header = [
        *("Plant", "Stripping air (% of full)", "Cycles called weak (%): all / six signals"),
        *("True air saved (Nm³ a cycle)", "Gross over true", "Net over true"),
        *("Net over true, six signals", "More ammonium (mg/L)", "More phosphate (mg/L)"),
    ]
    rows = [_row(plant, SEED + month, month) for plant, month in zip(NAMED, (2, 8, 2), strict=True)]
    for weak in (False, True):
        seeds = (
            seed
            for seed in count(SEED + 20)
            if ((spec := plant_named(RANDOM, seed)).control.strip_air < WEAK_BELOW) == weak
            and "strip" not in spec.timetable.uncoded
        )
        rows += [_row(RANDOM, seed, 1 + 5 * seed % 12) for seed in islice(seeds, RANDOM_PLANTS)]
    return f"""
## The costs of a shorter stripping

A virtual reactor runs {4 * DAYS} cycles twice with the same weather: at its own stripping time, and
at {SHORT_MIN:g} minutes. Replay sees only the first run, and
[estimates](../replay.md#what-the-report-counts) what {SHORT_MIN:g} minutes would have changed. The
seeds were not used in choosing the method. All plants have a code for stripping, without which the
report does not judge the step's strength.

Gross air values the minutes at the stripping airflow; the report gives the net air. The true air is
the difference between the two runs on the plant's airflow meter, in every phase. Ammonium and
phosphate are given as reported / true. The report warns of a weak step from 50 % of cycles on.
The last {RANDOM_PLANTS} plants were picked for their weak step.

{table(header, rows)}

Where the step is weak, the net air is a small difference of large numbers, and is least sure.
The virtual plant gives the freed minutes to its next reaction, which the report does not count.
Where that wins back phosphate, the report overstates what is left.
The report also does not carry what is left into the next cycle, where it can build up.
"""
