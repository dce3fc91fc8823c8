"""A simulated plant whose dissolved N₂ is known, against which the twin is judged."""

from twin.simulation.virtual_plant.faults import InjectedFault
from twin.simulation.virtual_plant.plant import VirtualPlant, retagged
from twin.simulation.virtual_plant.plants import PLANTS
from twin.simulation.virtual_plant.reactor import VirtualReactor
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.truth import CycleTruth

__all__ = [
    "PLANTS",
    "CycleTruth",
    "InjectedFault",
    "PlantSpec",
    "VirtualPlant",
    "VirtualReactor",
    "retagged",
]
