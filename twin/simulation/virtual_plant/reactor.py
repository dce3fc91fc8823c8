"""One virtual reactor: the cycle as its control system runs it, seen through its sensors."""

import math
from dataclasses import replace

import numpy as np

from connectors.clock import DAY_S
from connectors.errors import InputError
from connectors.samples import SampleBlock
from soft_sensors.compiled import Array
from soft_sensors.models.settling import bed_height_m, solids_history
from twin.simulation.virtual_plant.accounts import Reacted, Stripped, add_next_feed, truth_of
from twin.simulation.virtual_plant.buffer import PlannedFeed, mean_batch
from twin.simulation.virtual_plant.chance import stream
from twin.simulation.virtual_plant.control import Orders, Reaction, Window, ordered, steady
from twin.simulation.virtual_plant.faults import WEEK_S, InjectedFault, weekly_fault
from twin.simulation.virtual_plant.laboratory import Laboratory
from twin.simulation.virtual_plant.probes import ControlProbes, ProbeErrors
from twin.simulation.virtual_plant.process_faults import ProcessFaults
from twin.simulation.virtual_plant.schedule import Schedule
from twin.simulation.virtual_plant.sensors import Sensors
from twin.simulation.virtual_plant.sludge import CLASS_DIAMETERS_UM, TrueSludge
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.tank import (
    FeedOutcome,
    Tank,
    bed_settling,
)
from twin.simulation.virtual_plant.truth import CycleTruth
from twin.simulation.virtual_plant.turns import Turns
from twin.simulation.virtual_plant.weather import Weather

LONGEST_STRIP_MIN, LONGEST_WAIT_MIN = 90.0, 60.0
SETTLE_MIN = (10.0, 90.0)
_OWN = Orders()
_WARM_UP_CYCLES = 12
_DIP_SD = 0.07  # in ln; assumed
_CHANGEOVER_S = 15.0  # the phase passes through idle between steps, as at Dinxperlo


class VirtualReactor:
    """Call `run_to_stripping` and `finish_cycle` in turn; to steer the reaction, `run_to` first.

    On a fixed cycle, feeds are planned by the plant alone. Minutes saved after stripping has
    started bring the next feed forward and go to the next reaction, so runs with different advice
    get the same batches. On a free cycle, the reactor asks for a batch when it is ready.
    """

    def __init__(
        self, spec: PlantSpec, index: int, seed: int, weather: Weather, feeds: Schedule | Turns
    ) -> None:
        self.name = spec.reactors[index]
        self.truth: list[CycleTruth] = []
        # Add to it to inject one. Chance adds a week at a time.
        self.faults: list[InjectedFault] = []
        self.process_faults = ProcessFaults()
        self.sensed = True  # false saves the work of readings that nobody looks at
        self.at_stripping = False
        self.spec, self.feeds, self._seed, self._weather = spec, feeds, seed, weather
        self._label = f"R{index + 1}"
        self._batch = feeds[index] if isinstance(feeds, Schedule) else feeds.batches[index]
        self.fed = self._batch  # the latest feed, as it really ran
        self.time_s = self._first_s = self._batch.start_s  # samples have been given up to here
        errors = ProbeErrors(
            self._stream("sensors"),
            gas=spec.instruments.gas_probe,
            level=spec.timetable.drain_min > 0,
        )
        self._sensors = Sensors(spec.instruments, self._label, errors)
        self._sludge = TrueSludge(spec, self._stream("sludge"))
        self._laboratory = Laboratory(
            self.name, spec.instruments.composite_every_weeks, self.time_s, self._stream
        )
        self.lab, self.composites = self._laboratory.sieves, self._laboratory.composites
        self._diffusers = self._stream("diffusers").uniform(0.92, 1.08)
        self._pressure_m_h = spec.control.selection_pressure_m_h
        self._phases: list[tuple[float, str]] = []
        self._fault_week = int(self.time_s // WEEK_S) - 1
        self._made_tank: Tank | None = None
        self._read_s = self.time_s - 0.5
        self._reaction: Reaction | None = None
        self._reaction_trace: list[Array] = []
        self._feed_share = 1.0
        self._commissioned_g_l = self._sludge.classes_g_l.copy()
        self.commissioning = self._sludge.analyse(self.name, self.time_s, self._stream("first"))

    @property
    def tags(self) -> tuple[str, ...]:
        """Of every block that this reactor gives."""
        return self._sensors.tags

    @property
    def signals(self) -> tuple[str, ...]:
        """What each of the `tags` measures."""
        return self._sensors.signals

    @property
    def next_feed(self) -> PlannedFeed:
        """What the controller has planned to follow the running cycle."""
        if not isinstance(self.feeds, Schedule):
            raise TypeError("a free cycle has no planned feed")
        return self.feeds.after(self._batch)

    @property
    def began_s(self) -> float:
        """When the running cycle began."""
        return self.truth[-1].end_s if self.truth else self._first_s

    @property
    def pause_end_s(self) -> float:
        """Of a running pause between two aerations, if any."""
        return self._reaction.pause_end_s if self._reaction else math.inf

    @property
    def sludge(self) -> TrueSludge:
        """The hidden granules."""
        return self._sludge

    @property
    def tank(self) -> Tank:
        """The hidden state. It is warmed up on first use, so that unused reactors cost nothing."""
        if self._made_tank is None:
            self._warm_up()
        assert self._made_tank is not None
        return self._made_tank

    def dip(self) -> dict[str, float | list[float]]:
        """What a dip shows at commissioning, as a mean dry-weather feed starts and ends."""
        spec, table = self.spec, self.spec.timetable
        settled_min, water_c = (
            table.settle_min + table.wait_min,
            self._weather.temperature_c(self._first_s),
        )
        solids_g_l = solids_history(
            CLASS_DIAMETERS_UM,
            self._commissioned_g_l,
            depth_m=spec.depth_m,
            temperature_c=water_c,
            times_min=[settled_min, settled_min + table.feed_min],
            upflow_m_h=[0.0, spec.sewage.exchange_ratio * spec.depth_m * 60 / table.feed_min],
            layers=2 * spec.layers,
            parameters=bed_settling(spec.physics),
        )
        errors = np.exp(_DIP_SD * self._stream("dip").standard_normal(2))
        heights_m = errors * bed_height_m(solids_g_l.sum(axis=1), spec.depth_m)
        return {"bed_height_m": heights_m.round(1).tolist(), "bed_temperature_c": round(water_c)}

    def run_to_stripping(self, orders: Orders = _OWN) -> SampleBlock:
        """Feed and react. The last sample is the phase that starts stripping, if it has a code."""
        return self.run_to(math.inf, orders)

    def run_to(self, until_s: float, orders: Orders = _OWN) -> SampleBlock:
        """The same, but stop at `until_s` if air has started and stripping has not."""
        if self.at_stripping:
            raise RuntimeError("call finish_cycle first")
        tank = self.tank
        if self._reaction is None:
            self._reaction = self._start_cycle(orders)
        over = self._reaction.run(until_s, self._window(orders), orders)
        self._reaction_trace += tank.trace
        if over:
            air_end_s = self._reaction.aeration_end_s
            self._reacted = Reacted.of(self._reaction_trace, self.began_s, air_end_s, tank.time_s)
            self._reaction, self._reaction_trace = None, []
            self._laboratory.sample_sludge(self._sludge, tank.time_s)
            self._enter("strip")
            self.at_stripping = True
        return self._read(tank.time_s)

    def finish_cycle(
        self,
        strip_min: float | None = None,
        settle_min: float | None = None,
        mixed_wasting_pct_d: float | None = None,
        *,
        wait_min: float | None = None,
        feed_min: float | None = None,
    ) -> SampleBlock:
        """Strip, settle and wait, up to the next feed. None is the plant's own setting."""
        if not self.at_stripping:
            raise RuntimeError("call run_to_stripping first")
        spec, table, tank, batch = self.spec, self.spec.timetable, self.tank, self._batch
        _require("strip_min", strip_min, 0, LONGEST_STRIP_MIN)
        _require("settle_min", settle_min, *SETTLE_MIN)
        _require("wait_min", wait_min, 0, LONGEST_WAIT_MIN)
        _require("feed_min", feed_min, 10, 2 * table.feed_min)
        _require("mixed_wasting_pct_d", mixed_wasting_pct_d, 0, 50)
        orders = Orders(strip_min=strip_min, settle_min=settle_min, wait_min=wait_min)
        strip_min, settle_min, _ = steps_min = self._steps_min(orders)
        self._feed_share = ordered(feed_min, table.feed_min) / table.feed_min
        self._pressure_m_h = 60 * spec.wasting_depth_m / settle_min
        feed_s = tank.time_s + self._tail_s(orders)
        if isinstance(self.feeds, Schedule):
            self._batch = self.feeds.after(batch)
        else:
            self._batch = self.feeds.after(batch, feed_s, self._feed_share)
            waited_min = steps_min[2] + (self._batch.start_s - feed_s) / 60
            steps_min, feed_s = (strip_min, settle_min, waited_min), self._batch.start_s
        stripped = self._strip_and_settle(strip_min, settle_min, feed_s)

        wasted = mixed_wasting_pct_d
        if wasted is not None:
            wasted *= (feed_s - self.began_s) / DAY_S / 100
        self.process_faults.break_granules(self._sludge.model, feed_s)
        balance = self._sludge.cycle(self.fed, tank.biology.temperature_c, settle_min, wasted)
        truth = truth_of(
            self.name,
            spec,
            tank,
            self._sludge,
            batch=self.fed,
            reacted=self._reacted,
            stripped=stripped,
            steps_min=steps_min,
            balance=balance,
        )
        self.truth.append(truth)
        self.at_stripping = False
        return self._read(tank.time_s - 0.5)

    def finish(self, orders: Orders, mixed_wasting_pct_d: float | None = None) -> SampleBlock:
        """`finish_cycle` by these orders."""
        return self.finish_cycle(
            orders.strip_min,
            orders.settle_min,
            mixed_wasting_pct_d,
            wait_min=orders.wait_min,
            feed_min=orders.feed_min,
        )

    def run_cycle(self, orders: Orders = _OWN) -> SampleBlock:
        """A whole cycle, by default at the plant's own settings."""
        return SampleBlock.join([self.run_to_stripping(orders), self.finish(orders)])

    def _steps_min(self, orders: Orders) -> tuple[float, float, float]:
        table = self.spec.timetable
        return (
            ordered(orders.strip_min, table.strip_min),
            ordered(orders.settle_min, table.settle_min),
            ordered(orders.wait_min, table.wait_min),
        )

    def _tail_s(self, orders: Orders) -> float:
        return sum(round(60 * minutes) for minutes in self._steps_min(orders))

    def _window(self, orders: Orders) -> Window:
        """The controller counts stripping, settling and waiting back from its next feed."""
        table, tail_s, soonest_s = self.spec.timetable, self._tail_s(orders), self.tank.time_s + 1
        if isinstance(self.feeds, Schedule):
            feeds_s = [self.next_feed.start_s] * 3
        else:
            cycles_min = (table.shortest_cycle_min, table.cycle_min, table.longest_cycle_min)
            feeds_s = [self.began_s + 60 * cycle_min for cycle_min in cycles_min]
        return Window(*(max(feed_s - tail_s, soonest_s) for feed_s in feeds_s))

    def _stream(self, *keys: str | int) -> np.random.Generator:
        return stream(self._seed, self.spec.name, self._label, *keys)

    def _warm_up(self) -> None:
        """Repeat a mean dry-weather cycle of the usual length at the first day's temperature."""
        spec, table = self.spec, self.spec.timetable
        cycle_s, batch = 60 * table.cycle_min, mean_batch(spec, self.time_s)
        start_s = self.time_s - _WARM_UP_CYCLES * cycle_s
        probes = ControlProbes(self._sensors.errors, spec.instruments, start_s)
        temperature_c = self._weather.temperature_c(self.time_s)
        tank = self._made_tank = Tank(
            spec, self._sludge.classes_g_l, start_s, temperature_c, probes
        )
        for _ in range(_WARM_UP_CYCLES):
            tank.trace.clear()
            start_s += cycle_s
            self._feed(batch)
            window = Window(*[start_s - self._tail_s(_OWN)] * 3)
            self._await_air(batch, _OWN).run(math.inf, window, _OWN)
            self._strip_and_settle(table.strip_min, table.settle_min, start_s)
        self._phases.clear()

    def _enter(self, phase: str) -> None:
        time_s = self.tank.time_s
        phase = "react" if phase in self.spec.timetable.uncoded else phase
        if self._phases:
            since_s, last = self._phases[-1]
            if phase == last:
                return
            # Not before a feed: that moment's samples have been given with the last cycle.
            direct = phase == "feed" or {phase, last} == {"react", "anoxic"}
            if not direct and time_s - since_s > 4 * _CHANGEOVER_S:
                self._phases.append((time_s - _CHANGEOVER_S, "idle"))
        self._phases.append((time_s, phase))

    def _start_cycle(self, orders: Orders) -> Reaction:
        """Feed, which judges the last cycle, and wait for the first air."""
        self._expect_faults()
        batch, start_s = self._batch, self.tank.time_s
        batch = replace(batch, feed_s=round(self._feed_share * batch.feed_s))
        outcome, self.fed = self._feed(batch), replace(batch, start_s=start_s)
        self._sludge.wash_out(outcome.solids_mg_l / 1000 * batch.volume_m3 / self.spec.volume_m3)
        self._laboratory.sample_effluent(
            start_s, batch.volume_m3, outcome.solids_mg_l, outcome.total_n_mg_l
        )
        if self.truth:
            add_next_feed(self.truth[-1], outcome, batch)
        return self._await_air(batch, orders)

    def _feed(self, batch: PlannedFeed) -> FeedOutcome:
        tank, weather, time_s = self.tank, self._weather, batch.start_s
        random = self._stream("batch", self._batch.number)
        turbidity, n2o, transfer = random.standard_normal(3).tolist()
        temperature_c = weather.temperature_c(time_s, batch.rain_share)
        # Surfactants change by the day and by the batch; rain dilutes them.
        alpha = 0.07 * weather.swing("alpha", time_s) + 0.04 * transfer + 0.15 * batch.rain_share
        pressure_pa = weather.pressure_pa(time_s)
        diffusers = self._diffusers * self.process_faults.left("diffusers", time_s)
        tank.biology.kinetics = self.process_faults.kinetics(self.spec.physics.kinetics, time_s)
        tank.set_conditions(temperature_c, pressure_pa, diffusers * math.exp(alpha))
        tank.n2o.begin(self.spec.physics.n2o_yield, batch, temperature_c, n2o)
        tank.n2o_emitted_g_m3 = tank.n2_formed_g_m3 = tank.air_nm3 = 0.0
        self._enter("feed")
        return tank.feed(batch, turbidity)

    def _await_air(self, batch: PlannedFeed, orders: Orders) -> Reaction:
        tank, table = self.tank, self.spec.timetable
        air_s = tank.time_s + (0 if batch.rain else 60 * ordered(orders.pause_min, table.pause_min))
        if table.drain_min:
            self._enter("drain")
            tank.rest(tank.time_s + 60 * table.drain_min)
            tank.lower_level(table.drain_m)
        self._enter("react")
        tank.rest(air_s)
        tank.biology.set_solids(self._sludge.classes_g_l)
        return Reaction(tank, self.spec, self._enter, rain=batch.rain)

    def _strip_and_settle(self, strip_min: float, settle_min: float, feed_s: float) -> Stripped:
        tank, biology = self.tank, self.tank.biology
        tank.aerate(tank.time_s + round(60 * strip_min), steady(self.spec.control.strip_air))
        water, n2_mg_l = biology.mean_water(), float(tank.n2_mg_l.mean())
        formed_g_m3, still_s = tank.n2_formed_g_m3, tank.time_s
        self._enter("settle")
        if tank.time_s == self.time_s:  # no stripping: still let the phase be seen for a second
            self._phases[-1] = (tank.time_s + 1, "settle")
        tank.rest(feed_s)
        if (settled_s := still_s + round(60 * settle_min)) <= feed_s - 1:
            self._phases.append((settled_s, self.spec.timetable.wait_phase))
        rate = (tank.n2_formed_g_m3 - formed_g_m3) / float(biology.g_l.sum())
        return Stripped(water, n2_mg_l, rate * 3600 / (feed_s - still_s))

    def _expect_faults(self) -> None:
        """Chance adds those of the weeks that this cycle may reach."""
        instruments, now_s = self.spec.instruments, self.tank.time_s
        weeks = range(self._fault_week + 1, int((now_s + DAY_S) // WEEK_S) + 1)
        for week in weeks:
            self._fault_week, chance = week, instruments.faults_per_week
            drawn = [weekly_fault(self._stream("fault", week), self.name, week, chance)]
            if instruments.gas_probe:
                random = self._stream("gas fault", week)
                drawn.append(weekly_fault(random, self.name, week, chance / 2, gas=True))
            self.faults += [fault for fault in drawn if fault and fault.start_s >= now_s]
        near = (f for f in self.faults if f.start_s < now_s + DAY_S and f.end_s > now_s - 60)
        self.tank.probes.faults = list(near)

    def _read(self, until_s: float) -> SampleBlock:
        """The instant that starts stripping goes with the reaction, and a feed's with the feed."""
        tank, block = self.tank, SampleBlock.of([])
        span_s, self._read_s = (self._read_s, until_s), until_s
        if self.sensed:
            faults = tank.probes.faults
            block = self._sensors.read(tank.trace, span_s, self._phases, self._untraced, faults)
        tank.trace.clear()
        tank.probes.forget()
        self._phases = self._phases[-1:]
        self.time_s = tank.time_s
        return block

    def _untraced(self, times_s: Array) -> dict[str, Array]:
        tank, fed, table = self.tank, self.fed, self.spec.timetable
        running = fed if fed.number == self._batch.number else self._batch
        signals = tank.probes.readings(times_s / 60) | {
            "temperature": np.full(times_s.size, tank.biology.temperature_c),
            "air_pressure": np.full(times_s.size, tank.pressure_pa / 1000),
            "buffer": self.feeds.buffer_m3(times_s, replace(running, start_s=self.began_s)),
            "selection_pressure": np.full(times_s.size, self._pressure_m_h),
        }
        if table.drain_min:  # the feed first fills what was drained
            filled = table.drain_m / self.spec.depth_m * self.spec.volume_m3 / fed.volume_m3
            after_s = (
                0,
                min(filled, 1) * fed.feed_s,
                fed.feed_s,
                fed.feed_s + 60 * table.drain_min,
            )
            lowered = np.interp(times_s - fed.start_s, after_s, (1, 0, 0, 1))
            signals["level"] = self.spec.depth_m - table.drain_m * lowered
        return signals


def _require(name: str, value: float | None, lowest: float, highest: float) -> None:
    if value is not None and not lowest <= value <= highest:
        raise InputError(
            f"{name} is {value:g}; the virtual plant takes {lowest:g} to {highest:.3g}"
        )
