"""One cycle from top to bottom: fed, reacting, planning, stripping, settling, ended.

At each moment the same steps follow one another, as far as that moment needs them: validate,
hindcast, learn, forecast, advise, record. A step takes values and gives values. Only this file
puts them into the reactor's memory.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Protocol

from soft_sensors.nitrogen.hindcast import Hindcast, Setting
from soft_sensors.nutrients.forecast import NutrientForecast
from twin.config.signals import PHASE
from twin.engine.advice import issuing
from twin.engine.advice.plan import reviews
from twin.engine.advice.stripping import advise_stripping, fall_back
from twin.engine.advice.wording import BROKEN_PROMISE
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.estimates import learning
from twin.engine.estimates.blanket import blanket_observations
from twin.engine.estimates.evidence import Evidence
from twin.engine.estimates.gas import check_gas
from twin.engine.estimates.nutrients import finished_reaction, learn_rates
from twin.engine.estimates.observations import reaction_observations
from twin.engine.estimates.sizes.operation import operation_of
from twin.engine.estimates.waypoints import Waypoint
from twin.engine.figures.effluent import read_effluent
from twin.engine.figures.habits import feed_habits, reaction_habits, timing_habits
from twin.engine.figures.scene import Scene
from twin.engine.figures.totals import measure
from twin.engine.figures.warnings import rate_conditions, rate_habits
from twin.engine.memory import FinalAdvice, Memory
from twin.engine.recording import entries
from twin.engine.recording.sheet import Detail, Sheet
from twin.engine.validation.faults import listed
from twin.records import Advice, Record


class Aside(Protocol):
    """Starts jobs elsewhere."""

    def start(self, job: Callable[[], Any]) -> Callable[[], Any]:
        """Gives a function that waits for the result."""

    def start_in_parts(self, job: Callable[[], Iterable[Any]], parts: int) -> Callable[[], Any]:
        """Gives a function that waits for the next of these many results."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Steps:
    """Each method is one moment of a cycle, and gives the records that it yields."""

    memory: Memory
    gwp: float
    live: bool
    details: Detail
    aside: Aside | None = None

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
            memory.waypoints = (Waypoint.at(scene, past, framed=self._draws),)
            if seen := learning.past_feed(scene, past, effluent, sheet.values):
                feed, deficit = seen
                if memory.reactor.stripping.learn:
                    sight = memory.evidence(time_s).sight
                    verdicts = learning.feed_observations(feed, effluent, sight)
                    levels = blanket_observations(scene, past)
                    memory.calibration = memory.calibration.after([*levels, *verdicts])
                memory.ledger = memory.ledger.after_feed(feed, memory.findings)
                sheet = entries.observed_deficit(sheet, deficit, past, cycle.start_s)
                risk_pct = deficit.risk_pct
        memory.baselines = memory.baselines.after(effluent.habits(risk_pct))
        return self._emit(entries.effluent(sheet, effluent), last=True)

    def reacting(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Provisional advice is due. It changes nothing that is recorded or decided later."""
        memory, baselines, plan = self.memory, self.memory.baselines, self.memory.standing.advice
        scene, evidence = memory.validate(cycle, time_s), memory.evidence(time_s)
        if cause := _obstacle(scene, evidence):
            return self.giving_up(scene, cause, final=False)
        rest_min = reviews.rest_of_reaction_min(scene, memory.standing, baselines)
        outlook = cache(lambda: memory.outlook(scene, sum(rest_min))[0])
        last = memory.latest.get("final") if memory.origin else None
        if not (choice := issuing.carried_over(scene, last, baselines)):
            choice = advise_stripping(outlook(), rest_min, scene.reactor, scene.doubt())[0]
            choice = issuing.expecting(choice)
        records = self._issue(issuing.issue(scene, choice, baselines, evidence.level, final=False))
        if scene.reactor.plan and not (plan and plan.issued_s == time_s):
            plan = plan or reviews.preview(scene, outlook(), baselines, evidence.level)
            records += self._issue(reviews.repeated(plan, time_s))
        return records

    def planning(self, cycle: Cycle, time_s: float) -> list[Record]:
        """A review of the plan is due."""
        memory = self.memory
        scene, evidence = memory.validate(cycle, time_s), memory.evidence(time_s)
        before, level, outlook = memory.standing, evidence.level, None
        if cause := _obstacle(scene, evidence):
            after = reviews.fall_back(scene, before, cause, level, stripping=False)
        else:
            outlook = memory.outlook(scene)[0]
            after = reviews.review(scene, before, outlook, memory.baselines, level, stripping=False)
        assert after.advice is not None
        if reviews.is_recorded(before, memory.baselines, stripping=False):
            asked = Detail.PLAN_WHAT_IF in self.details and before.air_end_s is None
            memory.sheet = entries.plan(
                memory.sheet, scene, after.advice, outlook if asked else None
            )
        memory.standing = after
        return self._issue(after.advice)

    def watching(self, cycle: Cycle, time_s: float) -> list[Record]:
        """No advice is due, unless the reactor is not doing what its phase says."""
        scene = self.memory.validate(cycle, time_s)
        unseen = scene.trace.blindness and scene.trace.blindness.signal == PHASE
        return self.giving_up(scene, scene.obstacle() or "", final=False) if unseen else []

    def giving_up(self, scene: Scene, cause: str, *, final: bool) -> list[Record]:
        """The plant's own setting takes the place of whatever advice stands."""
        memory, choice = self.memory, fall_back(scene.reactor.stripping, cause)
        evidence = memory.evidence(scene.time_s)
        advice = issuing.issue(scene, choice, memory.baselines, evidence.level, final=final)
        if final:
            memory.latest["final"] = advice
            memory.sheet = entries.advice(memory.sheet, advice, None, None)
        if not scene.reactor.plan:
            return self._issue(advice)
        own = reviews.fall_back(scene, memory.standing, cause, evidence.level, stripping=final)
        assert own.advice is not None
        if final:
            memory.standing, memory.sheet = own, entries.plan(memory.sheet, scene, own.advice, None)
        return self._issue(advice, own.advice)

    def withdraw(self) -> None:
        """A model has failed: no advice stands, and the plan is not reviewed until stripping."""
        memory = self.memory
        memory.latest = {k: a for k, a in memory.latest.items() if k not in ("stripping", "plan")}
        memory.standing = replace(memory.standing, review_s=math.inf, advice=None)

    def stripping(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Stripping starts, and the advice is final."""
        memory, reactor = self.memory, self.memory.reactor
        scene, evidence = memory.validate(cycle, time_s), memory.evidence(time_s)
        records = self.collect()
        if cause := _obstacle(scene, evidence):
            if nutrients := memory.nutrients(scene):
                memory.sheet = _with_readings(memory.sheet, scene, nutrients)
            memory.batches = memory.batches.awaiting([])
            return records + self.giving_up(scene, cause, final=True)
        planned = reactor.plan and reactor.has_strip_code and cycle.settle_s is None
        job = partial(_advise, scene, memory.setting(scene), self.details, planned=bool(planned))
        if not self.aside:
            reached, final = job(memory)
            self._pass(reached)
            return records + self._enter(final)
        elsewhere = partial(job, memory.excerpt(time_s))
        memory.reached = memory.awaited = self.aside.start_in_parts(elsewhere, 2)
        if planned:  # as that review will find, and the clock cannot wait for it
            memory.standing = replace(memory.standing, review_s=math.inf)
        memory.sheet = replace(memory.sheet, advised=True)
        return records

    def collect(self, *, rates: bool = True) -> list[Record]:
        """Wait for what is worked out aside: the final advice, and the nutrients' new `rates`."""
        memory = self.memory
        if rates and (lesson := memory.lesson):
            memory.lesson, memory.rates = None, lesson()
        self._reach()
        awaited, memory.awaited = memory.awaited, None
        return self._enter(awaited()) if awaited else []

    def settling(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The reactor's work is over: everything but the next feed is known."""
        return self._conclude(cycle, time_s) + self._emit(self.memory.sheet, last=False)

    def ended(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The next feed starts, or the cycle is lost."""
        memory, follows_on = self.memory, cycle.end_s is not None
        records = list[Record]()
        if memory.previous:
            records += self._emit(memory.previous, last=True)
        if follows_on and cycle.settle_s is None and cycle.has(*WORK):
            records += self._conclude(cycle, cycle.last_end_s(*WORK))
        scene = memory.validate(cycle, time_s)
        records += self.collect()
        sheet = memory.sheet
        # The analyser has caught up by now.
        if (
            sheet.estimated
            and memory.reactor.stripping.learn
            and (past := finished_reaction(scene))
        ):
            if self.aside:
                memory.lesson = self.aside.start(partial(learn_rates, past, memory.rates))
            else:
                memory.rates = learn_rates(past, memory.rates)
        if not sheet.concluded:
            totals = measure(scene, memory.samples, memory.baselines, gwp=self.gwp, finished=False)
            sheet = sheet.filled(totals.values | {"assumed": listed(scene.batch.assumed)})
            sheet = entries.description(sheet, scene, [])
        sheet = self._with_trends(sheet, scene)
        if (followed := reviews.was_followed(scene, memory.standing)) is not None:
            habits = reviews.habits(memory.standing, followed=followed)
            memory.baselines = memory.baselines.after(habits)
            if followed and memory.standing.advice:
                sheet = entries.plan(sheet, scene, memory.standing.advice, None)
            sheet = sheet.filled({"plan_followed": followed})
        sheet, memory.standing = entries.ending(sheet, cycle), reviews.Standing()
        memory.baselines = memory.baselines.after(timing_habits(scene))
        if follows_on:
            memory.origin, memory.settled, memory.waypoints = memory.settled, None, ()
            memory.sheet, memory.previous = Sheet(), sheet
        else:
            self.lose_thread()
            memory.conditions.clear()  # they speak of "the last feed", which is no longer known
        return records + self._emit(sheet, last=not follows_on)

    def lose_thread(self) -> None:
        """The next cycle does not follow on: forget the water, and keep what was learned."""
        memory = self.memory
        memory.origin = memory.settled = memory.previous = None
        memory.standing, memory.waypoints = reviews.Standing(), ()
        memory.sheet, memory.batches = Sheet(), memory.batches.awaiting([])

    def _reach(self) -> None:
        """Wait for the hindcast up to the start of stripping."""
        memory = self.memory
        reached, memory.reached = memory.reached, None
        if reached:
            self._pass(reached())

    def _pass(self, waypoint: Waypoint) -> None:
        self.memory.waypoints = (*self.memory.waypoints[:1], waypoint)

    def _enter(self, final: FinalAdvice) -> list[Record]:
        memory, own = self.memory, final.sheet
        memory.sheet = replace(memory.sheet.filled(own.values, **own.detail), advised=True)
        memory.batches = memory.batches.awaiting(final.predictors)
        memory.latest["final"] = final.advice
        if not (final.standing and final.standing.advice):
            return self._issue(final.advice)
        memory.standing = final.standing
        return self._issue(final.advice, final.standing.advice)

    def _learn(self, scene: Scene, past: Hindcast, feed_s: float) -> None:
        memory, guessed = self.memory, self.memory.origin is None
        gas = check_gas(scene, past, memory.baselines)
        if memory.reactor.stripping.learn:
            seen = reaction_observations(scene, past, memory.baselines, guessed_start=guessed)
            seen += gas.observations if gas and not gas.suspect else []
            memory.calibration = memory.calibration.after(seen).aged()
        memory.ledger = memory.ledger.after_settling(
            learning.past_settling(scene, past, feed_s, gas)
        )
        if gas:
            memory.baselines = memory.baselines.after(gas.habits())
            memory.sheet = entries.gas(memory.sheet, gas)
            memory.conditions["gas"] = [fault.condition() for fault in gas.faults]
            scene.trace.faults += gas.faults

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
        setting, feed = memory.setting(scene), memory.next_feed(scene, time_s)
        # The sludge comes first, as the hindcast may still be on its way.
        sludge = memory.sludge.advance(operation_of(scene, totals.figures, feed)) if first else None
        self._reach()
        past = memory.hindcast(scene, setting=setting)
        forecast = memory.forecast(scene, past, feed)
        if first and estimated:
            self._learn(scene, past, forecast.feed_starts_s(0.0))
        sheet = replace(memory.sheet.filled(totals.values), estimated=estimated, concluded=True)
        if estimated:
            sheet = entries.forecast_deficit(sheet, scene, past, forecast, drawn=self._draws)
        if totals.n2o is not None:
            memory.conditions["n2o"] = totals.n2o
        if sludge:
            habits = reaction_habits(scene) | rate_habits(totals.figures, scene.batch)
            memory.baselines = memory.baselines.after(habits)
            memory.conditions["rates"] = rate_conditions(memory.baselines)
            assumed = listed([*memory.assumed(scene), *sludge.assumed])
            sizes = sludge.view if self._draws else None
            sheet = sheet.filled(sludge.values | {"assumed": assumed}, sizes=sizes)
            memory.latest["selection"] = sludge.advice
            records.append(sludge.advice)
        memory.settled = past.water
        sheet = entries.description(sheet, scene, memory.conditions.get("rates", []))
        memory.sheet = self._with_trends(sheet, scene) if self.live else sheet  # else when it ends
        return records

    @property
    def _draws(self) -> bool:
        return Detail.DRAWINGS in self.details

    def _with_trends(self, sheet: Sheet, scene: Scene) -> Sheet:
        return entries.trends(sheet, scene) if self.details else sheet

    def _issue(self, *advice: Advice) -> list[Record]:
        self.memory.latest |= {each.subject: each for each in advice}
        return [*advice]

    def _emit(self, sheet: Sheet, *, last: bool) -> list[Record]:
        return [sheet.record(details=bool(self.details))] if last or self.live else []


def _advise(
    scene: Scene, setting: Setting, details: Detail, memory: Memory, *, planned: bool
) -> Iterator[Any]:
    """Yields the waypoint as stripping starts, and then the `FinalAdvice`.

    That holds the plan's last review if `planned`. It changes nothing, so any process can do it.
    """
    past = memory.hindcast(scene, setting=setting)
    yield Waypoint.at(scene, past, framed=Detail.DRAWINGS in details)
    outlook, feed = memory.outlook(scene, past=past)
    choice, curve = advise_stripping(outlook, (0.0, 0.0), scene.reactor, scene.doubt())
    level = memory.evidence(scene.time_s).level
    advice = issuing.issue(scene, choice, memory.baselines, level, final=True)
    sheet = _with_readings(Sheet(), scene, outlook.nutrients)
    sheet = entries.advice(sheet, advice, curve, outlook if Detail.WHAT_IF in details else None)
    before, baselines, after = memory.standing, memory.baselines, None
    if planned:
        after = reviews.review(scene, before, outlook, baselines, level, stripping=True)
        if after.advice and reviews.is_recorded(before, baselines, stripping=True):
            sheet = entries.plan(sheet, scene, after.advice, None)
    yield FinalAdvice(advice, sheet, feed.predictors, after)


def _with_readings(sheet: Sheet, scene: Scene, nutrients: NutrientForecast) -> Sheet:
    own_min = scene.reactor.stripping.fixed_min
    return entries.nutrients(sheet, nutrients.readings(0.0, 0.0, own_min))


def _obstacle(scene: Scene, evidence: Evidence) -> str | None:
    """Why the plant must keep its own settings, if so."""
    return scene.obstacle() or (BROKEN_PROMISE if evidence.broken else None)
