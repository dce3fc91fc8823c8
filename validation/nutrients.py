"""The granule biokinetics beside Carver (2020), and their numerical error."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from soft_sensors.models.biokinetics import experiments
from soft_sensors.models.biokinetics.experiments import Experiment
from soft_sensors.models.biokinetics.outcome import RATES, Outcome
from soft_sensors.models.biokinetics.pictures import cycles_figure, profiles_figure
from soft_sensors.models.biokinetics.stoichiometry import CONTENT, XA, XH, XPAO
from twin.parallel import run_tasks
from validation.pages import PAGES, miss, table, write_page

# Carver (2020), at 50, 100 and 150 mg/L acetate: Table 4, and the text around Figure 7.
TABLE_4 = dict(
    zip(
        RATES,
        [(11.4, 12.9, 13.4), (0.9, 1.5, 2.1), (12.3, 14.0, 19.6), (16.1, 18.4, 18.2)],
        strict=True,
    )
)
FADES_D = (8, 15, 23)
STORED_PCT = (94, 89, 93, 74)  # of the acetate fed, in the exchange-ratio series
Outcomes = dict[str, Outcome]


def _day(day: float | None) -> str:
    return "not within the run" if day is None else f"{day:.0f}"


def _table_4(series: Outcomes) -> str:
    rows = []
    for rate, published in TABLE_4.items():
        ours = [outcome.rates_mg_l_h()[rate] for outcome in series.values()]
        cells = [
            f"{a:.1f} / {b:.1f} ({a / b - 1:+.0%})" for a, b in zip(ours, published, strict=True)
        ]
        same = np.sign(np.diff(ours)) == np.sign(np.diff(published))
        steps = "both" if same.all() else f"{same.sum()} of 2"
        cells[-1] += miss(ours[-1] > ours[0], "higher than at 50 mg/L")
        rows.append([rate.replace("_", " ").capitalize(), *cells, steps])
    return table(["mg/L/h", *series, "Steps in the thesis's direction"], rows)


def _findings(series: Outcomes, wasted: Outcome) -> str:
    ammonium = np.array([outcome.rates_mg_l_h()[RATES[0]] for outcome in series.values()])
    worst = np.abs(ammonium / TABLE_4[RATES[0]] - 1).max()
    fades = [outcome.phosphate_fades_d for outcome in series.values()]
    later = all(a is not None and b is not None and a < b for a, b in pairwise(fades))
    stable_d = [outcome.stable_from_d for outcome in series.values()]
    rich = list(series.values())[-1]
    sizes_mm = np.array(rich.granules.diameters_um) / 1000
    pao, nitrifiers, heterotrophs = (rich.content_kg_m3(x) for x in (XPAO, XA, XH))
    share = pao / (pao + nitrifiers + heterotrophs)
    most_pha = sizes_mm[rich.stored_pha_mg_l().argmax()]
    findings = [
        (
            "Ammonium removal, largest difference from the thesis",
            f"{worst:.0%}" + miss(worst <= 0.35, "within 35 %"),
            "",
        ),
        (
            "Phosphate removal fades, at each acetate concentration (day)",
            ", ".join(map(_day, fades)) + miss(later, "later with more acetate"),
            ", ".join(map(str, FADES_D)),
        ),
        (
            "Phosphate removal fades, at 100 mg/L acetate with wasting (day)",
            _day(wasted.phosphate_fades_d),
            "not run",
        ),
        ("Removal is first complete (day)", ", ".join(map(_day, stable_d)), "4 to 5"),
        (
            "Most nitrifiers per volume (mm)",
            f"{sizes_mm[nitrifiers.argmax()]:g}"
            + miss(nitrifiers.argmax() == 0, "the smallest size"),
            "0.21",
        ),
        (
            "PAO's share of the living biomass, in the smallest and the largest granules",
            f"{share[0]:.0%}, {share[-1]:.0%}" + miss(share[-1] > share[0], "rises with size"),
            "rises",
        ),
        (
            "Most PAO per volume (mm)",
            f"{sizes_mm[pao.argmax()]:g}"
            + miss(pao[2] > max(pao[0], pao[-1]), "more at 0.8 mm than at 0.21 and 2 mm"),
            "0.8, of 0.21, 0.8 and 2",
        ),
        (
            "Stores most PHA (mm)",
            f"{most_pha:g}" + miss(most_pha == 1.2, "1.2 mm"),
            "1.2, then 1.7",
        ),
    ]
    contents = [
        [name, *(f"{value:.1f}" for value in kg_m3)]
        for name, kg_m3 in (
            ("PAO", pao),
            ("Nitrifiers", nitrifiers),
            ("Heterotrophs", heterotrophs),
        )
    ]
    by_size = table(["kg COD/m³, at 150 mg/L", *(f"{d:g} mm" for d in sizes_mm)], contents)
    return table(["", "Ours", "Thesis"], findings) + "\n\n" + by_size


def _exchange(series: Outcomes) -> str:
    rows, large = [], []
    for (name, outcome), published in zip(series.items(), STORED_PCT, strict=True):
        stored = outcome.stored_pha_mg_l()
        large.append(stored[-2:].sum() / stored.sum())
        ours = outcome.summary()["pha_per_acetate_pct"]
        rows.append([name, f"{ours:.0f} / {published}", f"{large[-1]:.0%}"])
    header = ["Exchange ratio", "PHA stored, % of acetate fed", "In the two largest sizes"]
    verdict = miss(large[0] > large[2], "more with the smallest batches")
    return f"""{table(header, rows)}

In the thesis, smaller batches favour the large granules. Here, the two largest sizes hold
{large[0]:.0%} of the PHA with the smallest batches, and {large[2]:.0%} with the largest\
{verdict}."""


def _rates(series: Outcomes) -> str:
    rows = [
        [
            name,
            *(f"{rate:.1f}" for rate in outcome.rates_mg_l_h().values()),
            f"{outcome.summary()['effluent_nitrate_mg_l']:.1f}",
            _day(outcome.phosphate_fades_d),
        ]
        for name, outcome in series.items()
    ]
    rates = [rate.replace("_", " ").capitalize() for rate in RATES]
    return table(["", *rates, "Nitrate left (mg/L)", "Phosphate fades (day)"], rows)


def _imbalance() -> float:
    experiment = Experiment(wasting=True, particles_mg_l=300, anoxic_min=30)
    reactor = experiments.start(experiment)
    before = reactor.inventory()
    experiments.run_cycle(reactor, experiment)
    lost = CONTENT @ (reactor.inventory() - before - reactor.ledger.net)
    return float(np.abs(lost / (CONTENT @ reactor.ledger.fed)).max())


def main() -> None:
    """Rewrite the page."""
    base = Experiment()
    acetate, exchange = experiments.acetate_series(base), experiments.exchange_series(base)
    mean, spread = experiments.MEASURED_FERMENTATION_MG_L_H
    fermented = {
        f"50 mg/L, 2 h at {rate:g} mg/L/h": Experiment(acetate_mg_l=50).prefermented(2, rate)
        for rate in (mean - spread, mean, mean + spread)
    }
    added = {
        "Wasting": replace(base, wasting=True),
        "Wasting and 60 minutes anoxic": replace(base, wasting=True, anoxic_min=60),
        "Wasting, 60 minutes anoxic and 300 mg/L of particles": replace(
            base, wasting=True, anoxic_min=60, particles_mg_l=300
        ),
    }
    grids = {
        "12 shells, 20 layers, 60 s": base,
        "18 shells, 30 layers, 30 s": replace(base, shells=18, layers=30, step_s=30),
    }
    groups = (acetate, exchange, fermented, added, grids)
    runs = list(dict.fromkeys(run for group in groups for run in group.values()))
    done = dict(zip(runs, run_tasks(experiments.run, runs), strict=True))
    series, batches, what_if, additions, grid = (
        {name: done[run] for name, run in group.items()} for group in groups
    )
    cycles_figure(series).savefig(PAGES / "nutrients.png", dpi=70)
    profiles_figure(dict([*series.items()][-1:])).savefig(PAGES / "nutrients_granules.png", dpi=70)
    imbalance = _imbalance()
    write_page(
        "nutrients",
        f"""
# Nutrient removal in granules

Simulated, beside the simulations of Carver (2020). Neither is a measurement. No constant was
fitted to the thesis's results. [The model and its departures](../models/biokinetics.md).

## More acetate

Ours / the thesis's Table 4, as means over the cycles with complete removal.

{_table_4(series)}

{_findings(series, additions["Wasting"])}

![A cycle, the effluent and stored PHA at three acetate concentrations](nutrients.png)

![Solids over the radius of three granule sizes](nutrients_granules.png)

## Smaller batches

Ours / the thesis's. More than 100 % is possible, because fermentation adds acetate.

{_exchange(batches)}

## What the thesis did not run

Pre-fermentation at the rate it measured, and a standard deviation either way. Rates in mg/L/h.

{_rates(what_if)}

The additions, at 100 mg/L acetate:

{_rates(additions)}

## Numerical error

Over a cycle with all additions, the COD, N and P balances close to {imbalance:.0e} of what is
fed{miss(imbalance <= 1e-6, "at most 1e-6")}.
The tests compare diffusion with the analytic sphere, and the kernels with SciPy.

{_rates(grid)}
""",
    )


if __name__ == "__main__":
    main()
