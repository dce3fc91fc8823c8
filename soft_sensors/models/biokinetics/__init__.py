"""ASM2d in radially resolved granules of several sizes (Carver 2020)."""

from soft_sensors.models.biokinetics.aeration import OxygenControl, oxygen_saturation_g_m3
from soft_sensors.models.biokinetics.granules import Granules
from soft_sensors.models.biokinetics.kinetics import Kinetics
from soft_sensors.models.biokinetics.reactor import GranuleReactor
from soft_sensors.models.biokinetics.stoichiometry import COMPONENTS, amounts

__all__ = [
    "COMPONENTS",
    "GranuleReactor",
    "Granules",
    "Kinetics",
    "OxygenControl",
    "amounts",
    "oxygen_saturation_g_m3",
]
