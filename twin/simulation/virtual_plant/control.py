"""The plant's own control of the reaction phase. It acts on true values, not on faulty probes."""

import math
from dataclasses import dataclass

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import OxygenControl
from soft_sensors.models.biokinetics.stoichiometry import NH4, NO3, O2
from twin.simulation.virtual_plant.spec import Control
from twin.simulation.virtual_plant.tank import Blower, Tank

_PACED_OXYGEN_MG_L = (0.3, 2.0)
_PACING_S = 1200.0  # how slowly the setpoint follows
_PULSE_AIR = 0.3


@dataclass(frozen=True, slots=True, kw_only=True)
class Orders:
    """What replaces the plant's own settings for the end of a cycle. None is its own.

    The controller counts stripping and waiting back from its next feed, which it alone knows.
    """

    aeration_end_s: float | None = None
    strip_min: float | None = None
    wait_min: float | None = None  # after the settling step
    feed_min: float | None = None  # for a dry-weather batch; others in proportion


def steady(air: float) -> Blower:
    """A fixed share of full airflow."""
    return lambda *_: air


class Reaction:
    """A pause, air at a DO setpoint, and then little or no air for the time that is left."""

    def __init__(self, tank: Tank, control: Control, *, air_s: float, strip_s: float, rain: bool):
        """Air starts at `air_s`. By the plant's own timetable, stripping starts at `strip_s`."""
        self._tank, self._control, self._air_s, self._own_strip_s = tank, control, air_s, strip_s
        self._anoxic_s = 0 if rain else 60 * control.shortest_anoxic_min
        self._blower = OxygenControl(lowest=control.least_air, output=0.5)
        self._setpoint_mg_l = control.oxygen_mg_l
        self._ammonium_mg_l: float | None = None
        self._ordered = self._trickling = False
        self._pulse_s = math.nan
        self.aeration_end_s: float | None = None

    def run(self, until_s: float, strip_s: float, ordered_end_s: float | None) -> None:
        """Go on up to `until_s`. An ordered end of aeration replaces the ammonium setpoint."""
        tank, control = self._tank, self._control
        if self.aeration_end_s is None:
            self._ordered = ordered_end_s is not None
            last_s = strip_s if ordered_end_s is None else min(ordered_end_s, strip_s)
            tank.aerate(min(until_s, last_s), self._air)
            if last_s > tank.time_s >= until_s:
                return
            self.aeration_end_s = tank.time_s
            tank.biology.redistribute(wasting=True)
            spent = tank.biology.mean_water()[NO3] <= control.nitrate_mg_l
            self._trickling = spent and not self._ordered
            self._pulse_s = tank.time_s + 60 * control.pulse_every_min
        if self._trickling:
            tank.aerate(until_s, steady(control.least_air))
        while self._pulse_s < until_s and self._pulse_s + 120 * control.pulse_min < strip_s:
            tank.rest(self._pulse_s)
            pulsed_s = self._pulse_s + 60 * control.pulse_min
            tank.aerate(min(pulsed_s, until_s), steady(_PULSE_AIR))
            if pulsed_s > until_s:
                break
            self._pulse_s = pulsed_s + 60 * control.pulse_every_min
        tank.rest(until_s)

    def _air(self, time_s: float, step_s: float, water: Array) -> float | None:
        """Holds DO until ammonium is low enough, or nitrate needs the time that is left."""
        control, ammonium_mg_l = self._control, float(water[NH4])
        reserved_s = self._anoxic_s if float(water[NO3]) > control.nitrate_mg_l else 0.0
        left_s = self._own_strip_s - time_s - reserved_s
        free = not self._ordered and time_s >= self._air_s + 60 * control.shortest_aeration_min
        if free and (ammonium_mg_l <= control.ammonium_mg_l or left_s <= 0):
            return None
        if control.paced:
            self._pace(max(left_s, _PACING_S), step_s, ammonium_mg_l)
        return self._blower.update(self._setpoint_mg_l - float(water[O2]), step_s)

    def _pace(self, left_s: float, step_s: float, ammonium_mg_l: float) -> None:
        """The lowest DO that is done in time, to denitrify most (van Dijk 2022, §4.2.8)."""
        if self._ammonium_mg_l is not None:
            needed = max(ammonium_mg_l - self._control.ammonium_mg_l, 0.01) / left_s
            lag = 1 - (self._ammonium_mg_l - ammonium_mg_l) / step_s / needed
            moved = self._setpoint_mg_l * math.exp(min(max(lag, -1), 1) * step_s / _PACING_S)
            self._setpoint_mg_l = min(max(moved, _PACED_OXYGEN_MG_L[0]), _PACED_OXYGEN_MG_L[1])
        self._ammonium_mg_l = ammonium_mg_l
