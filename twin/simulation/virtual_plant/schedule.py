"""Who is fed when, and with what. The plan never depends on the advice that is followed."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import amounts
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.weather import Weather

RAIN_SHARE = 0.2  # a batch with more rainwater than this counts as rain
_RESERVE = 0.25  # of a reactor's volume, always left in the buffer
_CAPACITY = 1.5  # likewise; more overflows
_SHORTEN_ABOVE = 0.8  # of the largest batch: cycles shorten to keep batches below this


@dataclass(frozen=True, slots=True, kw_only=True)
class PlannedFeed:
    """One feed, as planned for the plant's own stripping time."""

    start_s: float
    feed_s: float
    volume_m3: float
    buffer_m3: float  # just before it
    rain_share: float
    influent: Array  # by ASM2d component, g/m³

    @property
    def rain(self) -> bool:
        """Whether this is a rain-weather batch."""
        return self.rain_share > RAIN_SHARE


class Schedule:
    """The plant's batches in order; reactor `r` of `n` gets numbers r, r + n, and so on."""

    def __init__(self, spec: PlantSpec, weather: Weather, start_s: float) -> None:
        self._spec, self._weather = spec, weather
        self._batches: list[PlannedFeed] = []
        self._dry_m3 = spec.sewage.exchange_ratio * spec.volume_m3
        self._dry_turn_s = 60 * spec.timetable.cycle_min / len(spec.reactors)
        self._turn_s = self._dry_turn_s
        self._time_s = start_s - self._turn_s
        # Water, rainwater, and the volumes of mean sewage that hold as much COD and nitrogen.
        self._buffer_m3 = _RESERVE * spec.volume_m3 * np.array([1.0, 0.0, 1.0, 1.0])
        self.mean = PlannedFeed(
            start_s=start_s,
            feed_s=60 * spec.timetable.feed_min,
            volume_m3=self._dry_m3,
            buffer_m3=self._dry_m3,
            rain_share=0.0,
            influent=self._influent(1.0, 1.0),
        )

    def __getitem__(self, number: int) -> PlannedFeed:
        while len(self._batches) <= number:
            self._batches.append(self._plan())
        return self._batches[number]

    def buffer_m3(self, times_s: Array, number: int, start_s: float) -> Array:
        """The buffer's content within a cycle of batch `number`, which really began then."""
        turns = len(self._spec.reactors) + 1
        first = max(number - turns, 0)
        batches = [self[i] for i in range(first, number + turns + 1)]
        drawn_m3 = np.cumsum([0.0] + [batch.volume_m3 for batch in batches[:-1]])
        arrived_m3 = drawn_m3 + [batch.buffer_m3 for batch in batches]
        level_m3 = np.interp(times_s, [batch.start_s for batch in batches], arrived_m3)
        for i, batch in enumerate(batches, first):
            since_s = times_s - (start_s if i == number else batch.start_s)
            level_m3 -= batch.volume_m3 * np.minimum(np.maximum(since_s / batch.feed_s, 0), 1)
        return np.asarray(np.maximum(level_m3, 0.0))

    def _plan(self) -> PlannedFeed:
        spec, table = self._spec, self._spec.timetable
        inflow = self._weather.inflow(self._time_s + self._turn_s * (np.arange(8) + 0.5) / 8)
        self._buffer_m3 += np.mean(inflow, axis=1) * self._dry_m3 * self._turn_s / self._dry_turn_s
        self._buffer_m3 *= min(1.0, _CAPACITY * spec.volume_m3 / self._buffer_m3[0])
        self._time_s += self._turn_s

        held_m3 = float(self._buffer_m3[0])
        _, rain_share, cod, nitrogen = (self._buffer_m3 / held_m3).tolist()
        largest_m3 = table.largest_exchange_ratio * spec.volume_m3
        volume_m3 = min(held_m3 - _RESERVE * spec.volume_m3, largest_m3)
        self._buffer_m3 *= 1 - volume_m3 / held_m3

        haste = volume_m3 * self._dry_turn_s / self._turn_s / (_SHORTEN_ABOVE * largest_m3)
        haste = min(max(haste, 1.0), table.cycle_min / table.rain_cycle_min)
        self._turn_s = round(self._dry_turn_s / haste)
        return PlannedFeed(
            start_s=self._time_s,
            feed_s=60 * (table.rain_feed_min if haste > 1 else table.feed_min),
            volume_m3=volume_m3,
            buffer_m3=held_m3,
            rain_share=rain_share,
            influent=self._influent(cod, nitrogen),
        )

    def _influent(self, cod: float, nitrogen: float) -> Array:
        sewage = self._spec.sewage
        return amounts(
            acetate=cod * sewage.acetate_mg_l,
            fermentable=cod * sewage.fermentable_mg_l,
            slow=cod * sewage.slow_mg_l,
            inert=cod * sewage.inert_mg_l,
            heterotrophs=cod * 15.0,  # sewage seeds the reactor; assumed
            nitrifiers=cod * 0.1,
            ammonium=nitrogen * sewage.ammonium_mg_l,
            phosphate=nitrogen * sewage.phosphate_mg_l,
        )
