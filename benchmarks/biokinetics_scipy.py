"""A cycle of ASM2d in granules by the method of lines and SciPy's BDF.

The rates and the transport are written out again here, so this also checks the kernels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import Granules, Kinetics
from soft_sensors.models.biokinetics.reactor import SLIP_M_H
from soft_sensors.models.biokinetics.stoichiometry import COMPONENTS, O2, SOLUTES, STOICHIOMETRY

_K = Kinetics()


@dataclass(frozen=True, kw_only=True)
class Case:
    """An hour's feed through a bed at rest, then aeration at a fixed kLa, at 20 °C."""

    granules: Granules
    profiles: Array  # [component, shell, size]
    solids_g_l: Array  # [size, layer]
    influent: Array
    depth_m: float = 7.0
    upflow_m_h: float = 1.75
    dispersion_m2_s: float = 1.5e-4
    feed_s: float = 3600.0
    aerate_s: float = 3 * 3600.0
    kla_per_h: float = 4.0
    saturation_g_m3: float = 9.1
    output_s: float = 900.0


def _monod(value: Array, half: Array | float) -> Array:
    return value / (value + half)


def _rates_per_day(cells: Array) -> Array:
    o2, nh4, sf, sa, no3, po4, _, _, xs, xh, pao, xa, pp, pha = np.maximum(cells, 1e-9)
    air = _monod(o2, _K.oxygen_g_m3)
    nitrate = (1 - air) * _monod(no3, _K.nitrate_g_m3)
    neither = 1 - air - nitrate
    hydrolysis = _K.hydrolysis * _monod(xs / xh, _K.slow_g_g) * xh
    on_sf, on_sa = (
        _K.heterotroph_growth * _monod(s, _K.substrate_g_m3) * s / (sf + sa) * xh for s in (sf, sa)
    )
    pp_room, pha_room = (
        _monod(np.maximum(most - store / pao, 0), _K.full_store_g_g)
        for most, store in ((_K.most_polyphosphate_g_g, pp), (_K.most_pha_g_g, pha))
    )
    fed = _monod(pha / pao, _K.pha_g_g) * pao
    storing = _K.polyphosphate_storage * _monod(po4, _K.phosphate_g_m3) * pp_room * fed
    uptake = _monod(sa, _K.substrate_g_m3) * _monod(pp / pao, _K.polyphosphate_g_g) * pha_room
    nitrifying = _monod(o2, _K.nitrifier_oxygen_g_m3) * _monod(nh4, _K.ammonium_g_m3)
    return np.array(
        [
            hydrolysis * air,
            hydrolysis * nitrate * _K.anoxic_hydrolysis_share,
            hydrolysis * neither * _K.anaerobic_hydrolysis_share,
            *(growth * air for growth in (on_sf, on_sa)),
            *(growth * nitrate * _K.anoxic_heterotroph_share for growth in (on_sf, on_sa)),
            _K.fermentation * neither * _monod(sf, _K.substrate_g_m3) * xh,
            _K.heterotroph_lysis * xh,
            _K.pha_storage * uptake * pao,
            storing * air,
            storing * nitrate * _K.anoxic_pao_share,
            _K.pao_growth * fed * air,
            _K.pao_growth * fed * nitrate * _K.anoxic_pao_share,
            *(_K.pao_lysis * air * solid for solid in (pao, pp, pha)),
            _K.nitrifier_growth * nitrifying * xa,
            _K.nitrifier_lysis * xa,
        ]
    )


def _transport(case: Case, packing: Array, *, feeding: bool) -> tuple[sparse.csr_array, Array]:
    """All that is linear, as `matrix @ state + constant`. Only occupied layers have granules."""
    granules, layers = case.granules, packing.shape[1]
    size, layer = np.nonzero(packing)
    cell = np.arange(len(COMPONENTS) * granules.shells * size.size)
    inside = cell.reshape(len(COMPONENTS), granules.shells, -1)[:SOLUTES]
    water = cell.size + np.arange(SOLUTES * layers).reshape(SOLUTES, layers)
    void, share = 1 - packing.sum(axis=0), granules.shell_share[:, None]
    velocity_m_h = case.upflow_m_h if feeding else SLIP_M_H
    conductance = granules.conductance_per_s(20, velocity_m_h, bed=feeding)[:, :, size]
    entries, constant = [], np.zeros(cell.size + water.size)

    def pull(to: np.ndarray, source: np.ndarray, rate: Array) -> None:
        rate = np.broadcast_to(rate, to.shape).ravel()
        entries.extend([(rate, to.ravel(), source.ravel()), (-rate, to.ravel(), to.ravel())])

    outside = np.concatenate([inside[:, 1:], water[:, None, layer]], axis=1)
    pull(inside, outside, conductance / share)
    pull(inside[:, 1:], inside[:, :-1], conductance[:, :-1] / share[1:])
    pull(water[:, layer], inside[:, -1], conductance[:, -1] * packing[size, layer] / void[layer])
    if feeding:
        flow = case.upflow_m_h / 3600 * layers / case.depth_m
        mixing = case.dispersion_m2_s * (layers / case.depth_m) ** 2
        pull(water[:, :-1], water[:, 1:], (mixing + flow / 2) / void[:-1])
        pull(water[:, 1:], water[:, :-1], (mixing - flow / 2) / void[1:])
        open_to, rate, value = water[:, -1], flow / void[-1], case.influent[:SOLUTES]
    else:
        open_to, rate = water[O2], case.kla_per_h / 3600 / void[0]
        value = np.array([case.saturation_g_m3])
    entries.append((np.full(open_to.size, -rate), open_to, open_to))
    constant[open_to] = rate * value
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(constant.size,) * 2), constant


def _phase(
    case: Case, cells: Array, water: Array, packing: Array, rtol: float, *, feeding: bool
) -> tuple[Array, Array]:
    """The cells at the end, and the water's mean at each output time."""
    matrix, constant = _transport(case, packing, feeding=feeding)
    per_second, count = STOICHIOMETRY.T / 86_400, cells.size

    def change(_: float, state: Array) -> Array:
        rate: Array = matrix @ state + constant
        reacting = state[:count].reshape(len(COMPONENTS), -1)
        rate[:count] += (per_second @ _rates_per_day(reacting)).ravel()
        return rate

    within_cell = sparse.kron(np.ones((len(COMPONENTS),) * 2), sparse.eye_array(cells[0].size))
    pattern = sparse.block_diag([within_cell, sparse.eye_array(water.size)]) + abs(matrix)
    end_s = case.feed_s if feeding else case.aerate_s
    states = solve_ivp(
        change,
        (0, end_s),
        np.append(cells, water),
        method="BDF",
        t_eval=np.arange(case.output_s, end_s + 1, case.output_s),
        jac_sparsity=pattern,
        rtol=rtol,
        atol=rtol,
    ).y
    void = 1 - packing.sum(axis=0)
    mean_water = states[count:].T.reshape(-1, *water.shape) @ void / void.sum()
    return states[:count, -1].reshape(cells.shape), mean_water


def cycle(case: Case, rtol: float) -> Array:
    """`[output time, solute]`: the water's mean over the depth."""
    packing = case.solids_g_l / case.granules.solids_kg_m3
    size, layer = np.nonzero(packing)
    water = np.repeat(case.profiles[:SOLUTES, -1, :1], packing.shape[1], axis=1)
    cells, fed = _phase(case, case.profiles[:, :, size], water, packing, rtol, feeding=True)
    weights = (size[:, None] == np.arange(len(packing))) * packing[size, layer][:, None]
    mixed, packing = cells @ (weights / weights.sum(axis=0)), packing.mean(axis=1, keepdims=True)
    _, aerated = _phase(case, mixed, fed[-1][:, None], packing, rtol, feeding=False)
    return np.concatenate([fed, aerated])
