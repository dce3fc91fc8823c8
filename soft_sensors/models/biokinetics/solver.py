"""One time step of reaction and diffusion in granules and the water around them.

Oxygen in a granule turns over in a second, so the step is linearly implicit. Solute by solute,
consumption is taken as proportional to the new concentration (Patankar's trick), which scales
the rates of the processes that this solute limits. The settled rates then act on all components
at once, so that every balance closes to rounding.

Arrays are flat for the compiler's sake: a granule is `size × layers + layer`, and a cell is
`shell × granules + granule`, from the centre outward.
"""

import numpy as np

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.biokinetics.kinetics import TRACE_G_M3, Constants, process_rates
from soft_sensors.models.biokinetics.stoichiometry import (
    LIMITED_BY,
    N2,
    O2,
    PO4,
    SOLUTES,
    STOICHIOMETRY,
    XPP,
)

# A later solute may only slow a process down: the earlier ones have been solved with its rate.
_LEADS = LIMITED_BY & (np.cumsum(LIMITED_BY, axis=1) == 1)


@kernel
def diffuse(
    inside: Array,
    water: Array,
    gain: Array,
    hold: Array,
    exchange: Array,
    shell_share: Array,
    packing: Array,
    aeration: float,
    saturation: float,
) -> None:
    """Backward Euler for one solute: `hold × new = gain + what diffuses in`, into `inside`.

    `water[layer]` is updated too. `exchange[cell]` is the conductance of a cell's outer face over
    the step, per granule volume; `packing[granule]` its share of its layer; `aeration` is kLa × dt.
    """
    granules, layers = packing.size, water.size
    outer = inside.size - granules
    follows = np.empty(inside.size)  # each cell is `inside + follows × its outer neighbour`
    for shell in range(shell_share.size):
        share = shell_share[shell]
        for i in range(np.uint64(shell * granules), np.uint64((shell + 1) * granules)):
            diagonal, known = share * hold[i] + exchange[i], share * gain[i]
            if shell:
                inner = i - np.uint64(granules)
                diagonal += exchange[inner] * (1 - follows[inner])
                known += exchange[inner] * inside[inner]
            inside[i], follows[i] = known / diagonal, exchange[i] / diagonal
    for layer in range(layers):
        void, diagonal, known = 1.0, aeration, aeration * saturation
        for granule in range(layer, granules, layers):
            film = packing[granule] * exchange[outer + granule]
            void -= packing[granule]
            diagonal += film * (1 - follows[outer + granule])
            known += film * inside[outer + granule]
        water[layer] = (known + void * water[layer]) / (diagonal + void)
        for j in range(outer + layer, inside.size, layers):
            inside[j] += follows[j] * water[layer]
    for j in range(outer - 1, -1, -1):
        inside[np.uint64(j)] += follows[np.uint64(j)] * inside[np.uint64(j + granules)]


@kernel
def _add(total: Array, factor: float, values: Array) -> None:
    if factor != 0:
        for i in range(total.size):
            total[i] += factor * values[i]


@kernel
def _set(total: Array, factor: float, values: Array) -> None:
    for i in range(total.size):
        total[i] = factor * values[i]


@kernel
def _slow_down(rates: Array, solute: int, old: Array, new: Array, half: float) -> None:
    """Scale the rates that `solute` limits to its new concentration; overwrites `new`."""
    for i in range(old.size):
        before, after = max(old[i], TRACE_G_M3), max(new[i], 0.0)
        new[i] = after / before * min(1.0, (half + before) / (half + after))  # never past Monod
    for process in range(rates.shape[0]):
        if LIMITED_BY[process, solute]:
            most = np.inf if _LEADS[process, solute] else 1.0
            rate = rates[process]
            for i in range(old.size):
                rate[i] *= min(new[i], most)


@kernel
def react(
    cells: Array,
    water: Array,
    packing: Array,
    shell_share: Array,
    conductance: Array,
    capacity: Array,
    half_saturation: Array,
    constants: Constants,
    step_s: float,
    kla_per_s: float,
    oxygen_saturation: float,
) -> Array:
    """Advance `cells[component, cell]` and `water[solute, layer]` in place.

    `capacity[solute]` is what a granule holds per unit dissolved, adsorption included.
    Returns the N₂ formed in each layer, in g/m³.
    """
    size, granules, layers = cells.shape[1], packing.size, water.shape[1]
    rates = np.empty((STOICHIOMETRY.shape[0], size))
    gain, hold, exchange, trial = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    trial_water, formed = np.empty(layers), np.zeros(layers)
    process_rates(cells, constants, rates)

    for turn in range(N2 + SOLUTES):  # each solute that can limit, on trial; then all, for good
        on_trial = turn < N2
        solute = turn if on_trial else turn - N2
        old = cells[solute]
        _set(gain, capacity[solute], old)
        _set(hold, 0.0, old)
        _set(exchange, step_s, conductance[solute])
        for process in range(rates.shape[0]):
            implicit = on_trial and LIMITED_BY[process, solute]
            made = step_s * STOICHIOMETRY[process, solute]
            _add(hold if implicit else gain, made, rates[process])
        for i in range(size):
            hold[i] = capacity[solute] - hold[i] / max(old[i], TRACE_G_M3)
        if solute == N2:
            for shell in range(shell_share.size):
                for granule in range(granules):
                    i = shell * granules + granule
                    volume = shell_share[shell] * packing[granule]
                    formed[granule % layers] += volume * (gain[i] - capacity[N2] * old[i])
        _set(trial_water, 1.0, water[solute])
        inside, around = (trial, trial_water) if on_trial else (old, water[solute])
        air = kla_per_s * step_s if solute == O2 else 0.0
        diffuse(inside, around, gain, hold, exchange, shell_share, packing, air, oxygen_saturation)
        if on_trial:
            _slow_down(rates, solute, old, trial, half_saturation[solute])

    for solid in range(SOLUTES, cells.shape[0]):
        for process in range(rates.shape[0]):
            _add(cells[solid], step_s * STOICHIOMETRY[process, solid], rates[process])
    for i in range(size):
        # Phosphate does not limit growth (§2.1.5): where it runs out, cells use their store.
        borrowed = min(max(-cells[PO4, i], 0.0), max(cells[XPP, i], 0.0))
        cells[PO4, i] += borrowed
        cells[XPP, i] -= borrowed
    return formed
