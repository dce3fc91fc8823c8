"""One virtual reactor: the cycle as its control system runs it, seen through its sensors."""

import math
from dataclasses import replace

import numpy as np

from connectors.clock import DAY_S
from connectors.errors import InputError
from connectors.samples import SampleBlock
from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics.stoichiometry import CONTENT, NH4, NO3, PO4
from soft_sensors.models.granulation.parameters import LARGE_FROM_UM, SMALL_FROM_UM
from soft_sensors.models.settling import bed_height_m, solids_history
from twin.lab.result import LabResult
from twin.simulation.virtual_plant.chance import stream
from twin.simulation.virtual_plant.control import Orders, Reaction, steady
from twin.simulation.virtual_plant.faults import WEEK_S, InjectedFault, weekly_fault
from twin.simulation.virtual_plant.schedule import PlannedFeed, Schedule
from twin.simulation.virtual_plant.sensors import Sensors
from twin.simulation.virtual_plant.sludge import CLASS_DIAMETERS_UM, TrueSludge
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.tank import TRACE, Tank, WorstMoment
from twin.simulation.virtual_plant.truth import CycleTruth
from twin.simulation.virtual_plant.weather import Weather

LONGEST_STRIP_MIN, LONGEST_WAIT_MIN = 90.0, 60.0
_OWN = Orders()
_WARM_UP_CYCLES = 12
_DIP_SD = 0.07  # in ln; assumed
_CHANGEOVER_S = 15.0  # the phase passes through idle between steps, as at Dinxperlo
_LAB_OFFSET_S = 4 * DAY_S + 8 * 3600  # weeks since 1970 start on Thursday; sampled from Monday
_NITROGEN_FACTOR, _ORGANIC_EFFLUENT_MG_L = 1.79, 1.5  # van Dijk (2022), eq. 4.1 and 4.3


class VirtualReactor:
    """Call `run_to_stripping` and `finish_cycle` in turn; to steer the reaction, `run_to` first.

    Feeds are planned by the plant alone. Minutes saved after stripping has started bring the next
    feed forward and go to the next reaction, so runs with different advice get the same batches.
    """

    def __init__(
        self, spec: PlantSpec, index: int, seed: int, weather: Weather, schedule: Schedule
    ) -> None:
        self.name = spec.reactors[index]
        self.truth: list[CycleTruth] = []
        self.lab: list[LabResult] = []  # as sampled; each is known from its `reported_s`
        # Add to it to inject one. Chance adds a week at a time.
        self.faults: list[InjectedFault] = []
        self.sensed = True  # false saves the work of readings that nobody looks at
        self.at_stripping = False
        self._spec, self._seed, self._weather, self._schedule = spec, seed, weather, schedule
        self._label = f"R{index + 1}"
        self._number = index
        self._sensors = Sensors(spec.instruments, self._label, self._stream("sensors"))
        self._sludge = TrueSludge(spec, self._stream("sludge"))
        self._diffusers = self._stream("diffusers").uniform(0.92, 1.08)
        self._pressure_m_h = self._sludge.selection_pressure_m_h
        self._phases: list[tuple[float, str]] = []
        self._fault_week = self._lab_week = -1
        self._made_tank: Tank | None = None
        self.time_s = schedule[index].start_s  # samples have been given up to here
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
        return self._schedule[self._number + len(self._spec.reactors)]

    @property
    def sludge(self) -> TrueSludge:
        """The hidden granules."""
        return self._sludge

    @property
    def tank(self) -> Tank:
        """The hidden state. It is warmed up on first use, so that unused reactors cost nothing."""
        if self._made_tank is None:
            self._made_tank = self._warm_up()
        return self._made_tank

    def dip(self) -> dict[str, float | list[float]]:
        """What a dip shows at commissioning, as a mean dry-weather feed starts and ends."""
        spec, table, batch = self._spec, self._spec.timetable, self._schedule.mean
        settled_min, water_c = (
            table.settle_min + table.wait_min,
            self._weather.temperature_c(batch.start_s),
        )
        solids_g_l = solids_history(
            CLASS_DIAMETERS_UM,
            self._commissioned_g_l,
            depth_m=spec.depth_m,
            temperature_c=water_c,
            times_min=[settled_min, settled_min + table.feed_min],
            upflow_m_h=[0.0, spec.sewage.exchange_ratio * spec.depth_m * 60 / table.feed_min],
            layers=2 * spec.layers,
            parameters=spec.physics.granulation.settling,
        )
        errors = np.exp(_DIP_SD * self._stream("dip").standard_normal(2))
        heights_m = errors * bed_height_m(solids_g_l.sum(axis=1), spec.depth_m)
        return {"bed_height_m": heights_m.round(1).tolist(), "bed_temperature_c": round(water_c)}

    def run_to_stripping(self, orders: Orders = _OWN) -> SampleBlock:
        """Feed and react. The last sample is the phase that starts stripping."""
        return self.run_to(math.inf, orders)

    def run_to(self, until_s: float, orders: Orders = _OWN) -> SampleBlock:
        """The same, but stop at `until_s` if air has started and stripping has not."""
        if self.at_stripping:
            raise RuntimeError("call finish_cycle first")
        tank, batch, feed_s = self.tank, self._schedule[self._number], self.next_feed.start_s
        if self._reaction is None:
            self._start_s, self._feed_min = tank.time_s, self._feed_share * batch.feed_s / 60
            hurried = replace(batch, feed_s=round(60 * self._feed_min))
            worst, self._reaction = self._feed(tank, hurried, feed_s - self._tail_s(_OWN))
            if self.truth:
                self._judge(self.truth[-1], worst, batch)
        strip_s = max(feed_s - self._tail_s(orders), tank.time_s + 1)
        self._reaction.run(min(until_s, strip_s), strip_s, orders.aeration_end_s)
        self._reaction_trace += tank.trace
        if tank.time_s >= strip_s:
            self._anoxic_min = (strip_s - (self._reaction.aeration_end_s or strip_s)) / 60
            self._extremes = self._reaction_extremes(self._reaction_trace)
            self._reaction, self._reaction_trace = None, []
            self._sample_sludge()
            self._enter(tank, "strip")
            self.at_stripping = True
        return self._read(self._number, self._start_s, tank.time_s)

    def finish_cycle(
        self,
        strip_min: float | None = None,
        selection_pressure_m_h: float | None = None,
        mixed_wasting_pct_d: float | None = None,
        *,
        wait_min: float | None = None,
        feed_min: float | None = None,
    ) -> SampleBlock:
        """Strip, settle and wait, up to the next feed. None is the plant's own setting."""
        if not self.at_stripping:
            raise RuntimeError("call run_to_stripping first")
        _require("strip_min", strip_min, LONGEST_STRIP_MIN)
        _require("wait_min", wait_min, LONGEST_WAIT_MIN)
        _require("feed_min", feed_min, 2 * self._spec.timetable.feed_min, lowest=10)
        _require("selection_pressure_m_h", selection_pressure_m_h, self.highest_pressure_m_h)
        _require("mixed_wasting_pct_d", mixed_wasting_pct_d, 50)
        spec, tank, batch = self._spec, self.tank, self._schedule[self._number]
        strip_min = spec.timetable.strip_min if strip_min is None else strip_min
        self._pressure_m_h = self._sludge.selection_pressure_m_h
        if selection_pressure_m_h is not None:
            self._pressure_m_h = selection_pressure_m_h
        strip_start_s = tank.time_s
        wait_min = spec.timetable.wait_min if wait_min is None else wait_min
        stripped = self._strip_and_settle(tank, strip_min, wait_min)
        self._feed_share = (feed_min or spec.timetable.feed_min) / spec.timetable.feed_min

        wasted = mixed_wasting_pct_d
        if wasted is not None:
            wasted *= (tank.time_s - self._start_s) / DAY_S / 100
        temperature_c = tank.biology.temperature_c
        fed = replace(batch, feed_s=60 * self._feed_min)
        wasted = self._sludge.cycle(fed, temperature_c, self._pressure_m_h, wasted)
        self.truth.append(self._truth(batch, strip_start_s, strip_min, wait_min, wasted, stripped))
        self.at_stripping = False
        self._number += len(spec.reactors)
        return self._read(self._number, tank.time_s, tank.time_s - 0.5)

    def run_cycle(self) -> SampleBlock:
        """A whole cycle at the plant's own settings."""
        return SampleBlock.join([self.run_to_stripping(), self.finish_cycle()])

    def _tail_s(self, orders: Orders) -> float:
        table = self._spec.timetable
        strip_min = table.strip_min if orders.strip_min is None else orders.strip_min
        wait_min = table.wait_min if orders.wait_min is None else orders.wait_min
        return round(60 * (strip_min + table.settle_min + wait_min))

    @property
    def highest_pressure_m_h(self) -> float:
        """More would waste nearly the whole depth."""
        return 0.9 * self._spec.depth_m * 60 / self._spec.timetable.settle_min

    def _stream(self, *keys: str | int) -> np.random.Generator:
        return stream(self._seed, self._spec.name, self._label, *keys)

    def _warm_up(self) -> Tank:
        """Repeat a mean dry-weather cycle at the first day's temperature."""
        table = self._spec.timetable
        cycle_s = 60 * table.cycle_min
        start_s = self.time_s - _WARM_UP_CYCLES * cycle_s
        temperature_c = self._weather.temperature_c(self.time_s)
        tank = Tank(self._spec, self._sludge.classes_g_l, start_s, temperature_c)
        for _ in range(_WARM_UP_CYCLES):
            tank.trace.clear()
            strip_s = start_s + cycle_s - self._tail_s(_OWN)
            self._feed(tank, self._schedule.mean, strip_s)[1].run(strip_s, strip_s, None)
            self._strip_and_settle(tank, table.strip_min, table.wait_min)
            start_s += cycle_s
        self._phases.clear()
        return tank

    def _enter(self, tank: Tank, phase: str) -> None:
        if self._phases:
            since_s, _ = self._phases[-1]
            # Not before a feed: that moment's samples have been given with the last cycle.
            if phase != "feed" and tank.time_s - since_s > 4 * _CHANGEOVER_S:
                self._phases.append((tank.time_s - _CHANGEOVER_S, "idle"))
        self._phases.append((tank.time_s, phase))

    def _feed(self, tank: Tank, batch: PlannedFeed, strip_s: float) -> tuple[WorstMoment, Reaction]:
        """Feed, and wait for the first air."""
        spec, weather, time_s = self._spec, self._weather, batch.start_s
        turbidity, n2o, transfer = self._stream("batch", self._number).standard_normal(3).tolist()
        temperature_c = weather.temperature_c(time_s, batch.rain_share)
        # Surfactants change by the day and by the batch; rain dilutes them.
        alpha = 0.07 * weather.swing("alpha", time_s) + 0.04 * transfer + 0.15 * batch.rain_share
        pressure_pa = weather.pressure_pa(time_s)
        tank.set_conditions(temperature_c, pressure_pa, self._diffusers * math.exp(alpha))
        tank.n2o.begin(spec.physics.n2o_yield, batch, temperature_c, n2o)
        tank.n2o_emitted_g_m3 = tank.n2_formed_g_m3 = tank.air_nm3 = 0.0

        self._enter(tank, "feed")
        worst = tank.feed(batch, turbidity)
        self._enter(tank, "react")
        tank.rest(tank.time_s + (0 if batch.rain else 60 * spec.timetable.pause_min))
        tank.biology.set_solids(self._sludge.classes_g_l)
        reaction = Reaction(tank, spec.control, air_s=tank.time_s, strip_s=strip_s, rain=batch.rain)
        return worst, reaction

    def _strip_and_settle(
        self, tank: Tank, strip_min: float, wait_min: float
    ) -> tuple[Array, float, float]:
        """Returns the water and its N₂ after stripping, and the denitrification since."""
        table, biology = self._spec.timetable, tank.biology
        tank.aerate(tank.time_s + round(60 * strip_min), steady(self._spec.control.strip_air))
        water, n2_mg_l = biology.mean_water(), float(tank.n2_mg_l.mean())
        formed_g_m3, still_min = tank.n2_formed_g_m3, table.settle_min + wait_min
        self._enter(tank, "settle")
        if tank.time_s == self.time_s:  # no stripping: still let the phase be seen for a second
            self._phases[-1] = (tank.time_s + 1, "settle")
        tank.rest(tank.time_s + round(60 * still_min))
        if wait_min:
            self._phases.append((tank.time_s - round(60 * wait_min), table.wait_phase))
        rate = (tank.n2_formed_g_m3 - formed_g_m3) / float(biology.g_l.sum()) * 60 / still_min
        return water, n2_mg_l, rate

    def _reaction_extremes(self, trace: list[Array]) -> tuple[float, float]:
        """The highest ammonium and the lowest nitrate in the first hour of aeration."""
        rows = np.concatenate(trace)
        rows = rows[(rows[:, 0] > self._start_s) & (rows[:, TRACE.index("airflow")] > 0)]
        if not len(rows):  # no air was allowed
            return math.nan, math.nan
        rows = rows[rows[:, 0] < rows[0, 0] + 3600]
        return rows[:, TRACE.index("ammonium")].max(), rows[:, TRACE.index("nitrate")].min()

    def _judge(self, previous: CycleTruth, worst: WorstMoment, batch: PlannedFeed) -> None:
        previous.min_bed_deficit_mg_l = worst.deficit_mg_l
        previous.degassing_margin_mg_l, previous.degassed = worst.margin_mg_l, worst.margin_mg_l < 0
        previous.bed_top_depth_m = worst.bed_top_depth_m
        previous.air_equilibrium_deficit_mg_l = worst.air_deficit_mg_l
        previous.next_batch_m3, previous.next_rain = batch.volume_m3, batch.rain

    def _sample_sludge(self) -> None:
        week = int((self.tank.time_s - _LAB_OFFSET_S) // WEEK_S)
        if week > self._lab_week:
            self._lab_week = week
            random = self._stream("lab", week)
            self.lab.append(self._sludge.analyse(self.name, self.tank.time_s, random))
            self._sludge.trim()

    def _read(self, number: int, feed_start_s: float, until_s: float) -> SampleBlock:
        """The instant that starts stripping goes with the reaction, and a feed's with the feed."""
        tank, spec = self.tank, self._spec
        span_s, self._read_s = (self._read_s, until_s), until_s
        first_week = max(self._fault_week + 1, int(span_s[0] // WEEK_S))
        self._fault_week, chance = int(span_s[1] // WEEK_S), spec.instruments.faults_per_week
        for week in range(first_week, self._fault_week + 1):
            drawn = [weekly_fault(self._stream("fault", week), self.name, week, chance)]
            if spec.instruments.gas_probe:
                random = self._stream("gas fault", week)
                drawn.append(weekly_fault(random, self.name, week, chance / 2, gas=True))
            self.faults += [fault for fault in drawn if fault and fault.start_s >= span_s[0]]

        def others(times_s: Array) -> dict[str, Array]:
            return {
                "temperature": np.full(times_s.size, tank.biology.temperature_c),
                "air_pressure": np.full(times_s.size, tank.pressure_pa / 1000),
                "buffer": self._schedule.buffer_m3(times_s, number, feed_start_s),
                "selection_pressure": np.full(times_s.size, self._pressure_m_h),
            }

        acting = [f for f in self.faults if f.start_s < span_s[1] and f.end_s > span_s[0]]
        block = SampleBlock.of([])
        if self.sensed:
            block = self._sensors.read(tank.trace, span_s, self._phases, others, acting)
        tank.trace.clear()
        self._phases = self._phases[-1:]
        self.time_s = tank.time_s
        return block

    def _truth(
        self,
        batch: PlannedFeed,
        strip_start_s: float,
        strip_min: float,
        wait_min: float,
        wasted: float,
        stripped: tuple[Array, float, float],
    ) -> CycleTruth:
        spec, tank = self._spec, self.tank
        water, n2_mg_l, still_rate = stripped
        nh4_peak, no3_lowest = map(float, self._extremes)
        ammonium, nitrate, phosphate = np.maximum(water[[NH4, NO3, PO4]], 0).tolist()
        converted = _NITROGEN_FACTOR * nh4_peak - ammonium - _ORGANIC_EFFLUENT_MG_L
        tn_in_mg_l = float(CONTENT[1] @ batch.influent)
        emitted_g = tank.n2o_emitted_g_m3 * spec.volume_m3
        sizes = self._sludge.model.mass_between([SMALL_FROM_UM, LARGE_FROM_UM]).tolist()
        return CycleTruth(
            reactor=self.name,
            start_s=self._start_s,
            strip_start_s=strip_start_s,
            end_s=tank.time_s,
            strip_min=strip_min,
            anoxic_min=self._anoxic_min,
            wait_min=wait_min,
            feed_min=self._feed_min,
            air_nm3=tank.air_nm3,
            bubble_n2_share=tank.bubble_n2_share,
            temperature_c=tank.biology.temperature_c,
            rain=batch.rain,
            batch_m3=batch.volume_m3,
            tn_in_mg_l=tn_in_mg_l,
            nh4_peak_mg_l=nh4_peak,
            nh4_end_mg_l=ammonium,
            no3_end_mg_l=nitrate,
            po4_end_mg_l=phosphate,
            snd_pct=100 * (1 - (nitrate - no3_lowest) / converted) if converted > 1 else None,
            denitrified_mg_l=tank.n2_formed_g_m3,
            still_denitrification_mg_g_h=still_rate,
            strip_kla_o2_per_h=tank.kla_per_h(spec.control.strip_air),
            n2_after_strip_mg_l=n2_mg_l,
            n2o_emitted_kg_n=emitted_g / 1000,
            n2o_emission_factor_pct=100 * emitted_g / (tn_in_mg_l * batch.volume_m3),
            mlss_g_l=sum(sizes),
            flocs_g_l=sizes[0],
            small_g_l=sizes[1],
            large_g_l=sizes[2],
            d50_um=self._sludge.d50_um,
            selection_pressure_m_h=self._pressure_m_h,
            mixed_wasting_fraction=wasted,
        )


def _require(name: str, value: float | None, highest: float, *, lowest: float = 0) -> None:
    if value is not None and not lowest <= value <= highest:
        raise InputError(f"{name} is {value:g}; the virtual plant takes {lowest} to {highest:.3g}")
