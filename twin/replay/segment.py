"""The task that workers run: one reactor under one scenario, over one stretch of history.

It takes a checkpoint and gives the next. So workers need no shared disk, memory stays bounded,
and a worker that is lost costs one stretch.
"""

from dataclasses import dataclass, field

import numpy as np

from connectors.samples import SampleBlock
from twin.config import Config, ReactorConfig
from twin.engine import ReactorEngine
from twin.engine.advice.fixed_timetables import timetable_outcomes
from twin.engine.estimates.endings import Outlook
from twin.lab import LabResult
from twin.lab.findings import Finding
from twin.packing import pack
from twin.records import Advice, CycleRecord, Value
from twin.replay.blower import blower_kw
from twin.replay.strip_step import StripStep, read_step
from twin.views import CycleDetail, Numbers, Plan, Snapshot


@dataclass(slots=True, kw_only=True)
class ReplayedCycle:
    """A record's values, with the little of its detail that the report needs for every cycle."""

    start_s: float
    values: dict[str, Value]
    risk_curve: Numbers | None  # rows: stripping time in minutes, risk in %
    fixed_risk_pct: dict[float, float] = field(default_factory=dict)  # by what-if time, in full
    blower_kw: float
    step: StripStep | None = None  # only as configured
    plan: Plan | None = None  # the same
    timetables: Numbers | None = None  # the same; what each fixed timetable would have given
    minutes: dict[str, tuple[int, int]]  # by signal: usable, and all

    def risk_pct_at(self, strip_min: float | None) -> float | None:
        """As foreseen when stripping started; unknown well past the longest time allowed."""
        if self.risk_curve is None or strip_min is None or strip_min > self.risk_curve[0, -1] + 2:
            return None
        return float(np.interp(strip_min, self.risk_curve[0], self.risk_curve[1]))


@dataclass(frozen=True, slots=True, kw_only=True)
class Segment:
    """`config` has one reactor. Without `until_s` the history ends here."""

    config: Config
    lab: list[LabResult]
    findings: list[Finding] = field(default_factory=list)
    checkpoint: bytes | None
    block: SampleBlock
    until_s: float | None
    stored: bool  # its details and advice go into the store
    fixed_min: tuple[float, ...]  # the stripping times that what-ifs ask about


@dataclass(slots=True, kw_only=True)
class SegmentResult:
    """What a segment gave."""

    cycles: list[ReplayedCycle] = field(default_factory=list)
    details: dict[float, bytes] = field(default_factory=dict)  # packed, by start
    advice: list[Advice] = field(default_factory=list)
    checkpoint: bytes | None = None
    snapshot: Snapshot | None = None


def run_segment(segment: Segment) -> SegmentResult:
    """Pure: the same segment gives the same outcome anywhere."""
    (reactor,) = segment.config.reactors
    if segment.checkpoint is None:
        engine = ReactorEngine(segment.config, reactor.name, live=False, tolerant=True)
    else:
        engine = ReactorEngine.restore(
            segment.config, reactor.name, segment.checkpoint, live=False, tolerant=True
        )
    engine.set_lab(segment.lab)
    engine.set_findings(segment.findings)
    engine.push(segment.block)
    outcome = SegmentResult()
    if segment.until_s is None:
        records = engine.finish()
        outcome.snapshot = engine.snapshot()
    else:
        records = engine.advance(segment.until_s)
        outcome.checkpoint = engine.checkpoint()
    outcome.cycles = [_cycle(r, reactor, segment) for r in records if isinstance(r, CycleRecord)]
    if segment.stored:
        outcome.advice = [r for r in records if isinstance(r, Advice)]
        outcome.details = {r.start_s: pack(r.detail) for r in records if isinstance(r, CycleRecord)}
    return outcome


def _cycle(record: CycleRecord, reactor: ReactorConfig, segment: Segment) -> ReplayedCycle:
    assert record.detail is not None
    curve, trends = record.detail["risk"], record.detail["trends"]
    usable = {
        signal: np.isfinite(values) & ~trends["flagged"].get(signal, np.False_)
        for signal, values in trends["values"].items()
    }
    step = read_step(record, reactor) if segment.stored else None
    rain = record.values["weather"] == "rain"
    tables = timetable_outcomes(reactor, record.detail, rain=rain) if segment.stored else None
    return ReplayedCycle(
        start_s=record.start_s,
        values=record.values,
        risk_curve=curve and np.array([curve["strip_min"], curve["risk_pct"]]),
        fixed_risk_pct=_played(record.detail, segment.fixed_min),
        blower_kw=blower_kw(reactor, step.airflow_nm3_h if step else None),
        step=step,
        plan=record.detail.get("plan", {}).get("plan") if segment.stored else None,
        timetables=None if tables is None else tables.astype(np.float16),  # years must fit
        minutes={signal: (int(known.sum()), known.size) for signal, known in usable.items()},
    )


def _played(detail: CycleDetail, fixed_min: tuple[float, ...]) -> dict[float, float]:
    if not fixed_min or not (state := detail.get("what_if")):
        return {}
    forecast = Outlook.from_state(state).at_stripping(0.0, 0.0)
    return {minutes: forecast.play(minutes).deficit.risk_pct for minutes in fixed_min}
