"""The N₂ soft sensor of one reactor.

Its only memory of the water is the ensemble at the start of settling. Everything later is worked
out afresh from there, so an estimate can be asked for at any moment without changing the next.
"""

import zlib
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.column import Column
from soft_sensors.nitrogen.ensemble import draw
from soft_sensors.nitrogen.gas import N2_IN_AIR, n2_saturation_mg_l
from twin.config.reactor import MAX_EXCHANGE_RATIO, ReactorConfig
from twin.cycles.air import assumed_airflow_nm3_h, nominal_kla_per_h
from twin.cycles.batch import Batch
from twin.cycles.cycle import Cycle
from twin.cycles.recent import Recent
from twin.signals.trace import Trace
from twin.stripping import lessons
from twin.stripping.bed import LAYERS, Bed, Sludge
from twin.stripping.course import Course, Setting, follow, with_probe_error
from twin.stripping.knowledge import IN_ENSEMBLE, Knowledge, build_members
from twin.stripping.next_batch import (
    MEASURED_SD,
    UNMEASURED_SD,
    BatchForecaster,
    expected_wait_min,
)
from twin.stripping.prospect import Prospect

# Assumed, for a reactor whose last cycle is unknown. Hours of aeration wash this guess out.
COLD_EXCESS_MG_L, COLD_SD_MG_L = 2.0, 1.5
COLD_NITRATE_MG_L = 5.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Anchor:
    """The ensemble when a cycle's settling started."""

    time_s: float
    n2_mg_l: Array
    nitrate_mg_l: Array


@dataclass(frozen=True, slots=True, kw_only=True)
class Estimate:
    """A course, and what it rested on."""

    course: Course
    setting: Setting


class NitrogenSensor:
    """Follows dissolved N₂ from cycle to cycle, learns, and forecasts."""

    def __init__(self, reactor: ReactorConfig) -> None:
        self._reactor = reactor
        self._draws = draw(
            zlib.crc32(reactor.name.encode()), reactor.stripping.members, IN_ENSEMBLE
        )
        self.knowledge = Knowledge()
        self.batches = BatchForecaster()
        self.origin: Anchor | None = None  # of the last cycle
        self._anchor: Anchor | None = None  # of this one, once it settles

    @property
    def lag_min(self) -> float:
        """The analyser's lag, as learned."""
        return self.knowledge.lag_min(self._reactor.assume)

    def estimate(
        self, trace: Trace, cycle: Cycle, batch: Batch, sludge: Sludge, until_s: float
    ) -> Estimate:
        """Dissolved N₂ from the last settling until `until_s`."""
        batch_sd = UNMEASURED_SD if "batch" in batch.assumed else MEASURED_SD
        constants = self.knowledge.constants(self._draws, batch)
        members = build_members(constants, self._draws, self._reactor.assume, batch)
        setting = Setting(
            reactor=self._reactor,
            batch=batch,
            constants=constants,
            members=members,
            sludge=sludge,
            bed=Bed(sludge, members, depth_m=batch.depth_m, temperature_c=batch.temperature_c),
            lift_m=self._lift_m(batch.volume_m3 * np.exp(batch_sd * self._draws.batch)),
            lag_min=self.lag_min,
        )
        start = self.origin or self._cold_start(trace, cycle, setting)
        column = Column(
            depth_m=batch.depth_m,
            temperature_c=setting.members.temperature_c,
            n2_mg_l=start.n2_mg_l,
            nitrate_mg_l=start.nitrate_mg_l,
        )
        course = follow(column, (start.time_s, until_s), trace, setting)
        return Estimate(course=course, setting=setting)

    def prospect(
        self, estimate: Estimate, trace: Trace, cycle: Cycle, recent: Recent, *, strip_min: float
    ) -> tuple[Prospect, list[float]]:
        """The forecast if about `strip_min` of stripping follows, and its batch predictors."""
        course, setting, reactor = estimate.course, estimate.setting, self._reactor
        batch, members, assume = setting.batch, setting.members, reactor.assume
        settle_s = course.time_s + 60 * strip_min
        wait_min, wait_error_min = expected_wait_min(cycle, settle_s, recent, assume.settle_min)
        feed_min = recent.median("feed_min", assume.feed_min, count=1)
        predictors = self.batches.predictors(trace, batch, settle_s + 60 * wait_min)
        next_m3 = self.batches.forecast_m3(predictors, batch, self._draws.next_batch)
        # A longer wait than expected acts on the bed much as a faster rate does.
        lateness = np.exp(min(wait_error_min / (wait_min + feed_min), 0.5) * self._draws.start)
        airflow = recent.median("strip_airflow", assumed_airflow_nm3_h(reactor), count=5)
        fall = course.ammonium_fall_mg_l_h
        nitrified = balance.nitrified_mg_l_h(fall, members.nitrogen_factor)
        ammonium_mg_l = max(np.nan_to_num(trace.latest("ammonium", course.time_s)), 0.0)
        rise = recent.median("strip_nitrate_rise", course.nitrate_rise_mg_l_h, count=9, least=3)
        prospect = Prospect(
            time_s=course.time_s,
            column=course.column,
            members=replace(
                members, denitrification_mg_g_h=members.denitrification_mg_g_h * lateness
            ),
            sludge=setting.sludge,
            temperature_c=batch.temperature_c,
            kla_o2_per_h=members.kla_factor
            * nominal_kla_per_h(reactor, airflow, batch.temperature_c),
            source_mg_l_h=balance.n2_source_mg_l_h(
                nitrified * min(ammonium_mg_l, 1.0), max(rise, course.nitrate_rise_mg_l_h)
            ),
            nitrate_rise_mg_l_h=max(rise, 0.0),
            ammonium_mg_l=float(ammonium_mg_l),
            nitrate_room_mg_l=float(
                balance.nitrified_mg_l_h(ammonium_mg_l, assume.nitrogen_factor)
            ),
            wait_min=wait_min,
            feed_min=feed_min,
            lift_m=self._lift_m(next_m3),
        )
        return prospect, predictors

    def settle(self, course: Course) -> None:
        """Remember the water as settling starts."""
        column = course.column
        self._anchor = Anchor(
            time_s=course.time_s, n2_mg_l=column.n2_mg_l, nitrate_mg_l=column.nitrate_mg_l
        )

    def learn(self, estimate: Estimate, trace: Trace) -> None:
        """Take what a finished reaction teaches."""
        knowledge, setting = self.knowledge, estimate.setting
        remixes = [r for r in estimate.course.remixes if self.origin or not r.after_feed]
        lessons.learn_denitrification(knowledge, trace, remixes, setting)
        lessons.learn_transfer(knowledge, trace, setting)
        lessons.learn_lag(knowledge, trace, setting)
        knowledge.age()

    def next_cycle(self, *, follows_on: bool) -> None:
        """A cycle has ended. Unless the next `follows_on` from it, the water is forgotten."""
        self.origin, self._anchor = self._anchor if follows_on else None, None
        if not follows_on:
            self.batches.waiting = []

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {
            "knowledge": self.knowledge.state(),
            "batches": asdict(self.batches),
            "anchors": [anchor and asdict(anchor) for anchor in (self.origin, self._anchor)],
        }

    def load(self, state: dict[str, Any]) -> None:
        """Continue from `state`. Profiles of an ensemble of another size are dropped."""
        self.knowledge = Knowledge.from_state(state["knowledge"])
        self.batches = BatchForecaster(**state["batches"])
        shape = (LAYERS, self._reactor.stripping.members)
        self.origin, self._anchor = (
            Anchor(**saved) if saved and saved["n2_mg_l"].shape == shape else None
            for saved in state["anchors"]
        )

    def _lift_m(self, batch_m3: Array) -> Array:
        largest_m3 = MAX_EXCHANGE_RATIO * self._reactor.volume_m3
        return np.minimum(batch_m3, largest_m3) / self._reactor.area_m2

    def _cold_start(self, trace: Trace, cycle: Cycle, setting: Setting) -> Anchor:
        members = setting.members
        aired_mg_l = N2_IN_AIR * n2_saturation_mg_l(
            members.temperature_c, setting.batch.depth_m / 2
        )
        n2_mg_l = aired_mg_l + COLD_EXCESS_MG_L + COLD_SD_MG_L * self._draws.start
        seen_mg_l = trace.values("nitrate", trace.between(cycle.start_s))
        nitrate_mg_l = float(seen_mg_l[0]) if seen_mg_l.size else COLD_NITRATE_MG_L
        settled_s = 60 * self._reactor.assume.settle_min if cycle.has("feed") else 0.0
        return Anchor(
            time_s=cycle.start_s - settled_s,
            n2_mg_l=np.tile(n2_mg_l, (LAYERS, 1)),
            nitrate_mg_l=np.tile(with_probe_error(nitrate_mg_l, members), (LAYERS, 1)),
        )
