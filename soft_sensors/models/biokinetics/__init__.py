"""ASM2d in radially resolved granules of several sizes (Carver 2020)."""

from soft_sensors.biokinetics.aeration import OxygenControl, oxygen_saturation_g_m3
from soft_sensors.biokinetics.granules import Granules
from soft_sensors.biokinetics.kinetics import Kinetics
from soft_sensors.biokinetics.reactor import GranuleReactor
from soft_sensors.biokinetics.stoichiometry import COMPONENTS, amounts

__all__ = [
    "COMPONENTS",
    "GranuleReactor",
    "Granules",
    "Kinetics",
    "OxygenControl",
    "amounts",
    "oxygen_saturation_g_m3",
]
