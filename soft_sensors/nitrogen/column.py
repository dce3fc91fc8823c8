"""Dissolved N₂ and nitrate over depth, for every member of an ensemble (van Dijk 2022, ch. 2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.gas import ATMOSPHERE_PA, N2_IN_AIR, n2_saturation_mg_l
from soft_sensors.nitrogen.kernels import aerate_steps, stand_steps

AERATED_DISPERSION_M2_S = 1e-2  # Table 2.4
FEEDING_DISPERSION_M2_S = 1e-4  # Table 2.4; assumed for settling and waiting too
S_PER_H = 3600.0
SHARP_ONSET_MG_L = 0.02
# 2.86 g of oxygen takes as many electrons as 1 g of nitrate-N, and ASM2d's anoxic rates are 0.6
# to 0.8 of its aerobic ones.
NITRATE_PER_OXYGEN = 0.7 / 2.86


def layer_depths_m(depth_m: float, layers: int) -> Array:
    """Depth of each layer's middle, from the surface down."""
    return (np.arange(layers, dtype=np.float64) + 0.5) * depth_m / layers


@dataclass(frozen=True, slots=True, kw_only=True)
class Column:
    """Profiles as [layer, member], with layer 0 at the surface."""

    depth_m: float
    temperature_c: Array  # by member
    n2_mg_l: Array
    nitrate_mg_l: Array
    surface_pa: float = ATMOSPHERE_PA  # that is left to the gases beside water vapour

    def __post_init__(self) -> None:
        shape = self.n2_mg_l.shape
        if len(shape) != 2 or shape[0] < 2 or not self.depth_m > 0:
            raise ValueError("a column needs a depth and at least two layers")
        if self.nitrate_mg_l.shape != shape or self.temperature_c.shape != shape[1:]:
            raise ValueError("profiles and temperatures must cover the same layers and members")

    @property
    def layer_m(self) -> float:
        """Thickness of a layer."""
        return self.depth_m / len(self.n2_mg_l)

    @property
    def saturation_mg_l(self) -> Array:
        """Equilibrium with pure N₂, as [layer, member]."""
        depths_m = layer_depths_m(self.depth_m, len(self.n2_mg_l))
        return n2_saturation_mg_l(self.temperature_c, depths_m[:, np.newaxis], self.surface_pa)

    def layer_at(self, depth_m: float) -> int:
        """The layer in which a probe at this depth hangs."""
        return min(int(depth_m / self.layer_m), len(self.n2_mg_l) - 1)

    def with_nitrate(self, nitrate_mg_l: Array | float) -> Self:
        """The same column with this nitrate at every depth."""
        return replace(self, nitrate_mg_l=_filled(np.maximum(nitrate_mg_l, 0), self.n2_mg_l.shape))


@dataclass(frozen=True, slots=True, kw_only=True)
class Passage:
    """A column after some steps. Amounts are by member, in mg per litre of the whole column."""

    column: Column
    mean_n2_mg_l: Array  # over members, as [step, layer]
    n2_formed_mg_l: Array
    n2_lost_mg_l: Array  # to the air, or with the effluent less what the influent brought


@dataclass(frozen=True, slots=True, kw_only=True)
class StillPassage(Passage):
    """A passage without air."""

    bed_deficit_mg_l: Array  # the smallest in the bed, as [step, member]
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
    shape, step_h = (steps, members), step_s / S_PER_H
    n2, source = column.n2_mg_l.copy(), _filled(source_mg_l_h * step_h, shape)
    mean_n2, stripped = np.empty((steps, layers)), np.zeros(members)
    aerate_steps(
        n2,
        column.saturation_mg_l,
        N2_IN_AIR,
        _filled(absorbed_share, shape),
        _filled(onset_mg_l, (members,)),
        _filled(kla_n2_per_h * step_h, shape),
        _filled(dispersion_m2_s * (step_s / column.layer_m**2), shape),
        source,
        mean_n2,
        stripped,
    )
    return Passage(
        column=replace(column, n2_mg_l=n2).with_nitrate(column.nitrate_mg_l.mean(axis=0)),
        mean_n2_mg_l=mean_n2,
        n2_formed_mg_l=source.sum(axis=0),
        n2_lost_mg_l=stripped / layers,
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
) -> StillPassage:
    """Settle, wait or feed (eq. 2.12). Influent is in equilibrium with air.

    Upflow and the depth of the bed's top broadcast to [step, member], solids to [step, layer].
    Where influent mixes into water with nitrate, its COD adds to the rate, up to
    `influent_denitrification_mg_g_h` in pure influent; the published model leaves this out.
    It also leaves out that the oxygen in the water is used before any nitrate is.
    N₂ may pass saturation: a negative deficit says how much would leave as bubbles.
    """
    layers, members = column.n2_mg_l.shape
    shape, step_h = (steps, members), step_s / S_PER_H
    courant = _filled(upflow_m_h * (step_h / column.layer_m), shape)
    if not 0 <= courant.min(initial=0.0) <= courant.max(initial=0.0) < np.inf:
        raise ValueError("upflow_m_h must be finite and not negative")
    n2, nitrate = column.n2_mg_l.copy(), column.nitrate_mg_l.copy()
    mean_n2, deficit, ledger = np.zeros((steps, layers)), np.empty(shape), np.zeros((3, members))
    influent_n2 = N2_IN_AIR * n2_saturation_mg_l(column.temperature_c, 0.0, column.surface_pa)
    rates_mg_g_h = (denitrification_mg_g_h, influent_denitrification_mg_g_h)
    stand_steps(
        n2,
        nitrate,
        column.saturation_mg_l,
        np.array([influent_n2, np.full(members, influent_nitrate_mg_l)]),
        courant,
        _filled(dispersion_m2_s * step_s / column.layer_m**2, (members,)),
        step_h * np.array([_filled(rate, (members,)) for rate in rates_mg_g_h]),
        _filled(NITRATE_PER_OXYGEN * oxygen_mg_l, (members,)),
        _filled(solids_g_l, (steps, layers)),
        _filled(bed_top_m / column.layer_m, shape),
        mean_n2,
        deficit,
        ledger,
    )
    n2_lost, nitrate_lost, formed = ledger / layers
    return StillPassage(
        column=replace(column, n2_mg_l=n2, nitrate_mg_l=nitrate),
        mean_n2_mg_l=mean_n2,
        n2_formed_mg_l=formed,
        n2_lost_mg_l=n2_lost,
        bed_deficit_mg_l=deficit,
        nitrate_lost_mg_l=nitrate_lost,
    )


def _filled(values: Array | float, shape: tuple[int, ...]) -> Array:
    """As an array of that shape, for a kernel. One that needs no broadcasting is not copied."""
    if isinstance(values, np.ndarray) and values.shape == shape:
        return np.ascontiguousarray(values, dtype=np.float64)
    filled = np.empty(shape)
    filled[...] = values
    return filled
