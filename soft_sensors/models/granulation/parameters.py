"""Constants, cycle and scenarios of the granulation model (van Dijk 2022, chapter 5)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Literal, get_args

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.settling import CHAPTER_5, SettlingParameters, utrecht

SMALL_FROM_UM = 200.0  # §5.3.1: flocs and proto-granules below, small granules above
LARGE_FROM_UM = 1000.0
LARGEST_UM = 10_000.0  # above anything that breakage lets live

Feeding = Literal["plug-flow", "mixed", "unselective"]


def _require(owner: object, ranges: Mapping[str, tuple[float, float]]) -> None:
    for name, (low, high) in ranges.items():
        value = getattr(owner, name)
        if not low <= value <= high:
            raise ValueError(f"{name} is {value!s:.20}; give a value from {low:g} to {high:g}")


@dataclass(frozen=True, slots=True, kw_only=True)
class GranulationParameters:
    """Table 5.2. GFS is granule-forming substrate: the COD that can be stored as PHA."""

    settling: SettlingParameters = CHAPTER_5
    peclet: float = 250.0
    water_diffusivity_m2_s: float = 1.21e-9  # at 25 °C
    granule_diffusivity_m2_s: float = 2.4e-10  # at 25 °C
    gfs_half_saturation_mg_l: float = 1.0
    pha_half_saturation_mg_l: float = 1.0
    max_uptake_g_g_s: float = 2.78e-5
    max_pha_mg_l: float = 7500.0  # per litre of granule
    gfs_yield_g_g: float = 0.32
    ngfs_yield_g_g: float = 0.32
    new_floc_um: float = 100.0  # §5.2.2; also the smallest fragment
    breakage_um: float = 4000.0  # eq. 5.16: half of the granules of this size break each cycle
    breakage_width_um: float = 200.0  # eq. 5.16: the inverse of 5000 per metre

    def __post_init__(self) -> None:
        ranges = {
            "peclet": (1.0, 1e6),
            "water_diffusivity_m2_s": (1e-11, 1e-7),
            "granule_diffusivity_m2_s": (1e-12, 1e-7),
            "gfs_half_saturation_mg_l": (0.1, 1000.0),
            "pha_half_saturation_mg_l": (0.01, 10_000.0),
            "max_uptake_g_g_s": (1e-7, 1e-3),
            "max_pha_mg_l": (100.0, 1e5),
            "gfs_yield_g_g": (0.0, 1.0),
            "ngfs_yield_g_g": (0.0, 1.0),
            "new_floc_um": (50.0, SMALL_FROM_UM),
            "breakage_um": (500.0, LARGEST_UM),
            "breakage_width_um": (20.0, 2000.0),
        }
        _require(self, ranges)

    @property
    def max_uptake_mg_l_s(self) -> float:
        """Uptake per litre of granule when nothing limits it."""
        return 1000 * self.max_uptake_g_g_s * self.settling.granule_solids_g_l

    def breakage_chance(self, diameter_um: Array) -> Array:
        """The chance that a granule breaks in one cycle (eq. 5.16)."""
        chance: Array = 1 / (1 + np.exp((self.breakage_um - diameter_um) / self.breakage_width_um))
        return chance


PUBLISHED = GranulationParameters()


@dataclass(frozen=True, slots=True, kw_only=True)
class CycleConditions:
    """One cycle: settle, waste, feed, react. The defaults are the reference case's (§5.3.1)."""

    depth_m: float = 6.0
    exchange_ratio: float = 0.25
    feed_min: float = 60.0
    settle_min: float = 30.0
    temperature_c: float = 19.85  # 293 K
    gfs_mg_l: float = 200.0
    ngfs_mg_l: float = 300.0  # the biodegradable COD that cannot be stored, and grows flocs
    selection_pressure_m_h: float = 3.0  # 0: no selective wasting
    mixed_wasting_fraction: float = 0.0  # of the mixed liquor, after the reaction
    max_mlss_g_l: float = 25.0  # whatever exceeds this is wasted mixed as well
    # "mixed": one pulse into a stirred tank. "unselective": all sizes settle alike while fed.
    feeding: Feeding = "plug-flow"

    def __post_init__(self) -> None:
        ranges = {
            "depth_m": (0.5, 20.0),
            "exchange_ratio": (0.0, 1.0),
            "feed_min": (1.0, 720.0),
            "settle_min": (0.0, 720.0),
            "temperature_c": (0.0, 50.0),
            "gfs_mg_l": (0.0, 5000.0),
            "ngfs_mg_l": (0.0, 5000.0),
            "selection_pressure_m_h": (0.0, 100.0),
            "mixed_wasting_fraction": (0.0, 1.0),
            "max_mlss_g_l": (0.1, 25.0),
        }
        _require(self, ranges)
        if self.feeding not in get_args(Feeding):
            raise ValueError(f"feeding must be one of {', '.join(get_args(Feeding))}")

    @property
    def upflow_m_h(self) -> float:
        """Superficial velocity during feeding. It follows from the batch, not from Table 5.2."""
        return self.exchange_ratio * self.depth_m * 60 / self.feed_min

    @property
    def wasting_depth_m(self) -> float:
        """After settling, all sludge above this depth is wasted."""
        return self.selection_pressure_m_h * self.settle_min / 60


@dataclass(frozen=True, slots=True, kw_only=True)
class SelectionRamp:
    """The published start-up: raise the selection pressure while there is sludge enough."""

    step_m_h: float = 0.01  # per cycle; not published, calibrated
    above_mlss_g_l: float = 3.0  # §5.3.1
    max_m_h: float = 6.0

    def __post_init__(self) -> None:
        _require(self, {"step_m_h": (0, 10), "above_mlss_g_l": (0.1, 25), "max_m_h": (0, 100)})

    def next_m_h(self, pressure_m_h: float, mlss_g_l: float) -> float:
        """The next cycle's selection pressure. It never falls."""
        if mlss_g_l <= self.above_mlss_g_l:
            return pressure_m_h
        return max(pressure_m_h, min(pressure_m_h + self.step_m_h, self.max_m_h))


@dataclass(frozen=True, slots=True, kw_only=True)
class SeedSludge:
    """What the reactor starts with. The default is the reference case's flocs."""

    diameters_um: tuple[float, ...] = (100.0,)
    g_l: tuple[float, ...] = (2.0,)

    def __post_init__(self) -> None:
        if len(self.diameters_um) != len(self.g_l):
            raise ValueError("give one concentration in g_l for each size in diameters_um")
        if not all(20 <= size <= LARGEST_UM for size in self.diameters_um):
            raise ValueError(f"give diameters_um from 20 to {LARGEST_UM:g}")
        if not (all(mass >= 0 for mass in self.g_l) and 0.01 <= sum(self.g_l) <= 25):
            raise ValueError("give concentrations of at least 0 that add up to 0.01 to 25 g/L")

    def with_granules(self, added_g_l: float) -> "SeedSludge":
        """This sludge, and granules in the sizes of the mature Utrecht plant (Table 3.2)."""
        sizes_um, mature_g_l = utrecht.DIAMETERS_UM[1:], utrecht.G_L[1:]
        added = tuple(added_g_l * mass / sum(mature_g_l) for mass in mature_g_l)
        return SeedSludge(diameters_um=self.diameters_um + sizes_um, g_l=self.g_l + added)


FLOCS = SeedSludge()


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """A start-up. `conditions` holds the first selection pressure, and the MLSS to reach."""

    conditions: CycleConditions = CycleConditions(max_mlss_g_l=8.0)
    ramp: SelectionRamp = SelectionRamp()
    seed_sludge: SeedSludge = FLOCS
    parameters: GranulationParameters = PUBLISHED
    days: int = 365
    cycles_per_day: int = 4

    def __post_init__(self) -> None:
        _require(self, {"days": (1, 3650), "cycles_per_day": (1, 24)})
        if self.conditions.feed_min + self.conditions.settle_min >= 1440 / self.cycles_per_day:
            raise ValueError(
                "feeding and settling fill the cycle; shorten them, or run fewer a day"
            )


REFERENCE = Scenario()
_CYCLE = REFERENCE.conditions

# §5.3.2 to §5.3.6.
SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        "reference": REFERENCE,
        "mixed-feeding": Scenario(conditions=replace(_CYCLE, feeding="mixed")),
        "feed-15-min": Scenario(conditions=replace(_CYCLE, feed_min=15.0)),
        "feed-30-min": Scenario(conditions=replace(_CYCLE, feed_min=30.0)),
        "no-selective-wasting": Scenario(
            conditions=replace(_CYCLE, selection_pressure_m_h=0.0, max_mlss_g_l=3.0),
            ramp=SelectionRamp(step_m_h=0.0),
        ),
        "low-gfs": Scenario(conditions=replace(_CYCLE, gfs_mg_l=100.0, ngfs_mg_l=400.0)),
        "no-selective-feeding": Scenario(conditions=replace(_CYCLE, feeding="unselective")),
    }
)
