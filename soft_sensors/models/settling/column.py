"""Several size classes settling and fluidising in one water column (van Dijk 2022, §3.2.9)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.settling.kernels import NOTHING, history_of
from soft_sensors.models.settling.parameters import TWIN, SettlingParameters
from soft_sensors.models.settling.velocity import settling_properties

BED_SHARE = 0.95


class Suspension:
    """Size classes, evenly mixed over a column of `layers`."""

    def __init__(
        self,
        diameters_um: ArrayLike,
        g_l: ArrayLike,
        *,
        depth_m: float,
        temperature_c: float,
        layers: int,
        parameters: SettlingParameters = TWIN,
    ) -> None:
        diameters = np.asarray(diameters_um, dtype=np.float64)
        start_g_l = np.asarray(g_l, dtype=np.float64)
        if diameters.ndim != 1 or diameters.shape != start_g_l.shape:
            raise ValueError("give one concentration per diameter")
        if not (_amounts(diameters) and _amounts(start_g_l) and diameters.all()):
            raise ValueError("sizes must be positive, and solids not negative")
        if not (0 < depth_m < math.inf and layers >= 1 and -5 <= temperature_c <= 100):
            raise ValueError("the column needs a depth, at least one layer, and liquid water")
        self._granule_g_l = parameters.granule_solids_g_l
        self.mixed_g_l = np.repeat(start_g_l[:, np.newaxis], int(layers), axis=1)
        self._arguments = (
            *settling_properties(diameters, temperature_c, parameters),
            depth_m / layers,
            1 - parameters.min_voidage,
            float(parameters.apparent_margin),
            float(parameters.interstitial_upflow),
        )

    def settle(self, spans_h: Array, upflow_m_h: Array, from_g_l: Array | None = None) -> Array:
        """Solids [g/L] after each span of time at its upflow, by class and layer (0 on top).

        It starts mixed, or goes on from an earlier result.
        """
        from_g_l = self.mixed_g_l if from_g_l is None else from_g_l
        if from_g_l.shape != self.mixed_g_l.shape:
            raise ValueError("give the solids of every class in every layer")
        if spans_h.shape != upflow_m_h.shape or not (_amounts(spans_h) and _amounts(upflow_m_h)):
            raise ValueError("times must be rising, each with an upflow that is not negative")
        history = history_of(spans_h, upflow_m_h, from_g_l / self._granule_g_l, *self._arguments)
        history *= self._granule_g_l
        return history


def solids_history(
    diameters_um: ArrayLike,
    g_l: ArrayLike,
    *,
    depth_m: float,
    temperature_c: float,
    times_min: ArrayLike,
    upflow_m_h: ArrayLike,
    layers: int,
    parameters: SettlingParameters = TWIN,
) -> Array:
    """Solids [g/L] by time, class and layer (0 at the surface), from a mixed column at time 0.

    `upflow_m_h[i]` holds from the time before (or 0) until `times_min[i]`; one number holds
    throughout.
    """
    times_h = np.asarray(times_min, dtype=np.float64) / 60
    if times_h.ndim != 1:
        raise ValueError("give a list of times")
    spans_h, upflow = np.diff(times_h, prepend=0.0), np.empty_like(times_h)
    upflow[:] = upflow_m_h
    return Suspension(
        diameters_um,
        g_l,
        depth_m=depth_m,
        temperature_c=temperature_c,
        layers=layers,
        parameters=parameters,
    ).settle(spans_h, upflow)


def bed_height_m(solids_g_l: ArrayLike, depth_m: float) -> Array:
    """Height above the floor that holds 95 % of the sludge; zero where there is none.

    The last axis holds the layers, surface first. Sum over the classes beforehand.
    """
    solids = np.ascontiguousarray(solids_g_l, dtype=np.float64)
    return depth_m * _bed_shares(solids.reshape(-1, solids.shape[-1])).reshape(solids.shape[:-1])


@kernel
def _bed_shares(profiles: Array) -> Array:
    shares, layers = np.zeros(len(profiles)), profiles.shape[1]
    for row in range(shares.size):
        missing = 0.0
        for i in range(layers):
            missing += BED_SHARE * profiles[row, i]
        for i in range(layers - 1, -1, -1):
            shares[row] += min(max(missing, 0.0) / max(profiles[row, i], NOTHING), 1.0)
            missing -= profiles[row, i]
        shares[row] /= layers
    return shares


@kernel
def _amounts(values: Array) -> bool:
    """Whether all are finite and not negative."""
    wrong = 0
    for value in values:
        wrong += not 0 <= value < math.inf
    return wrong == 0
