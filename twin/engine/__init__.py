"""One engine for live use and replay."""

from twin.engine.emissions.n2o import n2o_totals
from twin.engine.planning.what_if import what_if
from twin.engine.plant_engine import PlantEngine
from twin.engine.quality.sisters import review_sisters
from twin.engine.reactor_engine import ReactorEngine

__all__ = ["PlantEngine", "ReactorEngine", "n2o_totals", "review_sisters", "what_if"]
