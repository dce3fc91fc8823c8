"""One cycle from top to bottom: fed, reacting, stripping, settling, ended.

At each moment the same steps follow one another, as far as that moment needs them: validate,
hindcast, learn, forecast, advise, record. A step takes values and gives values. Only this file
puts them into the reactor's memory.
"""

import math
from dataclasses import dataclass, replace

from soft_sensors.nitrogen.calibration import EffluentVerdict
from soft_sensors.nitrogen.ensemble import FeedDeficit
from soft_sensors.nitrogen.forecast import Forecast
from twin.config.signals import PHASE
from twin.engine.advice import issuing
from twin.engine.advice.stripping import StrippingChoice, choose, fall_back, risk_curve
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.estimates.nutrients import learn_rates
from twin.engine.estimates.observations import reaction_observations
from twin.engine.estimates.sizes.operation import operation_of
from twin.engine.figures.effluent import read_effluent
from twin.engine.figures.habits import feed_habits, reaction_habits, timing_habits
from twin.engine.figures.scene import Scene
from twin.engine.figures.totals import measure
from twin.engine.figures.warnings import rate_conditions, rate_habits
from twin.engine.memory import Memory
from twin.engine.recording import entries
from twin.engine.recording.sheet import Sheet
from twin.engine.validation.faults import listed
from twin.records import Record
from twin.views import RiskCurve


@dataclass(frozen=True, slots=True, kw_only=True)
class Steps:
    """Each method is one moment of a cycle, and gives the records that it yields."""

    memory: Memory
    gwp: float
    live: bool
    details: bool

    def fed(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The feed is over. It shows what the last cycle's stripping was worth."""
        memory, risk_pct = self.memory, None
        scene = memory.validate(cycle, time_s)
        effluent = read_effluent(scene, memory.baselines)
        memory.batches = memory.batches.after(cycle.start_s, scene.batch)
        memory.baselines = memory.baselines.after(feed_habits(cycle))
        memory.conditions["turbidity"] = effluent.conditions()
        sheet, memory.previous = memory.previous, None
        if sheet is None:
            return []
        if sheet.estimated and memory.origin and not scene.trace.blindness:
            past = memory.hindcast(scene, cycle.last_end_s("feed"))
            if (deficit_mg_l := past.feed_deficit_mg_l) is not None:
                if math.isfinite(effluent.late_fnu) and memory.reactor.stripping.learn:
                    verdict = EffluentVerdict(deficit_mg_l, effluent.degassing)
                    memory.calibration = memory.calibration.after([verdict], past.setting)
                deficit = FeedDeficit.of(deficit_mg_l, past.setting.members)
                sheet = entries.observed_deficit(sheet, deficit, past, cycle.start_s)
                risk_pct = deficit.risk_pct
        memory.baselines = memory.baselines.after(effluent.habits(risk_pct))
        return self._emit(entries.effluent(sheet, effluent), last=True)

    def reacting(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Provisional advice is due."""
        memory = self.memory
        scene = memory.validate(cycle, time_s)
        last = memory.latest.get("final") if memory.origin else None
        choice = issuing.carried_over(scene, last, memory.baselines)
        choice = choice or issuing.if_now(self._advise(scene)[0])
        memory.latest["stripping"] = issuing.issue(scene, choice, memory.baselines, final=False)
        return [memory.latest["stripping"]]

    def watching(self, cycle: Cycle, time_s: float) -> list[Record]:
        """No advice is due, unless the reactor is not doing what its phase says."""
        scene = self.memory.validate(cycle, time_s)
        unseen = scene.trace.blindness and scene.trace.blindness.signal == PHASE
        return self.giving_up(scene, scene.obstacle() or "", final=False) if unseen else []

    def giving_up(self, scene: Scene, cause: str, *, final: bool) -> list[Record]:
        """The plant's own setting takes the place of whatever advice stands."""
        memory, choice = self.memory, fall_back(scene.reactor.stripping, cause)
        advice = issuing.issue(scene, choice, memory.baselines, final=final)
        memory.latest["stripping"] = advice
        if final:
            memory.latest["final"] = advice
            memory.sheet = entries.advice(memory.sheet, advice, None, None)
        return [advice]

    def stripping(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Stripping starts, and the advice is final."""
        memory = self.memory
        scene = memory.validate(cycle, time_s)
        choice, curve, forecast, predictors = self._advise(scene)
        advice = issuing.issue(scene, choice, memory.baselines, final=True)
        memory.batches = memory.batches.awaiting(predictors)
        memory.latest["stripping"] = memory.latest["final"] = advice
        memory.sheet = entries.advice(
            memory.sheet, advice, curve, forecast if self.details else None
        )
        if nutrients := memory.nutrients(scene):
            own_min = scene.reactor.stripping.fixed_min
            memory.sheet = entries.nutrients(memory.sheet, nutrients.readings(0.0, 0.0, own_min))
        return [advice]

    def settling(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The reactor's work is over: everything but the next feed is known."""
        return self._conclude(cycle, time_s) + self._emit(self.memory.sheet, last=False)

    def ended(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The next feed starts, or the cycle is lost."""
        memory, follows_on = self.memory, cycle.end_s is not None
        records = self._emit(memory.previous, last=True) if memory.previous else []
        if follows_on and cycle.settle_s is None and cycle.has(*WORK):
            records += self._conclude(cycle, cycle.last_end_s(*WORK))
        sheet, scene = memory.sheet, memory.validate(cycle, time_s)
        if sheet.estimated and memory.reactor.stripping.learn:
            memory.rates = learn_rates(scene, memory.rates)  # the analyser has caught up by now
        if not sheet.concluded:
            totals = measure(scene, memory.samples, memory.baselines, gwp=self.gwp, finished=False)
            sheet = sheet.filled(totals.values | {"assumed": listed(scene.batch.assumed)})
            sheet = entries.description(sheet, scene, [])
        elif self.details:
            sheet = entries.trends(sheet, scene)
        sheet = entries.ending(sheet, cycle)
        memory.baselines = memory.baselines.after(timing_habits(cycle))
        if follows_on:
            memory.origin, memory.settled = memory.settled, None
            memory.sheet, memory.previous = Sheet(), sheet
        else:
            self.lose_thread()
            memory.conditions.clear()  # they speak of "the last feed", which is no longer known
        return records + self._emit(sheet, last=not follows_on)

    def lose_thread(self) -> None:
        """The next cycle does not follow on: forget the water, and keep what was learned."""
        memory = self.memory
        memory.origin = memory.settled = memory.previous = None
        memory.sheet, memory.batches = Sheet(), memory.batches.awaiting([])

    def _advise(
        self, scene: Scene
    ) -> tuple[StrippingChoice, RiskCurve | None, Forecast | None, list[float]]:
        memory, limits = self.memory, scene.reactor.stripping
        if cause := scene.obstacle():
            return fall_back(limits, cause), None, None, []
        past = memory.hindcast(scene)
        usual_min = memory.baselines.median("strip_min", limits.fixed_min, count=5)
        forecast, feed = memory.forecast(scene, past, usual_min)
        curve = risk_curve(forecast, limits)
        return choose(forecast, curve, limits, scene.doubt()), curve, forecast, feed.predictors

    def _conclude(self, cycle: Cycle, time_s: float) -> list[Record]:
        memory, reactor, records = self.memory, self.memory.reactor, list[Record]()
        if not (reactor.has_strip_code and memory.sheet.advised):
            if reactor.has_strip_code:
                cycle.note("The stripping step was skipped.")
            records += self.stripping(cycle, issuing.belated_advice_s(cycle, reactor))
        first = not memory.sheet.concluded  # the reactor may aerate and settle again
        scene = memory.validate(cycle, time_s)
        totals = measure(scene, memory.samples, memory.baselines, gwp=self.gwp, finished=True)
        estimated = scene.obstacle() is None
        past = memory.hindcast(scene)
        if first and estimated and reactor.stripping.learn:
            seen = reaction_observations(scene, past, guessed_start=memory.origin is None)
            memory.calibration = memory.calibration.after(seen, past.setting).aged()
        forecast, feed = memory.forecast(scene, past, 0.0)
        sheet = replace(memory.sheet.filled(totals.values), estimated=estimated, concluded=True)
        if estimated:
            sheet = entries.forecast_deficit(sheet, scene, past, forecast)
        if totals.n2o is not None:
            memory.conditions["n2o"] = totals.n2o
        if first:
            habits = reaction_habits(scene) | rate_habits(totals.figures, scene.batch)
            memory.baselines = memory.baselines.after(habits)
            memory.conditions["rates"] = rate_conditions(memory.baselines)
            sludge = memory.sludge.advance(operation_of(scene, totals.figures, feed))
            assumed = listed([*memory.assumed(scene), *sludge.assumed])
            sheet = sheet.filled(sludge.values | {"assumed": assumed}, sizes=sludge.view)
            memory.latest["selection"] = sludge.advice
            records.append(sludge.advice)
        memory.settled = past.water
        memory.sheet = entries.description(sheet, scene, memory.conditions.get("rates", []))
        return records

    def _emit(self, sheet: Sheet, *, last: bool) -> list[Record]:
        return [sheet.record(details=self.details)] if last or self.live else []
