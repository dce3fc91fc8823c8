"""Who is fed when on a fixed cycle. The plan never depends on the advice that is followed."""

from soft_sensors.compiled import Array
from twin.simulation.virtual_plant.buffer import Buffer, PlannedFeed, contents_m3
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.weather import Weather

SHORTEN_ABOVE = 0.8  # of the largest batch: cycles shorten to keep batches below this


class Schedule:
    """The plant's batches by their number."""

    def __init__(self, spec: PlantSpec, weather: Weather, start_s: float) -> None:
        self._spec = spec
        self._batches: list[PlannedFeed] = []
        self._turn_s = self._dry_turn_s = 60 * spec.timetable.cycle_min / len(spec.reactors)
        self.buffer = Buffer(spec, weather, start_s - self._turn_s, spec.timetable.cycle_min)

    def __getitem__(self, number: int) -> PlannedFeed:
        while len(self._batches) <= number:
            self._batches.append(self._plan())
        return self._batches[number]

    def after(self, batch: PlannedFeed) -> PlannedFeed:
        """The same reactor's next one."""
        return self[batch.number + len(self._spec.reactors)]

    def buffer_m3(self, times_s: Array, running: PlannedFeed) -> Array:
        """The buffer's content in the cycles before and after the start of this batch."""
        turns = len(self._spec.reactors) + 1
        numbers = range(max(running.number - turns, 0), running.number + turns + 1)
        return contents_m3([self[number] for number in numbers], times_s, running)

    def _plan(self) -> PlannedFeed:
        spec, table, buffer = self._spec, self._spec.timetable, self.buffer
        buffer.fill(buffer.time_s + self._turn_s)
        largest_m3 = table.largest_exchange_ratio * spec.volume_m3
        volume_m3 = min(buffer.spare_m3, largest_m3)
        haste = volume_m3 * self._dry_turn_s / self._turn_s / (SHORTEN_ABOVE * largest_m3)
        haste = min(max(haste, 1.0), table.cycle_min / table.shortest_cycle_min)
        self._turn_s = round(self._dry_turn_s / haste)
        feed_min = table.rain_feed_min if haste > 1 else table.feed_min
        return buffer.draw(len(self._batches), buffer.time_s, 60 * feed_min, volume_m3)
