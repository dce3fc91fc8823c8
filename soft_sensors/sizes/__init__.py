"""The live size estimate: a sectional granulation model, its ensemble and its look-ahead."""

from soft_sensors.sizes.correction import with_analysis, with_curve, with_mlss, with_svi
from soft_sensors.sizes.ensemble import Ensemble, Regime
from soft_sensors.sizes.grid import SizeGrid
from soft_sensors.sizes.lookahead import Aims, PressureChoice, choose
from soft_sensors.sizes.model import SectionalModel
from soft_sensors.sizes.startup import run_startup
from soft_sensors.sizes.state import Sludge, Traits

__all__ = [
    "Aims",
    "Ensemble",
    "PressureChoice",
    "Regime",
    "SectionalModel",
    "SizeGrid",
    "Sludge",
    "Traits",
    "choose",
    "run_startup",
    "with_analysis",
    "with_curve",
    "with_mlss",
    "with_svi",
]
