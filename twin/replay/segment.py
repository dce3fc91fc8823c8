"""The task that workers run: one reactor under one scenario, over one stretch of history.

It takes a checkpoint and gives the next. So workers need no shared disk, memory stays bounded,
and a worker that is lost costs one stretch.
"""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from connectors.samples import SampleBlock
from twin.config import Config, ReactorConfig
from twin.config.plan import LimitsConfig
from twin.config.reactor import StrippingConfig
from twin.engine import ReactorEngine, what_if
from twin.engine.recording.cycle_record import Detail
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
    limits: LimitsConfig = field(default_factory=LimitsConfig)
    accepted_pct: float = StrippingConfig().risk_pct
    step: StripStep | None = None  # only as configured
    plan: Plan | None = None  # the same; the first, which the plant could have followed whole
    minutes: dict[str, tuple[int, int]]  # by signal: usable, and all

    def misses_risk(self) -> bool:
        """Whether its stripping advice is above the accepted risk, from danger or from doubt."""
        risk_pct = self.values["strip_advice_risk_pct"]
        return isinstance(risk_pct, int | float) and risk_pct > self.accepted_pct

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
    stored: bool  # it is the run as configured, whose results go into the store
    fixed_min: tuple[float, ...]  # the stripping times that what-ifs ask about
    for_page: bool = True  # if it is stored, then with the detail of each cycle

    @property
    def details(self) -> Detail:
        """What the page will show, or else only what the report's figures are made from."""
        if self.stored and self.for_page:
            return Detail.ALL
        return Detail.TRENDS | Detail.WHAT_IF if self.fixed_min else Detail.TRENDS


@dataclass(slots=True, kw_only=True)
class SegmentResult:
    """What a segment gave."""

    cycles: list[ReplayedCycle] = field(default_factory=list)
    details: dict[float, bytes] = field(default_factory=dict)  # packed, by start
    advice: list[Advice] = field(default_factory=list)
    checkpoint: bytes | None = None
    snapshot: Snapshot | None = None


@dataclass(frozen=True, slots=True, eq=False)
class _Paused:
    """An engine as it wrote its checkpoint. It still holds what a restored one works out again."""

    made_from: tuple[bytes, Detail, Config]
    engine: ReactorEngine


_paused: deque[_Paused] = deque(maxlen=4)  # the next segment often comes to the same process


def run_segment(segment: Segment) -> SegmentResult:
    """Pure: the same segment gives the same outcome anywhere."""
    (reactor,), engine = segment.config.reactors, _engine_for(segment)
    engine.set_lab(segment.lab)
    engine.set_findings(segment.findings)
    engine.push(segment.block)
    records = engine.drain() if segment.until_s is None else engine.advance(segment.until_s)
    checkpoint = engine.checkpoint()  # at the end too, for another run to start from
    records += engine.finish() if segment.until_s is None else []
    outcome = SegmentResult(advice=[r for r in records if isinstance(r, Advice) and segment.stored])
    outcome.checkpoint = checkpoint
    if segment.until_s is None:
        outcome.snapshot = engine.snapshot()
    else:
        _paused.append(_Paused((checkpoint, segment.details, segment.config), engine))
    for record in (record for record in records if isinstance(record, CycleRecord)):
        outcome.cycles.append(_cycle(record, reactor, segment.fixed_min, stored=segment.stored))
        if segment.stored and segment.for_page:
            outcome.details[record.start_s] = pack(record.detail)
    return outcome


def _engine_for(segment: Segment) -> ReactorEngine:
    config, checkpoint, name = segment.config, segment.checkpoint, segment.config.reactors[0].name
    options: dict[str, Any] = {"live": False, "details": segment.details, "tolerant": True}
    if checkpoint is None:
        return ReactorEngine(config, name, **options)
    for paused in list(_paused):
        if paused.made_from == (checkpoint, segment.details, config):
            with suppress(ValueError):  # another thread has taken it
                _paused.remove(paused)
                return paused.engine
    return ReactorEngine.restore(config, name, checkpoint, **options)


def _cycle(
    record: CycleRecord, reactor: ReactorConfig, fixed_min: tuple[float, ...], *, stored: bool
) -> ReplayedCycle:
    assert record.detail is not None
    curve, trends = record.detail["risk"], record.detail["trends"]
    usable = {
        signal: np.isfinite(values) & ~trends["flagged"].get(signal, np.False_)
        for signal, values in trends["values"].items()
    }
    step = read_step(record, reactor) if stored else None
    return ReplayedCycle(
        start_s=record.start_s,
        values=record.values,
        risk_curve=curve and np.array([curve["strip_min"], curve["risk_pct"]]),
        fixed_risk_pct=_played(reactor, record.detail, fixed_min),
        blower_kw=blower_kw(reactor, step.airflow_nm3_h if step else None),
        limits=reactor.limits,
        accepted_pct=reactor.stripping.risk_pct,
        step=step,
        minutes={signal: (int(known.sum()), known.size) for signal, known in usable.items()},
    )


def _played(
    reactor: ReactorConfig, detail: CycleDetail, fixed_min: tuple[float, ...]
) -> dict[float, float]:
    tried_min = fixed_min if detail.get("what_if") else ()
    return {each: what_if(reactor, detail, strip_min=each)["risk_pct"] for each in tried_min}
