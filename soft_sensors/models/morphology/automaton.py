"""How biomass spreads and breaks off (Wu et al. 2020, §2.4)."""

import math

import numpy as np
from scipy import ndimage

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.morphology.shape import Circle, Mask, envelope

_NEIGHBOURS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])


def spread(
    biomass: Array, *, critical: float, final_radius: float, rng: np.random.Generator
) -> Array:
    """Divide every cell at or above `critical`, stopping once the envelope has `final_radius`.

    Well-fed cells all divide in the same step, which would otherwise overshoot the size by 40 %.
    """
    biomass = biomass.copy()
    while (full := np.argwhere(biomass >= critical)).size:
        around = envelope(biomass > 0)
        if around.radius >= final_radius:
            break
        queue = rng.permutation(full)
        _divide(biomass, queue, critical, around.x, around.y, final_radius - 0.5, rng)
    return biomass


def detach(biomass: Array, torn: Mask, anchor: tuple[int, int]) -> Array:
    """What still hangs on the `anchor` cell, which itself stays, once `torn` cells are gone."""
    kept = (biomass > 0) & ~torn
    kept[anchor] = True
    pieces, _ = ndimage.label(kept, structure=np.ones((3, 3)))
    return np.where(pieces == pieces[anchor], biomass, 0.0)


def exposed_cells(cells: Mask, around: Circle) -> tuple[Mask, Array]:
    """The cells within one cell of the envelope, and their angles. Deeper ones are sheltered."""
    x, y = np.nonzero(cells)
    outer = np.hypot(x - around.x, y - around.y) > around.radius - 1.5
    exposed = np.zeros_like(cells)
    exposed[x[outer], y[outer]] = True
    return exposed, np.arctan2(y[outer] - around.y, x[outer] - around.x)


@kernel
def _divide(
    biomass: Array,
    queue: np.ndarray,
    critical: float,
    centre_x: float,
    centre_y: float,
    reach: float,
    rng: np.random.Generator,
) -> None:
    """Divide the queued cells in place, until one lands `reach` or more from the centre."""
    free = np.empty(len(_NEIGHBOURS), dtype=np.int64)
    for turn in range(len(queue)):
        x, y = queue[turn, 0], queue[turn, 1]
        if biomass[x, y] < critical:
            continue  # pushed aside by an earlier division: the next queue finds it
        biomass[x, y] /= 2
        carried = biomass[x, y]
        while carried > 0:
            count = 0
            for way in range(len(_NEIGHBOURS)):
                if biomass[x + _NEIGHBOURS[way, 0], y + _NEIGHBOURS[way, 1]] == 0:
                    free[count] = way
                    count += 1
            draw = rng.random()
            way = free[int(draw * count)] if count else int(draw * len(_NEIGHBOURS))
            x, y = x + _NEIGHBOURS[way, 0], y + _NEIGHBOURS[way, 1]
            carried, biomass[x, y] = biomass[x, y], carried
        if math.hypot(x - centre_x, y - centre_y) >= reach:
            return
