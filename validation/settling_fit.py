"""Settling constants from the measurements of van Dijk (2022), chapter 3, fitted together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq, least_squares

from soft_sensors.compiled import Array
from soft_sensors.models.settling import (
    CHAPTER_3,
    TWIN,
    SettlingParameters,
    bed_height_m,
    expanded_voidage,
    settling_properties,
    solids_history,
    terminal_velocity_m_h,
    utrecht,
)
from validation.pages import REFERENCE_DATA

Mask = NDArray[np.bool_]

ROOM_C = 20.0  # assumed for the laboratory tests
# What can be fitted, with the assumed standard deviation of a prior around chapter 3's value.
PRIOR_SD = {
    "floc_um": 100.0,
    "fluidising_ratio": 0.15,
    "index_at_1500_um": 1.5,
    "index_exponent": 0.25,
    "drag_factor": 5.0,
    "drag_exponent": 0.1,
}
# Errors of ln, assumed from each test's scatter. A sieve class is weighed to some 0.05 g/L.
_PROFILE_SD, _PROFILE_FLOOR_G_L, _VELOCITY_SD, _HEIGHT_SD = 0.15, 0.3, 0.08, 0.07
# Eq. 3.11 makes the index this power of the size. Flocs start at the finest measured class.
_PRIOR = replace(TWIN, index_exponent=-0.412, floc_um=318.0)
_EXPONENTS = np.arange(-0.55, -0.395, 0.01)
# Flocs were never measured. A blanket of 3 g/L must just hold at the 3 m/h of §5.3.1.
_FLOCS_G_L, _FLOCS_M_H, _FLOCS_SD = 3.0, 3.0, 0.2
LATER_MIN = (10, 20, 30, 45)  # moments without samples
_LAYERS = utrecht.LAYERS


@dataclass(frozen=True, slots=True)
class Measurements:
    """The three tests. Their rows are numbered through, in this order."""

    profiles: pd.DataFrame
    velocities: pd.DataFrame
    voidages: pd.DataFrame

    @classmethod
    def read(cls) -> Self:
        """From the reference data."""
        folder = REFERENCE_DATA / "settling"
        return cls(
            pd.read_csv(folder / "utrecht_profiles.csv").query("minute > 0"),
            pd.read_csv(folder / "terminal_velocity.csv"),
            pd.read_csv(folder / "bed_expansion.csv"),
        )

    @property
    def bottles(self) -> NDArray[np.intp]:
        """What is left out at once: a bottle with its six sieve classes, or one other value."""
        sampled = self.profiles.groupby(["minute", "depth_m"]).ngroup().to_numpy()
        others = np.arange(len(self.velocities) + len(self.voidages))
        return np.concatenate((sampled, sampled.max() + 1 + others))

    def split(self, by_row: NDArray[Any]) -> list[NDArray[Any]]:
        """By test."""
        return np.split(by_row, np.cumsum([len(self.profiles), len(self.velocities)]))

    def measured(self) -> Array:
        """Solids [g/L], terminal velocities [m/h], and bed heights over those of the granules."""
        heights = 1 / (1 - self.voidages["voidage"])
        return np.concatenate(
            (self.profiles["measured_g_l"], self.velocities["velocity_m_h"], heights)
        )

    def modelled(self, parameters: SettlingParameters, layers: int = _LAYERS) -> Array:
        """The same, as these parameters give them."""
        samples = self.profiles[["minute", "depth_m", "sieve_from_um"]].to_numpy()
        minutes, depths_m = sorted(set(samples[:, 0])), utrecht.layer_depths_m(layers)
        history = utrecht.settling_test(minutes, parameters, layers=layers)
        solids_g_l = [
            np.interp(depth_m, depths_m, history[minutes.index(minute), utrecht.FROM_UM.index(um)])
            for minute, depth_m, um in samples
        ]
        m_h = terminal_velocity_m_h(1000 * self.velocities["diameter_mm"], ROOM_C, parameters)
        voidage = expanded_voidage(1500, self.voidages["upflow_m_h"], ROOM_C, parameters)
        return np.concatenate((solids_g_l, m_h, 1 / (1 - np.minimum(voidage, 0.99))))


def twins_set(data: Measurements, used: Mask | None = None) -> SettlingParameters:
    """The index's power with the least sum of two mean distances.

    One is from the `used` Utrecht samples, and the other from the published model's later profiles.
    """

    def distance_g_l(parameters: SettlingParameters) -> float:
        errors_g_l = data.split(np.abs(data.modelled(parameters) - data.measured()))[0]
        counted_g_l = errors_g_l if used is None else errors_g_l[data.split(used)[0]]
        return float(counted_g_l.mean()) + from_published_g_l(parameters)

    return min(map(_with_blanket, _EXPONENTS.round(3).tolist()), key=distance_g_l)


def fit(
    data: Measurements, free: Sequence[str], used: Mask | None = None
) -> tuple[SettlingParameters, Array]:
    """Robust least squares of these constants on the `used` rows, with their covariance."""
    counts = [len(data.profiles), len(data.velocities), len(data.voidages)]
    floor = np.repeat([_PROFILE_FLOOR_G_L, 0.0, 0.0], counts)
    sd, measured = np.repeat([_PROFILE_SD, _VELOCITY_SD, _HEIGHT_SD], counts), data.measured()
    prior_sd = np.array([PRIOR_SD[name] for name in free])

    def residuals(departures: Array) -> Array:
        parameters = _moved(_PRIOR, free, prior_sd * departures)
        misfit = np.log((data.modelled(parameters) + floor) / (measured + floor)) / sd
        flocs = np.log(_floc_blanket_m_h(parameters) / _FLOCS_M_H) / _FLOCS_SD
        return np.concatenate((misfit if used is None else misfit[used], [flocs], departures))

    def slopes(departures: Array) -> Array:
        # Wide steps, because the column's number of time steps makes its result a little rough.
        steps = 0.02 * np.eye(len(free))
        return (
            np.array([residuals(departures + s) - residuals(departures - s) for s in steps]).T
            / 0.04
        )

    found = least_squares(
        residuals, np.zeros(len(free)), slopes, bounds=(-2.3, 2.3), loss="soft_l1", max_nfev=40
    )
    jacobian = np.asarray(found.jac)
    covariance = np.linalg.inv(jacobian.T @ jacobian) * np.outer(prior_sd, prior_sd)
    return _moved(_PRIOR, free, prior_sd * found.x), covariance


def left_out(data: Measurements, fitted: Callable[[Mask], SettlingParameters]) -> Array:
    """Each Utrecht sample as modelled by a fit that has not seen its bottle."""
    modelled, bottles = np.empty(data.bottles.size), data.bottles
    for bottle in np.unique(data.split(bottles)[0]):
        parameters = fitted(bottles != bottle)
        modelled[bottles == bottle] = data.modelled(parameters)[bottles == bottle]
    return data.split(modelled)[0]


def from_published_g_l(parameters: SettlingParameters) -> float:
    """Mean distance from chapter 3's model at `LATER_MIN`."""
    return float(np.abs(_later_g_l(parameters) - _later_g_l(CHAPTER_3)).mean())


def bed_height_sd(data: Measurements, draws: int = 200) -> float:
    """Of ln(`fed_bed_height_m`), with every constant as uncertain as the measurements leave it.

    The flocs get an error of their own, as none were measured.
    """
    random, names = np.random.default_rng(0), list(PRIOR_SD)
    _, covariance = fit(data, names)
    changes = random.multivariate_normal(np.zeros(len(names)), covariance, draws)
    larger = replace(TWIN, floc_um=1.1 * TWIN.floc_um)
    power = np.log(_floc_blanket_m_h(larger) / _floc_blanket_m_h(TWIN)) / np.log(1.1)
    changes[:, names.index("floc_um")] += TWIN.floc_um * random.normal(0, _FLOCS_SD / power, draws)
    return float(np.log([fed_bed_height_m(_moved(TWIN, names, by)) for by in changes]).std())


def fed_bed_height_m(parameters: SettlingParameters) -> float:
    """The Utrecht bed after 45 minutes of settling and an hour of feeding at 2 m/h."""
    history = solids_history(
        utrecht.DIAMETERS_UM,
        utrecht.G_L,
        depth_m=utrecht.DEPTH_M,
        temperature_c=utrecht.TEMPERATURE_C,
        times_min=[45, 105],
        upflow_m_h=[0, 2],
        layers=56,
        parameters=parameters,
    )
    return float(bed_height_m(history[-1].sum(axis=0), utrecht.DEPTH_M))


def _moved(start: SettlingParameters, names: Sequence[str], changes: Array) -> SettlingParameters:
    moved = zip(names, changes.tolist(), strict=True)
    return replace(start, **{name: getattr(start, name) + change for name, change in moved})


def _with_blanket(index_exponent: float) -> SettlingParameters:
    """With the size at which flocs give the blanket its velocity."""
    own = replace(_PRIOR, index_exponent=index_exponent)
    floc_um = brentq(lambda um: _floc_blanket_m_h(replace(own, floc_um=um)) - _FLOCS_M_H, 100, 1000)
    return replace(own, floc_um=float(round(floc_um)))


@lru_cache(maxsize=64)
def _later_g_l(parameters: SettlingParameters) -> Array:
    """The sieved classes at the sampled depths."""
    layers = np.searchsorted(utrecht.layer_depths_m(_LAYERS), [2.0, 4.0, 6.0])
    return utrecht.settling_test(LATER_MIN, parameters, layers=_LAYERS)[:, 1:, layers].ravel()


def _floc_blanket_m_h(parameters: SettlingParameters) -> float:
    _, fluidising_m_h, index = settling_properties(0.0, ROOM_C, parameters)
    return float(fluidising_m_h * (1 - _FLOCS_G_L / parameters.granule_solids_g_l) ** (index - 1))
