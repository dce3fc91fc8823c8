"""The size grid, and the way from sieve classes to it and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.parameters import SMALL_FROM_UM

SMALLEST_UM = 100.0  # a new floc: van Dijk (2022), §5.2.2
LARGEST_UM = 6500.0  # eq. 5.16 breaks anything long before this
_TAIL_WIDTH = 1.2  # of the coarsest, open class, in ln(volume): 1.5 times its sieve; assumed
_USEFUL_UM = (120.0, 5000.0)  # outside this, the model has no sizes to tell apart
_CLOSEST_SIEVES = 1.07  # two sections apart


def ln_volume(diameter_um: Array | Sequence[float] | float) -> Array:
    """ln of the volume over that of a new floc; 0 for anything smaller."""
    return 3 * np.log(np.maximum(np.asarray(diameter_um, dtype=np.float64) / SMALLEST_UM, 1.0))


def resolved(
    sieves_um: Sequence[float], g_l: Sequence[float]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """A sieve analysis without the sieves that the model cannot use; their classes are joined."""
    kept_um: list[float] = []
    joined_g_l = [g_l[0]]
    for sieve_um, above_g_l in zip(sieves_um, g_l[1:], strict=True):
        finest_um = _CLOSEST_SIEVES * kept_um[-1] if kept_um else _USEFUL_UM[0]
        if finest_um <= sieve_um <= _USEFUL_UM[1]:
            kept_um.append(sieve_um)
            joined_g_l.append(above_g_l)
        else:
            joined_g_l[-1] += above_g_l
    return tuple(kept_um), tuple(joined_g_l)


@dataclass(frozen=True)
class SizeGrid:
    """Sections of equal width in ln(volume). Mass is spread evenly within each."""

    step: float = 0.1

    def __post_init__(self) -> None:
        if not 0.005 <= self.step <= 0.5:
            raise ValueError(f"step must be from 0.005 to 0.5, got {self.step}")

    @cached_property
    def edges(self) -> Array:
        """Edges of the sections, in ln(volume)."""
        return self.step * np.arange(math.ceil(ln_volume(LARGEST_UM) / self.step) + 1.0)

    @cached_property
    def diameters_um(self) -> Array:
        """The middle of each section."""
        return SMALLEST_UM * np.exp((self.edges[:-1] + self.step / 2) / 3)

    def class_shares(self, sieves_um: Sequence[float]) -> Array:
        """The share of each section in each sieve class, finest first: [sections, classes]."""
        return _class_shares(self, tuple(sieves_um))

    def percentiles_um(self, g_l: Array, shares: Sequence[float]) -> Array:
        """The sizes below which these shares of the mass lie: [members, shares]."""
        passing = np.cumsum(g_l, axis=1)
        wanted = passing[:, -1:] * np.asarray(shares)
        section = (passing[:, None, :] < wanted[:, :, None]).sum(axis=2)
        member = np.arange(len(g_l))[:, None]
        beyond = (passing[member, section] - wanted) / g_l[member, section]
        return np.asarray(SMALLEST_UM * np.exp((section + 1 - beyond) * self.step / 3))

    def shape(self, sieves_um: Sequence[float], floc_decays: Array) -> Array:
        """How mass is taken to lie within sieve classes, for each decay; `rescale` it.

        Among flocs, mass falls by exp(-decay) per unit of ln(volume), as it does while they grow
        and are wasted alike. In the coarsest class it tails off; elsewhere it is even.
        """
        middles = ln_volume(self.diameters_um)
        flocs = floc_decays[:, None] * np.minimum(middles, ln_volume(SMALL_FROM_UM))
        beyond = np.maximum(middles - ln_volume(max(sieves_um[-1], SMALL_FROM_UM)), 0.0)
        return np.asarray(np.exp(-flocs - np.minimum((beyond / _TAIL_WIDTH) ** 2, 50.0)))

    def rescale(self, g_l: Array, sieves_um: Sequence[float], wanted_g_l: Array) -> Array:
        """`g_l` [members, sections] with the wanted mass in each sieve class, its shape kept.

        A section that straddles a sieve serves two classes, so the factors are iterated.
        """
        shares = self.class_shares(sieves_um)
        scaled = g_l + 1e-100
        for _ in range(30):
            factors = wanted_g_l / np.maximum(scaled @ shares, 1e-300)
            # Geometric, so that the section at a sieve cannot carry mass into an empty class.
            scaled = scaled * np.exp(np.log(np.maximum(factors, 1e-30)) @ shares.T)
            if np.abs(scaled @ shares - wanted_g_l).max() < 1e-7:
                break
        total_g_l = wanted_g_l.sum(axis=1, keepdims=True)
        return np.asarray(scaled * total_g_l / scaled.sum(axis=1, keepdims=True))


@lru_cache(maxsize=64)
def _class_shares(grid: SizeGrid, sieves_um: tuple[float, ...]) -> Array:
    cuts = np.concatenate(([0.0], ln_volume(sieves_um), [math.inf]))
    shares = np.diff(np.clip((cuts - grid.edges[:-1, None]) / grid.step, 0.0, 1.0), axis=1)
    shares.flags.writeable = False
    return shares
