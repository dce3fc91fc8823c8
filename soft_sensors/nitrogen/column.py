"""Dissolved N₂ and nitrate over depth, for every member of an ensemble (van Dijk 2022, ch. 2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.gas import ATMOSPHERE_PA, N2_IN_AIR, n2_saturation_mg_l
from soft_sensors.nitrogen.kernels import aerate_steps, stand_steps

AERATED_DISPERSION_M2_S = 1e-2  # Table 2.4
FEEDING_DISPERSION_M2_S = 1e-4  # Table 2.4; assumed for settling and waiting too
S_PER_H = 3600.0
SHARP_ONSET_MG_L = 0.02
# 2.86 g of oxygen takes as many electrons as 1 g of nitrate-N, and ASM2d's anoxic rates are 0.6
# to 0.8 of its aerobic ones. Oxygen holds back only a granule's shell, while its core denitrifies.
# The shell's share is assumed; in the granule model of the virtual plant it is 0.15 to 0.5.
AEROBIC_SHARE = 1 / 3
NITRATE_PER_OXYGEN = AEROBIC_SHARE * 0.7 / 2.86


def layer_depths_m(depth_m: float, layers: int) -> Array:
    """Depth of each layer's middle, from the surface down."""
    return (np.arange(layers, dtype=np.float64) + 0.5) * depth_m / layers


@dataclass(frozen=True, slots=True, kw_only=True)
class Column:
    """Profiles as [layer, member], with layer 0 at the surface.

    `stand` also takes several cases side by side, as [case, layer, member].
    """

    depth_m: float
    temperature_c: Array  # by member
    n2_mg_l: Array
    nitrate_mg_l: Array
    surface_pa: float = ATMOSPHERE_PA  # that is left to the gases beside water vapour

    def __post_init__(self) -> None:
        shape = self.n2_mg_l.shape
        if len(shape) not in (2, 3) or shape[-2] < 2 or not self.depth_m > 0:
            raise ValueError("a column needs a depth and at least two layers")
        if self.nitrate_mg_l.shape != shape or self.temperature_c.shape != shape[-1:]:
            raise ValueError("profiles and temperatures must cover the same layers and members")

    @property
    def layer_m(self) -> float:
        """Thickness of a layer."""
        return self.depth_m / int(self.n2_mg_l.shape[-2])

    @property
    def saturation_mg_l(self) -> Array:
        """Equilibrium with pure N₂, as [layer, member]."""
        return self._equilibria_mg_l[1:]

    @property
    def aired_mg_l(self) -> Array:
        """Equilibrium with the air at the surface, by member."""
        return np.asarray(N2_IN_AIR * self._equilibria_mg_l[0])

    @property
    def _equilibria_mg_l(self) -> Array:
        temperatures = self.temperature_c.astype(np.float64, copy=False).tobytes()
        return _equilibria_mg_l(temperatures, self.depth_m, self.n2_mg_l.shape[-2], self.surface_pa)

    def layer_at(self, depth_m: float) -> int:
        """The layer in which a probe at this depth hangs."""
        return min(int(depth_m / self.layer_m), int(self.n2_mg_l.shape[-2]) - 1)

    def with_nitrate(self, nitrate_mg_l: Array | float) -> Self:
        """The same column with this nitrate at every depth."""
        return self.holding(self.n2_mg_l, _filled(np.maximum(nitrate_mg_l, 0), self.n2_mg_l.shape))

    def holding(self, n2_mg_l: Array, nitrate_mg_l: Array) -> Self:
        """The same column with these profiles."""
        return type(self)(
            depth_m=self.depth_m,
            temperature_c=self.temperature_c,
            n2_mg_l=n2_mg_l,
            nitrate_mg_l=nitrate_mg_l,
            surface_pa=self.surface_pa,
        )

    def cases(self, n2_mg_l: Array, nitrate_mg_l: Array) -> Self:
        """Profiles of N₂ as [case, layer, member] or one for all, and nitrate as [case, member]."""
        shape = (len(nitrate_mg_l), *self.n2_mg_l.shape[-2:])
        return self.holding(_filled(n2_mg_l, shape), _filled(nitrate_mg_l[:, np.newaxis], shape))


@lru_cache(maxsize=16)  # every stage of every forecast of a moment asks for the same
def _equilibria_mg_l(temperatures: bytes, depth_m: float, layers: int, surface_pa: float) -> Array:
    """With pure N₂, at the surface and then in each layer."""
    depths_m = np.append(0.0, layer_depths_m(depth_m, layers))[:, np.newaxis]
    found_mg_l = n2_saturation_mg_l(np.frombuffer(temperatures), depths_m, surface_pa)
    found_mg_l.flags.writeable = False
    return found_mg_l


@dataclass(frozen=True, slots=True, kw_only=True)
class Passage:
    """A column after some steps. Amounts are by member, in mg per litre of the whole column."""

    column: Column
    mean_n2_mg_l: Array  # over members, as [step, layer]; no steps unless `framed`
    n2_formed_mg_l: Array
    n2_lost_mg_l: Array  # to the air, or with the effluent less what the influent brought


@dataclass(frozen=True, slots=True, kw_only=True)
class StillPassage(Passage):
    """A passage without air."""

    bed_deficit_mg_l: Array  # the smallest in the bed, as [watched step, member]
    nitrate_lost_mg_l: Array  # with the effluent


def aerate(
    column: Column,
    *,
    steps: int,
    step_s: float,
    kla_n2_per_h: Array | float,
    source_mg_l_h: Array | float = 0.0,
    dispersion_m2_s: Array | float = AERATED_DISPERSION_M2_S,
    absorbed_share: Array | float = 0.0,
    onset_mg_l: Array | float = SHARP_ONSET_MG_L,
) -> Passage:
    """Aerate (eq. 2.9). Rates broadcast to [step, member]. Nitrate ends up evenly mixed.

    `absorbed_share` of the bubbles' volume dissolves as oxygen; the published model has none.
    The tenfold transfer is reached at `onset_mg_l` over saturation; as published, at once.
    """
    layers, members = column.n2_mg_l.shape
    rates = _air_rates(column, absorbed_share, onset_mg_l, kla_n2_per_h, dispersion_m2_s)
    n2, source = column.n2_mg_l.copy(), _by_step(source_mg_l_h, members)
    if any(len(rate) not in (1, steps) for rate in (*rates, source) if rate.ndim == 2):
        raise ValueError("give each rate for every step, or once for all")
    mean_n2, stripped, step_h = np.empty((steps, layers)), np.zeros(members), step_s / S_PER_H
    saturation = column.saturation_mg_l
    aerate_steps(n2, saturation, N2_IN_AIR, steps, step_h, *rates, source, mean_n2, stripped)
    mixed_mg_l = np.maximum(column.nitrate_mg_l.sum(axis=0) / layers, 0.0)
    return Passage(
        column=column.holding(n2, _filled(mixed_mg_l, n2.shape)),
        mean_n2_mg_l=mean_n2,
        n2_formed_mg_l=source.sum(axis=0) * (step_h * steps / max(len(source), 1)),
        n2_lost_mg_l=stripped / layers,
    )


def n2_after_each_mg_l(
    column: Column,
    spans: Sequence[tuple[int, float]],
    *,
    kla_n2_per_h: Array,
    source_mg_l_h: Array,
    dispersion_m2_s: Array,
    absorbed_share: Array,
    onset_mg_l: Array,
) -> Array:
    """`aerate` with steady rates, through spans of (steps, step_s) in a row.

    Gives the profiles before the first span and after each, as [span, layer, member].
    """
    layers, members = column.n2_mg_l.shape
    rates = _air_rates(column, absorbed_share, onset_mg_l, kla_n2_per_h, dispersion_m2_s)
    source, saturation = _by_step(source_mg_l_h, members), column.saturation_mg_l
    n2, unasked = np.empty((len(spans) + 1, layers, members)), np.empty((0, layers))
    n2[0], stripped = column.n2_mg_l, np.zeros(members)
    for k, (steps, step_s) in enumerate(spans, 1):
        n2[k], step_h = n2[k - 1], step_s / S_PER_H
        aerate_steps(n2[k], saturation, N2_IN_AIR, steps, step_h, *rates, source, unasked, stripped)
    return n2


def _air_rates(
    column: Column,
    absorbed_share: Array | float,
    onset_mg_l: Array | float,
    kla_n2_per_h: Array | float,
    dispersion_m2_s: Array | float,
) -> tuple[Array, Array, Array, Array]:
    members = column.temperature_c.size
    return (
        _by_step(absorbed_share, members),
        _filled(onset_mg_l, (members,)),
        _by_step(kla_n2_per_h, members),
        _by_step(dispersion_m2_s * (S_PER_H / column.layer_m**2), members),
    )


def stand(
    column: Column,
    *,
    steps: int,
    step_s: float,
    upflow_m_h: Array | float,
    denitrification_mg_g_h: Array | float,
    solids_g_l: Array,
    bed_top_m: Array | float,
    dispersion_m2_s: Array | float = FEEDING_DISPERSION_M2_S,
    influent_nitrate_mg_l: float = 0.0,
    influent_denitrification_mg_g_h: Array | float = 0.0,
    oxygen_mg_l: Array | float = 0.0,
    watched: NDArray[np.bool_] | None = None,
    framed: bool = True,
) -> StillPassage:
    """Settle, wait or feed (eq. 2.12). Influent is in equilibrium with air.

    Upflow and the depth of the bed's top broadcast to [step, member], solids to [step, layer].
    Where influent mixes into water with nitrate, its COD adds to the rate, up to
    `influent_denitrification_mg_g_h` in pure influent; the published model leaves this out.
    It also leaves out that the oxygen in the water delays denitrification.
    N₂ may pass saturation: a negative deficit says how much would leave as bubbles.

    The deficit is found after every step, or only after those that are `watched`. Where the column
    holds cases, they may differ in their oxygen too, and each result but the means is by case.
    """
    *cases, layers, members = column.n2_mg_l.shape
    shape, step_h, layer_m = (steps, members), step_s / S_PER_H, column.layer_m
    courant = _filled(upflow_m_h * (step_h / layer_m), shape)
    if not 0 <= courant.min(initial=0.0) <= courant.max(initial=0.0) < np.inf:
        raise ValueError("upflow_m_h must be finite and not negative")
    watched = np.ones(steps, dtype=np.bool_) if watched is None else watched
    if watched.shape != (steps,):
        raise ValueError("say for every step whether it is watched")
    count, n2, nitrate = math.prod(cases), column.n2_mg_l.copy(), column.nitrate_mg_l.copy()
    influent, uptake = np.empty((2, 2, members))
    influent[0], influent[1] = column.aired_mg_l, influent_nitrate_mg_l
    uptake[0], uptake[1] = denitrification_mg_g_h, influent_denitrification_mg_g_h
    mean_n2, ledger = np.zeros((steps * framed, layers)), np.empty((count, 3, members))
    deficit = np.empty((count, np.count_nonzero(watched), members))
    mixing = _filled(dispersion_m2_s * (step_s / layer_m**2), (members,))
    stand_steps(
        n2.reshape(count, layers, members),
        nitrate.reshape(count, layers, members),
        column.saturation_mg_l,
        influent,
        courant,
        mixing,
        step_h * uptake,
        _filled(NITRATE_PER_OXYGEN * oxygen_mg_l, (count, members)),
        _filled(solids_g_l, (steps, layers)),
        _filled(bed_top_m / layer_m, shape),
        watched,
        mixing.argsort(kind="stable"),  # a few members disperse fast, and need short steps
        mean_n2,
        deficit,
        ledger,
    )
    ledger = (ledger if cases else ledger[0]) / layers
    return StillPassage(
        column=column.holding(n2, nitrate),
        mean_n2_mg_l=mean_n2,
        n2_formed_mg_l=ledger[..., 2, :],
        n2_lost_mg_l=ledger[..., 0, :],
        bed_deficit_mg_l=deficit if cases else deficit[0],
        nitrate_lost_mg_l=ledger[..., 1, :],
    )


def _by_step(values: Array | float, members: int) -> Array:
    """As [step, member]. What is steady keeps a single row."""
    rows = len(values) if isinstance(values, np.ndarray) and values.ndim == 2 else 1
    return _filled(values, (rows, members))


def _filled(values: Array | float, shape: tuple[int, ...]) -> Array:
    """As an array of that shape, for a kernel. One that needs no broadcasting is not copied."""
    if isinstance(values, np.ndarray) and values.shape == shape:
        return np.ascontiguousarray(values, dtype=np.float64)
    filled = np.empty(shape)
    filled[...] = values
    return filled
