"""Who is fed when on a free cycle: whoever is ready first, once a pump and a batch are there."""

import math
from collections.abc import Collection
from dataclasses import replace

from soft_sensors.compiled import Array
from twin.simulation.virtual_plant.buffer import Buffer, PlannedFeed, contents_m3
from twin.simulation.virtual_plant.chance import stream
from twin.simulation.virtual_plant.schedule import SHORTEN_ABOVE
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.weather import Weather

# All assumed.
_OFFERED_CYCLE_MIN = 300.0  # the sewer offers each reactor a mean batch within this time
_LEAST, _MOST_SEWAGE = 0.6, 1.1  # in a batch, as multiples of the mean one
_REACTORS_PER_PUMP = 3
_SISTER_SD = 0.06  # in ln, of a stand-in's cycle
_LOOK_S = 120.0  # how often a waiting reactor looks at the buffer


class Turns:
    """The reactors that are `simulated` ask in the order of time.

    The others are stand-ins, each of which needs about as long as the last simulated cycle did.
    """

    def __init__(
        self,
        spec: PlantSpec,
        weather: Weather,
        seed: int,
        start_s: float,
        simulated: Collection[int],
    ) -> None:
        self._spec, self._seed, count = spec, seed, len(spec.reactors)
        self._busy_s = 60 * _OFFERED_CYCLE_MIN
        turn_s = round(self._busy_s / count)
        self.buffer = Buffer(spec, weather, start_s - turn_s, _OFFERED_CYCLE_MIN)
        self.batches: list[PlannedFeed] = []  # in the order in which they were drawn
        self._pumps_free_s = [start_s] * math.ceil(count / _REACTORS_PER_PUMP)
        self._stand_ins: list[tuple[float, PlannedFeed]] = []  # when ready, and the last batch
        for index in range(count):
            batch = self._serve(index, start_s + index * turn_s, start_s + index * turn_s)
            if index not in simulated:
                self._stand_in(batch)

    def after(self, batch: PlannedFeed, ready_s: float, feed_share: float) -> PlannedFeed:
        """The same reactor's next one, which it will feed in that share of the usual time."""
        self._serve_stand_ins(ready_s)
        self._busy_s = ready_s - batch.start_s
        return self._next(batch, ready_s, feed_share)

    def buffer_m3(self, times_s: Array, running: PlannedFeed) -> Array:
        """The buffer's content in the latest cycle."""
        until_s = float(times_s.max(initial=0.0))
        self._serve_stand_ins(until_s)
        batches = self.batches[-4 * len(self._spec.reactors) :]
        if until_s > self.buffer.time_s:
            held_m3 = self.buffer.held_then_m3(until_s)
            batches.append(
                replace(running, number=-1, start_s=until_s, volume_m3=0.0, buffer_m3=held_m3)
            )
        return contents_m3(batches, times_s, running)

    def _serve_stand_ins(self, until_s: float) -> None:
        while self._stand_ins and self._stand_ins[0][0] <= until_s:
            ready_s, batch = self._stand_ins.pop(0)
            self._stand_in(self._next(batch, ready_s))

    def _stand_in(self, batch: PlannedFeed) -> None:
        scatter = stream(self._seed, self._spec.name, "sister", batch.number).lognormal(
            0, _SISTER_SD
        )
        self._stand_ins.append((batch.start_s + round(self._busy_s * scatter), batch))
        self._stand_ins.sort(key=lambda waiting: waiting[0])

    def _next(self, batch: PlannedFeed, ready_s: float, feed_share: float = 1.0) -> PlannedFeed:
        latest_s = max(batch.start_s + 60 * self._spec.timetable.longest_cycle_min, ready_s)
        return self._serve(batch.number + len(self._spec.reactors), ready_s, latest_s, feed_share)

    def _serve(
        self, number: int, ready_s: float, latest_s: float, feed_share: float = 1.0
    ) -> PlannedFeed:
        """At `latest_s`, it is fed beside its sister and from the buffer's reserve, if need be."""
        spec, table, buffer, pumps_s = (
            self._spec,
            self._spec.timetable,
            self.buffer,
            self._pumps_free_s,
        )
        least_m3 = _LEAST * spec.dry_batch_m3
        start_s = min(max(ready_s, min(pumps_s), buffer.time_s), latest_s)
        buffer.fill(start_s)
        while buffer.spare_m3 < least_m3 and start_s < latest_s:
            buffer.fill(start_s := min(start_s + _LOOK_S, latest_s))
        largest_m3 = table.largest_exchange_ratio * spec.volume_m3
        most_m3 = min(_MOST_SEWAGE * spec.dry_batch_m3 / (1.001 - buffer.rain_share), largest_m3)
        volume_m3 = min(max(buffer.spare_m3, least_m3), most_m3, 0.9 * buffer.held_m3)
        large = volume_m3 > SHORTEN_ABOVE * largest_m3
        feed_s = 60 * (table.rain_feed_min if large else table.feed_min)
        pumps_s[pumps_s.index(min(pumps_s))] = start_s + round(feed_share * feed_s)
        self.batches.append(buffer.draw(number, start_s, feed_s, volume_m3))
        return self.batches[-1]
