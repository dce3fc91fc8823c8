"""Advection and diffusion from the bulk to the stagnant layer (Wu et al. 2020, eq. 2)."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import exprel

from soft_sensors.compiled import Array
from soft_sensors.models.morphology.flow import (
    ANGLES_RAD,
    KINEMATIC_VISCOSITY_M2_S,
    LOG_RADII,
    flow_past_circle,
    reynolds_number,
)
from soft_sensors.models.morphology.thiele import HYDRAULIC_LAYER_M, MonodUptake

SECTOR_ANGLES_RAD = (ANGLES_RAD[1:] + ANGLES_RAD[:-1]) / 2


def film_thickness_m(radius_m: float, velocity_m_s: float, kinetics: MonodUptake) -> Array:
    """The layer's resistance in each sector of a circle, as a thickness of still water."""
    return radius_m / surface_gradient(
        reynolds=_shared(reynolds_number(radius_m, velocity_m_s)),
        schmidt=KINEMATIC_VISCOSITY_M2_S / kinetics.water_diffusivity_m2_s,
        outer_radii=_shared(1 + HYDRAULIC_LAYER_M / radius_m),
    )


def _shared(value: float) -> float:
    """Rounded by at most 4.5 %, so that similar steps share a solution. The film moves by 2 %."""
    return math.exp2(round(8 * math.log2(value)) / 8) if value else 0.0


@lru_cache(maxsize=2048)
def surface_gradient(*, reynolds: float, schmidt: float, outer_radii: float) -> Array:
    """Transfer coefficient × radius / diffusivity on an absorbing circle, per sector.

    The bulk concentration holds at `outer_radii`. Finite volumes with exponential fitting, their
    flows taken from the stream function so that water is conserved exactly.
    """
    outer = np.log(outer_radii)
    rings = int(np.searchsorted(LOG_RADII, outer)) - 1
    edges, sector = LOG_RADII[: rings + 1], ANGLES_RAD[1]
    centres = (edges[1:] + edges[:-1]) / 2
    stream = flow_past_circle(reynolds).stream[: rings + 1] * reynolds * schmidt / 2

    gaps = np.diff(centres, prepend=0.0, append=outer)
    from_inside, from_outside = _exchange(sector / gaps[:, None], np.diff(stream, axis=1))
    from_behind, from_ahead = _exchange(np.diff(edges)[:, None] / sector, -np.diff(stream, axis=0))
    for sideways in (from_behind, from_ahead):
        sideways[:, [0, -1]] = 0  # the line of symmetry

    width = SECTOR_ANGLES_RAD.size
    bands = np.zeros((2 * width + 1, rings * width))
    bands[0, width:] = -from_outside[1:-1].ravel()
    bands[width - 1, 1:] = -from_ahead[:, 1:].ravel()[:-1]
    bands[width] = (
        from_inside[:-1] + from_outside[1:] + from_behind[:, :-1] + from_ahead[:, 1:]
    ).ravel()
    bands[width + 1, :-1] = -from_behind[:, :-1].ravel()[1:]
    bands[-1, :-width] = -from_inside[1:-1].ravel()
    bulk = np.zeros(rings * width)
    bulk[-width:] = from_outside[-1]
    return np.asarray(solve_banded((width, width), bands, bulk)[:width] / gaps[0])


def _exchange(conductance: Array, flow: Array) -> tuple[Array, Array]:
    """Weights of the cell before and the cell after each face; `flow` runs in that order."""
    peclet = flow / conductance
    return conductance / exprel(-peclet), conductance / exprel(peclet)
