"""One settling set from all the measurements of van Dijk (2022), chapter 3, fitted together."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import least_squares

from soft_sensors.compiled import Array
from soft_sensors.models.settling import (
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
# What is fitted: the prior's mean and standard deviation. The means are chapter 3's; its index
# falls with size at a power of -0.27. The deviations are assumed.
PRIORS = {
    "drag_factor": (22.57, 5.0),
    "drag_exponent": (-0.69, 0.1),
    "fluidising_ratio": (0.5, 0.15),
    "index_at_1500_um": (5.79, 1.5),
    "index_exponent": (-0.27, 0.25),
    "floc_um": (300.0, 100.0),
}
_MEAN, _SD = np.array(list(PRIORS.values())).T
# Errors of ln, assumed from each test's scatter. A sieve class is weighed to some 0.05 g/L.
_PROFILE_SD, _PROFILE_FLOOR_G_L, _VELOCITY_SD, _HEIGHT_SD = 0.15, 0.3, 0.08, 0.07
# Flocs were never measured. A blanket of 3 g/L must just hold at the 3 m/h of §5.3.1.
_FLOCS_G_L, _FLOCS_M_H, _FLOCS_SD = 3.0, 3.0, 0.2
_LAYERS = 140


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

    def split(self, by_row: Array) -> list[Array]:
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


@dataclass(frozen=True, slots=True)
class Estimate:
    """The most probable values of `PRIORS`, and their covariance."""

    values: Array
    covariance: Array

    @property
    def parameters(self) -> SettlingParameters:
        """As a settling set."""
        return _with(self.values)

    def bed_height_sd(self, draws: int = 200) -> float:
        """Of ln(`fed_bed_height_m`). The flocs get an error of their own, as none were measured."""
        random, best = np.random.default_rng(0), self.parameters
        sets = random.multivariate_normal(self.values, self.covariance, draws)
        larger = replace(best, floc_um=1.1 * best.floc_um)
        power = np.log(_floc_blanket_m_h(larger) / _floc_blanket_m_h(best)) / np.log(1.1)
        sets[:, list(PRIORS).index("floc_um")] *= random.lognormal(0, _FLOCS_SD / power, draws)
        return float(np.log([fed_bed_height_m(_with(values)) for values in sets]).std())


def fit(data: Measurements, used: Mask | None = None) -> Estimate:
    """Robust least squares on the rows that are `used`. It starts from the priors."""
    counts = [len(data.profiles), len(data.velocities), len(data.voidages)]
    floor = np.repeat([_PROFILE_FLOOR_G_L, 0.0, 0.0], counts)
    sd, measured = np.repeat([_PROFILE_SD, _VELOCITY_SD, _HEIGHT_SD], counts), data.measured()

    def residuals(departures: Array) -> Array:
        parameters = _with(_MEAN + _SD * departures)
        misfit = np.log((data.modelled(parameters) + floor) / (measured + floor)) / sd
        flocs = np.log(_floc_blanket_m_h(parameters) / _FLOCS_M_H) / _FLOCS_SD
        return np.concatenate((misfit if used is None else misfit[used], [flocs], departures))

    def slopes(departures: Array) -> Array:
        # Wide steps, because the column's number of time steps makes its result a little rough.
        steps = 0.02 * np.eye(len(PRIORS))
        return (
            np.array([residuals(departures + s) - residuals(departures - s) for s in steps]).T
            / 0.04
        )

    found = least_squares(
        residuals, np.zeros(len(PRIORS)), slopes, bounds=(-2.4, 2.4), loss="soft_l1", max_nfev=40
    )
    jacobian = np.asarray(found.jac)
    covariance = np.linalg.inv(jacobian.T @ jacobian) * np.outer(_SD, _SD)
    return Estimate(_MEAN + _SD * found.x, covariance)


def left_out(data: Measurements) -> Array:
    """Each row as modelled by a fit that has not seen its bottle."""
    modelled, bottles = np.empty(data.bottles.size), data.bottles
    for bottle in np.unique(bottles):
        parameters = fit(data, bottles != bottle).parameters
        modelled[bottles == bottle] = data.modelled(parameters)[bottles == bottle]
    return modelled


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


def _with(values: Array) -> SettlingParameters:
    return replace(TWIN, **dict(zip(PRIORS, values.tolist(), strict=True)))


def _floc_blanket_m_h(parameters: SettlingParameters) -> float:
    _, fluidising_m_h, index = settling_properties(0.0, ROOM_C, parameters)
    return float(fluidising_m_h * (1 - _FLOCS_G_L / parameters.granule_solids_g_l) ** (index - 1))
