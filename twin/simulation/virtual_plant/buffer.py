"""The influent buffer, and the batches that are drawn from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import amounts
from twin.simulation.virtual_plant.spec import PlantSpec, Sewage
from twin.simulation.virtual_plant.weather import Weather

RAIN_SHARE = 0.2  # a batch with more rainwater than this counts as rain
_RESERVE = 0.25  # of a reactor's volume, left in the buffer
_CAPACITY = 1.5  # likewise; more overflows
_MIDDLES = (np.arange(8) + 0.5) / 8


@dataclass(frozen=True, slots=True, kw_only=True)
class PlannedFeed:
    """One feed. Reactor `r` of `n` gets the numbers r, r + n, and so on."""

    number: int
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


class Buffer:
    """It is well mixed."""

    def __init__(self, spec: PlantSpec, weather: Weather, time_s: float, cycle_min: float) -> None:
        """In mean dry weather, a mean batch arrives for each reactor within `cycle_min`."""
        self._spec, self._weather, self.time_s = spec, weather, time_s
        self._dry_m3_s = len(spec.reactors) * spec.dry_batch_m3 / (60 * cycle_min)
        # Water, rainwater, and the volumes of mean sewage that hold as much COD and nitrogen.
        self._held_m3 = _RESERVE * spec.volume_m3 * np.array([1.0, 0.0, 1.0, 1.0])
        self.overflow_m3 = 0.0

    @property
    def held_m3(self) -> float:
        """All of its water."""
        return float(self._held_m3[0])

    @property
    def spare_m3(self) -> float:
        """What it holds above its reserve."""
        return self.held_m3 - _RESERVE * self._spec.volume_m3

    @property
    def rain_share(self) -> float:
        """Of its water."""
        return float(self._held_m3[1] / self._held_m3[0])

    def held_then_m3(self, time_s: float) -> float:
        """If nothing is drawn before that time."""
        arriving_m3 = float(self._arriving_m3(time_s)[0])
        return min(self.held_m3 + arriving_m3, _CAPACITY * self._spec.volume_m3)

    def fill(self, until_s: float) -> None:
        """Take what arrives up to then."""
        if until_s > self.time_s:
            self._held_m3 += self._arriving_m3(until_s)
            over_m3 = max(self.held_m3 - _CAPACITY * self._spec.volume_m3, 0.0)
            self._held_m3 *= 1 - over_m3 / self.held_m3
            self.time_s, self.overflow_m3 = until_s, self.overflow_m3 + over_m3

    def draw(self, number: int, start_s: float, feed_s: float, volume_m3: float) -> PlannedFeed:
        """A batch of less than it holds."""
        held_m3 = self.held_m3
        _, rain_share, cod, nitrogen = (self._held_m3 / held_m3).tolist()
        self._held_m3 *= 1 - volume_m3 / held_m3
        return PlannedFeed(
            number=number,
            start_s=start_s,
            feed_s=feed_s,
            volume_m3=volume_m3,
            buffer_m3=held_m3,
            rain_share=rain_share,
            influent=_influent(self._spec.sewage, cod, nitrogen),
        )

    def _arriving_m3(self, until_s: float) -> Array:
        span_s = until_s - self.time_s
        inflow = self._weather.inflow(self.time_s + span_s * _MIDDLES)
        return np.asarray(np.mean(inflow, axis=1) * self._dry_m3_s * span_s)


def mean_batch(spec: PlantSpec, start_s: float) -> PlannedFeed:
    """Of dry weather."""
    return PlannedFeed(
        number=0,
        start_s=start_s,
        feed_s=60 * spec.timetable.feed_min,
        volume_m3=spec.dry_batch_m3,
        buffer_m3=spec.dry_batch_m3,
        rain_share=0.0,
        influent=_influent(spec.sewage, 1.0, 1.0),
    )


def contents_m3(batches: Sequence[PlannedFeed], times_s: Array, running: PlannedFeed) -> Array:
    """The buffer's, among these successive batches. One of them really ran as `running`."""
    volumes_m3 = np.array([batch.volume_m3 for batch in batches])
    arrived_m3 = volumes_m3.cumsum() - volumes_m3 + [batch.buffer_m3 for batch in batches]
    level_m3 = np.interp(times_s, [batch.start_s for batch in batches], arrived_m3)
    real = (running if batch.number == running.number else batch for batch in batches)
    starts_s, feeds_s = np.array([(batch.start_s, batch.feed_s) for batch in real]).T
    drawn_m3 = ((times_s[:, None] - starts_s) / feeds_s).clip(0, 1) @ volumes_m3
    return np.asarray(np.maximum(level_m3 - drawn_m3, 0.0))


def _influent(sewage: Sewage, cod: float, nitrogen: float) -> Array:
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
