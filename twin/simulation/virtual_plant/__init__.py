"""A simulated plant whose dissolved N₂ is known, against which the twin is judged."""

from twin.virtual_plant.faults import Fault
from twin.virtual_plant.plant import VirtualPlant, retagged
from twin.virtual_plant.plants import PLANTS
from twin.virtual_plant.reactor import VirtualReactor
from twin.virtual_plant.spec import PlantSpec
from twin.virtual_plant.truth import CycleTruth

__all__ = [
    "PLANTS",
    "CycleTruth",
    "Fault",
    "PlantSpec",
    "VirtualPlant",
    "VirtualReactor",
    "retagged",
]
