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
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.memory import FinalAdvice, Memory
from twin.engine.nitrogen import learning
from twin.engine.nitrogen.blanket import blanket_observations
from twin.engine.nitrogen.evidence import Evidence
from twin.engine.nitrogen.gas import check_gas
from twin.engine.nitrogen.observations import reaction_observations
from twin.engine.nitrogen.turbidity import read_effluent
from twin.engine.nitrogen.waypoints import Waypoint
from twin.engine.nutrients.forecast import finished_reaction, learn_rates
from twin.engine.nutrients.warnings import rate_baselines, rate_conditions
from twin.engine.planning import issuing, reviews
from twin.engine.planning.stripping import advise_stripping, fall_back
from twin.engine.recording import entries
from twin.engine.recording.baselines import of_feed, of_reaction, of_timing
from twin.engine.recording.cycle_record import Detail, Draft
from twin.engine.recording.totals import measure
from twin.engine.signals.faults import listed
from twin.engine.sludge.operation import operation_of
from twin.engine.wording import BROKEN_PROMISE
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
        data = memory.validate(cycle, time_s)
        effluent = read_effluent(data, memory.baselines)
        memory.batches = memory.batches.after(cycle.start_s, data.batch)
        memory.baselines = memory.baselines.after(of_feed(cycle))
        memory.conditions["turbidity"] = effluent.conditions()
        draft, memory.previous = memory.previous, None
        if draft is None:
            return []
        if draft.estimated and memory.origin and not data.trace.blindness:
            past = memory.hindcast(data, cycle.last_end_s("feed"))
            memory.waypoints = (Waypoint.at(data, past, framed=self._draws),)
            if seen := learning.past_feed(data, past, effluent, draft.values):
                feed, deficit = seen
                if memory.reactor.stripping.learn:
                    sight = memory.evidence(time_s).sight
                    verdicts = learning.feed_observations(feed, effluent, sight)
                    levels = blanket_observations(data, past)
                    memory.calibration = memory.calibration.after([*levels, *verdicts])
                memory.ledger = memory.ledger.after_feed(feed, memory.findings)
                draft = entries.observed_deficit(draft, deficit, past, cycle.start_s)
                risk_pct = deficit.risk_pct
        memory.baselines = memory.baselines.after(effluent.for_baselines(risk_pct))
        return self._emit(entries.effluent(draft, effluent), last=True)

    def reacting(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Provisional advice is due. It changes nothing that is recorded or decided later."""
        memory, baselines, plan = self.memory, self.memory.baselines, self.memory.standing.advice
        data, evidence = memory.validate(cycle, time_s), memory.evidence(time_s)
        if cause := _obstacle(data, evidence):
            return self.giving_up(data, cause, final=False)
        rest_min = reviews.rest_of_reaction_min(data, memory.standing, baselines)
        outlook = cache(lambda: memory.outlook(data, sum(rest_min))[0])
        last = memory.latest.get("final") if memory.origin else None
        if not (choice := issuing.carried_over(data, last, baselines)):
            choice = advise_stripping(outlook(), rest_min, data.reactor, data.doubt())[0]
            choice = issuing.expecting(choice)
        records = self._issue(issuing.issue(data, choice, baselines, evidence.level, final=False))
        if data.reactor.plan and not (plan and plan.issued_s == time_s):
            plan = plan or reviews.preview(data, outlook(), baselines, evidence.level)
            records += self._issue(reviews.repeated(plan, time_s))
        return records

    def planning(self, cycle: Cycle, time_s: float) -> list[Record]:
        """A review of the plan is due."""
        memory = self.memory
        data, evidence = memory.validate(cycle, time_s), memory.evidence(time_s)
        before, level, outlook = memory.standing, evidence.level, None
        if cause := _obstacle(data, evidence):
            after = reviews.fall_back(data, before, cause, level, stripping=False)
        else:
            outlook = memory.outlook(data)[0]
            after = reviews.review(data, before, outlook, memory.baselines, level, stripping=False)
        assert after.advice is not None
        if reviews.is_recorded(before, memory.baselines, stripping=False):
            asked = Detail.PLAN_WHAT_IF in self.details and before.air_end_s is None
            memory.draft = entries.plan(
                memory.draft, data, after.advice, outlook if asked else None
            )
        memory.standing = after
        return self._issue(after.advice)

    def watching(self, cycle: Cycle, time_s: float) -> list[Record]:
        """No advice is due, unless the reactor is not doing what its phase says."""
        data = self.memory.validate(cycle, time_s)
        unseen = data.trace.blindness and data.trace.blindness.signal == PHASE
        return self.giving_up(data, data.obstacle() or "", final=False) if unseen else []

    def giving_up(self, data: CycleData, cause: str, *, final: bool) -> list[Record]:
        """The plant's own setting takes the place of whatever advice stands."""
        memory, choice = self.memory, fall_back(data.reactor.stripping, cause)
        evidence = memory.evidence(data.time_s)
        advice = issuing.issue(data, choice, memory.baselines, evidence.level, final=final)
        if final:
            memory.latest["final"] = advice
            memory.draft = entries.advice(memory.draft, advice, None, None)
        if not data.reactor.plan:
            return self._issue(advice)
        own = reviews.fall_back(data, memory.standing, cause, evidence.level, stripping=final)
        assert own.advice is not None
        if final:
            memory.standing, memory.draft = own, entries.plan(memory.draft, data, own.advice, None)
        return self._issue(advice, own.advice)

    def withdraw(self) -> None:
        """A model has failed: no advice stands, and the plan is not reviewed until stripping."""
        memory = self.memory
        memory.latest = {k: a for k, a in memory.latest.items() if k not in ("stripping", "plan")}
        memory.standing = replace(memory.standing, review_s=math.inf, advice=None)

    def stripping(self, cycle: Cycle, time_s: float) -> list[Record]:
        """Stripping starts, and the advice is final."""
        memory, reactor = self.memory, self.memory.reactor
        data, evidence = memory.validate(cycle, time_s), memory.evidence(time_s)
        records = self.collect()
        if cause := _obstacle(data, evidence):
            if nutrients := memory.nutrients(data):
                memory.draft = _with_readings(memory.draft, data, nutrients)
            memory.batches = memory.batches.awaiting([])
            return records + self.giving_up(data, cause, final=True)
        planned = reactor.plan and reactor.has_strip_code and cycle.settle_s is None
        job = partial(_advise, data, memory.setting(data), self.details, planned=bool(planned))
        if not self.aside:
            reached, final = job(memory)
            self._pass(reached)
            return records + self._enter(final)
        elsewhere = partial(job, memory.excerpt(time_s))
        memory.reached = memory.awaited = self.aside.start_in_parts(elsewhere, 2)
        if planned:  # as that review will find, and the clock cannot wait for it
            memory.standing = replace(memory.standing, review_s=math.inf)
        memory.draft = replace(memory.draft, advised=True)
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
        return self._conclude(cycle, time_s) + self._emit(self.memory.draft, last=False)

    def ended(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The next feed starts, or the cycle is lost."""
        memory, follows_on = self.memory, cycle.end_s is not None
        records = list[Record]()
        if memory.previous:
            records += self._emit(memory.previous, last=True)
        if follows_on and cycle.settle_s is None and cycle.has(*WORK):
            records += self._conclude(cycle, cycle.last_end_s(*WORK))
        data = memory.validate(cycle, time_s)
        records += self.collect()
        draft = memory.draft
        # The analyser has caught up by now.
        if draft.estimated and memory.reactor.stripping.learn and (past := finished_reaction(data)):
            if self.aside:
                memory.lesson = self.aside.start(partial(learn_rates, past, memory.rates))
            else:
                memory.rates = learn_rates(past, memory.rates)
        if not draft.concluded:
            totals = measure(data, memory.samples, memory.baselines, gwp=self.gwp, finished=False)
            draft = draft.filled(totals.values | {"assumed": listed(data.batch.assumed)})
            draft = entries.description(draft, data, [])
        draft = self._with_trends(draft, data)
        if (followed := reviews.was_followed(data, memory.standing)) is not None:
            habits = reviews.for_baselines(memory.standing, followed=followed)
            memory.baselines = memory.baselines.after(habits)
            if followed and memory.standing.advice:
                draft = entries.plan(draft, data, memory.standing.advice, None)
            draft = draft.filled({"plan_followed": followed})
        draft, memory.standing = entries.ending(draft, cycle), reviews.Standing()
        memory.baselines = memory.baselines.after(of_timing(data))
        if follows_on:
            memory.origin, memory.settled, memory.waypoints = memory.settled, None, ()
            memory.draft, memory.previous = Draft(), draft
        else:
            self.lose_thread()
            memory.conditions.clear()  # they speak of "the last feed", which is no longer known
        return records + self._emit(draft, last=not follows_on)

    def lose_thread(self) -> None:
        """The next cycle does not follow on: forget the water, and keep what was learned."""
        memory = self.memory
        memory.origin = memory.settled = memory.previous = None
        memory.standing, memory.waypoints = reviews.Standing(), ()
        memory.draft, memory.batches = Draft(), memory.batches.awaiting([])

    def _reach(self) -> None:
        """Wait for the hindcast up to the start of stripping."""
        memory = self.memory
        reached, memory.reached = memory.reached, None
        if reached:
            self._pass(reached())

    def _pass(self, waypoint: Waypoint) -> None:
        self.memory.waypoints = (*self.memory.waypoints[:1], waypoint)

    def _enter(self, final: FinalAdvice) -> list[Record]:
        memory, own = self.memory, final.draft
        memory.draft = replace(memory.draft.filled(own.values, **own.detail), advised=True)
        memory.batches = memory.batches.awaiting(final.predictors)
        memory.latest["final"] = final.advice
        if not (final.standing and final.standing.advice):
            return self._issue(final.advice)
        memory.standing = final.standing
        return self._issue(final.advice, final.standing.advice)

    def _learn(self, data: CycleData, past: Hindcast, feed_s: float) -> None:
        memory, guessed = self.memory, self.memory.origin is None
        gas = check_gas(data, past, memory.baselines)
        if memory.reactor.stripping.learn:
            seen = reaction_observations(data, past, memory.baselines, guessed_start=guessed)
            seen += gas.observations if gas and not gas.suspect else []
            memory.calibration = memory.calibration.after(seen).aged()
        memory.ledger = memory.ledger.after_settling(
            learning.past_settling(data, past, feed_s, gas)
        )
        if gas:
            memory.baselines = memory.baselines.after(gas.for_baselines())
            memory.draft = entries.gas(memory.draft, gas)
            memory.conditions["gas"] = [fault.condition() for fault in gas.faults]
            data.trace.faults += gas.faults

    def _conclude(self, cycle: Cycle, time_s: float) -> list[Record]:
        memory, reactor, records = self.memory, self.memory.reactor, list[Record]()
        if not (reactor.has_strip_code and memory.draft.advised):
            if reactor.has_strip_code:
                cycle.note("The stripping step was skipped.")
            records += self.stripping(cycle, issuing.belated_advice_s(cycle, reactor))
        first = not memory.draft.concluded  # the reactor may aerate and settle again
        data = memory.validate(cycle, time_s)
        totals = measure(data, memory.samples, memory.baselines, gwp=self.gwp, finished=True)
        estimated = data.obstacle() is None
        setting, feed = memory.setting(data), memory.next_feed(data, time_s)
        # The sludge comes first, as the hindcast may still be on its way.
        sludge = memory.sludge.advance(operation_of(data, totals.figures, feed)) if first else None
        self._reach()
        past = memory.hindcast(data, setting=setting)
        forecast = memory.forecast(data, past, feed)
        if first and estimated:
            self._learn(data, past, forecast.feed_starts_s(0.0))
        draft = replace(memory.draft.filled(totals.values), estimated=estimated, concluded=True)
        if estimated:
            draft = entries.forecast_deficit(draft, data, past, forecast, drawn=self._draws)
        if totals.n2o is not None:
            memory.conditions["n2o"] = totals.n2o
        if sludge:
            habits = of_reaction(data) | rate_baselines(totals.figures, data.batch)
            memory.baselines = memory.baselines.after(habits)
            memory.conditions["rates"] = rate_conditions(memory.baselines)
            assumed = listed([*memory.assumed(data), *sludge.assumed])
            sizes = sludge.view if self._draws else None
            draft = draft.filled(sludge.values | {"assumed": assumed}, sizes=sizes)
            memory.latest["selection"] = sludge.advice
            records.append(sludge.advice)
        memory.settled = past.water
        draft = entries.description(draft, data, memory.conditions.get("rates", []))
        memory.draft = self._with_trends(draft, data) if self.live else draft  # else when it ends
        return records

    @property
    def _draws(self) -> bool:
        return Detail.DRAWINGS in self.details

    def _with_trends(self, draft: Draft, data: CycleData) -> Draft:
        return entries.trends(draft, data) if self.details else draft

    def _issue(self, *advice: Advice) -> list[Record]:
        self.memory.latest |= {each.subject: each for each in advice}
        return [*advice]

    def _emit(self, draft: Draft, *, last: bool) -> list[Record]:
        return [draft.record(details=bool(self.details))] if last or self.live else []


def _advise(
    data: CycleData, setting: Setting, details: Detail, memory: Memory, *, planned: bool
) -> Iterator[Any]:
    """Yields the waypoint as stripping starts, and then the `FinalAdvice`.

    That holds the plan's last review if `planned`. It changes nothing, so any process can do it.
    """
    past = memory.hindcast(data, setting=setting)
    yield Waypoint.at(data, past, framed=Detail.DRAWINGS in details)
    outlook, feed = memory.outlook(data, past=past)
    choice, curve = advise_stripping(outlook, (0.0, 0.0), data.reactor, data.doubt())
    level = memory.evidence(data.time_s).level
    advice = issuing.issue(data, choice, memory.baselines, level, final=True)
    draft = _with_readings(Draft(), data, outlook.nutrients)
    draft = entries.advice(draft, advice, curve, outlook if Detail.WHAT_IF in details else None)
    before, baselines, after = memory.standing, memory.baselines, None
    if planned:
        after = reviews.review(data, before, outlook, baselines, level, stripping=True)
        if after.advice and reviews.is_recorded(before, baselines, stripping=True):
            draft = entries.plan(draft, data, after.advice, None)
    yield FinalAdvice(advice, draft, feed.predictors, after)


def _with_readings(draft: Draft, data: CycleData, nutrients: NutrientForecast) -> Draft:
    own_min = data.reactor.stripping.fixed_min
    return entries.nutrients(draft, nutrients.readings(0.0, 0.0, own_min))


def _obstacle(data: CycleData, evidence: Evidence) -> str | None:
    """Why the plant must keep its own settings, if so."""
    return data.obstacle() or (BROKEN_PROMISE if evidence.broken else None)
