"""A few of the twin's models, for use by themselves. Their results are simulated.

Arguments are numbers or arrays, which are broadcast against each other. Equations and sections
are those of van Dijk (2022), dissertation, TU Delft.
"""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from connectors.errors import InputError
from soft_sensors.compiled import Array
from soft_sensors.models import granulation, settling
from soft_sensors.nitrogen import gas
from soft_sensors.nitrogen.experiment import strip_and_feed

__all__ = [
    "StrippedColumn",
    "bed_height_m",
    "granulation_run",
    "n2_saturation_mg_l",
    "settling_velocity_m_h",
    "stripping_column",
]

_LAYERS = 70
_RANGES = {
    "temperature_c": (0, 45),
    "depth_m": (0, 30),
    "strip_min": (0, 1440),
    "time_min": (0, 1440),
    "upflow_m_h": (0, 30),
    "denitrification_mg_g_h": (0, 20),
    "diameter_um": (1, 20_000),
    "g_l": (0, 50),
}


class StrippedColumn(NamedTuple):
    """Dissolved N₂, in mg/L."""

    mean_n2_after_strip_mg_l: Any
    min_bed_deficit_mg_l: Any  # during the feed; below zero, bubbles form


def n2_saturation_mg_l(temperature_c: ArrayLike, depth_m: ArrayLike = 0.0) -> Any:
    """The dissolved N₂ [mg/L] above which bubbles form, at a depth [m] below the surface.

    This is the equilibrium with pure N₂, by Henry's law (eq. 2.1, 2.2 and 2.7). Water that is in
    equilibrium with air holds 78 % of it.
    """
    water_c, below_m = _checked(temperature_c=temperature_c, depth_m=depth_m)
    return gas.n2_saturation_mg_l(water_c, below_m)[()]


def stripping_column(
    strip_min: ArrayLike,
    temperature_c: ArrayLike = 13.5,
    upflow_m_h: ArrayLike = 4.0,
    denitrification_mg_g_h: ArrayLike = 0.25,
) -> StrippedColumn:
    """Strip a reactor that is saturated with N₂, and then feed it for an hour (§2.3.3).

    The reactor is the published one: 7 m deep, with a bed of 4 m at 17.5 g/L and a kLa for oxygen
    of 5.5 per hour. The bed denitrifies at a rate in mg N for each g of sludge and hour.
    """
    given = {"strip_min": strip_min, "temperature_c": temperature_c, "upflow_m_h": upflow_m_h}
    given["denitrification_mg_g_h"] = denitrification_mg_g_h

    def one(*values: float) -> tuple[float, float]:
        settings: dict[str, Any] = dict(zip(given, values, strict=True))
        column = strip_and_feed(**settings)
        return float(column.after_strip_mg_l.mean()), float(column.min_bed_deficit_mg_l[0])

    after_mg_l, deficit_mg_l = np.vectorize(one, otypes="dd")(*_checked(**given))
    return StrippedColumn(after_mg_l[()], deficit_mg_l[()])


def settling_velocity_m_h(diameter_um: ArrayLike, temperature_c: ArrayLike = 20.0) -> Any:
    """The velocity [m/h] of one granule in still, clear water (eq. 3.6 to 3.8)."""
    values = _checked(diameter_um=diameter_um, temperature_c=temperature_c)
    return np.vectorize(settling.terminal_velocity_m_h, otypes="d")(*values)[()]


def bed_height_m(
    diameter_um: ArrayLike,
    g_l: ArrayLike,
    *,
    time_min: ArrayLike,
    depth_m: ArrayLike,
    temperature_c: ArrayLike = 20.0,
    upflow_m_h: ArrayLike = 0.0,
) -> Any:
    """The height [m] that holds 95 % of the sludge, some time after mixing has stopped (ch. 3).

    `diameter_um` and `g_l` are the sludge: the size of each class, and its mass in the mixed
    reactor. The other arguments are broadcast. The upflow holds from the start.
    """
    sludge = [np.atleast_1d(each) for each in _checked(diameter_um=diameter_um, g_l=g_l)]
    values = _checked(
        time_min=time_min, depth_m=depth_m, temperature_c=temperature_c, upflow_m_h=upflow_m_h
    )

    def one(after_min: float, water_m: float, water_c: float, up_m_h: float) -> float:
        try:
            solids_g_l = settling.solids_history(
                *sludge,
                depth_m=water_m,
                temperature_c=water_c,
                times_min=[after_min],
                upflow_m_h=up_m_h,
                layers=_LAYERS,
            )
        except ValueError as error:
            raise InputError(str(error)) from None
        return float(settling.bed_height_m(solids_g_l[0].sum(axis=0), water_m))

    return np.vectorize(one, otypes="d")(*values)[()]


def granulation_run(
    scenario: str = "reference", *, days: int = 365, seed: int = 0, clusters: int = 4000
) -> pd.DataFrame:
    """A start-up from flocs, with a row for each day (ch. 5). Each column's name has its unit.

    The scenarios are those of Table 5.3, as `nereda-twin simulate granulation` names them. More
    `clusters` give a smoother and slower run. `attrs["milestones"]` has that table's figures.
    """
    if scenario not in granulation.SCENARIOS:
        known = ", ".join(granulation.SCENARIOS)
        raise InputError(f"no scenario is named {scenario!r}; choose from {known}")
    try:
        chosen = replace(granulation.SCENARIOS[scenario], days=days)
        startup = granulation.run_scenario(chosen, seed=seed, clusters=clusters)
    except ValueError as error:
        raise InputError(str(error)) from None
    daily = pd.DataFrame(startup.daily).astype({"day": int}).set_index("day")
    daily.attrs["milestones"] = asdict(startup.milestones)
    return daily


def _checked(**values: ArrayLike) -> list[Array]:
    arrays = [np.asarray(value, dtype=np.float64) for value in values.values()]
    for name, array in zip(values, arrays, strict=True):
        least, most = _RANGES[name]
        if (wrong := array[~((least <= array) & (array <= most))]).size:
            raise InputError(f"{name}: {wrong[0]:g} is impossible; give {least:g} to {most:g}")
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError(f"{' and '.join(values)} have lengths that do not fit together") from None
