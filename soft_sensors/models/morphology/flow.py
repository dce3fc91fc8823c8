"""Steady laminar flow past a circle: Navier-Stokes as stream function and vorticity.

Lengths are in radii and velocities in free-stream velocities. The grid is log-polar and covers
the upper half plane; angle 0 points downstream. The flow depends on the Reynolds number alone, so
it is solved on a ladder of doublings, once each, and interpolated in between.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from soft_sensors.compiled import Array
from soft_sensors.water import DENSITY_KG_M3, viscosity_pa_s

VISCOSITY_PA_S = viscosity_pa_s(20.0)
KINEMATIC_VISCOSITY_M2_S = VISCOSITY_PA_S / DENSITY_KG_M3
FAR_FIELD_RADII = 100.0
_CROWDING = 4.5  # towards the wall, where the substrate's boundary layer is 0.04 radii thin
LOG_RADII = (
    math.log(FAR_FIELD_RADII) * np.sinh(np.linspace(0, _CROWDING, 65)) / math.sinh(_CROWDING)
)
ANGLES_RAD = np.linspace(0, math.pi, 41)
_SHAPE = (LOG_RADII.size, ANGLES_RAD.size)

MAX_REYNOLDS = 128.0
_CREEPING_RUNG = -8  # below Re = 1/256 inertia no longer matters within the far field
_COLD_START_RUNG = 3  # up to Re = 8, Newton's method converges from rest
_MAX_ITERATIONS = 20


@dataclass(frozen=True, slots=True)
class Flow:
    """Both fields on the nodes `LOG_RADII` × `ANGLES_RAD`."""

    stream: Array
    vorticity: Array


def reynolds_number(radius_m: float, velocity_m_s: float) -> float:
    """Based on the diameter, in water of 20 °C."""
    return 2 * radius_m * velocity_m_s / KINEMATIC_VISCOSITY_M2_S


def flow_past_circle(reynolds: float) -> Flow:
    """The flow at a Reynolds number based on the diameter."""
    if not 0 <= reynolds <= MAX_REYNOLDS:
        raise ValueError(f"reynolds must be from 0 to {MAX_REYNOLDS:g}, got {reynolds:g}")
    position = math.log2(max(reynolds, 2.0**_CREEPING_RUNG))
    below, above = _solve_rung(math.floor(position)), _solve_rung(math.ceil(position))
    fields = below + (position - math.floor(position)) * (above - below)
    return Flow(*fields.reshape(2, *_SHAPE))


def stress_pattern(reynolds: float, angles_rad: Array) -> Array:
    """Wall shear stress at these angles from downstream, relative to its mean over the wall."""
    wall = np.abs(flow_past_circle(reynolds).vorticity[0])
    mean = np.trapezoid(wall, ANGLES_RAD) / math.pi
    return around_circle(wall / mean, ANGLES_RAD, angles_rad)


def around_circle(values: Array, at_rad: Array, angles_rad: Array) -> Array:
    """Interpolate values known on the upper half of a circle to any angle, by symmetry."""
    return np.asarray(np.interp(np.arccos(np.cos(angles_rad)), at_rad, values))


def _derivatives(nodes: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """First and second derivative by three points; the second only between the ends."""
    identity = np.eye(nodes.size)
    first = np.gradient(identity, nodes, axis=0, edge_order=2)
    slopes = np.diff(identity, axis=0) / np.diff(nodes)[:, None]
    second = np.zeros_like(identity)
    second[1:-1] = 2 * np.diff(slopes, axis=0) / (nodes[2:] - nodes[:-2])[:, None]
    return sparse.csr_array(first), sparse.csr_array(second)


def _rows(weights: Array) -> sparse.csr_array:
    return sparse.diags_array(weights.ravel(), format="csr")


@cache
def _equations() -> tuple[sparse.csr_array, Array, sparse.csr_array, sparse.csr_array]:
    """The linear terms, their right-hand side, and the two derivatives at inner nodes."""
    radial, radial_2 = _derivatives(LOG_RADII)
    angular, angular_2 = _derivatives(ANGLES_RAD)
    rings, rays = (sparse.eye_array(size, format="csr") for size in _SHAPE)
    outward = sparse.kron(radial, rays, format="csr")
    sideways = sparse.kron(rings, angular, format="csr")
    laplacian = sparse.kron(radial_2, rays, format="csr") + sparse.kron(rings, angular_2, "csr")

    radius, angle = np.meshgrid(np.exp(LOG_RADII), ANGLES_RAD, indexing="ij")
    inner, wall, outlet, free_stream = np.zeros((4, *_SHAPE))
    inner[1:-1, 1:-1] = wall[0, 1:-1] = 1
    outlet[-1, 1:-1] = np.cos(ANGLES_RAD[1:-1]) > 0
    free_stream[-1] = radius[-1] * np.sin(angle[-1])

    diffusion = _rows(inner) @ laplacian
    irrotational = _rows(1 - inner - wall - outlet)
    # No slip takes the place of the vorticity equation on the wall.
    linear = sparse.block_array(
        [
            [diffusion + _rows(1 - inner), _rows(inner * radius**2)],
            [_rows(wall) @ outward, diffusion + _rows(outlet) @ outward + irrotational],
        ],
        format="csr",
    )
    known = np.concatenate([free_stream.ravel(), np.zeros(free_stream.size)])
    return linear, known, _rows(inner) @ outward, _rows(inner) @ sideways


@cache
def _solve_rung(rung: int) -> Array:
    """Stream function and vorticity, end to end, at Re = 2**rung, by Newton's method."""
    linear, known, outward, sideways = _equations()
    inertia = 2.0**rung / 2
    fields = _solve_rung(rung - 1) if rung > _COLD_START_RUNG else np.zeros(known.size)
    nothing = sparse.csr_array(outward.shape)
    for _ in range(_MAX_ITERATIONS):
        stream, vorticity = fields.reshape(2, -1)
        by_stream = _rows(outward @ vorticity) @ sideways - _rows(sideways @ vorticity) @ outward
        by_vorticity = _rows(sideways @ stream) @ outward - _rows(outward @ stream) @ sideways
        advection = inertia * sparse.block_array(
            [[nothing, nothing], [by_stream, by_vorticity]], format="csr"
        )
        # Advection is bilinear, so its Jacobian applied to the fields counts it twice.
        updated = splu((linear - advection).tocsc()).solve(known - advection @ fields / 2)
        change = np.abs(updated - fields)[stream.size :].max()
        fields = updated
        if change < 1e-3:
            return fields
    raise ArithmeticError(f"the flow did not converge at Re = {2.0**rung:g}")
