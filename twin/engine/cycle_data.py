"""A cycle as it was known at one moment: validated signals, and the batch that they show."""

import math
from dataclasses import dataclass

from soft_sensors.air_history import AirHistory
from twin.config.reactor import ReactorConfig
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import Batch, read_batch
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.cycles.own_control import own_strip_min
from twin.engine.quality import trust
from twin.engine.quality.checks import build_trace
from twin.engine.quality.phase import judge_phase
from twin.engine.quality.readings import Readings
from twin.engine.signals.held import HeldSamples
from twin.engine.signals.trace import Trace
from twin.reasons import Reason
from twin.views import PhaseSpan


@dataclass(frozen=True, slots=True, kw_only=True)
class CycleData:
    """What every later step works from."""

    reactor: ReactorConfig
    time_s: float
    cycle: Cycle
    trace: Trace
    batch: Batch
    lag_min: float  # of the ammonium analyser

    @property
    def air(self) -> AirHistory:
        """When air flowed in this cycle, and how much."""
        return self.trace.air

    def obstacle(self) -> Reason | None:
        """Why the signals carry no estimate, if so."""
        return trust.obstacle(self.trace, self.cycle, self.reactor)

    def doubt(self) -> Reason | None:
        """What makes an estimate less sure than usual, if anything."""
        return trust.doubt(self.trace, self.cycle)


def validate(
    samples: HeldSamples,
    readings: Readings,
    cycle: Cycle,
    time_s: float,
    reactor: ReactorConfig,
    baselines: Baselines,
    *,
    lag_min: float,
) -> CycleData:
    """The data at `time_s`, where the readings end. No later sample is used."""
    spans = _with_stripping(cycle, time_s, reactor, baselines)
    trace = build_trace(readings, reactor, spans, earlier=baselines.last, lag_min=lag_min)
    judge_phase(trace, samples, cycle, reactor, baselines.last, lag_min)
    batch = read_batch(trace, cycle, reactor, baselines)
    return CycleData(
        reactor=reactor, time_s=time_s, cycle=cycle, trace=trace, batch=batch, lag_min=lag_min
    )


def air_pressure_pa(data: CycleData) -> tuple[float, bool]:
    """The air pressure in this cycle, and whether it is only assumed."""
    kpa = data.trace.mean("air_pressure", data.trace.between(data.cycle.start_s))
    assumed = math.isnan(kpa)
    return 1000 * (data.reactor.assume.air_pressure_kpa if assumed else kpa), assumed


def _with_stripping(
    cycle: Cycle, time_s: float, reactor: ReactorConfig, baselines: Baselines
) -> list[PhaseSpan]:
    """Where a plant has no code for it, stripping is taken to be the reaction's last air."""
    spans, end_s = cycle.spans_until(time_s), cycle.last_end_s("react")
    own_min = own_strip_min(reactor, baselines)
    if reactor.has_strip_code or math.isnan(end_s) or end_s > time_s or own_min is None:
        return spans
    # `max` keeps its first argument against the NaN of a step that did not run.
    start_s = max(end_s - 60 * own_min, cycle.first_start_s(*WORK), cycle.last_end_s("anoxic"))
    start_s = min(start_s, end_s)
    return [PhaseSpan(phase="strip", start_s=start_s, end_s=end_s), *spans]
