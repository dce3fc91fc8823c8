"""Settling and feeding of the clusters in vectorised NumPy: the baseline, and a second opinion.

Written from the equations in plant units and double precision, with library powers. It shares the
constants, the free-fall velocities and the uptake table with the kernels, and nothing else.
"""

import math

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from soft_sensors.models.granulation import CycleConditions, GranulationParameters, Grid
from soft_sensors.models.granulation.radial import open_flow_number
from soft_sensors.models.granulation.uptake import bulk_node, film_node, size_node, uptake_table
from soft_sensors.models.settling import settling_properties


class NumpyColumn:
    """Clusters in a column that is fed in plug flow."""

    def __init__(
        self,
        height_m: Array,
        diameter_um: Array,
        g_l: Array,
        conditions: CycleConditions,
        parameters: GranulationParameters,
        grid: Grid,
    ) -> None:
        self.conditions, self.parameters, self.grid = conditions, parameters, grid
        self.cell_m = conditions.depth_m / grid.cells
        self.height_m, self.diameter_um = height_m, diameter_um
        self.cell = (height_m / self.cell_m).astype(np.intp)
        self.volume = g_l / parameters.settling.granule_solids_g_l * grid.cells
        self.size_um, self.free_m_h, index = settling_properties(
            diameter_um, conditions.temperature_c, parameters.settling
        )
        self.power, self.volume_um = index - 2, self.volume * self.size_um
        self.solids = self._per_cell(self.volume)

    def settle(self) -> Array:
        """The heights after the settling time."""
        steps = math.ceil(60 * self.conditions.settle_min / self.grid.step_s)
        for _ in range(steps):
            self._move(0.0, self.conditions.settle_min / 60 / steps)
        return self.height_m

    def feed(self) -> Array:
        """The PHA in each cluster after the feed, per litre of granule."""
        conditions, parameters = self.conditions, self.parameters
        steps = math.ceil(60 * conditions.feed_min / self.grid.step_s)
        step_s = 60 * conditions.feed_min / steps
        position = size_node(self.diameter_um)
        node, beyond = position.astype(np.intp), position % 1
        pha_mg_l, held = np.zeros_like(self.volume), np.zeros(self.grid.cells)
        before = 1 - self.solids
        for _ in range(steps):
            voidage = 1 - self.solids
            held = self._flow(held, before, voidage, step_s)
            before = voidage
            offer = step_s * self._rates_mg_l_s(held / voidage, voidage)
            self._move(conditions.upflow_m_h, step_s / 3600)
            entry = self.cell * offer.shape[1] + node
            smaller = offer.take(entry)
            asked = smaller + beyond * (offer.take(entry + 1) - smaller)
            np.minimum(asked, parameters.max_pha_mg_l - pha_mg_l, out=asked)
            demand = self._per_cell(asked * self.volume)
            taken = np.minimum(demand, held)
            pha_mg_l += asked * (taken / np.maximum(demand, 1e-300)).take(self.cell)
            held -= taken
        return pha_mg_l

    def _per_cell(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.cell, values, self.grid.cells), dtype=np.float64)

    def _move(self, upflow_m_h: float, step_h: float) -> None:
        settling, solids = self.parameters.settling, self.solids
        packed, numbers = 1 - settling.min_voidage, np.arange(self.grid.cells)
        crowd = np.maximum(solids, 1e-12)
        gap_um = self._per_cell(self.volume_um) / crowd * (1 / np.cbrt(crowd) - 1)
        below = np.maximum(numbers - 1, 0)
        voidage = (1 - solids)[below].take(self.cell)
        shell = 1 + gap_um[below].take(self.cell) / self.size_um
        apparent = 1 - 1 / (shell * shell * shell)
        felt = np.where(apparent - voidage < settling.apparent_margin, voidage, apparent)
        falling_m_h = self.free_m_h * felt**self.power * voidage

        bed = np.maximum.accumulate(np.where(solids > 0.9 * packed, numbers + 1, 0))[below]
        open_below = (bed == numbers) & (packed - solids[below] > self.volume.mean())
        floor_m = (np.minimum(bed, numbers) - open_below).clip(0) * self.cell_m + 1e-9
        target_m = self.height_m + (upflow_m_h - falling_m_h) * step_h
        np.maximum(target_m, floor_m.take(self.cell), out=target_m)
        np.minimum(target_m, self.conditions.depth_m - 1e-6, out=target_m)
        cell = (target_m * (1 / self.cell_m)).astype(np.intp)
        refused = self._refused(cell, packed - solids)
        target_m[refused], cell[refused] = self.height_m[refused], self.cell[refused]
        self.height_m, self.cell = target_m, cell
        self.solids = self._per_cell(self.volume)

    def _refused(self, cell: NDArray[np.intp], room: Array) -> NDArray[np.intp]:
        """First come, first served, in the few cells that cannot take all who arrive."""
        movers = np.flatnonzero(cell != self.cell)
        crowded = np.bincount(cell[movers], self.volume[movers], room.size) > room
        queue = movers[crowded[cell[movers]]]
        queue = queue[np.argsort(cell[queue], kind="stable")]
        ahead = np.cumsum(self.volume[queue])
        first = np.searchsorted(cell[queue], cell[queue])
        return queue[ahead - (ahead - self.volume[queue])[first] > room[cell[queue]]]

    def _flow(self, held: Array, before: Array, after: Array, step_s: float) -> Array:
        fed = self.conditions.upflow_m_h * step_s / 3600 / self.cell_m
        flow = fed + np.cumsum(before - after)[:-1]
        parts = int((2 * np.abs(flow).max() + fed) / 0.5) + 1
        numerical = 0.5 * fed * (1 - fed / parts / after[:-1])
        mixing = np.maximum(fed * self.grid.cells / self.parameters.peclet - numerical, 0.0)
        for part in range(parts):
            level = held / (before + (after - before) * part / parts)
            inner = flow * np.where(flow > 0, level[:-1], level[1:]) - mixing * np.diff(level)
            flux = np.concatenate(([fed * self.conditions.gfs_mg_l], inner, [fed * level[-1]]))
            held = held - np.diff(flux) / parts
        return held

    def _rates_mg_l_s(self, bulk_mg_l: Array, voidage: Array) -> Array:
        """Uptake by cell and size node."""
        conditions, parameters = self.conditions, self.parameters
        table = uptake_table(conditions.temperature_c, parameters)
        rates = np.zeros((bulk_mg_l.size, table.shape[2]))
        wet = np.flatnonzero(bulk_mg_l > 1e-3)
        bulk_mg_l, voidage = bulk_mg_l[wet], voidage[wet]
        film = open_flow_number(conditions.upflow_m_h, conditions.temperature_c, parameters)
        films = film * np.maximum(0.6 / np.sqrt(voidage), 1.51 * np.sqrt(1 - voidage))
        rich, fast = bulk_node(bulk_mg_l), film_node(films)
        b, f = rich.astype(np.intp), fast.astype(np.intp)
        richer, faster = (rich - b)[:, None], (fast - f)[:, None]
        slow = table[f, b] * (1 - richer) + table[f, b + 1] * richer
        quick = table[f + 1, b] * (1 - richer) + table[f + 1, b + 1] * richer
        monod = bulk_mg_l / (parameters.gfs_half_saturation_mg_l + bulk_mg_l)
        rates[wet] = (slow + faster * (quick - slow)) * monod[:, None]
        return parameters.max_uptake_mg_l_s * rates
