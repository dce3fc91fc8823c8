"""Seasons, rain and the daily load. All assumed, and a function of seed and time only."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from twin.simulation.virtual_plant.chance import stream
from twin.simulation.virtual_plant.inflow import MeasuredInflow
from twin.simulation.virtual_plant.spec import PlantSpec

_COLDEST_DAY = 45.0
_YEAR_D = 365.2425
_FLUSH_S = 2 * 3600.0  # rain first pushes out what lay in the sewer
_SWING_D = 3.0  # the weather changes over about this long


class Inflow(NamedTuple):
    """Multiples of the dry-weather means."""

    water: Array
    rain: Array  # part of `water`
    cod: Array  # loads, not concentrations
    nitrogen: Array


class Weather:
    """What arrives at one plant."""

    def __init__(
        self,
        spec: PlantSpec,
        seed: int,
        measured: MeasuredInflow | None = None,
        *,
        stride: tuple[float, int] = (0.0, 1),
    ) -> None:
        """With a `stride` of (start, n), each day from that start stands for every n-th one."""
        self._range_c, self._measured, self._stride = (
            (spec.coldest_c, spec.warmest_c),
            measured,
            stride,
        )
        self._name, self._seed, self._rain_chance = spec.name, seed, spec.sewage.rain_chance
        self._day = lru_cache(maxsize=16)(self._draw_day)
        self._knot = lru_cache(maxsize=64)(self._draw_knot)

    def temperature_c(self, time_s: float, rain_share: float = 0.0) -> float:
        """Of the water."""
        (coldest_c, warmest_c), day = self._range_c, self._calendar_s(time_s) / DAY_S
        season = -math.cos(2 * math.pi * (day - _COLDEST_DAY) / _YEAR_D)
        mean_c, swing_c = (warmest_c + coldest_c) / 2, (warmest_c - coldest_c) / 2 - 0.5
        value = mean_c + swing_c * season + 0.5 * self.swing("warmth", time_s) - 1.5 * rain_share
        return min(max(value, coldest_c), warmest_c)

    def pressure_pa(self, time_s: float) -> float:
        """Of the air. It moves N₂ saturation by about 1 %, and no signal reports it."""
        return 101_325 + 1000 * self.swing("pressure", time_s)

    def swing(self, what: str, time_s: float) -> float:
        """A slowly changing number with mean 0 and a spread of about 0.8."""
        knot, part = divmod(time_s / (_SWING_D * DAY_S), 1)
        return (1 - part) * self._knot(what, int(knot)) + part * self._knot(what, int(knot) + 1)

    def inflow(self, times_s: Array) -> Inflow:
        """At rising times that span less than a day."""
        if measured := self._measured:
            hours = measured.hours(np.array([self._calendar_s(t) for t in times_s])).astype(int)
            *_, cod, nitrogen = self._day(int(times_s[0] // DAY_S))
            load = measured.load[hours]
            return Inflow(measured.water[hours], measured.rain[hours], load * cod, load * nitrogen)
        hour_angle = 2 * np.pi * (times_s / DAY_S - 0.55)
        dry = 1 + 0.3 * np.cos(hour_angle) - 0.12 * np.cos(2 * hour_angle)
        load = dry * (1 + 0.1 * np.cos(hour_angle + 0.8))
        rain = np.zeros_like(times_s)
        today = int(times_s[0] // DAY_S)
        for day in (today - 1, today, today + 1):
            start_s, end_s, strength, _, _ = self._day(day)
            if start_s < times_s[-1] and end_s > times_s[0]:
                raining = (times_s >= start_s) & (times_s < end_s)
                rain += strength * raining
                load += 0.6 * strength * raining * np.exp(-np.abs(times_s - start_s) / _FLUSH_S)
        *_, cod, nitrogen = self._day(today)
        return Inflow(dry + rain, rain, load * cod, load * nitrogen)

    def _calendar_s(self, time_s: float) -> float:
        start_s, every = self._stride
        return time_s + (every - 1) * DAY_S * max((time_s - start_s) // DAY_S, 0)

    def _draw_day(self, day: int) -> tuple[float, float, float, float, float]:
        random = stream(self._seed, self._name, "day", day)
        start_s = (day + random.random()) * DAY_S
        length_s = random.uniform(3, 18) * 3600 * (random.random() < self._rain_chance)
        both, cod, nitrogen = random.lognormal(0, (0.07, 0.09, 0.04))
        return start_s, start_s + length_s, random.uniform(0.8, 3.5), both * cod, both * nitrogen

    def _draw_knot(self, what: str, knot: int) -> float:
        return stream(self._seed, self._name, what, knot).standard_normal()
