"""Granule shape: the reversed Thiele modulus and the 2-D aggregate model behind it."""

from soft_sensors.models.morphology.thiele import (
    OUTGROWTH_SETTLING_FACTOR,
    RT_THRESHOLD,
    MonodUptake,
    rt_modulus,
    substrate_for_rt_mg_l,
)

__all__ = [
    "OUTGROWTH_SETTLING_FACTOR",
    "RT_THRESHOLD",
    "MonodUptake",
    "rt_modulus",
    "substrate_for_rt_mg_l",
]
