"""Moving granules and water between the layers of an unmixed reactor. Layer 0 is the surface."""

import numpy as np

from soft_sensors.compiled import Array, kernel


@kernel
def _restack(values: Array, old: Array, new: Array) -> None:
    """Pour a stack of parcels with volumes `old` into volumes `new`, keeping their order.

    `values[row, parcel]` are concentrations. A parcel that ends empty keeps its values.
    """
    rows, parcels = values.shape
    poured, filled = np.zeros((parcels, rows)), np.zeros(parcels)
    source, left = 0, old[0]
    for target in range(parcels):
        while True:
            room = new[target] - filled[target]
            taken = room if source == parcels - 1 else min(left, room)
            if taken > 0:
                for row in range(rows):
                    poured[target, row] += taken * values[row, source]
                filled[target] += taken
                left -= taken
            if taken >= room:
                break
            source += 1
            left = old[source]
    for target in range(parcels):
        if filled[target] > 1e-30:
            for row in range(rows):
                values[row, target] = poured[target, row] / filled[target]


@kernel
def move(
    cells: Array, water: Array, old: Array, new: Array, fed: float, influent: Array, mixing: float
) -> Array:
    """Shift the packing `[size, layer]` from `old` to `new` while water enters from below.

    `cells[row, size, layer]` and `water[solute, layer]` change in place. `fed` is in layer
    volumes and `mixing` is the dispersion number D × dt / dx². Returns the effluent's solutes.
    """
    solutes, layers = water.shape
    before, after = np.ones(layers + 1), np.ones(layers + 1)
    before[layers] = after[0] = fed
    for size in range(old.shape[0]):
        _restack(cells[:, size, :], old[size], new[size])
        for layer in range(layers):
            before[layer] -= old[size, layer]
            after[layer + 1] -= new[size, layer]

    stack = np.empty((solutes, 1, layers + 1))[:, 0, :]  # sliced as the cells: one compilation
    for solute in range(solutes):
        for layer in range(layers):
            stack[solute, layer] = water[solute, layer]
        stack[solute, layers] = influent[solute]
    _restack(stack, before, after)

    # Pouring disperses by itself, as upwind differences do.
    mixing = max(mixing - 0.5 * fed * max(1 - fed, 0.0), 0.0)
    passes = int(mixing / 0.1) + 1  # stable down to a voidage of 0.2
    effluent = np.empty(solutes)
    for solute in range(solutes):
        for _ in range(passes):
            from_above = 0.0
            for parcel in range(1, layers + 1):
                below = stack[solute, min(parcel + 1, layers)]
                to_below = mixing / passes * (stack[solute, parcel] - below)
                stack[solute, parcel] += (from_above - to_below) / after[parcel]
                from_above = to_below
        effluent[solute] = stack[solute, 0]
        for layer in range(layers):
            water[solute, layer] = stack[solute, layer + 1]
    return effluent
