"""The plant's own control of the reaction phase. It knows only what its probes show."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from soft_sensors.models.biokinetics import OxygenControl
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.tank import Blower, Tank

# All assumed.
_PACED_OXYGEN_MG_L = (0.3, 2.0)
_PACING_S = 1200.0  # how slowly the setpoint follows
_SLOPE_S = 600.0  # over which the fall of ammonium is read; whole holds of any analyser
_OXYGEN_GAIN_L_MG = 0.15  # more would make the air hunt behind the lagging probe
_PULSE_AIR, _BLIND_AIR = 0.3, 0.5
_AFTER_PAUSE_S = 600.0  # the least air that follows a pause
_NITRATE_SEEN_S = 300.0  # after a pulse, the probe at the surface shows what the bed has done


@dataclass(frozen=True, slots=True, kw_only=True)
class Orders:
    """What replaces the plant's own settings in a cycle. None is its own. Its rules stay."""

    ammonium_mg_l: float | None = None  # aerate until the analyser reads this
    nitrate_mg_l: float | None = None  # on a free cycle, denitrify until the probe reads this
    strip_min: float | None = None
    settle_min: float | None = None  # it sets the selection pressure too
    wait_min: float | None = None  # after the settling step; on a free cycle, the least
    feed_min: float | None = None  # of the next feed, if in dry weather; others in proportion
    pause_min: float | None = None  # before the first air
    reserve_min: float | None = None  # kept free of air before stripping
    # A plan by the clock. These replace the setpoints; the second counts only on a free cycle.
    aeration_end_s: float | None = None
    anoxic_min: float | None = None


class Window(NamedTuple):
    """When stripping may start. On a fixed cycle, the three are one moment."""

    earliest_s: float
    usual_s: float  # for a step whose probe shows nothing
    latest_s: float


def ordered(order: float | None, own: float) -> float:
    """The order, if there is one."""
    return own if order is None else order


def steady(air: float) -> Blower:
    """A fixed share of full airflow."""
    return lambda *_: air


class Reaction:
    """Air at a DO setpoint, with its pauses, and then little or no air until stripping."""

    def __init__(self, tank: Tank, spec: PlantSpec, enter: Callable[[str], None], *, rain: bool):
        """Air starts now. `enter` is told where a pause starts and ends."""
        control, instruments, now_s = spec.control, spec.instruments, tank.time_s
        self._tank, self._control, self._enter, self._rain = tank, control, enter, rain
        self._blower = OxygenControl(
            lowest=control.least_air, gain_per_g_m3=_OXYGEN_GAIN_L_MG, output=_BLIND_AIR
        )
        self._oxygen_mg_l = control.oxygen_mg_l
        self._batch_seen_s = now_s + 60 * (
            instruments.analyser_lag_min + instruments.analyser_hold_min
        )
        self._fall: deque[tuple[float, float]] = deque()
        self._pauses: deque[tuple[float, float]] = deque()
        self._shortest_s = now_s + 60 * control.shortest_aeration_min
        for air_min, pause_min in () if rain else control.pauses_min:
            start_s, now_s = now_s + 60 * air_min, now_s + 60 * (air_min + pause_min)
            self._pauses.append((start_s, now_s))
        self._armed_s = max(self._shortest_s, now_s + _AFTER_PAUSE_S)
        self._orders, self._window = Orders(), Window(math.inf, math.inf, math.inf)
        self._paused = self._trickling = False
        self._pulse_s = self._check_s = self._denitrified_s = math.inf
        self.aeration_end_s: float | None = None

    @property
    def pause_end_s(self) -> float:
        """Of the pause that is running, if any."""
        return self._pauses[0][1] if self._paused else math.inf

    def run(self, until_s: float, window: Window, orders: Orders) -> bool:
        """Go on up to `until_s`. Returns whether stripping starts."""
        tank, self._window, self._orders = self._tank, window, orders
        end_s = max(ordered(orders.aeration_end_s, math.inf), self._shortest_s)
        while tank.time_s < (strip_s := self._strip_s()):
            stop_s = min(until_s, strip_s)
            if self.aeration_end_s is None and tank.time_s >= end_s:
                self._end_aeration()
            elif tank.time_s >= until_s:
                return False
            elif self.aeration_end_s is not None:
                self._denitrify(stop_s, strip_s)
            elif self._paused:
                self._pause(min(stop_s, end_s))
            else:
                self._aerate(min(stop_s, end_s))
        if self.aeration_end_s is None:
            self._end_aeration()
        return True

    def _strip_s(self) -> float:
        done_s, anoxic_min = self._denitrified_s, self._orders.anoxic_min
        if anoxic_min is not None:
            done_s = (self.aeration_end_s or math.inf) + round(60 * anoxic_min)
        return min(max(done_s, self._window.earliest_s), self._window.latest_s)

    def _aerate(self, stop_s: float) -> None:
        tank, pause_s = self._tank, self._pauses[0][0] if self._pauses else math.inf
        tank.aerate(min(stop_s, pause_s), self._air)
        if tank.time_s >= pause_s:
            self._paused, self._pulse_s = True, pause_s + 60 * self._control.pulse_every_min
            self._enter("anoxic")
        elif tank.time_s < stop_s:
            self._end_aeration()

    def _pause(self, stop_s: float) -> None:
        self._stand(min(stop_s, self.pause_end_s), self.pause_end_s)
        if self._tank.time_s >= self.pause_end_s:
            self._leave_pause()

    def _leave_pause(self) -> float:
        self._paused = False
        self._enter("react")
        return self._pauses.popleft()[0]

    def _end_aeration(self) -> None:
        tank, control = self._tank, self._control
        self.aeration_end_s = self._leave_pause() if self._paused else tank.time_s
        tank.biology.redistribute(wasting=True)
        self._pulse_s = tank.time_s + 60 * control.pulse_every_min
        if control.free:
            self._denitrified_s = tank.time_s + 60 * control.longest_anoxic_min
            self._check_s = tank.time_s + _NITRATE_SEEN_S
            self._check_nitrate()
        elif self._orders.aeration_end_s is None:
            self._trickling = tank.probes.nitrate_mg_l < control.nitrate_mg_l

    def _denitrify(self, stop_s: float, strip_s: float) -> None:
        if self._trickling:
            self._tank.aerate(stop_s, steady(self._control.least_air))
            return
        self._stand(min(stop_s, self._check_s), strip_s)
        if self._tank.time_s >= self._check_s:
            self._check_nitrate()

    def _check_nitrate(self) -> None:
        """Rain cannot wait for the setpoint."""
        control, now_s, mg_l = self._control, self._tank.time_s, self._tank.probes.nitrate_mg_l
        self._check_s += 60 * (control.pulse_every_min + control.pulse_min)
        low = mg_l <= ordered(self._orders.nitrate_mg_l, control.nitrate_mg_l)
        if low or self._rain or (math.isnan(mg_l) and now_s >= self._window.usual_s):
            self._denitrified_s, self._check_s = min(now_s, self._denitrified_s), math.inf

    def _stand(self, until_s: float, next_air_s: float) -> None:
        """No air but the pulses that mix."""
        tank, control = self._tank, self._control
        while self._pulse_s < until_s and self._pulse_s + 120 * control.pulse_min < next_air_s:
            tank.rest(self._pulse_s)
            pulsed_s = self._pulse_s + 60 * control.pulse_min
            tank.aerate(min(pulsed_s, until_s), steady(_PULSE_AIR))
            if pulsed_s > until_s:
                break
            self._pulse_s = pulsed_s + 60 * control.pulse_every_min
        tank.rest(until_s)

    def _air(self, time_s: float, step_s: float) -> float | None:
        """Holds DO until ammonium is low enough, or nitrate needs the time that is left."""
        control, orders, probes = self._control, self._orders, self._tank.probes
        above_mg_l = probes.ammonium_mg_l - ordered(orders.ammonium_mg_l, control.ammonium_mg_l)
        window = self._window
        left_s = (window.usual_s if math.isnan(above_mg_l) else window.latest_s) - time_s
        if not (self._rain or probes.nitrate_mg_l < control.nitrate_mg_l):
            left_s -= 60 * ordered(orders.reserve_min, control.shortest_anoxic_min)
        armed = orders.aeration_end_s is None and time_s >= self._armed_s
        if armed and (above_mg_l <= 0 or left_s <= 0):
            return None
        if control.paced and time_s >= self._batch_seen_s and not math.isnan(above_mg_l):
            self._pace(time_s, step_s, max(above_mg_l, 0.01) / max(left_s, _PACING_S))
        if math.isnan(probes.oxygen_mg_l):
            return _BLIND_AIR
        return self._blower.update(self._oxygen_mg_l - probes.oxygen_mg_l, step_s)

    def _pace(self, time_s: float, step_s: float, needed_mg_l_s: float) -> None:
        """The lowest DO that is done in time, to denitrify most (van Dijk 2022, §4.2.8)."""
        fall, mg_l = self._fall, self._tank.probes.ammonium_mg_l
        fall.append((time_s, mg_l))
        while len(fall) > 1 and fall[1][0] <= time_s - _SLOPE_S:
            fall.popleft()
        before_s, before_mg_l = fall[0]
        if before_s <= time_s - _SLOPE_S:
            lag = 1 - (before_mg_l - mg_l) / (time_s - before_s) / needed_mg_l_s
            moved = self._oxygen_mg_l * math.exp(min(max(lag, -1), 1) * step_s / _PACING_S)
            self._oxygen_mg_l = min(max(moved, _PACED_OXYGEN_MG_L[0]), _PACED_OXYGEN_MG_L[1])
