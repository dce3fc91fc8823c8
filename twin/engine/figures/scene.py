"""What can be said about a reactor at any moment. Nothing here changes what it remembers."""

import math
from dataclasses import dataclass

from twin.config.reactor import ReactorConfig
from twin.cycles.batch import Batch, read_batch
from twin.cycles.cycle import WORK, Cycle
from twin.cycles.recent import Recent
from twin.records import Advice
from twin.signals.history import History
from twin.signals.trace import Trace
from twin.signals.validation import build_trace
from twin.signals.zeros import ZERO_SHIFTS
from twin.sludge import SludgeTracker
from twin.stripping import trust
from twin.stripping.advice import Choice, choose, fall_back, risk_curve
from twin.stripping.bed import Sludge
from twin.stripping.prospect import Prospect
from twin.stripping.sensor import Estimate, NitrogenSensor
from twin.views import PhaseSpan, RiskCurve

REFRESH_S = 600.0  # of provisional advice
GRACE_MIN = 30.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Scene:
    """A cycle as it was known at one moment."""

    time_s: float
    cycle: Cycle
    trace: Trace
    batch: Batch


@dataclass(frozen=True, slots=True, kw_only=True)
class Judgement:
    """A stripping time, and what it rests on unless it is the fallback."""

    choice: Choice
    prospect: Prospect | None = None
    curve: RiskCurve | None = None
    predictors: list[float] | None = None


class Observer:
    """One reactor's memories, and the estimates that follow from them."""

    def __init__(self, reactor: ReactorConfig) -> None:
        self.reactor = reactor
        self.history = History()
        self.recent = Recent()
        self.sensor = NitrogenSensor(reactor)
        self.sludge = SludgeTracker(reactor)

    def needed_from_s(self, cycle: Cycle) -> float:
        """The earliest time whose samples this cycle uses."""
        return self.sensor.origin.time_s if self.sensor.origin else cycle.start_s

    def scene(self, cycle: Cycle, time_s: float) -> Scene:
        """The validated signals up to `time_s`, and no later."""
        trace = build_trace(
            self.history,
            self.reactor,
            self._with_stripping(cycle, time_s),
            start_s=self.needed_from_s(cycle),
            end_s=time_s,
            zeros={name: self.recent.last(f"zero:{name}", 60) for name in ZERO_SHIFTS},
            lag_min=self.sensor.lag_min,
        )
        batch = read_batch(trace, cycle, self.reactor, self.recent)
        return Scene(time_s=time_s, cycle=cycle, trace=trace, batch=batch)

    def estimate(self, scene: Scene, until_s: float | None = None) -> Estimate:
        """Dissolved N₂ up to the scene's moment, or an earlier one."""
        diameters_um, g_l = self.sludge.classes()
        sludge = Sludge(diameters_um=diameters_um, g_l=g_l)
        until_s = scene.time_s if until_s is None else until_s
        return self.sensor.estimate(scene.trace, scene.cycle, scene.batch, sludge, until_s)

    def prospect(
        self, scene: Scene, estimate: Estimate, strip_min: float
    ) -> tuple[Prospect, list[float]]:
        """The forecast from an estimate."""
        return self.sensor.prospect(
            estimate, scene.trace, scene.cycle, self.recent, strip_min=strip_min
        )

    def obstacle(self, scene: Scene) -> str | None:
        """Why there can be no estimate, if so."""
        return trust.obstacle(scene.trace, scene.cycle, self.reactor)

    def judge(self, scene: Scene) -> Judgement:
        """The stripping time, were stripping to start at the scene's moment."""
        limits = self.reactor.stripping
        if cause := self.obstacle(scene):
            return Judgement(choice=fall_back(limits, cause))
        usual_min = self.recent.median("strip_min", limits.fixed_min, count=5)
        prospect, predictors = self.prospect(scene, self.estimate(scene), usual_min)
        curve = risk_curve(prospect, limits)
        choice = choose(prospect, curve, limits, trust.doubt(scene.trace, scene.cycle))
        return Judgement(choice=choice, prospect=prospect, curve=curve, predictors=predictors)

    def advice(self, scene: Scene, choice: Choice, *, final: bool) -> Advice:
        """A choice as it is issued. Final advice stands until the next reaction refreshes it."""
        assume, limits = self.reactor.assume, self.reactor.stripping
        valid_min = REFRESH_S / 60 + 5
        if final:
            wait_min = max(self.recent.last("settle_min", 8), default=assume.settle_min)
            feed_min = max(self.recent.last("feed_min", 8), default=assume.feed_min)
            valid_min = limits.max_min + wait_min + feed_min + GRACE_MIN
        return Advice(
            reactor=self.reactor.name,
            subject="stripping",
            cycle_start_s=scene.cycle.start_s,
            issued_s=scene.time_s,
            expires_s=scene.time_s + 60 * valid_min,
            final=final,
            value=choice.minutes,
            low=choice.low_min,
            high=choice.high_min,
            unit="min",
            plant_setting=limits.fixed_min,
            status=choice.status,
            reason=choice.reason,
            risk_pct=None if choice.risk_pct is None else round(choice.risk_pct, 3),
        )

    def assumed(self, scene: Scene) -> list[str]:
        """What stands in for a measurement."""
        unlearned = not self.sensor.knowledge.lessons["turbidity"]
        return [*scene.batch.assumed, *["degassing threshold"] * unlearned]

    def uncoded_stripping_s(self, cycle: Cycle, end_s: float) -> float:
        """Where a plant has no code for it, stripping is taken to be the end of the reaction."""
        start_s = end_s - 60 * self.reactor.stripping.fixed_min
        return min(max(start_s, cycle.first_start_s(*WORK)), end_s)

    def _with_stripping(self, cycle: Cycle, time_s: float) -> list[PhaseSpan]:
        spans = cycle.spans_until(time_s)
        end_s = cycle.last_end_s("react")
        if self.reactor.has_strip_code or math.isnan(end_s) or end_s > time_s:
            return spans
        start_s = self.uncoded_stripping_s(cycle, end_s)
        return [PhaseSpan(phase="strip", start_s=start_s, end_s=end_s), *spans]
