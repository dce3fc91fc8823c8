"""The settling model against the measurements of van Dijk (2022), chapter 3."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from soft_sensors.models.settling import (
    CHAPTER_3,
    CHAPTER_5,
    TWIN,
    SettlingParameters,
    bed_height_m,
    solids_history,
    terminal_velocity_m_h,
    utrecht,
)
from validation.pages import REFERENCE_DATA, miss, table, write_page
from validation.settling_fit import (
    LATER_MIN,
    PRIOR_SD,
    ROOM_C,
    Mask,
    Measurements,
    bed_height_sd,
    fed_bed_height_m,
    fit,
    from_published_g_l,
    left_out,
    twins_set,
)

DATA = REFERENCE_DATA / "settling"
SETS = {"`CHAPTER_3`": CHAPTER_3, "`CHAPTER_5`": CHAPTER_5, "`TWIN`": TWIN}


def profile_errors(parameters: SettlingParameters, layers: int = utrecht.LAYERS) -> pd.DataFrame:
    """Absolute differences [g/L] at each sample taken after the start of the Utrecht test."""
    samples = pd.read_csv(DATA / "utrecht_profiles.csv").query("minute > 0")
    minutes = sorted(set(samples["minute"]))
    history = utrecht.settling_test(minutes, parameters, layers=layers)
    depths_m = utrecht.layer_depths_m(layers)
    ours = [
        np.interp(depth_m, depths_m, history[minutes.index(minute), utrecht.FROM_UM.index(sieve)])
        for minute, depth_m, sieve in samples[["minute", "depth_m", "sieve_from_um"]].to_numpy()
    ]
    return samples.assign(
        to_measured=(samples["measured_g_l"] - ours).abs(),
        to_published=(samples["published_model_g_l"] - ours).abs(),
        published_to_measured=(samples["published_model_g_l"] - samples["measured_g_l"]).abs(),
    )


def _choice(data: Measurements) -> str:
    fits: dict[str, Callable[[Mask | None], SettlingParameters]] = {
        "`TWIN`": lambda used: twins_set(data, used),
        "Free: the flocs' size": lambda used: fit(data, ["floc_um"], used)[0],
        "Free: six constants": lambda used: fit(data, list(PRIOR_SD), used)[0],
    }
    rows, measured_g_l = [], data.profiles["measured_g_l"]
    for name, fitted in fits.items():
        found = fitted(None)
        modelled = data.split(data.modelled(found))[0], left_out(data, fitted)
        errors = [(measured_g_l - g_l).abs().mean() for g_l in modelled]
        figures = (f"{g_l:.2f}" for g_l in (*errors, from_published_g_l(found)))
        rows.append([name, f"{found.floc_um:.0f}", f"{found.index_exponent:.3f}", *figures])
    header = ["Fit", "`floc_um`", "`index_exponent`", "Error", "Left out", "Distance"]
    return f"""## The twin's set

`TWIN` keeps chapter 3's constants, and fits one: the power by which the expansion index falls with
size, which is -0.412 by eq. 3.11. Flocs were not measured. They get the size at which a blanket of
3 g/L falls at 3 m/h (§5.3.1). The samples end after 15 minutes, and a free fit moves the later bed
far from the published one, where nothing checks it. So the power is the one with the least sum of
the error at Utrecht and the distance from the published model after \
{", ".join(map(str, LATER_MIN))} minutes.

The table compares it, in g/L, with free fits to all three tests below. "Left out" predicts each
bottle, with its six classes, by a fit that has not seen it. The form of the fit was chosen with all
samples in view. The fits are in `validation/settling_fit.py`.

{table(header, rows)}

After 45 minutes of settling and an hour of feeding at 2 m/h, the Utrecht bed stands
{fed_bed_height_m(TWIN):.1f} m high. What the measurements leave open, with 20 % on the
flocs' velocity, makes that uncertain by {100 * bed_height_sd(data):.0f} %."""


def _profiles() -> str:
    errors = {name: profile_errors(parameters) for name, parameters in SETS.items()}
    twin, copied = errors["`TWIN`"], errors["`CHAPTER_3`"]["to_published"].mean()
    edge = (twin["minute"] == 15) & (twin["depth_m"] == 6)
    named = {name: error["to_measured"] for name, error in errors.items()}
    rows = [
        [name, *(f"{part.mean():.3f}" for part in (error, error[edge], error[~edge]))]
        for name, error in {"The published model": twin["published_to_measured"], **named}.items()
    ]
    return f"""## Full-scale settling at Utrecht

Mean absolute error in g/L over {len(twin)} samples: six sieve classes, three depths, after 5 and
15 minutes. The bed's edge lies near 6 m after 15 minutes, so a small shift there counts heavily.

{table(["Model", "All samples", "At 6 m, 15 min", "Elsewhere"], rows)}

`CHAPTER_3` differs from the published model's curves by {copied:.3f} g/L on average\
{miss(copied <= 0.1, "within 0.1 g/L")}."""


def _terminal(data: Measurements) -> str:
    sizes_mm, measured = data.velocities["diameter_mm"], data.velocities["velocity_m_h"]
    error_pct = 100 * (terminal_velocity_m_h(1000 * sizes_mm, ROOM_C) / measured - 1).abs().mean()
    return f"""## Single granules

{len(measured)} terminal velocities of {sizes_mm.min():g} to {sizes_mm.max():g} mm. \
The mean absolute
error is {error_pct:.1f} %. All three sets use the published drag law, which was fitted to them."""


def _expansion(data: Measurements) -> str:
    upflow_m_h, measured = data.voidages["upflow_m_h"], data.voidages["voidage"]
    rows = []
    for name, parameters in SETS.items():
        voidage = np.array([fluidised_voidage(u, parameters) for u in upflow_m_h])
        off_pct = 100 * ((1 - measured) / (1 - voidage) - 1)
        extent = f"{off_pct.min():+.0f} to {off_pct.max():+.0f} %"
        extent += miss(off_pct.abs().max() <= 15, "all within 15 %")
        rows.append([name, f"{off_pct.mean():+.0f} %", extent])
    return f"""## A fluidised bed

{len(measured)} heights of a bed of 1 to 2 mm granules, taken as 1.5 mm, at \
{upflow_m_h.min():.1f} to
{upflow_m_h.max():.1f} m/h. The column model is run to its steady state.

{table(["Model", "Mean error in height", "Range"], rows)}"""


def fluidised_voidage(upflow_m_h: float, parameters: SettlingParameters) -> float:
    """Of the column model's steady bed of 1.5 mm granules."""
    profile = solids_history(
        [1500.0],
        [4.0],
        depth_m=2.0,
        temperature_c=ROOM_C,
        times_min=[120.0],
        upflow_m_h=upflow_m_h,
        layers=50,
        parameters=parameters,
    )[0, 0]
    return float(1 - profile[-5:].mean() / parameters.granule_solids_g_l)


def _resolution() -> str:
    rows = []
    for layers in (28, 70, 280, 560):
        beds_m = bed_height_m(
            utrecht.settling_test([15, 30], layers=layers).sum(1), utrecht.DEPTH_M
        )
        error = profile_errors(TWIN, layers)["to_measured"].mean()
        rows.append([layers, f"{error:.3f}", *(f"{bed_m:.2f}" for bed_m in beds_m)])
    header = ["Layers", "Error of `TWIN` (g/L)", "Bed after 15 min (m)", "After 30 min (m)"]
    return f"## Resolution\n\n{table(header, rows)}"


def main() -> None:
    """Rewrite the page."""
    opening = """# Validation: settling

The [settling model](../models/settling.md) against measurements by E.J.H. van Dijk and co-workers,
read from the figures of van Dijk (2022), chapter 3 and appendix A. The water's temperature is not
reported; 20 °C is assumed."""
    data = Measurements.read()
    parts = [opening, _choice(data), _profiles(), _terminal(data), _expansion(data), _resolution()]
    write_page("settling", "\n\n".join(parts))


if __name__ == "__main__":
    main()
