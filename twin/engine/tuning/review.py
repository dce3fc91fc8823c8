"""The weekly review: judge the last step, and choose the next."""

from dataclasses import asdict, dataclass, field, replace
from statistics import median
from typing import Any, Self

from connectors.clock import DAY_S
from twin.config import ReactorConfig
from twin.engine.planning.endings import Outlook
from twin.engine.planning.options import Settings, own_settings, settling_min
from twin.engine.planning.situation import Situation
from twin.engine.sludge.site import target_mlss_g_l
from twin.engine.sludge.steering import BedChange, Steering
from twin.engine.sludge.tracker import SludgeTracker
from twin.engine.tuning.aftermath import CLEAR_ERRORS, HINT_ERRORS, LEAST_CYCLES, Ran, came_true
from twin.engine.tuning.choosing import best_step, step_words
from twin.engine.tuning.levers import Step, steps_from
from twin.engine.tuning.rehearsal import Effect, rehearse
from twin.reasons import Reason, because

# All assumed.
REVIEW_D = 7.0
REHEARSE_D = 0.7  # no whole number of days, so that every time of day gets its turn
REST_D = 56.0  # of a lever whose step was taken back
PRESENT_CYCLES = 5
KEPT_CYCLES, KEPT_REHEARSALS = 60, 10

_PLANNED_LEVERS = ("wait_min", "feed_min")  # a plan that is followed sets these in every cycle


@dataclass(frozen=True, slots=True, kw_only=True)
class Tuning:
    """The standing settings of one reactor, and what the next review will rest on."""

    week_s: float | None = None  # when the running week began
    reviewed_s: float | None = None
    rehearsed_s: float = 0.0
    rehearsals: list[dict[str, Effect]] = field(default_factory=list)
    cycles: list[Ran] = field(default_factory=list)  # dry ones, since the step was advised
    before: list[Ran] = field(default_factory=list)  # those of the week before that
    step: Step | None = None
    prolonged: bool = False  # the step has had more than its week
    steering: Steering = field(default_factory=Steering)  # by the steps that were kept
    rests_until_s: dict[str, float] = field(default_factory=dict)  # by lever
    reasons: list[Reason] = field(default_factory=list)
    result: list[Reason] = field(default_factory=list)  # of the step that this review judged

    @property
    def steered(self) -> Steering:
        """What the selection advice is to aim at, with the step that is being tried."""
        return _with_step(self.steering, self.step)

    def present(self, reactor: ReactorConfig) -> dict[str, float]:
        """By lever, as the last dry cycles ran. A feed may be held up, so its least wait counts."""
        present = {"mlss_g_l": target_mlss_g_l(self.steering.applied(reactor))}
        cycles = [*self.before, *self.cycles][-2 * PRESENT_CYCLES :]
        for lever in ("pressure_m_h", "wait_min", "pause_min", "feed_min"):
            if values := [ran[lever] for ran in cycles if lever in ran][-PRESENT_CYCLES:]:
                present[lever] = min(values) if lever == "wait_min" else median(values)
        return present

    def rehearsed(self, now: Situation, outlook: Outlook, followed: Settings | None) -> Self:
        """With this cycle among the rehearsals, if one is due. The plan may be `followed`."""
        time_s, reactor = now.data.time_s, now.data.reactor
        if time_s < self.rehearsed_s + REHEARSE_D * DAY_S or now.own.on_clock is None:
            return self
        present = self.present(reactor)
        steps = self._possible(reactor, time_s, follows=followed is not None)
        if not (steps and all(lever in present for lever in _PLANNED_LEVERS)):
            return self
        usual = followed or own_settings(now)._replace(
            wait_min=settling_min(now) + round(present["wait_min"]),
            feed_min=round(present["feed_min"]),
        )
        effects = rehearse(now, outlook, usual, steps, follows=followed is not None)
        rehearsals = [*self.rehearsals, effects][-KEPT_REHEARSALS:]
        return replace(self, rehearsals=rehearsals, rehearsed_s=time_s)

    def after_cycle(
        self,
        ran: Ran | None,
        time_s: float,
        reactor: ReactorConfig,
        sludge: SludgeTracker,
        *,
        follows: bool,
    ) -> Self:
        """A cycle has ended. It has `ran` only if it was dry and sound."""
        cycles = [*self.cycles, ran][-KEPT_CYCLES:] if ran else self.cycles
        week_s = time_s if self.week_s is None else self.week_s
        tuning = replace(self, cycles=cycles, week_s=week_s)
        if self.steered.presses(reactor) and sludge.in_danger:
            return replace(  # the bed cannot wait for the end of the week
                tuning._next_week(time_s),
                steering=Steering(),
                rests_until_s=self._resting(time_s, "pressure_m_h", "mlss_g_l"),
                reasons=[because("standing_released")],
            )
        if time_s < week_s + REVIEW_D * DAY_S:
            return tuning
        return tuning._reviewed(time_s, reactor, sludge, follows=follows)

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        parts: dict[str, Any] = {
            "step": state["step"] and Step(**state["step"]),
            "steering": Steering(**state["steering"]),
        }
        return cls(**state | parts)

    def _possible(self, reactor: ReactorConfig, time_s: float, *, follows: bool) -> dict[str, Step]:
        return {
            name: step
            for name, step in steps_from(self.present(reactor), reactor).items()
            if time_s >= self.rests_until_s.get(step.lever, 0.0)
            and not (follows and step.lever in _PLANNED_LEVERS)
        }

    def _resting(self, time_s: float, *levers: str) -> dict[str, float]:
        return self.rests_until_s | dict.fromkeys(levers, time_s + REST_D * DAY_S)

    def _next_week(self, time_s: float) -> Self:
        enough = len(self.cycles) >= LEAST_CYCLES
        return replace(
            self,
            week_s=time_s,
            reviewed_s=time_s,
            rehearsals=[],
            cycles=[],
            before=self.cycles if enough else [*self.before[-LEAST_CYCLES:], *self.cycles],
            step=None,
            prolonged=False,
            result=[],
        )

    def _reviewed(
        self, time_s: float, reactor: ReactorConfig, sludge: SludgeTracker, *, follows: bool
    ) -> Self:
        step, week = self.step, self._next_week(time_s)
        if time_s >= self.rests_until_s.get("pressure_m_h", 0.0):
            week = replace(week, steering=replace(week.steering, most_m_h=None))
        if step and not step.back:
            words = step_words(step, reactor)
            known = [ran for ran in self.cycles if step.lever in ran]
            after = [ran for ran in known if self._took(step, ran)]
            if not any(self._took(step, ran) for ran in known[-PRESENT_CYCLES:]) and known:
                week = replace(week, result=[because("standing_not_taken", step=words)])
            elif len(after) < LEAST_CYCLES:
                return self._prolonging(time_s, because("standing_too_soon", cycles=len(after)))
            else:
                figures, harms = came_true(self.before, after, reactor, CLEAR_ERRORS)
                result = [because("standing_came_true", step=words, figures=figures)]
                if harms:
                    return week._taking_back(step, harms, result, reactor)
                hints = came_true(self.before, after, reactor, HINT_ERRORS)[1]
                if hints and not self.prolonged:
                    return self._prolonging(time_s, because("standing_unclear", harms=hints))
                result = result if figures else [because("standing_unjudged", step=words)]
                week = replace(week, steering=_with_step(week.steering, step), result=result)

        def try_bed(step: Step) -> BedChange | None:
            if step.lever not in ("pressure_m_h", "mlss_g_l"):
                return BedChange()
            return sludge.tried(_with_step(week.steering, step), week.steering)

        steps = week._possible(reactor, time_s, follows=follows)
        step, reasons = best_step(steps, self.rehearsals, reactor, try_bed)
        return replace(week, step=step, reasons=reasons)

    def _prolonging(self, time_s: float, why: Reason) -> Self:
        return replace(self, week_s=time_s, reviewed_s=time_s, prolonged=True, result=[why])

    def _took(self, step: Step, ran: Ran) -> bool:
        """A bed seldom stands at its target, so there the change since the week before counts."""
        value = ran[step.lever]
        if step.lever == "mlss_g_l":
            earlier = [each["mlss_g_l"] for each in self.before if "mlss_g_l" in each]
            value += step.old - median(earlier or [step.old])
        return step.is_taken(value)

    def _taking_back(
        self, step: Step, harms: list[Reason], result: list[Reason], reactor: ReactorConfig
    ) -> Self:
        back = Step(lever=step.lever, old=step.new, new=step.old, back=True)
        return replace(
            self,
            step=back,
            steering=_with_step(self.steering, back),
            rests_until_s=self._resting(self.week_s or 0.0, step.lever),
            reasons=[because("standing_back", step=step_words(back, reactor), harms=harms)],
            result=result,
        )


def _with_step(steering: Steering, step: Step | None) -> Steering:
    if step and step.lever == "pressure_m_h" and step.back:
        least_m_h = steering.least_m_h and min(steering.least_m_h, step.new)
        return replace(steering, least_m_h=least_m_h, most_m_h=step.new)
    if step and step.lever == "pressure_m_h":
        return replace(steering, least_m_h=step.new)
    return replace(steering, mlss_g_l=step.new) if step and step.lever == "mlss_g_l" else steering
