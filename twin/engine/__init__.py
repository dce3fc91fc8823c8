"""One engine for live use and replay."""

from twin.engine.advice.what_if import what_if
from twin.engine.figures.emissions import n2o_totals
from twin.engine.plant_engine import PlantEngine
from twin.engine.reactor_engine import ReactorEngine
from twin.engine.recording.sisters import review_sisters

__all__ = ["PlantEngine", "ReactorEngine", "n2o_totals", "review_sisters", "what_if"]
