"""The settling constants of van Dijk (2022), chapters 3 and 5, and the twin's own set."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from soft_sensors.water import DENSITY_KG_M3


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlingParameters:
    """How granules fall, alone and in a crowd. The defaults are chapter 3's."""

    granule_density_kg_m3: float = 1035.0  # §3.3.1
    granule_solids_g_l: float = 50.0  # dry solids per litre of granule, Table 5.2
    drag_factor: float = 22.57  # eq. 3.17, fitted for 1 < Re < 50
    drag_exponent: float = -0.690
    fluidising_ratio: float = 0.5  # fluidising over terminal velocity, §3.3.2
    # The expansion index: by eq. 3.11, by eq. 5.13, or as a power of the size.
    index_from: Literal["reynolds", "archimedes", "size"] = "reynolds"
    index_at_1500_um: float = 5.79  # §3.3.2; these two count only with "size"
    index_exponent: float = 0.0
    # Whether upflow speeds up between the granules. Only then does a bed expand as in eq. 3.9.
    interstitial_upflow: bool = False
    min_voidage: float = 0.5  # a packed bed, §5.2.3; 0.519 was measured in §3.3.2
    # The apparent voidage counts only where it exceeds the bulk's by this much. -1: everywhere.
    apparent_margin: float = -1.0
    floc_um: float = 0.0  # smaller particles are caught in flocs, and settle as this size

    def __post_init__(self) -> None:
        ranges = {
            "granule_density_kg_m3": (DENSITY_KG_M3, 2 * DENSITY_KG_M3),
            "granule_solids_g_l": (0.0, 1000.0),
            "drag_factor": (0.0, math.inf),
            "drag_exponent": (-2.0, 0.5),
            "fluidising_ratio": (0.0, 10.0),
            "min_voidage": (0.25, 1.0),
            "index_at_1500_um": (2.0, 12.0),
            "index_exponent": (-1.0, 0.5),
        }
        for name, (low, high) in ranges.items():
            if not low < getattr(self, name) < high:
                raise ValueError(f"{name} must lie between {low:g} and {high:g}")
        if not (0 <= self.floc_um < math.inf and -1 <= self.apparent_margin <= 1):
            raise ValueError("floc_um must be at least 0, and apparent_margin between -1 and 1")


CHAPTER_3 = SettlingParameters()

# §5.2.3. The floc size is not published. At 210 µm a blanket of 3 g/L falls at the reference
# case's first selection pressure of 3 m/h; at the literal 100 µm that case washes out.
CHAPTER_5 = replace(
    CHAPTER_3, fluidising_ratio=0.8, index_from="archimedes", apparent_margin=0.1, floc_um=210.0
)

# Chapter 3's constants, with one fitted by validation/settling_fit.py: the power of the size in the
# index. Flocs were not measured; at this size a blanket of 3 g/L falls at 3 m/h (§5.3.1).
TWIN = replace(
    CHAPTER_3, index_from="size", index_exponent=-0.51, interstitial_upflow=True, floc_um=409.0
)
