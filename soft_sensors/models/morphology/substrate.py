"""Steady diffusion and Monod uptake in the aggregate and its stagnant layer (eq. 3 and 4).

Finite volumes: the automaton's own cells around the biomass, widening outwards to the circle that
bounds the stagnant layer. Rates are per metre of the third dimension.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from soft_sensors.compiled import Array
from soft_sensors.models.morphology.shape import Circle, Mask
from soft_sensors.models.morphology.thiele import MonodUptake

_MARGIN_CELLS = 2
_WIDENING = 1.25
_TOLERANCE = 0.02  # on Newton's last step in the worst cell; what is left is about its square
_MAX_ITERATIONS = 200


@dataclass(frozen=True, slots=True, kw_only=True)
class Surroundings:
    """The stagnant layer's border, and what lies beyond it."""

    border: Circle  # in cells
    bulk_mg_l: float
    film_m: Callable[[Array], Array]  # diffusivity / transfer coefficient, by angle on the lattice


@dataclass(frozen=True, slots=True, kw_only=True)
class SubstrateField:
    """A solution. The first two arrays are on the lattice, and zero away from the biomass."""

    lattice_mg_l: Array
    uptake_mg_l_s: Array
    supply_g_m_s: float  # across the border
    border: Circle
    edges: tuple[Array, Array]  # of the whole grid, in cells
    grid_mg_l: Array  # NaN beyond the border


def solve_substrate(
    biomass_mg_l: Array,
    surroundings: Surroundings,
    *,
    cell_m: float,
    kinetics: MonodUptake,
    diffusivity_ratio: float,
    guess_mg_l: Array | None = None,
) -> SubstrateField:
    """The substrate in and around `biomass_mg_l`, which must leave the lattice's rim empty."""
    border, occupied = surroundings.border, biomass_mg_l > 0
    x_edges, x_grid, x_lattice = _axis(np.flatnonzero(occupied.any(1)), border.x, border.radius)
    y_edges, y_grid, y_lattice = _axis(np.flatnonzero(occupied.any(0)), border.y, border.radius)
    core, window = (x_grid, y_grid), (x_lattice, y_lattice)

    density, substrate = np.zeros((2, x_edges.size - 1, y_edges.size - 1))
    density[core] = biomass_mg_l[window]
    if guess_mg_l is not None:
        substrate[core] = guess_mg_l[window]
    bands, to_bulk, inside = _conductances(
        x_edges - border.x,
        y_edges - border.y,
        np.where(density > 0, diffusivity_ratio, 1.0),
        border.radius,
        lambda angles: surroundings.film_m(angles) / cell_m,
    )
    capacity = kinetics.max_uptake_per_s * density
    substrate = _newton(
        bands,
        (to_bulk * surroundings.bulk_mg_l).ravel(),
        capacity.ravel() * cell_m**2 / kinetics.water_diffusivity_m2_s,
        kinetics.half_saturation_mg_l,
        substrate.ravel(),
    ).reshape(density.shape)

    on_lattice, uptake = np.zeros((2, *biomass_mg_l.shape))
    on_lattice[window] = substrate[core]
    uptake[window] = (capacity * substrate / (kinetics.half_saturation_mg_l + substrate))[core]
    supply = np.sum(to_bulk * (surroundings.bulk_mg_l - substrate))
    return SubstrateField(
        lattice_mg_l=on_lattice,
        uptake_mg_l_s=uptake,
        supply_g_m_s=float(supply * kinetics.water_diffusivity_m2_s),
        border=border,
        edges=(x_edges, y_edges),
        grid_mg_l=np.where(inside, substrate, np.nan),
    )


def _axis(occupied: np.ndarray, centre: float, radius: float) -> tuple[Array, slice, slice]:
    """Cell edges along one axis, and where the fine cells lie in the grid and on the lattice."""
    first, end = occupied[0] - _MARGIN_CELLS, occupied[-1] + 1 + _MARGIN_CELLS
    low, high = first - 0.5, end - 0.5
    before = low - _widening(low - (centre - radius))[::-1]
    after = high + _widening(centre + radius - high)
    edges = np.concatenate([before, np.arange(low, high + 1), after])
    return edges, slice(before.size, before.size + end - first), slice(first, end)


def _widening(distance: float) -> Array:
    """Edges of ever wider cells, the last of which lies wholly beyond `distance`."""
    edges = np.cumsum(_WIDENING ** np.arange(1, 60))
    return edges[: np.searchsorted(edges, distance) + 2]


def _conductances(
    x_edges: Array,
    y_edges: Array,
    diffusivity: Array,
    radius: float,
    film: Callable[[Array], Array],
) -> tuple[Array, Array, Mask]:
    """The diffusion matrix as lower bands, each cell's link to the bulk, and the cells inside."""
    x, y = np.meshgrid(_centres(x_edges), _centres(y_edges), indexing="ij")
    dx, dy = np.meshgrid(np.diff(x_edges), np.diff(y_edges), indexing="ij")
    inside = x**2 + y**2 < radius**2
    rows = y.shape[1]
    bands, to_bulk = np.zeros((rows + 1, x.size), order="F"), np.zeros_like(x)
    for axis, offset, along, across, length, face in (
        (0, rows, x, y, dx, dy),
        (1, 1, y, x, dy, dx),
    ):
        half = length / diffusivity / 2
        link = (inside & np.roll(inside, -1, axis)) * face / (half + np.roll(half, -1, axis))
        bands[offset] = -link.ravel()
        bands[0] += (link + np.roll(link, 1, axis)).ravel()
        for side in (-1, 1):
            # The circle is met where it really is, and its film lies at a slant to this axis.
            last = inside & ~np.roll(inside, -side, axis)
            reach = np.sqrt(radius**2 - across[last] ** 2)
            met = (across[last], side * reach) if axis == 0 else (side * reach, across[last])
            resistance = reach - side * along[last] + film(np.arctan2(*met)) * radius / reach
            to_bulk[last] += face[last] / resistance
    bands[0] += (to_bulk + ~inside).ravel()
    return bands, to_bulk, inside


def _centres(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _newton(
    bands: Array, inflow: Array, capacity: Array, half_saturation: float, substrate: Array
) -> Array:
    """Monod uptake is concave, so after the first step the iterates rise to the solution."""
    for _ in range(_MAX_ITERATIONS):
        saturation = half_saturation + substrate
        jacobian = bands.copy(order="F")
        jacobian[0] += capacity * half_saturation / saturation**2
        known = inflow - capacity * (substrate / saturation) ** 2
        solved = solveh_banded(jacobian, known, overwrite_ab=True, lower=True, check_finite=False)
        settled = np.all((np.abs(solved - substrate) < _TOLERANCE * saturation)[capacity > 0])
        substrate = np.maximum(solved, 0)
        if settled:
            return substrate
    raise ArithmeticError("the substrate field did not converge")
