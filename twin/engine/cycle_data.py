"""A cycle as it was known at one moment: validated signals, and the batch that they show."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from soft_sensors.air_history import SHORTEST_PAUSE_S, AirHistory
from twin.config.reactor import ReactorConfig
from twin.engine.aeration.airflow import Airflow, airflow_of
from twin.engine.aeration.transfer import stripping_airflow_nm3_h
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import Batch, read_batch
from twin.engine.cycles.cycle import WORK, Cycle
from twin.engine.cycles.own_control import own_strip_min
from twin.engine.cycles.rain import signs_of
from twin.engine.quality import probation, trust
from twin.engine.quality.checks import build_trace
from twin.engine.quality.kinds import judge_kinds
from twin.engine.quality.phase import judge_phase
from twin.engine.quality.readings import Readings
from twin.engine.quality.yields import judge_yields, yield_scores
from twin.engine.signals.held import HeldSamples
from twin.engine.signals.sampling import read_sampling
from twin.engine.signals.trace import Trace, recurs
from twin.engine.wording import condition
from twin.reasons import Reason, because
from twin.views import Condition, PhaseSpan


@dataclass(frozen=True, kw_only=True)
class CycleData:
    """What every later step works from."""

    reactor: ReactorConfig
    time_s: float
    cycle: Cycle
    trace: Trace
    batch: Batch
    lag_min: float  # of the ammonium analyser
    stripping_nm3_h: float  # as it lately was, or is assumed to be
    baselines: Baselines  # of the cycles before

    @property
    def air(self) -> AirHistory:
        """When air flowed in this cycle, and what the meter showed."""
        return self.trace.air

    @cached_property
    def airflow(self) -> Airflow:
        """How much air that was, also where no meter shows it."""
        return airflow_of(
            self.trace,
            self.batch,
            self.reactor,
            stripping_nm3_h=self.stripping_nm3_h,
            lag_min=self.lag_min,
        )

    def obstacle(self) -> Reason | None:
        """Why the signals carry no estimate, if so."""
        return trust.obstacle(self.trace, self.cycle, self.reactor)

    def doubt(self) -> Reason | None:
        """What makes an estimate less sure than usual, if anything."""
        if doubt := trust.doubt(self.trace, self.cycle) or self.batch.doubt:
            return doubt
        failed = recurs(self.baselines.last("airless:airflow"))
        return because("stripping_failed") if failed else None

    def unproved(self) -> Reason | None:
        """Which signal has yet to show that it is sound, if any."""
        return probation.unproved(self.trace, self.baselines.last)

    @property
    def stripped_min(self) -> float:
        """How long the last stripping was seen to take. NaN if nothing showed when it began."""
        if self.reactor.has_strip_code:
            return self.cycle.stripped_min()
        seen = self.air.stripping if self.air.stripping_stood_out else None
        return (seen[1] - seen[0]) / 60 if seen else math.nan

    def conditions(self) -> list[Condition]:
        """What the operator must hear of, beside the faults of single signals."""
        if not self.trace.signs["airless:airflow"]:
            return []
        reason = because("stripping_airless", minutes=self.air.airless_min)
        return [condition("stripping-airless", "degassing", "high", reason)]

    def for_baselines(self) -> dict[str, float]:
        """What the checks of later cycles need of this one."""
        trace, cycle = self.trace, self.cycle
        steps_min = {f"step:{name}": minutes for name, minutes in trace.steps_min.items()}
        passed = probation.passed(trace, cycle, self.baselines.last)
        return trace.signs | signs_of(trace, cycle) | steps_min | passed

    def yield_scores(self) -> dict[str, float]:
        """The same, of a cycle that has ended."""
        return yield_scores(self.trace, self.reactor.assume.nitrogen_factor, self.lag_min)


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
    spans, end_s = cycle.spans_until(time_s), None
    if not reactor.has_strip_code and cycle.last_end_s("react") <= time_s:
        end_s = cycle.last_end_s("react")
        spans = [*_own_stripping(cycle, end_s, own_strip_min(reactor, baselines)), *spans]
    period, earlier = (float(readings.time_s[0]), float(readings.time_s[-1])), baselines.last
    steps_min, unseen = read_sampling(samples, reactor, cycle.changes_s(time_s), period, earlier)
    trace = build_trace(
        readings,
        reactor,
        spans,
        uncoded_end_s=end_s,
        unseen=unseen,
        earlier=earlier,
        lag_min=lag_min,
    )
    trace.steps_min = steps_min
    judge_phase(trace, samples, cycle, reactor, earlier, lag_min)
    judge_kinds(trace, reactor, earlier, lag_min)
    judge_yields(trace, earlier)
    trace.signs["airless:airflow"] = float(60 * trace.air.airless_min >= SHORTEST_PAUSE_S)
    cycle = _with_notes(cycle, trust.irregularities(trace))
    batch = read_batch(trace, cycle, reactor, baselines)
    cycle = _with_notes(cycle, [batch.doubt] if batch.doubt else [])
    return CycleData(
        reactor=reactor,
        time_s=time_s,
        cycle=cycle,
        trace=trace,
        batch=batch,
        lag_min=lag_min,
        stripping_nm3_h=max(stripping_airflow_nm3_h(reactor, baselines), 1.0),
        baselines=baselines,
    )


def air_pressure_pa(data: CycleData) -> tuple[float, bool]:
    """The air pressure in this cycle, and whether it is only assumed."""
    kpa = data.trace.mean("air_pressure", data.trace.between(data.cycle.start_s))
    assumed = math.isnan(kpa)
    return 1000 * (data.reactor.assume.air_pressure_kpa if assumed else kpa), assumed


def _with_notes(cycle: Cycle, notes: list[Reason]) -> Cycle:
    """A copy, because later samples may change what the signals show."""
    if not notes:
        return cycle
    noted = replace(cycle, notes=[*cycle.notes, *notes])
    if noted.has_gap:  # a step that was not seen may well have run
        noted.notes = [note for note in noted.notes if not note["code"].endswith("_skipped")]
    return noted


def _own_stripping(cycle: Cycle, end_s: float, own_min: float | None) -> list[PhaseSpan]:
    """The step that stands in for a code: the plant's own time, but no part of an anoxic step."""
    if own_min is None:
        return []
    # `max` keeps its first argument against the NaN of a step that did not run.
    start_s = max(end_s - 60 * own_min, cycle.first_start_s(*WORK), cycle.last_end_s("anoxic"))
    return [PhaseSpan(phase="strip", start_s=min(start_s, end_s), end_s=end_s)]
