"""What the page and the report draw. All of it passes through `twin.packing` unchanged.

Times are seconds since 1970. NaN in an array means unknown. Depth counts from the surface.
"""

from typing import Any, Literal, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from twin.reasons import Reason

Numbers = NDArray[np.floating[Any]]


class PhaseSpan(TypedDict):
    """A step of the cycle: feed, react, strip, settle, waste, idle or unknown."""

    phase: str
    start_s: float
    end_s: float


class Trends(TypedDict):
    """Measured signals each minute, in the twin's units."""

    time_s: Numbers
    values: dict[str, Numbers]  # by signal; NaN where stale, bad or absent
    flagged: dict[str, NDArray[np.bool_]]  # where validation distrusts the value


class NitrogenField(TypedDict):
    """Estimated dissolved N₂, from the cycle's start to the end of the next feed."""

    time_s: Numbers
    depth_m: Numbers
    n2_mg_l: Numbers  # ensemble mean, [time, depth]
    saturation_mg_l: Numbers  # with pure N₂, [depth]; deficit = this less n2_mg_l
    air_equilibrium_mg_l: Numbers  # [depth]
    bed_top_m: Numbers  # depth of the bed's top, [time]; NaN while the reactor is mixed
    forecast_from_s: float  # later times are a forecast; the last time if none is
    next_feed_s: float  # when the next feed starts; NaN if it is not covered


class RiskCurve(TypedDict):
    """What each stripping time would give over the next feed."""

    strip_min: Numbers
    risk_pct: Numbers
    deficit_mg_l: Numbers
    deficit_low_mg_l: Numbers
    deficit_high_mg_l: Numbers
    accepted_risk_pct: float
    within_limits: NotRequired[NDArray[np.bool_]]  # as well as after the plant's own time


class Expected(TypedDict):
    """What an ending is expected to leave when settling starts."""

    risk_pct: float  # of degassing in the next feed
    ammonium_mg_l: float
    nitrate_mg_l: float
    phosphate_mg_l: float | None  # None if it is not watched
    ammonium_over_pct: float  # the chance that it is above its limit
    phosphate_over_pct: float | None


class Ending(Expected):
    """One way to end a cycle. The times of aeration and denitrification follow from setpoints."""

    ammonium_setpoint_mg_l: float | None  # aerate until the analyser reads this
    nitrate_setpoint_mg_l: float | None  # only where the cycle's length is free
    keep_setpoints: bool  # the plant's own stay, and those above are what the twin takes them to be
    aeration_end_s: float
    anoxic_min: float  # without air, up to the start of stripping
    strip_min: float
    settle_min: float
    wait_min: float  # after the settling step
    feed_min: float  # of the next feed, for a dry-weather batch
    next_feed_s: float | None  # None where the cycle's length is free


class RunnerUp(TypedDict):
    """An ending that was not chosen. Its figures are those of the search, which is rough."""

    ending: Ending
    air_pct: float
    lost: Reason


PlanPart = Literal["setpoints", "aeration", "anoxic", "strip", "wait", "feed"]


class Plan(TypedDict):
    """The advised ending beside the plant's own."""

    advised: Ending
    own: Ending
    final: list[PlanPart]  # the parts that will not change any more
    air_pct: float  # of the air that the plant's own cycle takes
    spare_min: float  # by which the cycle is shorter, or could be at the same risk and limits
    capacity_m3_d: float | None  # what a free cycle gains by that; negative if it is longer
    granulation_delay_pct: float  # how much longer granules would take if every feed were so short
    runners_up: list[RunnerUp]


class Band(TypedDict):
    """An estimate with its 90 % interval."""

    mid: Numbers
    low: Numbers
    high: Numbers


class Outlook(TypedDict):
    """What the sludge is expected to do under the advised selection pressure."""

    day: Numbers  # days from now
    mlss_g_l: Band
    granule_fraction_pct: Band
    d50_um: Band


class LabPoint(TypedDict):
    """The latest lab result, on its own sieves."""

    sampled_s: float
    mlss_g_l: float | None
    sieves_um: list[float]
    g_l: list[float]  # one more than sieves, finest first; empty without a sieve analysis


class ForecastSkill(TypedDict):
    """Mean absolute errors of flocs, small and large granules, over the last sieve analyses."""

    forecasts: int
    error_g_l: float
    last_time_g_l: float  # of "same as last time"
    trust_pct: float  # the share of the model's changes that is believed


class TargetBed(TypedDict):
    """When a start-up reaches its target, with a 90 % interval. None is not in sight."""

    mid_s: float | None
    low_s: float | None
    high_s: float | None


class SizeView(TypedDict):
    """The size estimate by sieve class."""

    from_um: list[float]  # lower edge of each class, starting at 0
    g_l: Band
    analysis_g_l: Band | None  # the wider interval, for a sieve analysis of that sludge
    age_d: Band
    rt_modulus: Numbers  # by class
    outlook: Outlook | None
    target_bed: TargetBed | None
    lab: LabPoint | None
    skill: ForecastSkill | None
    curve: str | None  # what the solids probe's settling curve tells


class StandingView(TypedDict):
    """The settings to keep until the next weekly review. None is not known."""

    reviewed_s: float | None  # None before the first review
    pressure_m_h: float | None  # that of the selection advice
    settle_min: float | None  # the settling step that goes with it
    wait_min: float | None
    pause_min: float | None  # from the end of the feed to the first air
    feed_min: float | None
    mlss_g_l: float  # the target
    step: str | None  # the one of these that is to change; all others are as the plant runs
    reason: str
    result: str | None  # what came true of the step before


class Condition(TypedDict):
    """Something abnormal that holds now. Alarms are made from these."""

    key: str  # stable while it holds, such as "sensor:nitrate" or "degassing"
    kind: Literal["degassing", "sensor", "process", "sludge", "n2o", "advice"]
    priority: Literal["high", "medium", "low"]
    message: str
    action: str
    reasons: NotRequired[list[Reason]]  # what the message says, if the engine raised it


class SignalView(TypedDict):
    """A mapped signal now."""

    value: float | None  # None unless fresh and of good quality
    unit: str
    time_s: float | None  # of the last sample
    state: Literal["ok", "never", "stale", "bad", "suspect"]
    normal: list[float] | None  # [low, high] over recent cycles, once known


class Learned(TypedDict):
    """A parameter that the twin learns, with its 90 % interval."""

    name: str
    unit: str
    prior: float
    value: float
    low: float
    high: float
    cycles: int  # that informed it


ForecastVerdict = Literal["too_few", "better", "level", "worse", "overconfident"]
DegassingVerdict = Literal["too_few", "agrees", "silent", "overstated", "understated"]
Answer = Literal["too_few", "yes", "partly", "no"]


class ForecastScore(TypedDict):
    """The forecasts of one quantity at one lead, as they were issued, against the readings."""

    reactor: str
    quantity: str
    unit: str
    issue: str  # the "first" or the "last" forecast of each cycle
    lead_min: float  # the median
    count: int
    left_out: int  # the plant stripped for another time than the forecast assumed
    error: float  # the mean absolute error
    no_change_error: float
    bias: float  # the forecast less the reading
    interval_held_pct: float
    verdict: ForecastVerdict


class DegassingScore(TypedDict):
    """The feeds that one witness saw, and how many of them were expected and seen to degas."""

    reactor: str
    witness: str  # "looks", "experience" or "turbidity"
    count: int
    expected: float
    seen: int
    verdict: DegassingVerdict


class Backtest(TypedDict):
    """Whether the twin was right in some period."""

    answer: Answer
    sentence: str
    problems: list[str]
    forecasts: list[ForecastScore]
    degassing: list[DegassingScore]
    feeds: int  # for which the twin gave a risk
    expected_degassed: float  # of those feeds


class SpotView(TypedDict):
    """Dissolved N₂ by a hand-held meter, and the estimate without it, with its 90 % interval."""

    measured_mg_l: float
    estimated_mg_l: float
    low_mg_l: float
    high_mg_l: float


Use = Literal["used", "permit", "waiting", "replaced", "unused", "expired"]


class FindingUse(TypedDict):
    """What became of a finding."""

    kind: str
    time_s: float
    reported_s: float
    use: Use
    spot: SpotView | None


class CertaintyView(TypedDict):
    """What the twin does not know of a reactor, and what it asks for."""

    unknown: str  # the largest part of its doubt
    ways: list[str]  # to settle it, the cheapest first
    probe_sees_pct: float | None  # the chance that turbidity shows degassing here
    contradicted_feed_s: float | None  # it was called safe, and seems to have degassed
    look_feed_s: float | None  # when the feed is expected at which a look for scum is wanted


class CycleDetail(TypedDict):
    """One cycle in full."""

    phases: list[PhaseSpan]
    trends: Trends
    nitrogen: NitrogenField | None
    risk: RiskCurve | None
    sizes: SizeView | None
    air: NotRequired[list[tuple[float, float]]]  # from when until when it flowed, if it did
    what_if: NotRequired[dict[str, Any]]  # opaque; for twin.engine.planning.what_if
    plan: NotRequired[dict[str, Any]]  # the fields of the plan's Advice
    plan_what_if: NotRequired[dict[str, Any]]  # opaque too; from before aeration ended


class SludgeNow(TypedDict):
    """The sludge in three numbers, with all lab results that have come."""

    estimates: dict[str, float]  # by the columns of `cycles.csv`
    lab_from_s: float  # a result that was sampled earlier changes nothing


class Snapshot(CycleDetail):
    """One reactor now; the inherited parts cover the running cycle."""

    reactor: str
    time_s: float | None  # how far the engine has come; None before any data
    phase: str
    phase_since_s: float | None
    cycle_start_s: float | None
    cycle_number: int  # rises by one with each cycle; 0 before the first
    signals: dict[str, SignalView]
    stripping: dict[str, Any] | None  # the latest Advice's fields
    selection: dict[str, Any] | None
    evidence: str  # as in `Advice`
    certainty: NotRequired[CertaintyView]
    standing: NotRequired[StandingView]  # of a reactor with a plan
    findings: NotRequired[list[FindingUse]]
    sludge: NotRequired[SludgeNow]
    strip_expected_s: NotRequired[float]  # when this cycle's stripping is expected to start
    setting_risk_pct: float | None  # of degassing at the plant's own stripping time
    assumed: list[str]
    conditions: list[Condition]
    learned: list[Learned]
    learned_treatment: NotRequired[list[Learned]]  # a `prior` of NaN is none
    backtest: NotRequired[list[ForecastScore]]  # of the latest forecasts; the advice goes by it
    counts: dict[str, int]  # samples "accepted", "late", "repeated", "unusable"
