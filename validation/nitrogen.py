"""The N₂ column against an independent implementation, and the six real Dinxperlo cycles."""

from datetime import datetime

import numpy as np
import pandas as pd

from connectors.files.series import read_series
from soft_sensors.nitrogen.bed import LAYERS
from soft_sensors.nitrogen.experiment import ColumnProfiles, strip_and_feed
from soft_sensors.nitrogen.hindcast import AERATED_STEP_S
from soft_sensors.nitrogen.turbidity import judge_feed
from twin.config import load_config
from twin.engine import ReactorEngine
from twin.records import CycleRecord, Value
from validation.pages import REFERENCE_DATA, miss, table, write_page

# From a separate implementation of chapter 2's text on 140 cells, at 13.5 °C and 0.25 mg/g/h:
# mean N₂ after stripping, and the smallest deficit in the bed at two upflow velocities.
STRIP_MIN = (0, 5, 10, 15, 30, 60)
REFERENCE: dict[str | float, tuple[float, ...]] = {
    "mean": (28.96, 26.36, 24.88, 24.04, 22.98, 22.62),
    4.0: (-7.86, -3.84, -1.67, -0.48, 0.79, 1.15),
    2.8: (-8.45, -4.59, -2.49, -1.34, -0.12, 0.23),
}
TOLERANCE_MG_L = 0.3


def _run(
    strip_min: float, upflow_m_h: float, layers: int = 140, step_s: float = 5.0
) -> ColumnProfiles:
    return strip_and_feed(
        temperature_c=13.5,
        strip_min=strip_min,
        upflow_m_h=upflow_m_h,
        denitrification_mg_g_h=0.25,
        layers=layers,
        step_s=step_s,
    )


def _experiment() -> str:
    rows = []
    for key, reference in REFERENCE.items():
        if isinstance(key, str):
            name = "Mean N₂ after stripping"
            ours = [_run(minutes, 4.0).after_strip_mg_l.mean() for minutes in STRIP_MIN]
        else:
            name = f"Smallest bed deficit, {key:g} m/h"
            ours = [_run(minutes, key).min_bed_deficit_mg_l[0] for minutes in STRIP_MIN]
        cells = [
            f"{a:.2f} / {b:.2f}"
            + miss(abs(a - b) <= TOLERANCE_MG_L, f"within {TOLERANCE_MG_L} mg/L")
            for a, b in zip(ours, reference, strict=True)
        ]
        rows.append([name, *cells])
    return table(["Stripping (min)", *map(str, STRIP_MIN)], rows)


def _grids() -> str:
    def deficits(layers: int, step_s: float) -> list[float]:
        return [
            _run(minutes, upflow_m_h, layers, step_s).min_bed_deficit_mg_l[0]
            for minutes in STRIP_MIN[1:]
            for upflow_m_h in (1.5, 2.8, 4.0)
        ]

    finest = np.array(deficits(560, 0.25))
    grids = [(LAYERS, AERATED_STEP_S), (70, 20.0), (140, 5.0), (280, 1.0)]
    rows = [(n, f"{s:g}", f"{np.abs(deficits(n, s) - finest).max():.3f}") for n, s in grids]
    return table(["Layers", "Step (s)", "Largest error of the deficit (mg/L)"], rows)


def _shown(value: Value, digits: int = 1) -> str:
    return f"{value:.{digits}f}" if isinstance(value, float) else ""


def _dinxperlo() -> tuple[str, list[str]]:
    folder = REFERENCE_DATA / "dinxperlo"
    config, rows, faults = load_config(folder / "plant.toml"), [], list[str]()
    for name in ("typical", "high_n2o", "post_denitrification"):
        engine = ReactorEngine(config, "R1", live=False, details=False)
        paths = [folder / f"{name}.csv"]
        for block in read_series(paths, config.files, config.plant.zone, engine.tags):
            engine.push(block)
        for record in engine.finish():
            if not isinstance(record, CycleRecord):
                continue
            v, start = record.values, datetime.fromtimestamp(record.start_s, config.plant.zone)
            faults += [f for f in str(v["faults"] or "").split("; ") if f and "absent" not in f]
            interval = f"{_shown(v['n2_deficit_low_mg_l'])} to {_shown(v['n2_deficit_high_mg_l'])}"
            rows.append(
                [
                    f"{name.replace('_', ' ')}, {start:%H:%M}",
                    _shown(v["no3_end_mg_l"]),
                    _shown(v["tn_in_mg_l"], 0),
                    _shown(v["snd_pct"], 0),
                    _shown(v["n2o_emission_factor_pct"], 2),
                    f"{_shown(v['n2_deficit_mg_l'])} ({interval})",
                    f"{_shown(v['strip_advice_min'], 0)}, {v['strip_status']}",
                    _shown(v["strip_advice_risk_pct"]),
                ]
            )
    header = ["Cycle", "Nitrate at settling (mg/L)", "Influent N (mg/L)", "SND (%)", "N₂O (%)"]
    return table([*header, "Deficit (mg/L)", "Advice (min)", "Risk (%)"], rows), faults


def main() -> None:
    """Rewrite the page."""
    batches = pd.read_csv(REFERENCE_DATA / "nitrogen" / "turbidity_two_batches.csv")
    unstripped, stripped = (
        {True: "degassing", False: "not degassing", None: "unclear"}[
            judge_feed(batches[column].to_numpy(), rain=False).degassing
        ]
        for column in ("not_stripped_fnu", "stripped_30_min_fnu")
    )
    cycles, faults = _dinxperlo()
    write_page(
        "nitrogen",
        f"""
# Dissolved N₂: the column, and real cycles

No measurement of dissolved N₂ exists to compare with. This page checks the numerics, and shows what
the twin makes of real signals. [Stripping advice](summary.md) is judged on a simulated plant.

## The published column experiment

`simulate stripping` at 13.5 °C and 0.25 mg/g/h, in mg/L, as ours / a separate implementation of the
text of van Dijk (2022), chapter 2.

{_experiment()}

## Refining the grid

Against 560 layers and 0.25 s, over 5 to 60 minutes of stripping and 1.5 to 4 m/h. The first row is
the live twin's grid. The N₂ and nitrate balances close to 1e-8 mg/L, which the tests check.

{_grids()}

## Six cycles of Dinxperlo

Measured by van Dijk and co-workers (2022, Figures 4.5, 4.12 and 4.14; CC BY-NC-ND 4.0). Each figure
is replayed alone, so little is learned. Depth, temperature, batch size, airflow and granule
sizes are assumed. Each reaction ends in a step of 29 minutes. It is mapped as `strip` here, but the
dissertation does not call it stripping, and it is probably the end of treatment.
The deficit is the estimate after that step, with its
90 % interval; the risk is that of the advised time. The campaign's means were 54 mg/L of influent
nitrogen, 69 ± 15 % SND and an emission factor of 0.33 %, the highest near 2.7 %.

{cycles}

Sensor faults raised, other than signals that a figure does not show: {", ".join(faults) or "none"}.

## Two real feeds

Of the two batches of Figure 2.3, the unstripped one is called **{unstripped}** and the stripped one
**{stripped}**. The rule was written with this figure in view, so this is a check and not a trial.
""",
    )


if __name__ == "__main__":
    main()
