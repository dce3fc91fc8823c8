"""The columns of a cycle that need no model."""

import math
from dataclasses import dataclass

from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.early_warning.measuring import watched_columns
from twin.engine.emissions.n2o import measure_emission
from twin.engine.nutrients.indicators import Figures, measure_cycle
from twin.engine.signals.held import HeldSamples
from twin.engine.wording import condition
from twin.reasons import because
from twin.records import Value
from twin.views import Condition


@dataclass(frozen=True, slots=True)
class Totals:
    """The figures, every column that they give, and what the emission calls for."""

    figures: Figures
    values: dict[str, Value]
    n2o: list[Condition] | None = None  # None if the emission was not judged


def measure(
    data: CycleData, samples: HeldSamples, baselines: Baselines, *, gwp: float, finished: bool
) -> Totals:
    """What the data shows. Unless the reaction has `finished`, sums stay unknown."""
    trace, cycle, batch, reactor = data.trace, data.cycle, data.batch, data.reactor
    figures = measure_cycle(
        trace, samples, cycle, batch, reactor, lag_min=data.lag_min, finished=finished
    )
    values: dict[str, Value] = {**figures}
    if finished and reactor.has_strip_code and trace.saw("strip"):
        values["strip_actual_min"] = max(cycle.stripped_min() - data.air.airless_min, 0.0)
    if not (finished and cycle.has("feed")):
        return Totals(figures, values)
    load_kg = figures.get("n_load_kg", math.nan)
    values |= measure_emission(data, baselines, load_kg=load_kg, gwp=gwp)
    values |= watched_columns(data)
    values["analyser_lag_min"] = data.lag_min
    values["weather"] = "rain" if batch.rain else "dry"
    hint = values.get("n2o_hint")
    return Totals(figures, values, [_n2o_condition(hint)] if isinstance(hint, str) else [])


def _n2o_condition(hint: str) -> Condition:
    return condition("n2o", "n2o", "low", because("n2o_high"), action=hint)
