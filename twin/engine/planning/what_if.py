"""A stored cycle under another ending, batch size or temperature.

The answer starts from the record's own figures: the model only says how far they would move.
"""

import math
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from scipy.special import ndtr, ndtri

from connectors.errors import InputError
from soft_sensors.compiled import Array
from soft_sensors.nitrogen.forecast import STATE_FORMAT
from soft_sensors.nitrogen.frames import Frames
from twin.config.reactor import MAX_EXCHANGE_RATIO, ReactorConfig
from twin.engine.nitrogen.field import nitrogen_field
from twin.engine.planning.endings import Endings, Outcomes, Outlook
from twin.engine.planning.plan import expected, granulation_delay_pct
from twin.engine.planning.stripping import advise_stripping
from twin.views import CycleDetail, Ending, Plan, RiskCurve

LONGEST_MIN = {"aeration": 1440.0, "anoxic": 1440.0, "strip": 180.0, "wait": 300.0, "feed": 300.0}
SHORTEST_FEED_MIN = 5.0
_ROUNDING_MIN = 0.51  # the page offers whole minutes
_ON_CURVE = ("deficit_mg_l", "deficit_low_mg_l", "deficit_high_mg_l", "risk_pct")
_RECORDED, _TRIED = range(2)


class Tried(TypedDict):
    """An ending, with what it costs."""

    ending: Ending
    aeration_min: float  # from the first air
    air_pct: float  # of the air that the plant's own cycle takes
    feed_shift_min: float  # how much later than planned the next feed comes
    granulation_delay_pct: float


class PlanWhatIf(TypedDict):
    """The ending that was asked for, beside the plan as it was issued."""

    cycle_start_s: float
    from_s: float  # the last decision at which this end of aeration was still possible
    first_air_s: float
    least_aeration_min: float  # what lies before the first decision cannot be changed
    most_aeration_min: float
    least_anoxic_min: float
    batch_m3: float  # of the next feed, as it was tried
    temperature_c: float
    tried: Tried
    planned: Tried
    own: Ending


def what_if(
    reactor: ReactorConfig,
    detail: CycleDetail,
    *,
    strip_min: float | None = None,
    batch_m3: float | None = None,
    temperature_c: float | None = None,
) -> dict[str, Any]:
    """The next feed after this stripping. What is not given stays as advised or expected."""
    if not ((state := detail.get("what_if")) and (curve := detail["risk"])):
        raise InputError("this cycle has no N₂ estimate to vary; choose one that has advice")
    recorded, ending = _outlook(state), Endings.of(*state["ending"])
    outlook = _changed(recorded, reactor, batch_m3, temperature_c)
    advice_min = state["advised_min"]
    if outlook is not recorded:
        before, after = (
            advise_stripping(each, ending, reactor, None) for each in (recorded, outlook)
        )
        advice_min, curve = after.minutes, _moved_curve(curve, before.curve, after.curve)
    strip_min = _within("strip_min", advice_min if strip_min is None else strip_min, 0, 180)
    forecast = outlook.at_stripping(float(ending.air_min[0]), float(ending.still_min[0]))
    wait_min = float(outlook.wait_min(ending, np.array([strip_min]))[0])
    forecast = replace(forecast, wait_min=wait_min, feed_min=float(ending.feed_min[0]))
    deficit, frames = forecast.play(strip_min)
    figures = deficit._asdict()
    if strip_min <= curve["strip_min"][-1]:
        on_curve: Any = curve
        along = (
            float(np.interp(strip_min, curve["strip_min"], on_curve[key])) for key in _ON_CURVE
        )
        figures = dict(zip(figures, along, strict=True))
    return {
        "strip_min": strip_min,
        "batch_m3": float(forecast.lift_m.mean()) * reactor.area_m2,
        "temperature_c": forecast.temperature_c,
        "risk_pct": figures.pop("risk_pct"),
        **{f"deficit_{name}": mg_l for name, mg_l in figures.items()},
        "advice_min": advice_min,
        "risk": curve,
        "nitrogen": nitrogen_field(
            Frames.join(frames),
            depth_m=forecast.column.depth_m,
            temperature_c=forecast.temperature_c,
            forecast_from_s=forecast.time_s,
            next_feed_s=forecast.feed_starts_s(strip_min),
        ),
    }


def can_vary_plan(detail: CycleDetail) -> bool:
    """Whether this cycle has a plan, and the forecast that it came from."""
    return bool(detail.get("plan_what_if") and detail.get("plan", {}).get("plan"))


def plan_what_if(
    reactor: ReactorConfig,
    detail: CycleDetail,
    *,
    aeration_min: float | None = None,
    anoxic_min: float | None = None,
    strip_min: float | None = None,
    wait_min: float | None = None,
    feed_min: float | None = None,
    batch_m3: float | None = None,
    temperature_c: float | None = None,
) -> PlanWhatIf:
    """What is not given stays as planned. On a clock, the next feed keeps its time."""
    if not can_vary_plan(detail):
        raise InputError("this cycle has no plan to vary; choose one that has")
    plan: Plan = detail["plan"]["plan"]
    state, advised = detail["plan_what_if"], plan["advised"]
    first, last = (_outlook(each) for each in (state.get("first", state), state))
    first_air_s = state["first_air_s"]
    first_air_s = first.nitrogen.time_s if math.isnan(first_air_s) else first_air_s
    planned_min = (advised["aeration_end_s"] - first_air_s) / 60
    early_min, late_min = ((each.nitrogen.time_s - first_air_s) / 60 for each in (first, last))
    least_min = min(early_min, planned_min)
    most_min = LONGEST_MIN["aeration"] if planned_min >= early_min else least_min
    aeration_min = _lever("aeration", aeration_min, planned_min, least_min, most_min)

    strip_min = _lever("strip", strip_min, advised["strip_min"])
    wait_min = _lever("wait", wait_min, advised["wait_min"])
    feed_min = _lever("feed", feed_min, advised["feed_min"], SHORTEST_FEED_MIN)
    longer_min = aeration_min + strip_min + wait_min
    longer_min -= planned_min + advised["strip_min"] + advised["wait_min"]
    left_min = advised["anoxic_min"] - longer_min * (advised["next_feed_s"] is not None)
    least_still_min = min(max(early_min - planned_min, 0.0), advised["anoxic_min"])
    anoxic_min = _lever("anoxic", anoxic_min, max(left_min, least_still_min), least_still_min)
    shift_min = longer_min + anoxic_min - advised["anoxic_min"]

    # The later decision knows more, but it cannot change what had been done by then.
    fits = aeration_min == planned_min or min(aeration_min, planned_min) >= late_min
    fits &= anoxic_min >= min(late_min - planned_min, advised["anoxic_min"])
    outlook, aired_min = (last, late_min) if fits else (first, early_min)
    rested_min = max(aired_min - planned_min, 0.0)

    endings = Endings.of(
        np.maximum(np.array([planned_min, aeration_min]) - aired_min, 0.0),
        np.maximum(np.array([advised["anoxic_min"], anoxic_min]) - rested_min, 0.0),
        [advised["strip_min"], strip_min],
        advised["settle_min"] + np.array([advised["wait_min"], wait_min]),
        [advised["feed_min"], feed_min],
    )
    before = outlook.outcomes(endings.take(_RECORDED))
    changed = _changed(outlook, reactor, batch_m3, temperature_c)
    after = changed.outcomes(endings.take(_TRIED))
    ending = _moved(advised, before, after, reactor)
    ending["aeration_end_s"] += round(60 * (aeration_min - planned_min))
    ending |= {"anoxic_min": round(anoxic_min, 1), "strip_min": strip_min}
    ending |= {"wait_min": wait_min, "feed_min": feed_min}
    ending["next_feed_s"] = advised["next_feed_s"] and advised["next_feed_s"] + round(
        60 * shift_min
    )
    if aeration_min != planned_min:
        ending |= {"ammonium_setpoint_mg_l": None, "keep_setpoints": False}
    return PlanWhatIf(
        cycle_start_s=detail["plan"]["cycle_start_s"],
        from_s=outlook.nitrogen.time_s,
        first_air_s=first_air_s,
        least_aeration_min=least_min,
        most_aeration_min=most_min,
        least_anoxic_min=least_still_min,
        batch_m3=float(changed.nitrogen.lift_m.mean()) * reactor.area_m2,
        temperature_c=changed.nitrogen.temperature_c,
        tried=Tried(
            ending=ending,
            aeration_min=round(aeration_min, 1),
            air_pct=round(plan["air_pct"] * float(after.air[0] / before.air[0]), 1),
            feed_shift_min=round(shift_min, 1),
            granulation_delay_pct=granulation_delay_pct(feed_min, plan["own"]["feed_min"]),
        ),
        planned=Tried(
            ending=advised,
            aeration_min=round(planned_min, 1),
            air_pct=plan["air_pct"],
            feed_shift_min=0.0,
            granulation_delay_pct=plan["granulation_delay_pct"],
        ),
        own=plan["own"],
    )


def _outlook(state: dict[str, Any]) -> Outlook:
    if state["format"] > STATE_FORMAT:
        raise InputError("this cycle was stored by a later nereda-twin; upgrade this one")
    return Outlook.from_state(state)


def _changed(
    outlook: Outlook, reactor: ReactorConfig, batch_m3: float | None, water_c: float | None
) -> Outlook:
    """With another batch in the next feed, or at another temperature."""
    forecast = outlook.nitrogen
    if water_c is not None:
        forecast = forecast.at_temperature(_within("temperature_c", water_c, 0, 45))
    if batch_m3 is not None:
        _within("batch_m3", batch_m3, 0, MAX_EXCHANGE_RATIO * reactor.volume_m3)
        lift_m = max(batch_m3, 1e-3) / reactor.area_m2
        forecast = replace(forecast, lift_m=np.full_like(forecast.lift_m, lift_m))
    return outlook if forecast is outlook.nitrogen else replace(outlook, nitrogen=forecast)


def _moved(recorded: Ending, before: Outcomes, after: Outcomes, reactor: ReactorConfig) -> Ending:
    """The record's figures, each moved as far as the model's moves."""
    was, now = (expected(o.water, float(o.risk_pct[0]), 0, reactor.limits) for o in (before, after))
    moved: Any = recorded.copy()
    for name in was:
        figures: Array = np.array([f.get(name) for f in (recorded, was, now)], dtype=np.float64)
        if np.isnan(figures).any() or figures[1] == figures[2]:
            continue
        moved[name] = round(max(float(_shifted(name, *figures)), 0.0), 3 if "risk" in name else 2)
    ending: Ending = moved
    return ending


def _moved_curve(recorded: RiskCurve, before: RiskCurve, after: RiskCurve) -> RiskCurve:
    moved: Any = after.copy()
    for name in _ON_CURVE:
        curves: Any = (recorded, before, after)
        along = (np.interp(after["strip_min"], c["strip_min"], c[name]) for c in curves)
        moved[name] = _shifted(name, *along)
    curve: RiskCurve = moved
    return curve


def _shifted(name: str, recorded: Array, before: Array, after: Array) -> Array:
    """A chance moves along the normal curve, and so stays a chance."""
    if not name.endswith("_pct"):
        return recorded + after - before
    z = ndtri(np.clip(np.array([recorded, before, after]) / 100, 1e-9, 1 - 1e-9))
    return np.asarray(100 * ndtr(z[0] - z[1] + z[2]))


def _within(name: str, value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise InputError(f"{name}: {value:g} is impossible; give {least:g} to {most:g}")
    return value


def _lever(
    name: str, given: float | None, planned: float, least: float = 0.0, most: float | None = None
) -> float:
    if given is None:
        return planned
    most = LONGEST_MIN[name] if most is None else most
    if not least - _ROUNDING_MIN * (least > 0) <= given <= most + _ROUNDING_MIN:
        raise InputError(
            f"{name}_min: {given:g} cannot be tried in this cycle; give {least:.0f} to {most:.0f}"
        )
    return min(max(given, least), most)
