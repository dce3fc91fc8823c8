"""The column without air: sludge settles, feed lifts the water, the bed denitrifies."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.settling import TWIN, Suspension, bed_height_m
from soft_sensors.nitrogen.column import Column, stand
from soft_sensors.nitrogen.ensemble import Members
from soft_sensors.spread import moments

LAYERS = 32
STILL_STEP_S = 120.0
MOST_DOUBT = 2.0  # about that of a bed which was never dipped
BED_RISE = 0.45  # assumed: a member's larger batch lifts its bed by this share of the extra water


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class SizeClasses:
    """The estimated size classes, and how this plant's sludge departs from the settling model."""

    diameters_um: Array
    g_l: Array
    speed: float = 1.0  # on how fast it settles
    expansion: float = 1.0  # on the expansion index: how far a weak upflow lifts it
    bulk: float = 1.0  # on every height
    dipped_at_m_h: float | None = None  # the upflow at which these three were measured

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SizeClasses) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[object, ...]:
        classes = self.diameters_um.tobytes(), self.g_l.tobytes()
        return *classes, self.speed, self.expansion, self.bulk, self.dipped_at_m_h

    def suspension(self, depth_m: float, temperature_c: float) -> Suspension:
        """Evenly mixed. `speed` and `bulk` are left to whoever lets it settle."""
        own = replace(TWIN, index_at_1500_um=self.expansion * TWIN.index_at_1500_um)
        return Suspension(
            self.diameters_um,
            self.g_l,
            depth_m=depth_m,
            temperature_c=temperature_c,
            layers=LAYERS,
            parameters=own,
        )


class Stood(NamedTuple):
    """A column after a period without air."""

    column: Column
    mean_n2_mg_l: Array  # as [step, layer]
    feed_deficit_mg_l: Array  # the smallest in the bed, by member; infinite without a feed


@dataclass(frozen=True, slots=True, kw_only=True)
class Stillness:
    """A period without air that starts from a mixed reactor, in steps."""

    time_s: Array  # the end of each step
    step_s: float
    feeding: Array  # the share of the batch that enters in each step
    feed_steps: NDArray[np.bool_]  # where a step ends in the feed, or at its very start
    solids_g_l: Array  # [step, layer]
    bed_height_m: Array
    doubt: float = 1.0  # on how far the members' beds differ, in ln

    def run(
        self,
        column: Column,
        members: Members,
        lift_m: Array,
        oxygen_mg_l: Array | float,
        *,
        framed: bool = True,
    ) -> Stood:
        """Take the column through it. `lift_m` is each member's batch over the footprint."""
        factor = members.bed_height_factor**self.doubt
        batches, tops_m = _by_member(
            self.feeding, self.bed_height_m, factor, lift_m, float(column.depth_m)
        )
        passage = stand(
            column,
            steps=self.time_s.size,
            step_s=self.step_s,
            upflow_m_h=batches * (3600 / self.step_s),
            denitrification_mg_g_h=members.denitrification_mg_g_h,
            influent_denitrification_mg_g_h=members.influent_denitrification_mg_g_h,
            oxygen_mg_l=oxygen_mg_l,
            solids_g_l=self.solids_g_l,
            bed_top_m=tops_m,
            dispersion_m2_s=members.still_dispersion_m2_s,
            watched=self.feed_steps,
            framed=framed,
        )
        smallest_mg_l = passage.bed_deficit_mg_l.min(axis=-2, initial=math.inf)
        return Stood(passage.column, passage.mean_n2_mg_l, smallest_mg_l + members.offset_mg_l)


@kernel
def _by_member(
    feeding: Array, height_m: Array, factor: Array, lift_m: Array, depth_m: float
) -> tuple[Array, Array]:
    """As [step, member]: how far the water is lifted, and the depth of the bed's top."""
    shape, fed = (feeding.size, lift_m.size), 0.0
    lifted_m, tops_m = np.empty(shape), np.empty(shape)
    mean_factor, mean_lift_m = moments(factor)[0], moments(lift_m)[0]
    for step in range(feeding.size):
        fed += feeding[step]
        for m in range(lift_m.size):
            own_m = height_m[step] * factor[m] / mean_factor
            own_m += fed * BED_RISE * (lift_m[m] - mean_lift_m)
            lifted_m[step, m] = feeding[step] * lift_m[m]
            tops_m[step, m] = max(depth_m - max(own_m, 0.0), 0.0)
    return lifted_m, tops_m


class Bed(NamedTuple):
    """How one cycle's sludge settles, at the ensemble's mean height."""

    sludge: SizeClasses
    height_factor: float
    depth_m: float
    temperature_c: float

    @classmethod
    def of(
        cls, sludge: SizeClasses, members: Members, *, depth_m: float, temperature_c: float
    ) -> Self:
        """For these members."""
        factors = members.bed_height_factor
        return cls(sludge, float(factors.sum()) / factors.size, depth_m, temperature_c)

    def stillness(
        self,
        period: tuple[float, float],
        feeds: list[tuple[float, float]],
        lift_m: Array,
        longest_step_s: float = STILL_STEP_S,
    ) -> Stillness:
        """Settle over `period`, while the `feeds` together lift each member's water by `lift_m`."""
        mean_lift_m = float(lift_m.sum()) / lift_m.size
        return _stillness(self, period, tuple(feeds), mean_lift_m, longest_step_s)


# Most endings that are compared at one moment differ in the water alone, and share these three.
@lru_cache(maxsize=16)
def _stillness(
    bed: Bed,
    period: tuple[float, float],
    feeds: tuple[tuple[float, float], ...],
    lift_m: float,
    longest_step_s: float,
) -> Stillness:
    (start_s, end_s), sludge = period, bed.sludge
    steps = max(math.ceil((end_s - start_s) / longest_step_s), 1)
    step_s = (end_s - start_s) / steps
    edges_s = start_s + step_s * np.arange(steps + 1.0)
    edges_s[-1], feeding = end_s, np.zeros(steps)
    # No feed counts as shorter than a step, or a blip of the phase would give an absurd upflow.
    feed_s = max(sum(until_s - from_s for from_s, until_s in feeds), STILL_STEP_S)
    for from_s, until_s in feeds:
        within_s = np.minimum(np.maximum(edges_s, from_s), until_s)
        feeding += (within_s[1:] - within_s[:-1]) / feed_s
    feed_steps = feeding > 0
    feed_steps[:-1] |= feed_steps[1:]
    upflow_m_h = feeding * (lift_m * 3600 / step_s)
    by_class_g_l = _suspension(sludge, bed.depth_m, bed.temperature_c).settle(
        np.full(steps, sludge.speed * step_s / 3600), upflow_m_h / sludge.speed
    )
    # A dip says less about the bed, the further the upflow is above that of the dip.
    beyond = float(upflow_m_h.max()) / (sludge.dipped_at_m_h or math.inf)
    solids_g_l = by_class_g_l.sum(axis=1) @ _stretching(sludge.bulk * bed.height_factor)
    return Stillness(
        time_s=edges_s[1:],
        step_s=step_s,
        feeding=feeding,
        feed_steps=feed_steps,
        solids_g_l=solids_g_l,
        bed_height_m=bed_height_m(solids_g_l, bed.depth_m),
        doubt=min(max(beyond, 1.0) ** 0.5, MOST_DOUBT),
    )


_suspension = lru_cache(maxsize=4)(SizeClasses.suspension)


@lru_cache(maxsize=4)
def _stretching(factor: float) -> Array:
    """The share of each layer's sludge that each layer gets when all heights grow by `factor`."""
    edges = np.arange(LAYERS, -1, -1.0)  # heights, in layers, from the surface down
    below = np.clip((edges[np.newaxis, :] - factor * edges[1:, np.newaxis]) / factor, 0.0, 1.0)
    below[:, 0] = 1.0  # nothing rises out of the water
    return np.asarray(below[:, :-1] - below[:, 1:])
