"""A finished reaction as a test of the forecast on which its end of aeration was decided."""

from dataclasses import replace

from soft_sensors.air_history import MIXING_IN_S
from soft_sensors.compiled import Array
from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.readings import Reaction, Readings
from soft_sensors.nutrients.track_record import TrackRecord

# Both assumed.
DECIDED_BEFORE_S = 360.0  # the end of aeration
SURFACE_LAG_S = 180.0  # after the stripping, until the probes have taken on its last water


def scored(learned: LearnedRates, reaction: Reaction) -> LearnedRates:
    """With that test in its records. `reaction` reaches into the settling."""
    if not (reaction.air.stripping and reaction.air.aerations):
        return learned
    (strip_s, settle_s), (began_s, ended_s) = reaction.air.stripping, reaction.air.aerations[-1]
    if ended_s - DECIDED_BEFORE_S < began_s + MIXING_IN_S:
        return learned
    uncorrected = replace(learned, records=LearnedRates().records)
    forecast = NutrientForecast.of(reaction.known_by(ended_s - DECIDED_BEFORE_S), uncorrected)
    lengths_s = (DECIDED_BEFORE_S, strip_s - ended_s, settle_s - strip_s)
    water = forecast.ahead(*([length_s / 60] for length_s in lengths_s)).stripped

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
