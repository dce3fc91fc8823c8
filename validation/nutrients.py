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
from validation.pages import PAGES, met_or_missed, table, write_page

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
        rows.append(
            [rate.replace("_", " ").capitalize(), *cells, met_or_missed(ours[-1] > ours[0]), steps]
        )
    return table(
        ["mg/L/h", *series, "Rises from 50 to 150", "Steps in the thesis's direction"], rows
    )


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
            "Ammonium removal within 35 %",
            f"off by at most {worst:.0%}",
            "",
            met_or_missed(worst <= 0.35),
        ),
        (
            "Phosphate removal fades, later with more acetate (day)",
            ", ".join(map(_day, fades)),
            ", ".join(map(str, FADES_D)),
            met_or_missed(later),
        ),
        ("The same at 100 mg/L, with wasting", _day(wasted.phosphate_fades_d), "not run", ""),
        ("Removal is first complete (day)", ", ".join(map(_day, stable_d)), "4 to 5", ""),
        (
            "Most nitrifiers per volume (mm)",
            f"{sizes_mm[nitrifiers.argmax()]:g}",
            "0.21",
            met_or_missed(nitrifiers.argmax() == 0),
        ),
        (
            "Larger granules hold more PAO: share of the living biomass, smallest and largest",
            f"{share[0]:.0%}, {share[-1]:.0%}",
            "rises",
            met_or_missed(share[-1] > share[0]),
        ),
        (
            "Most PAO per volume (mm)",
            f"{sizes_mm[pao.argmax()]:g}",
            "0.8, of 0.21, 0.8 and 2",
            met_or_missed(pao[2] > max(pao[0], pao[-1])),
        ),
        ("Stores most PHA (mm)", f"{most_pha:g}", "1.2, then 1.7", met_or_missed(most_pha == 1.2)),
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
    return table(["", "Ours", "Thesis", ""], findings) + "\n\n" + by_size


def _exchange(series: Outcomes) -> str:
    rows, large = [], []
    for (name, outcome), published in zip(series.items(), STORED_PCT, strict=True):
        stored = outcome.stored_pha_mg_l()
        large.append(stored[-2:].sum() / stored.sum())
        ours = outcome.summary()["pha_per_acetate_pct"]
        rows.append([name, f"{ours:.0f} / {published}", f"{large[-1]:.0%}"])
    header = ["Exchange ratio", "PHA stored, % of acetate fed", "In the two largest sizes"]
    finding = "In the thesis, smaller batches favour the large granules"
    return f"{table(header, rows)}\n\n{finding}: {met_or_missed(large[0] > large[2])}."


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
        "And 60 minutes anoxic": replace(base, wasting=True, anoxic_min=60),
        "And 300 mg/L of particles": replace(base, wasting=True, anoxic_min=60, particles_mg_l=300),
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

Over a cycle with all additions, the COD, N and P balances close to {_imbalance():.0e} of what is
fed (aim: 1e-6). The tests compare diffusion with the analytic sphere, and the kernels with SciPy.

{_rates(grid)}
""",
    )


if __name__ == "__main__":
    main()
