"""The shapes of the API's answers, and their translation for the OpenAPI file."""

import dataclasses
import operator
from functools import cache, reduce
from types import GenericAlias, UnionType
from typing import (
    Any,
    Literal,
    TypedDict,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, create_model

from twin.records import CYCLE_COLUMNS, Advice, Value
from twin.store import Health
from twin.store.alarms import Alarm
from twin.store.health import Refusal
from twin.views import (
    CertaintyView,
    CycleDetail,
    Ending,
    NitrogenField,
    Numbers,
    PhaseSpan,
    Plan,
    RiskCurve,
    SignalView,
)
from twin.web.card import Card

CycleValues = dict[str, Value]


class Problem(TypedDict):
    """Why a request was refused, and the remedy."""

    detail: str


class Session(TypedDict):
    """Who is asking, and what they may do."""

    user: str | None
    has_accounts: bool
    may_read: bool
    may_change: bool


class ReactorInfo(TypedDict):
    """A reactor's configuration."""

    name: str
    volume_m3: float
    depth_m: float
    strip_fixed_min: float | None
    strip_min_min: float
    strip_max_min: float
    accepted_risk_pct: float
    limits: dict[str, float | bool | None]  # of the effluent
    plan: dict[str, float | list[float] | None] | None  # `[reactors.plan]`, if it has one
    follows: Literal["plan", "stripping"]
    sieves_um: list[float] | None
    assumptions: dict[str, float | list[float] | None]


class PlantInfo(TypedDict):
    """What does not change while the twin runs."""

    name: str
    timezone: str
    simulated: bool
    live: bool
    version: str
    n2o_gwp: int
    signal_labels: dict[str, str]
    signal_units: dict[str, str]
    evidence_words: dict[str, str]
    lost_words: dict[str, str]  # why a runner-up lost, by its code
    gas_cannot_tell: str
    scum_looks: str  # how the scum of degassing differs from the ordinary kind
    reactors: list[ReactorInfo]


class Decision(TypedDict):
    """An operator's answer to advice, with the `value` or the `advised` ending that it was for."""

    time_s: float
    who: str
    accepted: bool
    value: float
    advised: Ending | None
    changed_since: bool
    reason: str


class StandingAdvice(TypedDict):
    """The latest advice. Once `expired`, use `plant_setting` instead of `value`."""

    value: float | None
    low: float | None
    high: float | None
    unit: str
    plant_setting: float | None
    risk_pct: float | None
    mixed_wasting_pct_d: float | None
    status: str
    reason: str
    evidence: str | None
    final: bool
    cycle_start_s: float
    issued_s: float
    expires_s: float
    expired: bool
    decision: Decision | None


class StandingPlan(StandingAdvice):
    """The latest plan. `value` is its stripping time, and `plan` is null in a fallback."""

    plan: Plan | None


class ReactorState(TypedDict):
    """A reactor at a glance. Unless `current`, it is only the last known state.

    The risks are of degassing: in this cycle at the plant's own stripping time, and in the latest
    cycle that has settled, as it was stripped.
    """

    name: str
    current: bool
    card: Card
    time_s: float | None
    phase: str
    phase_since_s: float | None
    cycle_start_s: float | None
    phases: list[PhaseSpan]
    stripping: StandingAdvice | None
    selection: StandingAdvice | None
    plan: StandingPlan | None
    setting_risk_pct: float | None
    last_risk_pct: float | None
    signals: dict[str, SignalView]
    assumed: list[str]
    evidence: str
    certainty: CertaintyView | None


class Status(TypedDict):
    """Whether the twin is following the plant."""

    state: Literal["running", "starting", "source_lost", "service_lost", "replay"]
    message: str
    plant_time_s: float | None
    speed: float


class State(TypedDict):
    """All that the overview shows. A revision rises when its subject has changed."""

    status: Status
    reactors: list[ReactorState]
    alarms: list[Alarm]
    revisions: dict[str, int]


class System(TypedDict):
    """The service's last heartbeat, and the latest points that InfluxDB refused."""

    health: Health | None
    refused: list[Refusal]


class StoredCycle(TypedDict):
    """One stored cycle. `detail` is null once it is past retention."""

    values: CycleValues
    detail: CycleDetail | None
    advice: list[Advice]
    previous_s: float | None
    next_s: float | None


class WhatIf(TypedDict):
    """The next feed under the given conditions."""

    cycle_start_s: float
    strip_min: float
    batch_m3: float
    temperature_c: float
    deficit_mg_l: float
    deficit_low_mg_l: float
    deficit_high_mg_l: float
    risk_pct: float
    advice_min: float | None
    risk: RiskCurve
    nitrogen: NitrogenField


class N2oTotal(TypedDict):
    """N₂O over a day, month or year of the plant's calendar."""

    period: str
    from_s: float
    to_s: float
    partial: bool  # its cycles begin later than the period, or end sooner
    cycles: int
    sources: dict[str, int]  # how many cycles rest on `offgas` and on `liquid`
    emitted_kg_n: float | None
    emitted_low_kg_n: float | None
    emitted_high_kg_n: float | None
    withheld_cycles: int
    withheld_reason: str | None
    co2e_kg: float | None
    ipcc_kg_n: float | None
    emission_factor_pct: float | None
    coverage_pct: float | None


def answers(shape: Any) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`."""
    return {200: {"model": documented(shape)}}


@cache
def documented(shape: Any) -> Any:
    """A type as pydantic can describe it, once `twin.packing.plain` has turned it into JSON."""
    if shape == Numbers:
        return list[float | None] | list[list[float | None]]
    if shape == NDArray[np.bool_]:
        return list[bool]
    if shape == CycleValues:
        return _cycle_values()
    if is_typeddict(shape) or dataclasses.is_dataclass(shape):
        return _model(shape)
    origin = get_origin(shape)
    if origin in (Union, UnionType):
        return reduce(operator.or_, map(documented, get_args(shape)))
    if origin in (list, tuple):
        return GenericAlias(list, documented(get_args(shape)[0]))
    if origin is dict:
        return GenericAlias(dict, (str, documented(get_args(shape)[1])))
    return shape


def _model(shape: Any) -> Any:
    hints = get_type_hints(shape)
    for name in ("what_if", "plan_what_if"):  # the engine's own notes are not sent
        hints.pop(name, None)
    optional = getattr(shape, "__optional_keys__", ())
    fields: dict[str, Any] = {
        # Any number may be NaN inside the twin, and is then null.
        name: (
            float | None if hint is float else documented(hint),
            None if name in optional else ...,
        )
        for name, hint in hints.items()
    }
    return create_model(shape.__name__, __doc__=shape.__doc__, **fields)


def _cycle_values() -> Any:
    kinds = {"number": float, "time": float, "text": str, "flag": bool}
    fields: dict[str, Any] = {
        column.name: (kinds[column.kind] | None, Field(None, description=column.meaning))
        for column in CYCLE_COLUMNS
    }
    return create_model("CycleValues", __doc__="The columns of `cycles.csv`.", **fields)
