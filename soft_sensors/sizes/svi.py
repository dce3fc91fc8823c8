"""The sludge volume indices of a mixture of flocs and granules.

Volumes add up. The two volumes put a line through the four full-scale sludges of van Dijk (2022),
Table 3.1 and §2.2.1, which hold 64 to 84 % granules; beyond those it is assumed.
"""

from soft_sensors.compiled import Array

GRANULES_ML_G, FLOCS_ML_G = 22.0, 125.0  # after 30 minutes
# Granules have settled after five minutes, while flocs alone still take twice their volume.
# Assumed; it gives the ratio of 1.2 that §2.2.1 reports for 84 % granules.
FLOCS_UNSETTLED = 1.1
FULL_CYLINDER_ML_L = 800.0  # assumed: above this, the walls and the crowd decide


def svi30_ml_g(floc_share: Array, floc_volume: Array | float = 1.0) -> Array:
    """`floc_volume` is this plant's factor on `FLOCS_ML_G`."""
    return (1 - floc_share) * GRANULES_ML_G + floc_share * floc_volume * FLOCS_ML_G


def svi_ratio(floc_share: Array, unsettled: Array | float = 1.0) -> Array:
    """SVI₅ over SVI₃₀. `unsettled` is this plant's factor on `FLOCS_UNSETTLED`."""
    return 1 + floc_share * unsettled * FLOCS_UNSETTLED
