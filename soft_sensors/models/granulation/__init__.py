"""How granules grow from flocs: the cluster model of van Dijk (2022), chapter 5."""

from soft_sensors.models.granulation.column import Grid
from soft_sensors.models.granulation.inequality import gini, lorenz_curve
from soft_sensors.models.granulation.model import ClusterModel, CycleBalance
from soft_sensors.models.granulation.parameters import (
    PUBLISHED,
    SCENARIOS,
    CycleConditions,
    GranulationParameters,
    Scenario,
    SeedSludge,
    SelectionRamp,
)
from soft_sensors.models.granulation.population import Origin, Population
from soft_sensors.models.granulation.startup import Milestones, StartUp, run_scenario

__all__ = [
    "PUBLISHED",
    "SCENARIOS",
    "ClusterModel",
    "CycleBalance",
    "CycleConditions",
    "GranulationParameters",
    "Grid",
    "Milestones",
    "Origin",
    "Population",
    "Scenario",
    "SeedSludge",
    "SelectionRamp",
    "StartUp",
    "gini",
    "lorenz_curve",
    "run_scenario",
]
