"""The cycles of an experiment, and the figures that Carver (2020) reports of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics.granules import Granules
from soft_sensors.models.biokinetics.stoichiometry import NH4, NO3, PO4

CLEAN_MG_L = 1.0  # removal is stable while ammonium and phosphate both end below this
_LAST_CYCLES = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class CycleAmounts:
    """One cycle. Amounts are per litre of reactor."""

    minutes: Array
    water: Array  # [step, solute], the mean over the depth
    aeration: tuple[int, int]  # the steps at which it starts and ends
    made_in_feed: Array  # by solute, through conversion
    denitrified_mg_l: float  # while aerated
    stored_pha_mg_l: Array  # by size, during the feed
    profiles: Array  # [component, shell, size], at the end

    @property
    def aerated_h(self) -> float:
        """How long the air was on."""
        first, last = self.aeration
        return float(self.minutes[last] - self.minutes[first]) / 60

    def removal_mg_l_h(self, solute: int) -> float:
        """From its peak after mixing until the solute is gone, or the air stops."""
        first, last = self.aeration
        first += int(self.water[first:last, solute].argmax())
        mg_l = self.water[first : last + 1, solute]
        gone = np.flatnonzero(mg_l[1:] <= CLEAN_MG_L)
        until = int(gone[0]) + 1 if gone.size else last - first
        return float(
            60 * (mg_l[0] - mg_l[until]) / (self.minutes[first + until] - self.minutes[first])
        )


@dataclass(frozen=True)
class Outcome:
    """A whole run."""

    granules: Granules
    cycles: tuple[CycleAmounts, ...]
    acetate_mg_l: float
    exchange_ratio: float
    feed_min: float

    @cached_property
    def days(self) -> Array:
        """The end of each cycle."""
        return np.cumsum([cycle.minutes[-1] / 1440 for cycle in self.cycles])

    @cached_property
    def effluent(self) -> Array:
        """`[cycle, solute]`: the water at the end of each cycle."""
        return np.array([cycle.water[-1] for cycle in self.cycles])

    @cached_property
    def _clean(self) -> list[int]:
        ammonium = np.array([cycle.water[cycle.aeration[1], NH4] for cycle in self.cycles])
        return np.flatnonzero(np.maximum(ammonium, self.effluent[:, PO4]) <= CLEAN_MG_L).tolist()

    @property
    def stable_from_d(self) -> float | None:
        """When the thesis's phase ii, with complete removal, begins; None if it never does."""
        return float(self.days[self._clean[0]]) if self._clean else None

    @property
    def stable_cycles(self) -> list[CycleAmounts]:
        """Those of phase ii; without one, the last ten."""
        return [self.cycles[i] for i in self._clean] or list(self.cycles[-_LAST_CYCLES:])

    @property
    def typical(self) -> CycleAmounts:
        """The middle one of them."""
        return self.stable_cycles[len(self.stable_cycles) // 2]

    @property
    def phosphate_fades_d(self) -> float | None:
        """When effluent phosphate rises above 1 mg/L for good; None if it never does."""
        removed = np.flatnonzero(self.effluent[:, PO4] <= CLEAN_MG_L)
        first_lost = int(removed[-1]) + 1 if removed.size else 0
        return float(self.days[first_lost]) if first_lost < len(self.cycles) else None

    def rates_mg_l_h(self) -> dict[str, float]:
        """Table 4: means over the stable cycles."""
        by_cycle = [
            (
                cycle.removal_mg_l_h(NH4),
                cycle.denitrified_mg_l / cycle.aerated_h,
                cycle.made_in_feed[PO4] * 60 / self.feed_min,
                cycle.removal_mg_l_h(PO4),
            )
            for cycle in self.stable_cycles
        ]
        return dict(zip(RATES, np.mean(by_cycle, axis=0).tolist(), strict=True))

    def summary(self) -> dict[str, float | bool | None]:
        """The rates, and what else sets one run apart from another."""
        fed_mg_l, stored_mg_l = (
            self.acetate_mg_l * self.exchange_ratio,
            self.stored_pha_mg_l().sum(),
        )
        figures = {
            "acetate_mg_l": self.acetate_mg_l,
            "exchange_ratio": self.exchange_ratio,
            **self.rates_mg_l_h(),
            "effluent_nitrate_mg_l": np.mean([c.water[-1, NO3] for c in self.stable_cycles]),
            "pha_per_acetate_pct": 100 * stored_mg_l / fed_mg_l if fed_mg_l else None,
            "phosphate_fades_d": self.phosphate_fades_d,
        }
        rounded = {key: None if x is None else round(float(x), 3) for key, x in figures.items()}
        return {**rounded, "stable": bool(self._clean)}

    def stored_pha_mg_l(self) -> Array:
        """By size, in a stable cycle's feed."""
        return np.asarray(np.mean([cycle.stored_pha_mg_l for cycle in self.stable_cycles], axis=0))

    def content_kg_m3(self, component: int) -> Array:
        """By size, per volume of granule, in the last stable cycle."""
        g_m3 = self.stable_cycles[-1].profiles[component]
        return np.asarray(self.granules.shell_share @ g_m3 / 1000)


RATES = (
    "ammonium_removal",
    "simultaneous_denitrification",
    "phosphate_release",
    "phosphate_uptake",
)
