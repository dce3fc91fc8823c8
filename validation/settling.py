"""The settling model against the measurements of van Dijk (2022), chapter 3."""

import numpy as np
import pandas as pd

from soft_sensors.compiled import Array
from soft_sensors.models.settling import (
    CHAPTER_3,
    CHAPTER_5,
    TWIN,
    TWIN_BED_HEIGHT_SD,
    SettlingParameters,
    bed_height_m,
    solids_history,
    terminal_velocity_m_h,
    utrecht,
)
from validation.pages import REFERENCE_DATA, miss, table, write_page
from validation.settling_fit import (
    PRIORS,
    ROOM_C,
    Estimate,
    Measurements,
    fed_bed_height_m,
    fit,
    left_out,
)

DATA = REFERENCE_DATA / "settling"
SETS = {"`CHAPTER_3`": CHAPTER_3, "`CHAPTER_5`": CHAPTER_5, "`TWIN`": TWIN}
_LEFT_OUT = "`TWIN`, left out of the fit"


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


def _estimate(estimate: Estimate) -> str:
    errors = np.sqrt(np.diag(estimate.covariance))
    rows = [
        [f"`{name}`", f"{prior[0]:g}", f"{value:.3g} ± {error:.2g}", f"{getattr(TWIN, name):g}"]
        for (name, prior), value, error in zip(PRIORS.items(), estimate.values, errors, strict=True)
    ]
    return f"""## The twin's set

Six constants are fitted to the three tests below together, by robust least squares on logarithms
(`validation/settling_fit.py`). Flocs were not measured, so the fit also asks that a blanket of
3 g/L falls at about 3 m/h. The solids in a granule stay at the published 50 g/L, because only one
bottle could tell them. The form of the model was chosen with all samples in view.

{table(["Constant", "Prior", "Estimate", "In `TWIN`"], rows)}

After 45 minutes of settling and an hour of feeding at 2 m/h, the Utrecht bed stands
{fed_bed_height_m(TWIN):.1f} m high. The fit's errors, with 20 % on the velocity of flocs, make that
uncertain by {100 * estimate.bed_height_sd():.0f} %. The twin's intervals include
{100 * TWIN_BED_HEIGHT_SD:.0f} % for this."""


def _profiles(unseen_g_l: Array) -> str:
    errors = {name: profile_errors(parameters) for name, parameters in SETS.items()}
    twin, copied = errors["`TWIN`"], errors["`CHAPTER_3`"]["to_published"].mean()
    edge = (twin["minute"] == 15) & (twin["depth_m"] == 6)
    published, unseen = twin["published_to_measured"], (twin["measured_g_l"] - unseen_g_l).abs()
    named = {name: error["to_measured"] for name, error in errors.items()}
    rows = [
        [name, *(f"{part.mean():.3f}" for part in (error, error[edge], error[~edge]))]
        for name, error in {"The published model": published, **named, _LEFT_OUT: unseen}.items()
    ]
    rows[-1][1] += miss(
        unseen.mean() <= published.mean(), "no further off than the published model"
    )
    return f"""## Full-scale settling at Utrecht

Mean absolute error in g/L over {len(twin)} samples: six sieve classes, three depths, after 5 and
15 minutes. The bed's edge lies near 6 m after 15 minutes, so a small shift there counts heavily.
In the last row, each bottle with its six classes is predicted by a fit that has not seen it.

{table(["Model", "All samples", "At 6 m, 15 min", "Elsewhere"], rows)}

`CHAPTER_3` differs from the published model's curves by {copied:.3f} g/L on average\
{miss(copied <= 0.1, "within 0.1 g/L")}."""


def _terminal(data: Measurements, unseen_m_h: Array) -> str:
    sizes_mm, measured = data.velocities["diameter_mm"], data.velocities["velocity_m_h"]
    published, twin = (terminal_velocity_m_h(1000 * sizes_mm, ROOM_C, p) for p in (CHAPTER_3, TWIN))
    error_pct = [100 * (m_h / measured - 1).abs().mean() for m_h in (published, twin, unseen_m_h)]
    return f"""## Single granules

{len(measured)} terminal velocities of {sizes_mm.min():g} to {sizes_mm.max():g} mm. \
The mean absolute
error is {error_pct[0]:.1f} % with the published drag law, which was fitted to them,
{error_pct[1]:.1f} % with `TWIN`, and {error_pct[2]:.1f} % when each is left out of the fit."""


def _expansion(data: Measurements, unseen_heights: Array) -> str:
    upflow_m_h, measured = data.voidages["upflow_m_h"], data.voidages["voidage"]
    voidages = {
        name: np.array([fluidised_voidage(u, parameters) for u in upflow_m_h])
        for name, parameters in SETS.items()
    }
    rows = []
    for name, voidage in (voidages | {_LEFT_OUT: 1 - 1 / unseen_heights}).items():
        off_pct = 100 * ((1 - measured) / (1 - voidage) - 1)
        extent = f"{off_pct.min():+.0f} to {off_pct.max():+.0f} %"
        extent += miss(off_pct.abs().max() <= 15, "all within 15 %")
        rows.append([name, f"{off_pct.mean():+.0f} %", extent])
    return f"""## A fluidised bed

{len(measured)} heights of a bed of 1 to 2 mm granules, taken as 1.5 mm, at \
{upflow_m_h.min():.1f} to
{upflow_m_h.max():.1f} m/h. The column model is run to its steady state. The last row uses eq. 3.9,
with which `TWIN`'s column agrees.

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
    solids_g_l, velocities_m_h, heights = data.split(left_out(data))
    tests = [_profiles(solids_g_l), _terminal(data, velocities_m_h), _expansion(data, heights)]
    write_page("settling", "\n\n".join([opening, _estimate(fit(data)), *tests, _resolution()]))


if __name__ == "__main__":
    main()
