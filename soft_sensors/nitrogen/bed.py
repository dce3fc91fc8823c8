"""The column without air: sludge settles, feed lifts the water, the bed denitrifies."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from soft_sensors.models.settling import CHAPTER_5, TWIN, Suspension, bed_height_m
from soft_sensors.nitrogen.column import Column, StillPassage, stand
from soft_sensors.nitrogen.ensemble import Members

LAYERS = 32
STILL_STEP_S = 120.0
FORMAT_1_SETTLING = replace(CHAPTER_5, apparent_margin=-1.0)
MOST_DOUBT = 2.0  # about that of a bed which was never dipped
BED_RISE = 0.45  # assumed: a member's larger batch lifts its bed by this share of the extra water


@dataclass(frozen=True, slots=True, kw_only=True)
class SizeClasses:
    """The estimated size classes, and how this plant's sludge departs from the settling model."""

    diameters_um: Array
    g_l: Array
    speed: float = 1.0  # on how fast it settles
    expansion: float = 1.0  # on the expansion index: how far a weak upflow lifts it
    bulk: float = 1.0  # on every height
    dipped_at_m_h: float | None = None  # the upflow at which these three were measured
    format_1: bool = False  # from a stored forecast, which keeps the settling that it was made with

    def suspension(self, depth_m: float, temperature_c: float) -> Suspension:
        """Evenly mixed. `speed` and `bulk` are left to whoever lets it settle."""
        own = replace(TWIN, index_at_1500_um=self.expansion * TWIN.index_at_1500_um)
        return Suspension(
            self.diameters_um,
            self.g_l,
            depth_m=depth_m,
            temperature_c=temperature_c,
            layers=LAYERS,
            parameters=FORMAT_1_SETTLING if self.format_1 else own,
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Stillness:
    """A period without air that starts from a mixed reactor, in steps."""

    time_s: Array  # the end of each step
    step_s: float
    feeding: Array  # the share of the batch that enters in each step
    solids_g_l: Array  # [step, layer]
    bed_height_m: Array
    doubt: float = 1.0  # on how far the members' beds differ, in ln
    rise: float = BED_RISE

    @property
    def feed_steps(self) -> NDArray[np.bool_]:
        """Where a step ends in the feed, or at its very start."""
        steps = self.feeding > 0
        steps[:-1] |= steps[1:]
        return steps

    def run(
        self, column: Column, members: Members, lift_m: Array, oxygen_mg_l: Array | float
    ) -> StillPassage:
        """Take the column through it. `lift_m` is each member's batch over the footprint."""
        factor, fed = members.bed_height_factor**self.doubt, self.feeding.cumsum()[:, np.newaxis]
        heights_m = self.bed_height_m[:, np.newaxis] * (factor * (factor.size / factor.sum()))
        heights_m += fed * (self.rise * (lift_m - lift_m.sum() / lift_m.size))
        passage = stand(
            column,
            steps=self.time_s.size,
            step_s=self.step_s,
            upflow_m_h=self.feeding[:, np.newaxis] * (lift_m * (3600 / self.step_s)),
            denitrification_mg_g_h=members.denitrification_mg_g_h,
            influent_denitrification_mg_g_h=members.influent_denitrification_mg_g_h,
            oxygen_mg_l=oxygen_mg_l,
            solids_g_l=self.solids_g_l,
            bed_top_m=np.maximum(column.depth_m - np.maximum(heights_m, 0.0), 0.0),
            dispersion_m2_s=members.still_dispersion_m2_s,
        )
        passage.bed_deficit_mg_l[:] += members.offset_mg_l
        return passage


class Bed:
    """How one cycle's sludge settles, at the ensemble's mean height."""

    def __init__(
        self, sludge: SizeClasses, members: Members, *, depth_m: float, temperature_c: float
    ) -> None:
        self._depth_m, self._sludge = depth_m, sludge
        self._suspension = sludge.suspension(depth_m, temperature_c)
        self._stretching = _stretching(sludge.bulk * float(members.bed_height_factor.mean()))

    def stillness(
        self,
        period: tuple[float, float],
        feeds: list[tuple[float, float]],
        lift_m: Array,
        longest_step_s: float = STILL_STEP_S,
    ) -> Stillness:
        """Settle over `period`, while the `feeds` together lift each member's water by `lift_m`."""
        start_s, end_s = period
        steps = max(math.ceil((end_s - start_s) / longest_step_s), 1)
        step_s = (end_s - start_s) / steps
        edges_s = start_s + step_s * np.arange(steps + 1.0)
        edges_s[-1], feeding = end_s, np.zeros(steps)
        # No feed counts as shorter than a step, or a blip of the phase would give an absurd upflow.
        feed_s = max(sum(until_s - from_s for from_s, until_s in feeds), STILL_STEP_S)
        for from_s, until_s in feeds:
            within_s = np.minimum(np.maximum(edges_s, from_s), until_s)
            feeding += (within_s[1:] - within_s[:-1]) / feed_s
        upflow_m_h = feeding * (lift_m.sum() / lift_m.size * 3600 / step_s)
        sludge = self._sludge
        by_class_g_l = self._suspension.settle(
            np.full(steps, sludge.speed * step_s / 3600), upflow_m_h / sludge.speed
        )
        # A dip says less about the bed, the further the upflow is above that of the dip.
        beyond = float(upflow_m_h.max()) / (sludge.dipped_at_m_h or math.inf)
        solids_g_l = by_class_g_l.sum(axis=1) @ self._stretching
        return Stillness(
            time_s=edges_s[1:],
            step_s=step_s,
            feeding=feeding,
            solids_g_l=solids_g_l,
            bed_height_m=bed_height_m(solids_g_l, self._depth_m),
            doubt=min(max(beyond, 1.0) ** 0.5, MOST_DOUBT),
            rise=0.0 if sludge.format_1 else BED_RISE,
        )


def _stretching(factor: float) -> Array:
    """The share of each layer's sludge that each layer gets when all heights grow by `factor`."""
    edges = np.arange(LAYERS, -1, -1.0)  # heights, in layers, from the surface down
    below = np.clip((edges[np.newaxis, :] - factor * edges[1:, np.newaxis]) / factor, 0.0, 1.0)
    below[:, 0] = 1.0  # nothing rises out of the water
    return np.asarray(below[:, :-1] - below[:, 1:])
