"""A finished reaction as a test of the forecast on which its end of aeration was decided."""

import math
from dataclasses import replace

from soft_sensors.compiled import Array
from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.nutrients.hindcast import LONGEST_PULSE_S, MIXING_IN_S
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.readings import Reaction, Readings
from soft_sensors.nutrients.track_record import TrackRecord

# Both assumed.
DECIDED_BEFORE_S = 360.0  # the end of aeration
SURFACE_LAG_S = 180.0  # after the stripping, until the probes have taken on its last water


def scored(learned: LearnedRates, reaction: Reaction) -> LearnedRates:
    """With that test in its records. `reaction` reaches into the settling."""
    strip_s, settle_s = max(reaction.strip_spans, default=(-math.inf, -math.inf))
    spans = [(start_s, min(end_s, strip_s)) for start_s, end_s in reaction.air_spans]
    lasting = [(start_s, end_s) for start_s, end_s in spans if end_s - start_s > LONGEST_PULSE_S]
    if not lasting or lasting[-1][1] - DECIDED_BEFORE_S < lasting[-1][0] + MIXING_IN_S:
        return learned
    ended_s = lasting[-1][1]
    uncorrected = replace(learned, records=LearnedRates().records)
    forecast = NutrientForecast.of(reaction.known_by(ended_s - DECIDED_BEFORE_S), uncorrected)
    spells_s = (DECIDED_BEFORE_S, strip_s - ended_s, settle_s - strip_s)
    water = forecast.ahead(*([spell_s / 60] for spell_s in spells_s)).stripped

    def after(
        record: TrackRecord, forecast_mg_l: Array | None, probe: Readings | None
    ) -> TrackRecord:
        if forecast_mg_l is None or probe is None:
            return record
        came_mg_l = probe.mg_l[probe.time_s >= settle_s + SURFACE_LAG_S]
        return record.after(forecast_mg_l[0], float(came_mg_l[0])) if came_mg_l.size else record

    ammonium = after(learned.records[0], water.ammonium_mg_l, reaction.ammonium)
    phosphate = after(learned.records[1], water.phosphate_mg_l, reaction.phosphate)
    return replace(learned, records=(ammonium, phosphate))
