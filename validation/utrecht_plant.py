"""A setpoint plant set up as Utrecht's prototype, beside van Dijk (2022), §2.2 and §2.3."""

from dataclasses import replace

import numpy as np
import pandas as pd

from twin.simulation.virtual_plant import PLANTS
from twin.simulation.virtual_plant.spec import Control, Sewage, Timetable
from validation.pages import miss, table

_BASE = PLANTS["low-oxygen"]
# Size, blowers, sewage, sludge, temperatures and setpoints are the published ones. The batch gives
# the published sludge loading. The rest is set by eye.
UTRECHT = replace(
    _BASE,
    name="utrecht",
    reactors=("R1",),
    volume_m3=1050.0,
    depth_m=7.0,
    full_airflow_nm3_h=800.0,
    coldest_c=9.0,
    warmest_c=23.0,
    sewage=Sewage(
        exchange_ratio=0.26,
        acetate_mg_l=80,
        fermentable_mg_l=130,
        slow_mg_l=360,
        inert_mg_l=85,
        ammonium_mg_l=46,
        phosphate_mg_l=3.5,
    ),
    timetable=Timetable(pause_min=10, strip_min=25, settle_min=32, wait_min=2),
    control=Control(
        kind="setpoints",
        oxygen_mg_l=1.5,
        ammonium_mg_l=2.0,
        nitrate_mg_l=3.0,
        pulse_every_min=12,
        pulse_min=3,
        strip_air=0.8,
        selection_pressure_m_h=3.5,
        mlss_g_l=10.1,
    ),
    physics=replace(_BASE.physics, bed_hindrance=0.6, baffles=True),
    instruments=replace(_BASE.instruments, analyser_lag_min=3),
)


def comparison(cycles: pd.DataFrame) -> str:
    """Of true cycles. A mean is near if it is within a third of the published one, or 0.5 mg/L."""

    def weighted(column: str) -> float:
        return float(np.average(cycles[column], weights=cycles["next_batch_m3"]))

    hours = (cycles["end_s"] - cycles["start_s"]) / 3600
    days = hours.sum() / 24
    means = [
        (
            "Influent nitrogen (mg/L)",
            np.average(cycles["tn_in_mg_l"], weights=cycles["batch_m3"]),
            64,
        ),
        ("Ammonium (mg/L)", weighted("nh4_end_mg_l"), 1.29),
        ("Nitrate (mg/L)", weighted("no3_end_mg_l"), 3.72),
        ("Total nitrogen (mg/L)", weighted("effluent_total_n_mg_l"), 7.77),
        ("Phosphate (mg/L)", weighted("po4_end_mg_l"), 0.26),
        ("Solids (mg/L)", weighted("effluent_solids_mg_l"), 7.8),
        ("MLSS (g/L)", cycles["mlss_g_l"].mean(), 10.1),
        ("Flocs (% of MLSS)", 100 * (cycles["flocs_g_l"] / cycles["mlss_g_l"]).mean(), 16),
    ]
    rows = [
        [name, f"{found:.2f}" + miss(abs(found - real) <= max(real / 3, 0.5), "near"), f"{real:g}"]
        for name, found, real in means
    ]
    load = cycles["batch_m3"].sum() / UTRECHT.volume_m3 / days
    return table(
        ["", "Simulated", "Utrecht, measured"],
        [
            [
                "Cycle (h)",
                f"{hours.min():.1f} to {hours.max():.1f}, mean {hours.mean():.1f}",
                "4 to 8",
            ],
            ["Load (m³ per m³ and day)", f"{load:.2f}", "0.6 to 2.7"],
            *rows,
            [
                "Solids, 95th percentile (mg/L)",
                f"{cycles['effluent_solids_mg_l'].quantile(0.95):.1f} of feeds",
                "13.6 of daily samples",
            ],
            ["Feeds that degassed", f"{cycles['degassed'].mean():.0%}", "Not reported"],
        ],
    )
