"""What happens at each moment of a cycle: advice, estimates, learning, and the record."""

import math
from dataclasses import asdict, replace
from typing import Any

from soft_sensors.nitrogen.ensemble import FeedDeficit
from soft_sensors.nitrogen.turbidity import USUAL_FNU, judge_feed
from twin.config import Config
from twin.cycles.cycle import WORK, Cycle
from twin.cycles.emissions import measure_emission
from twin.cycles.metrics import Figures, measure_cycle
from twin.cycles.tracker import Event
from twin.cycles.warnings import watch_rates
from twin.engine.draft import Draft
from twin.engine.norms import remember_reaction, remember_timing, sludge_operation
from twin.engine.observer import REFRESH_S, Observer, Scene
from twin.records import Advice, Record
from twin.signals.faults import listed
from twin.stripping.advice import Choice, fall_back
from twin.stripping.field import Frames
from twin.stripping.lessons import learn_degassing
from twin.views import Condition

# Before this share of the usual reaction has passed, the water says little about how it will end.
INFORMATIVE_SHARE = 0.6
PLAUSIBLE_RISK_PCT = 15.0  # assumed


class Recorder:
    """Turns one reactor's events into records."""

    def __init__(self, config: Config, observer: Observer, *, live: bool, details: bool) -> None:
        self._observer = observer
        self._reactor = observer.reactor
        self._gwp = config.plant.n2o_gwp
        self._live, self._details = live, details
        self.draft = Draft()
        self.previous: Draft | None = None  # waits for the next feed to end
        self.latest: dict[str, Advice] = {}  # by subject, and "final" for stripping
        self.conditions: dict[str, list[Condition]] = {}  # by what raised them

    def handle(self, event: Event) -> list[Record]:
        """The records that an event gives."""
        if event.kind == "fed":
            return self._fed(event.cycle, event.time_s)
        if event.kind == "stripping":
            return [self._final_advice(event.cycle, event.time_s)]
        if event.kind == "settling":
            return [*self._conclude(event.cycle, event.time_s), *self._emit(self.draft, last=False)]
        return self._ended(event.cycle, event.time_s)

    def refresh(self, cycle: Cycle, time_s: float) -> Advice:
        """Provisional advice, during the reaction."""
        observer, last = self._observer, self.latest.get("final")
        scene = observer.scene(cycle, time_s)
        usual_min = observer.recent.median("react_min", 0.0, count=3)
        early = cycle.minutes("react", until_s=time_s) < INFORMATIVE_SHARE * usual_min
        if cause := observer.obstacle(scene):
            choice = fall_back(self._reactor.stripping, cause)
        elif early and last and last.status in ("ok", "degraded") and observer.sensor.origin:
            reason = f"As last cycle, {last.value:g} min, until this reaction is further on."
            choice = Choice(
                minutes=last.value,
                status=last.status,
                reason=reason,
                low_min=last.low,
                high_min=last.high,
            )
        else:
            judgement = observer.judge(scene)
            choice = replace(judgement.choice, reason=_if_now(judgement.choice.reason))
        self.latest["stripping"] = observer.advice(scene, choice, final=False)
        return self.latest["stripping"]

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {
            "drafts": [draft and asdict(draft) for draft in (self.draft, self.previous)],
            "latest": {subject: asdict(advice) for subject, advice in self.latest.items()},
            "conditions": self.conditions,
        }

    def load(self, state: dict[str, Any]) -> None:
        """Continue from `state`."""
        draft, previous = state["drafts"]
        self.draft, self.previous = Draft(**draft), previous and Draft(**previous)
        self.latest = {subject: Advice(**fields) for subject, fields in state["latest"].items()}
        self.conditions = state["conditions"]

    def _emit(self, draft: Draft, *, last: bool) -> list[Record]:
        return [draft.record(details=self._details)] if last or self._live else []

    def _final_advice(self, cycle: Cycle, time_s: float) -> Advice:
        scene = self._observer.scene(cycle, time_s)
        judgement = self._observer.judge(scene)
        advice = self._observer.advice(scene, judgement.choice, final=True)
        self.latest["stripping"] = self.latest["final"] = advice
        self._observer.sensor.batches.waiting = judgement.predictors or []
        self.draft.set_advice(advice)
        self.draft.detail["risk"] = judgement.curve
        if self._details:
            self.draft.detail["what_if"] = judgement.prospect and judgement.prospect.state()
        return advice

    def _fed(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The feed shows what the last cycle's stripping was worth."""
        observer, previous, self.previous = self._observer, self.previous, None
        scene = observer.scene(cycle, time_s)
        trace, knowledge = scene.trace, observer.sensor.knowledge
        observer.sensor.batches.learn(cycle.start_s, scene.batch)
        if cycle.start_seen:
            observer.recent.add("feed_min", cycle.minutes("feed"))
        feeding, rain = trace.during("feed"), scene.batch.rain
        dry_fnu = observer.recent.median("dry_turbidity", USUAL_FNU, least=5)
        usual_fnu = observer.recent.median("rain_turbidity", dry_fnu, least=5) if rain else dry_fnu
        verdict = judge_feed(trace["turbidity"][feeding], usual_fnu=usual_fnu, rain=rain)
        self.conditions["turbidity"] = [_DEGASSING_SEEN] if verdict.degassing else []
        if previous is None:
            return []
        seen_fnu = trace.mean("turbidity", feeding)
        previous.update({"next_feed_turbidity_fnu": seen_fnu, "degassing_seen": verdict.degassing})
        at_risk = True
        if previous.estimated and observer.sensor.origin:
            estimate = observer.estimate(scene, cycle.last_end_s("feed"))
            course, setting = estimate.course, estimate.setting
            if (deficit_mg_l := course.feed_deficit_mg_l) is not None:
                deficit = FeedDeficit.of(deficit_mg_l, setting.members)
                previous.set_deficit(deficit, "observed")
                self._revise_field(previous, course.frames, cycle.start_s, course.time_s)
                at_risk = deficit.risk_pct > PLAUSIBLE_RISK_PCT
                if math.isfinite(verdict.late_fnu) and self._reactor.stripping.learn:
                    learn_degassing(knowledge, setting, deficit_mg_l, degassed=verdict.degassing)
        # A plant whose effluent is always cloudy must be able to show that this is its norm.
        if not (verdict.degassing and at_risk):
            observer.recent.add("rain_turbidity" if rain else "dry_turbidity", verdict.late_fnu)
        return self._emit(previous, last=True)

    def _conclude(self, cycle: Cycle, time_s: float) -> list[Record]:
        """The reactor's work is over: everything but the next feed is known."""
        observer, draft, records = self._observer, self.draft, list[Record]()
        if not self._reactor.has_strip_code:
            # The refresh that stood when stripping is taken to have started.
            start_s = observer.uncoded_stripping_s(cycle, cycle.last_end_s(*WORK))
            refresh_s = max(start_s // REFRESH_S * REFRESH_S, cycle.first_start_s(*WORK))
            records.append(self._final_advice(cycle, refresh_s))
        elif not draft.advised:
            cycle.note("The stripping step was skipped.")
            records.append(self._final_advice(cycle, cycle.last_end_s(*WORK)))
        scene = observer.scene(cycle, time_s)
        figures = self._measure(scene, finished=True)
        estimate = observer.estimate(scene)
        observer.sensor.settle(estimate.course)
        prospect, _ = observer.prospect(scene, estimate, 0.0)
        draft.estimated = observer.obstacle(scene) is None
        if draft.estimated:
            deficit, frames = prospect.play(0.0)
            draft.set_deficit(deficit, "forecast")
            field = Frames.join([*estimate.course.frames, *frames], from_s=cycle.start_s)
            draft.detail["nitrogen"] = field.view(
                depth_m=scene.batch.depth_m,
                temperature_c=scene.batch.temperature_c,
                forecast_from_s=time_s,
                next_feed_s=prospect.feed_starts_s(0.0),
            )
        assumed = observer.assumed(scene)
        if not draft.concluded:  # once only, should the reactor aerate and settle again
            draft.concluded = True
            if draft.estimated and self._reactor.stripping.learn:
                observer.sensor.learn(estimate, scene.trace)
            self.conditions["rates"] = watch_rates(figures, scene.batch, observer.recent)
            remember_reaction(observer.recent, scene)
            operation = sludge_operation(scene, figures, self._reactor, prospect)
            report = observer.sludge.advance(operation)
            draft.update(report.values | {"assumed": listed([*assumed, *report.assumed])})
            draft.detail["sizes"] = report.view
            self.latest["selection"] = report.advice
            records.append(report.advice)
        self._describe(scene)
        return records

    def _ended(self, cycle: Cycle, time_s: float) -> list[Record]:
        observer, draft, follows_on = self._observer, self.draft, cycle.end_s is not None
        records = self._emit(self.previous, last=True) if self.previous else []
        if follows_on and cycle.settle_s is None and cycle.has(*WORK):
            records += self._conclude(cycle, cycle.last_end_s(*WORK))
        if not draft.concluded:
            scene = observer.scene(cycle, time_s)
            self._measure(scene, finished=False)
            draft.update({"assumed": listed(scene.batch.assumed)})
            self._describe(scene)
        elif self._details:
            self._show(observer.scene(cycle, time_s))
        draft.update({"end": cycle.end_s, "complete": cycle.complete})
        if cycle.end_s is not None and cycle.settle_s is not None:
            draft.update({"settle_min": (cycle.end_s - cycle.settle_s) / 60})
            remember_timing(observer.recent, cycle)
        observer.sensor.next_cycle(follows_on=follows_on)
        if not follows_on:  # they speak of "the last feed", which is no longer known
            self.conditions.clear()
        self.draft, self.previous = Draft(), draft if follows_on else None
        return records + self._emit(draft, last=not follows_on)

    def _measure(self, scene: Scene, *, finished: bool) -> Figures:
        observer, reactor, cycle = self._observer, self._reactor, scene.cycle
        figures = measure_cycle(
            scene.trace,
            observer.history,
            cycle,
            scene.batch,
            reactor,
            lag_min=observer.sensor.lag_min,
            finished=finished,
        )
        self.draft.update(figures)
        if finished and reactor.has_strip_code:
            self.draft.update({"strip_actual_min": cycle.stripped_min()})
        if finished and cycle.has("feed"):
            load_kg = figures.get("n_load_kg", math.nan)
            emission = measure_emission(
                scene.trace, cycle, scene.batch, reactor, load_kg=load_kg, gwp=self._gwp
            )
            self.draft.update(emission | {"weather": "rain" if scene.batch.rain else "dry"})
            hint = emission.get("n2o_hint")
            self.conditions["n2o"] = [_n2o_condition(hint)] if isinstance(hint, str) else []
        return figures

    def _describe(self, scene: Scene) -> None:
        cycle = scene.cycle
        rates = self.conditions.get("rates", []) if self.draft.concluded else []
        self.draft.update(
            {
                "reactor": self._reactor.name,
                "start": cycle.start_s,
                "settle_start": cycle.settle_s,
                "complete": cycle.complete,
                "faults": listed(scene.trace.faults),
                "warnings": " ".join([*cycle.notes, *(c["message"] for c in rates)]) or None,
            }
        )
        self._show(scene)

    def _show(self, scene: Scene) -> None:
        self.draft.detail["phases"] = scene.cycle.spans_until(scene.time_s)
        self.draft.detail["trends"] = scene.trace.trends(scene.cycle.start_s)

    @staticmethod
    def _revise_field(draft: Draft, frames: list[Frames], feed_s: float, end_s: float) -> None:
        """Replace the forecast by what followed."""
        field = draft.detail["nitrogen"]
        past = field["time_s"] <= field["forecast_from_s"]
        depth_m = float(field["depth_m"][0] + field["depth_m"][-1])
        kept = Frames(
            field["time_s"][past], field["n2_mg_l"][past], depth_m - field["bed_top_m"][past]
        )
        joined = Frames.join([kept, *frames])
        draft.detail["nitrogen"] = field | {
            "time_s": joined.time_s,
            "n2_mg_l": joined.n2_mg_l.astype(field["n2_mg_l"].dtype),
            "bed_top_m": depth_m - joined.bed_height_m,
            "forecast_from_s": end_s,
            "next_feed_s": feed_s,
        }


def _if_now(reason: str) -> str:
    return f"If stripping started now: {reason[0].lower()}{reason[1:]}"


def _n2o_condition(hint: str) -> Condition:
    message = "The last cycle emitted more N₂O than most batches do."
    return Condition(key="n2o", kind="n2o", priority="low", message=message, action=hint)


_DEGASSING_SEEN = Condition(
    key="degassing-seen",
    kind="degassing",
    priority="high",
    message="Effluent turbidity in the last feed rose as it does when the bed degasses.",
    action="Look for floating sludge, and strip at least as long as advised.",
)
