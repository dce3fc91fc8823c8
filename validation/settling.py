"""The settling model against the measurements of van Dijk (2022), chapter 3."""

import numpy as np
import pandas as pd

from soft_sensors.models.settling import (
    CHAPTER_3,
    CHAPTER_5,
    TWIN,
    SettlingParameters,
    bed_height_m,
    expanded_voidage,
    solids_history,
    terminal_velocity_m_h,
    utrecht,
)
from validation.pages import REFERENCE_DATA, met_or_missed, table, write_page

DATA = REFERENCE_DATA / "settling"
SETS = {"`CHAPTER_3`": CHAPTER_3, "`CHAPTER_5`": CHAPTER_5, "`TWIN`": TWIN}
ROOM_C = 20.0  # assumed for the laboratory tests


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


def _profiles() -> str:
    errors = {name: profile_errors(parameters) for name, parameters in SETS.items()}
    chapter_3, twin = errors["`CHAPTER_3`"], errors["`TWIN`"]
    edge = (twin["minute"] == 15) & (twin["depth_m"] == 6)

    def means(error: "pd.Series[float]") -> list[str]:
        return [f"{part.mean():.3f}" for part in (error, error[edge], error[~edge])]

    published = twin["published_to_measured"]
    rows = [["The published model", *means(published), ""]]
    for name, error in errors.items():
        rows.append([name, *means(error["to_measured"]), f"{error['to_published'].mean():.3f}"])
    aims = [
        ("`CHAPTER_3` against the published curves", chapter_3["to_published"].mean(), 0.1),
        (
            "`TWIN` no further off than the published model",
            twin["to_measured"].mean(),
            published.mean(),
        ),
        ("`TWIN` against the measurements", twin["to_measured"].mean(), 0.3),
    ]
    verdicts = [
        [what, f"{ours:.3f}", f"{most:.2f}", met_or_missed(ours <= most)]
        for what, ours, most in aims
    ]
    header = ["Model", "All samples", "At 6 m, 15 min", "Elsewhere", "From the published curves"]
    return f"""## Full-scale settling at Utrecht

Mean absolute error in g/L over {len(twin)} samples: six sieve classes, three depths, after 5 and
15 minutes. The bed's edge lies near 6 m after 15 minutes, so a small shift there counts heavily.

{table(header, rows)}

{table(["Aim", "Ours", "At most", ""], verdicts)}

No constant was fitted to these samples, but `TWIN` was chosen among combinations of the published
sets by this error, so they are no independent test of it."""


def _terminal() -> str:
    measured = pd.read_csv(DATA / "terminal_velocity.csv")
    ours = terminal_velocity_m_h(1000 * measured["diameter_mm"], ROOM_C)
    error_pct = 100 * (ours / measured["velocity_m_h"] - 1)
    return f"""## Single granules

{len(measured)} terminal velocities of {measured["diameter_mm"].min():g} to \
{measured["diameter_mm"].max():g} mm. The drag law, which all sets share, was fitted to these by
its author. Mean absolute error {error_pct.abs().mean():.1f} %; from {error_pct.min():+.1f} to
{error_pct.max():+.1f} %."""


def _expansion() -> str:
    measured = pd.read_csv(DATA / "bed_expansion.csv")
    rows = []
    for name, parameters in (("`CHAPTER_3`", CHAPTER_3), ("`CHAPTER_5` and `TWIN`", TWIN)):
        ours = expanded_voidage(1500, measured["upflow_m_h"], ROOM_C, parameters)
        error = ours - measured["voidage"]
        height_pct = 100 * ((1 - measured["voidage"]) / (1 - ours) - 1)
        rows.append([name, f"{error.abs().mean():.3f}", f"{height_pct.mean():+.0f} %"])
    column = []
    for name, parameters in (("`CHAPTER_3`", CHAPTER_3), ("`TWIN`", TWIN)):
        ours = np.array([_fluidised(u, parameters) for u in measured["upflow_m_h"]])
        height_pct = 100 * ((1 - measured["voidage"]) / (1 - ours) - 1)
        off = (ours - measured["voidage"]).abs().mean()
        column.append([f"{name}, in the column model", f"{off:.3f}", f"{height_pct.mean():+.0f} %"])
    return f"""## A fluidised bed

{len(measured)} voidages of a bed of 1 to 2 mm granules, taken as 1.5 mm, at \
{measured["upflow_m_h"].min():.1f} to {measured["upflow_m_h"].max():.1f} m/h.
The first two rows use eq. 3.9; the others run the column model to its steady state.

{table(["Model", "Mean absolute error in voidage", "Mean error in bed height"], rows + column)}

Chapter 3's constants were fitted to this test. The faster sets, which do better at full scale,
make a bed of large granules too compact under strong upflow; see the
[model's limits](../models/settling.md#limits)."""


def _fluidised(upflow_m_h: float, parameters: SettlingParameters) -> float:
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
    parts = [opening, _profiles(), _terminal(), _expansion(), _resolution()]
    write_page("settling", "\n\n".join(parts))


if __name__ == "__main__":
    main()
