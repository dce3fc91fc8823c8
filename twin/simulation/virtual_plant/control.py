"""The plant's own control of the reaction phase. It acts on true values, not on faulty probes."""

import math

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import OxygenControl
from soft_sensors.models.biokinetics.stoichiometry import NH4, NO3, O2
from twin.simulation.virtual_plant.spec import Control
from twin.simulation.virtual_plant.tank import Blower, Tank

_PACED_OXYGEN_MG_L = (0.3, 2.0)
_PACING_S = 1200.0  # how slowly the setpoint follows
_PULSE_AIR = 0.3


def steady(air: float) -> Blower:
    """A fixed share of full airflow."""
    return lambda *_: air


class _Aeration:
    """Holds DO at its setpoint until ammonium is low enough, or nitrate needs the time left."""

    def __init__(self, control: Control, start_s: float, until_s: float, anoxic_s: float) -> None:
        self._control, self._until_s, self._anoxic_s = control, until_s, anoxic_s
        self._not_before_s = start_s + 60 * control.shortest_aeration_min
        self._blower = OxygenControl(lowest=control.least_air, output=0.5)
        self._setpoint_mg_l = control.oxygen_mg_l
        self._ammonium_mg_l: float | None = None

    def __call__(self, time_s: float, step_s: float, water: Array) -> float | None:
        control, ammonium_mg_l = self._control, float(water[NH4])
        left_s = self._until_s - time_s - self._anoxic_s * (water[NO3] > control.nitrate_mg_l)
        if time_s >= self._not_before_s and (ammonium_mg_l <= control.ammonium_mg_l or left_s <= 0):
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


def react(tank: Tank, control: Control, until_s: float, *, rain: bool) -> None:
    """Aerate, then denitrify with little or no air for the time that is left."""
    anoxic_s = 0 if rain else 60 * control.shortest_anoxic_min
    tank.aerate(until_s, _Aeration(control, tank.time_s, until_s, anoxic_s))
    tank.biology.redistribute(wasting=True)
    if tank.biology.mean_water()[NO3] <= control.nitrate_mg_l:
        tank.aerate(until_s, steady(control.least_air))
    while tank.time_s + 60 * (control.pulse_every_min + 2 * control.pulse_min) < until_s:
        tank.rest(tank.time_s + 60 * control.pulse_every_min)
        tank.aerate(tank.time_s + 60 * control.pulse_min, steady(_PULSE_AIR))
    tank.rest(until_s)
