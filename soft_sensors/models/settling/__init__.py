"""Settling and fluidisation of granular sludge (van Dijk 2022, chapter 3)."""

from soft_sensors.models.settling.column import Suspension, bed_height_m, solids_history
from soft_sensors.models.settling.parameters import (
    CHAPTER_3,
    CHAPTER_5,
    TWIN,
    SettlingParameters,
)
from soft_sensors.models.settling.velocity import (
    expanded_voidage,
    hindrance,
    particle_gap_um,
    settling_properties,
    terminal_velocity_m_h,
)

__all__ = [
    "CHAPTER_3",
    "CHAPTER_5",
    "TWIN",
    "SettlingParameters",
    "Suspension",
    "bed_height_m",
    "expanded_voidage",
    "hindrance",
    "particle_gap_um",
    "settling_properties",
    "solids_history",
    "terminal_velocity_m_h",
]
