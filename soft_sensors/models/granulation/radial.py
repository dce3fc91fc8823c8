"""Substrate in one granule: film transfer, diffusion and storage (van Dijk 2022, eq. 5.4 to 5.9).

Finite volumes on shells that thin towards the surface, implicit in time. The transient solution
is the reference for the steady table in `uptake`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.granulation.parameters import PUBLISHED, GranulationParameters
from soft_sensors.water import DENSITY_KG_M3, diffusivity_factor, viscosity_pa_s

SHELLS = 64


def open_flow_number(
    upflow_m_h: float, temperature_c: float, parameters: GranulationParameters = PUBLISHED
) -> float:
    """Re^1/2 Sc^1/3 of a granule of 1 mm at the superficial velocity."""
    kinematic_m2_s = viscosity_pa_s(temperature_c) / DENSITY_KG_M3
    diffusivity_m2_s = parameters.water_diffusivity_m2_s * diffusivity_factor(temperature_c)
    reynolds = 1e-3 * upflow_m_h / 3600 / kinematic_m2_s
    return math.sqrt(reynolds) * math.cbrt(kinematic_m2_s / diffusivity_m2_s)


@kernel
def film_number(flow_number: float, voidage: float) -> float:
    """Eq. 5.9 without the size: Sherwood = 2 + film_number × √(diameter in mm)."""
    return flow_number * max(0.6 / math.sqrt(voidage), 1.51 * math.sqrt(max(1 - voidage, 0.0)))


def stored_pha_mg_l(
    diameter_um: float,
    bulk_mg_l: ArrayLike,
    *,
    step_s: float,
    upflow_m_h: float,
    voidage: float,
    temperature_c: float,
    parameters: GranulationParameters = PUBLISHED,
    shells: int = SHELLS,
) -> tuple[Array, Array]:
    """PHA and dissolved substrate per litre of granule after each step, from an empty granule.

    `bulk_mg_l` holds the concentration around the granule during each step.
    """
    bulk = np.ascontiguousarray(bulk_mg_l, dtype=np.float64)
    if not (diameter_um > 0 and step_s > 0 and shells > 1 and 0 < voidage <= 1 and bulk.min() >= 0):
        raise ValueError("size, step and voidage must be positive, and substrate not negative")
    warmth = diffusivity_factor(temperature_c)
    shares, exchange_per_s = shell_exchange(
        float(diameter_um),
        film_number(open_flow_number(upflow_m_h, temperature_c, parameters), float(voidage)),
        parameters.water_diffusivity_m2_s * warmth,
        parameters.granule_diffusivity_m2_s * warmth,
        shells,
    )
    pha, dissolved = np.zeros(shells), np.zeros(shells)
    means = np.empty((2, bulk.size))
    for step, around_mg_l in enumerate(bulk):
        room = parameters.max_pha_mg_l - pha
        switch = room / (parameters.pha_half_saturation_mg_l + room)
        top_mg_l_s = np.minimum(parameters.max_uptake_mg_l_s * switch, room / step_s)
        half_mg_l = float(parameters.gfs_half_saturation_mg_l)
        relax(dissolved, around_mg_l, 1 / step_s, top_mg_l_s, half_mg_l, shares, exchange_per_s)
        pha += step_s * top_mg_l_s * dissolved / (half_mg_l + dissolved)
        means[:, step] = shares @ pha, shares @ dissolved
    return means[0], means[1]


@kernel
def shell_exchange(
    diameter_um: float, film: float, water_m2_s: float, granule_m2_s: float, shells: int
) -> tuple[Array, Array]:
    """Each shell's share of the volume, and its conductance outward per granule volume [1/s]."""
    radius_m = 0.5e-6 * diameter_um
    film_m_s = (2 + film * math.sqrt(diameter_um / 1000)) * water_m2_s / (2 * radius_m)
    shares, exchange_per_s = np.empty(shells), np.empty(shells)
    for i in range(shells):
        inner = 1 - (1 - i / shells) ** 2
        outer = 1 - (1 - (i + 1) / shells) ** 2
        beyond = 1 - max(1 - (i + 2) / shells, 0.0) ** 2
        resistance_s_m = radius_m * (beyond - inner) / 2 / granule_m2_s
        if i == shells - 1:
            resistance_s_m += 1 / film_m_s
        shares[i] = outer**3 - inner**3
        exchange_per_s[i] = 3 * outer**2 / (radius_m * resistance_s_m)
    return shares, exchange_per_s


@kernel
def relax(
    dissolved_mg_l: Array,
    bulk_mg_l: float,
    per_step_s: float,
    top_mg_l_s: Array,
    half_mg_l: float,
    shares: Array,
    exchange_per_s: Array,
) -> None:
    """Advance the profile in place by one implicit step; `per_step_s` = 0 gives the steady one.

    Uptake is concave, so Newton's iterates rise to the solution from below.
    """
    shells = shares.size
    before = dissolved_mg_l.copy()
    follows, offset = np.empty(shells), np.empty(shells)
    for _ in range(500):
        inward = inner_follows = inner_offset = 0.0
        for i in range(shells):
            per_level = 1 / (half_mg_l + dissolved_mg_l[i])
            tangent = top_mg_l_s[i] * half_mg_l * per_level**2
            intercept = top_mg_l_s[i] * (dissolved_mg_l[i] * per_level) ** 2
            sinks = shares[i] * (per_step_s + tangent) + exchange_per_s[i]
            scale = 1 / (sinks + inward * (1 - inner_follows))
            source = shares[i] * (per_step_s * before[i] - intercept) + inward * inner_offset
            inward = exchange_per_s[i]
            follows[i] = inner_follows = inward * scale
            offset[i] = inner_offset = source * scale
        outer, change = bulk_mg_l, 0.0
        for i in range(shells - 1, -1, -1):
            outer = offset[i] + follows[i] * outer
            change = max(change, abs(outer - dissolved_mg_l[i]))
            dissolved_mg_l[i] = outer if outer > 1e-30 else 0.0
        if change < 1e-4 * half_mg_l:  # convergence is quadratic: the error left is far smaller
            break
