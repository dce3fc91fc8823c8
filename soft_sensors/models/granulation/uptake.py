"""A table of steady effectiveness: a granule's uptake over what it would take without gradients."""

import functools
import math
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.granulation.parameters import LARGEST_UM, PUBLISHED, GranulationParameters
from soft_sensors.models.granulation.radial import (
    SHELLS,
    film_number,
    open_flow_number,
    relax,
    shell_exchange,
)
from soft_sensors.water import diffusivity_factor

Level = TypeVar("Level", float, Array)

# Sizes and concentrations are spaced evenly in their logarithm, films in their resistance.
# Beyond an axis the last value holds.
SIZE_NODES, _FIRST_UM = 64, 50.0
_SIZE_STEP = math.log(LARGEST_UM / _FIRST_UM) / (SIZE_NODES - 1)
_BULK_NODES, _FIRST_MG_L, _BULK_STEP = 50, 0.02, 0.25
_FILM_NODES, _FILM_STEP, _FILM_SCALE = 7, 0.15, 4.0


def uptake_table(temperature_c: float, parameters: GranulationParameters = PUBLISHED) -> Array:
    """Effectiveness by film, bulk concentration and size, for `uptake_by_size`. Do not change it.

    Kept per whole degree: half a degree changes the uptake by about 1 %.
    """
    warmth = diffusivity_factor(round(temperature_c))
    return _kept_table(
        parameters.water_diffusivity_m2_s * warmth,
        parameters.granule_diffusivity_m2_s * warmth,
        parameters.max_uptake_mg_l_s,
        float(parameters.gfs_half_saturation_mg_l),
    )


def size_node(diameter_um: ArrayLike) -> Array:
    """The fractional position of each size on the table's size axis."""
    position = np.log(np.asarray(diameter_um, dtype=np.float64) / _FIRST_UM) / _SIZE_STEP
    return np.clip(position, 0.0, SIZE_NODES - 1.001)


@kernel
def bulk_node(bulk_mg_l: Level) -> Level:
    """The fractional position on the table's concentration axis."""
    position = np.log(np.maximum(bulk_mg_l, _FIRST_MG_L) / _FIRST_MG_L) / _BULK_STEP
    node: Level = np.minimum(position, _BULK_NODES - 1.001)
    return node


@kernel
def film_node(film: Level) -> Level:
    """The fractional position on the table's film axis."""
    node: Level = np.minimum(film / (film + _FILM_SCALE) / _FILM_STEP, _FILM_NODES - 1.001)
    return node


def uptake_mg_l_s(
    diameter_um: ArrayLike,
    bulk_mg_l: float,
    *,
    upflow_m_h: float,
    voidage: float,
    temperature_c: float,
    parameters: GranulationParameters = PUBLISHED,
) -> Array:
    """Steady uptake per litre of granule, film included, while it has room for PHA."""
    shares = np.empty(SIZE_NODES)
    uptake_by_size(
        uptake_table(temperature_c, parameters),
        float(bulk_mg_l),
        film_number(open_flow_number(upflow_m_h, temperature_c, parameters), float(voidage)),
        float(parameters.gfs_half_saturation_mg_l),
        shares,
    )
    share = np.interp(size_node(diameter_um), np.arange(SIZE_NODES), shares)
    return np.asarray(parameters.max_uptake_mg_l_s * share)


@kernel
def uptake_by_size(
    table: Array, bulk_mg_l: float, film: float, half_mg_l: float, shares: Array
) -> None:
    """Fill `shares` with the uptake at each size node, as a share of the maximum rate."""
    bulk, flow = bulk_node(bulk_mg_l), film_node(film)
    b, f = int(bulk), int(flow)
    richer, faster = bulk - b, flow - f
    monod = bulk_mg_l / (half_mg_l + bulk_mg_l)
    for node in range(shares.size):
        slow = table[f, b, node] + richer * (table[f, b + 1, node] - table[f, b, node])
        fast = table[f + 1, b, node] + richer * (table[f + 1, b + 1, node] - table[f + 1, b, node])
        shares[node] = monod * (slow + faster * (fast - slow))


@functools.lru_cache(maxsize=64)
def _kept_table(*constants: float) -> Array:
    return _solve_table(*constants)


@kernel
def _solve_table(
    water_m2_s: float, granule_m2_s: float, top_mg_l_s: float, half_mg_l: float
) -> Array:
    table = np.empty((_FILM_NODES, _BULK_NODES, SIZE_NODES))
    top = np.full(SHELLS, top_mg_l_s)
    for f in range(_FILM_NODES):
        film = _FILM_SCALE * f * _FILM_STEP / (1 - f * _FILM_STEP)
        for node in range(SIZE_NODES):
            size_um = _FIRST_UM * math.exp(node * _SIZE_STEP)
            shares, exchange = shell_exchange(size_um, film, water_m2_s, granule_m2_s, SHELLS)
            dissolved = np.zeros(SHELLS)  # each solution starts the next, richer one
            for b in range(_BULK_NODES):
                bulk_mg_l = _FIRST_MG_L * math.exp(b * _BULK_STEP)
                relax(dissolved, bulk_mg_l, 0.0, top, half_mg_l, shares, exchange)
                active = 0.0
                for i in range(SHELLS):
                    active += shares[i] * dissolved[i] / (half_mg_l + dissolved[i])
                table[f, b, node] = active * (half_mg_l + bulk_mg_l) / bulk_mg_l
    return table
