"""The column without air: sludge settles, feed lifts the water, the bed denitrifies."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from soft_sensors.air_history import Period
from soft_sensors.compiled import Array, kernel
from soft_sensors.models.settling import TWIN, Suspension, bed_height_m
from soft_sensors.nitrogen.column import Column, stand
from soft_sensors.nitrogen.ensemble import Members
from soft_sensors.spread import between_nodes, moments

LAYERS = 32
STILL_STEP_S = 120.0
MOST_DOUBT = 2.0  # about that of a bed which was never dipped
BED_RISE = 0.45  # assumed: a member's larger batch lifts its bed by this share of the extra water
# Beds that differ by less than these settle alike, to a few millimetres, and share one run.
SAME_C, SAME_LIFT_M = 0.1, 0.02
_RESTING_STEPS = 24  # are settled at a time; they cover the usual wait for a feed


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
    lift_m: float  # of the batch that this bed is for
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
            self.feeding, self.bed_height_m, factor, lift_m, self.lift_m, float(column.depth_m)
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
    feeding: Array, height_m: Array, factor: Array, lift_m: Array, bed_lift_m: float, depth_m: float
) -> tuple[Array, Array]:
    """As [step, member]: how far the water is lifted, and the depth of the bed's top."""
    shape, fed = (feeding.size, lift_m.size), 0.0
    lifted_m, tops_m = np.empty(shape), np.empty(shape)
    mean_factor = moments(factor)[0]
    for step in range(feeding.size):
        fed += feeding[step]
        for m in range(lift_m.size):
            own_m = height_m[step] * factor[m] / mean_factor
            own_m += fed * BED_RISE * (lift_m[m] - bed_lift_m)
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
        water_c = SAME_C * round(temperature_c / SAME_C)
        return cls(sludge, float(factors.sum()) / factors.size, depth_m, water_c)

    def stillness(
        self,
        period: tuple[float, float],
        feeds: list[tuple[float, float]],
        lift_m: Array,
        longest_step_s: float = STILL_STEP_S,
    ) -> Stillness:
        """Settle over `period`, while the `feeds` together lift each member's water by `lift_m`."""
        mean_lift_m = SAME_LIFT_M * round(float(lift_m.sum()) / lift_m.size / SAME_LIFT_M)
        return _stillness(self, period, tuple(feeds), mean_lift_m, longest_step_s)


# Most endings that are compared at one moment differ in the water alone, and share their bed.
@lru_cache(maxsize=16)
def _stillness(
    bed: Bed, period: Period, feeds: tuple[Period, ...], lift_m: float, longest_step_s: float
) -> Stillness:
    (start_s, end_s), sludge = period, bed.sludge
    span_s = end_s - start_s
    feeds = tuple((a - start_s, b - start_s) for a, b in feeds)
    time_s, feeding = _steps(span_s, feeds, longest_step_s)
    feeds = feeds if feeding.any() else ()
    settled_s, settled_g_l, upflow_m_h = _settled(
        sludge, bed.depth_m, bed.temperature_c, span_s, feeds, lift_m if feeds else 0.0
    )
    if time_s.size != settled_s.size:
        settled_g_l = between_nodes(settled_g_l, settled_s, time_s)
    solids_g_l = settled_g_l @ _stretching(sludge.bulk * bed.height_factor)
    feed_steps = feeding > 0
    feed_steps[:-1] |= feed_steps[1:]
    # A dip says less about the bed, the further the upflow is above that of the dip.
    beyond = upflow_m_h / (sludge.dipped_at_m_h or math.inf)
    return Stillness(
        time_s=start_s + time_s,
        step_s=span_s / time_s.size,
        feeding=feeding,
        feed_steps=feed_steps,
        solids_g_l=solids_g_l,
        bed_height_m=bed_height_m(solids_g_l, bed.depth_m),
        lift_m=lift_m,
        doubt=min(max(beyond, 1.0) ** 0.5, MOST_DOUBT),
    )


@lru_cache(maxsize=64)
def _steps(span_s: float, feeds: tuple[Period, ...], longest_step_s: float) -> tuple[Array, Array]:
    """The end of each step, and the share of the batch that enters in it."""
    steps = max(math.ceil(span_s / longest_step_s), 1)
    edges_s, feeding = span_s * (np.arange(steps + 1.0) / steps), np.zeros(steps)
    # No feed counts as shorter than a step, or a blip of the phase would give an absurd upflow.
    feed_s = max(sum(until_s - from_s for from_s, until_s in feeds), STILL_STEP_S)
    for from_s, until_s in feeds:
        within_s = np.minimum(np.maximum(edges_s, from_s), until_s)
        feeding += (within_s[1:] - within_s[:-1]) / feed_s
    return edges_s[1:], feeding


# The settling takes its own short steps, so a rough forecast shares it with the full one.
@lru_cache(maxsize=16)
def _settled(
    sludge: SizeClasses,
    depth_m: float,
    temperature_c: float,
    span_s: float,
    feeds: tuple[Period, ...],
    lift_m: float,
) -> tuple[Array, Array, float]:
    """The end of each step, the solids as [step, layer], and the highest upflow."""
    time_s, feeding = _steps(span_s, feeds, STILL_STEP_S)
    step_h = span_s / time_s.size / 3600
    upflow_m_h = feeding * (lift_m / step_h)
    unfed = int(feeding.nonzero()[0][0]) if feeds else time_s.size
    nodes = _RESTING_STEPS * math.ceil((3600 * step_h * unfed + 1) / STILL_STEP_S / _RESTING_STEPS)
    nodes_s, by_class_g_l, total_g_l = _resting(sludge, depth_m, temperature_c, nodes)
    solids_g_l = between_nodes(total_g_l, nodes_s, time_s)
    if feeds:
        suspension = _suspension(sludge, depth_m, temperature_c)
        from_g_l = between_nodes(by_class_g_l, nodes_s, np.array([3600 * step_h * unfed]))
        solids_g_l[unfed:] = suspension.settle(
            np.full(time_s.size - unfed, sludge.speed * step_h),
            upflow_m_h[unfed:] / sludge.speed,
            from_g_l.reshape(-1, LAYERS),
        ).sum(axis=1)
    return time_s, solids_g_l, float(upflow_m_h.max())


@lru_cache(maxsize=4)
def _resting(
    sludge: SizeClasses, depth_m: float, temperature_c: float, steps: int
) -> tuple[Array, Array, Array]:
    """Until a feed, every period settles alike: times, and the solids by class and in all."""
    time_s = STILL_STEP_S * np.arange(steps + 1.0)
    spans_h = np.minimum(time_s, STILL_STEP_S) * (sludge.speed / 3600)
    by_class_g_l = _suspension(sludge, depth_m, temperature_c).settle(spans_h, 0 * spans_h)
    return time_s, by_class_g_l.reshape(steps + 1, -1), by_class_g_l.sum(axis=1)


_suspension = lru_cache(maxsize=4)(SizeClasses.suspension)


@lru_cache(maxsize=4)
def _stretching(factor: float) -> Array:
    """The share of each layer's sludge that each layer gets when all heights grow by `factor`."""
    edges = np.arange(LAYERS, -1, -1.0)  # heights, in layers, from the surface down
    below = np.clip((edges[np.newaxis, :] - factor * edges[1:, np.newaxis]) / factor, 0.0, 1.0)
    below[:, 0] = 1.0  # nothing rises out of the water
    return np.asarray(below[:, :-1] - below[:, 1:])
