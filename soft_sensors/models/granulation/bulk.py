"""Substrate in the water between the granules: convection and dispersion (eq. 5.1 to 5.3)."""

import numpy as np

from soft_sensors.compiled import Array, kernel


@kernel
def transport(
    dissolved: Array, before: Array, after: Array, courant: float, inlet_mg_l: float, peclet: float
) -> float:
    """Move `dissolved` [mg per litre of cell, floor first] one step; returns what left at the top.

    The voidage changes from `before` to `after`, and `courant` cell volumes enter at the floor.
    Water that the sludge displaces flows too, so settling never concentrates the substrate.
    """
    cells = dissolved.size
    flow, level = np.empty(cells + 1), np.empty(cells)
    dispersion = courant * cells / peclet
    flow[0], drained = courant, 0.0
    for c in range(cells):
        flow[c + 1] = flow[c] + before[c] - after[c]
    for c in range(cells):
        mixing = 2 * max(dispersion - 0.5 * courant, 0.0)
        leaving = max(flow[c + 1], 0.0) - min(flow[c], 0.0) + mixing + 0.5 * courant
        drained = max(drained, leaving / min(before[c], after[c]))
    parts = int(drained) + 1  # so that no cell gives more than it holds
    share, left = 1 / parts, 0.0
    flux = np.empty(cells + 1)
    flux[0] = courant * inlet_mg_l
    for part in range(parts):
        for c in range(cells):
            level[c] = dissolved[c] / (before[c] + part * share * (after[c] - before[c]))
        for c in range(cells - 1):
            # Taking the upstream value disperses by itself, about as much as Pe = 250 asks.
            numerical = 0.5 * courant * (1 - courant * share / after[c])
            carried = flow[c + 1] * (level[c] if flow[c + 1] > 0 else level[c + 1])
            flux[c + 1] = carried + max(dispersion - numerical, 0.0) * (level[c] - level[c + 1])
        flux[cells] = max(flow[cells], 0.0) * level[cells - 1]
        for c in range(cells):
            dissolved[c] += share * (flux[c] - flux[c + 1])
        left += share * flux[cells]
    return left
