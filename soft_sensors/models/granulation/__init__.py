"""How granules grow from flocs: the cluster model of van Dijk (2022), chapter 5."""

from soft_sensors.granulation.column import Grid
from soft_sensors.granulation.inequality import gini, lorenz_curve
from soft_sensors.granulation.model import ClusterModel, CycleBalance
from soft_sensors.granulation.parameters import (
    PUBLISHED,
    SCENARIOS,
    CycleConditions,
    GranulationParameters,
    Scenario,
    SeedSludge,
    SelectionRamp,
)
from soft_sensors.granulation.population import Origin, Population
from soft_sensors.granulation.startup import Milestones, StartUp, run_scenario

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
