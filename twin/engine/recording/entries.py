"""What each step enters on a cycle's draft. Every function gives the draft with that entry."""

from dataclasses import fields

import numpy as np

from soft_sensors.nitrogen.ensemble import Z_90, FeedDeficit
from soft_sensors.nitrogen.forecast import Forecast
from soft_sensors.nitrogen.frames import Frames
from soft_sensors.nitrogen.hindcast import Hindcast
from soft_sensors.nutrients.forecast import interval
from soft_sensors.small import quantiles
from twin.engine.cycle_data import CycleData
from twin.engine.nitrogen.field import nitrogen_field, revised_field
from twin.engine.nitrogen.gas import GasCheck
from twin.engine.nitrogen.turbidity import Effluent
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.plan import runner_up_reason
from twin.engine.planning.situation import Situation
from twin.engine.recording.cycle_record import Draft
from twin.engine.signals.faults import listed
from twin.engine.wording import sentences
from twin.records import CYCLE_COLUMNS, FORECAST_STEMS, NUTRIENT_STEMS, Advice, Value, bounds_of
from twin.views import RiskCurve

_PLAN_COLUMNS = [column.name for column in CYCLE_COLUMNS if column.name.startswith("plan_")]


def stripping(draft: Draft, final: Advice) -> Draft:
    """The stripping advice that the plant has as it starts to strip."""
    values: dict[str, Value] = {
        "strip_advice_min": final.value,
        "strip_advice_at": final.issued_s,
        "strip_advice_risk_pct": final.risk_pct,
        "strip_status": final.status,
        "strip_reason": final.reason,
        "evidence": final.evidence,
    }
    return draft.filled(values)


def stripping_detail(
    draft: Draft, curve: RiskCurve | None, start: tuple[Outlook, Endings, float] | None
) -> Draft:
    """The curve, and what what-ifs `start` from: the outlook, its ending and the advised time."""
    if start is None:
        return draft.filled({}, risk=curve, what_if=None)
    ending = [float(minutes[0]) for minutes in start[1].columns]
    state = start[0].state() | {"ending": ending, "advised_min": start[2]}
    return draft.filled({}, risk=curve, what_if=state)


def plan(draft: Draft, data: CycleData, issued: Advice) -> Draft:
    """A plan as it was issued, in place of the last."""
    values: dict[str, Value] = dict.fromkeys(_PLAN_COLUMNS)
    values |= {
        "plan_status": issued.status,
        "plan_reason": issued.reason,
        "plan_at": issued.issued_s,
    }
    first_air_s = data.air.first_s
    if issued.plan:
        advised = issued.plan["advised"]
        values |= {
            "plan_nh4_setpoint_mg_l": advised["ammonium_setpoint_mg_l"],
            "plan_no3_setpoint_mg_l": advised["nitrate_setpoint_mg_l"],
            "plan_keep_setpoints": advised["keep_setpoints"],
            "plan_aeration_end": advised["aeration_end_s"],
            "plan_aeration_min": (advised["aeration_end_s"] - first_air_s) / 60,
            "plan_anoxic_min": advised["anoxic_min"],
            "plan_strip_min": advised["strip_min"],
            "plan_settle_min": advised["settle_min"],
            "plan_wait_min": advised["wait_min"],
            "plan_feed_min": advised["feed_min"],
            "plan_risk_pct": advised["risk_pct"],
            "plan_own_risk_pct": issued.plan["own"]["risk_pct"],
            "plan_nh4_mg_l": advised["ammonium_mg_l"],
            "plan_no3_mg_l": advised["nitrate_mg_l"],
            "plan_po4_mg_l": advised["phosphate_mg_l"],
            "plan_air_pct": issued.plan["air_pct"],
            "plan_spare_min": issued.plan["spare_min"],
            "plan_capacity_m3_d": issued.plan["capacity_m3_d"],
            "plan_runners_up": sentences(map(runner_up_reason, issued.plan["runners_up"])) or None,
        }
    return draft.filled(values, plan={f.name: getattr(issued, f.name) for f in fields(issued)})


def plan_detail(draft: Draft, data: CycleData, outlook: Outlook) -> Draft:
    """What a plan's what-ifs start from."""
    state = outlook.state() | {"first_air_s": data.air.first_s}
    if before := draft.detail.get("plan_what_if"):
        state["first"] = before.get("first", before)  # from there, aeration can end sooner
    return draft.filled({}, plan_what_if=state)


def gas(draft: Draft, check: GasCheck) -> Draft:
    """The gas probe beside the estimate. A probe that is distrusted has measured nothing."""
    mg_l, reach_mg_l = check.estimated_mg_l, Z_90 * check.sd_mg_l
    values: dict[str, Value] = {"n2_measured_mg_l": None if check.suspect else check.measured_mg_l}
    values |= zip(
        bounds_of("n2_at_probe", "mg_l"), (mg_l, mg_l - reach_mg_l, mg_l + reach_mg_l), strict=True
    )
    return draft.filled(values)


def nutrients(
    draft: Draft, issue: str, now: Situation, reaction_min: tuple[float, float], strip_min: float
) -> Draft:
    """What the probes read now, and are expected to read when settling starts after this ending."""
    data, readings = now.data, now.nutrients.readings(*reaction_min, strip_min)
    values: dict[str, Value] = {
        f"{issue}_forecast_at": data.time_s,
        f"{issue}_forecast_strip_min": strip_min,
    }
    for nutrient, short in NUTRIENT_STEMS.items():
        stem, members = f"{short}_{FORECAST_STEMS[issue]}", getattr(readings, f"{nutrient}_mg_l")
        forecast = (None,) * 3 if members is None else interval(members)
        values |= zip(bounds_of(stem, "mg_l"), forecast, strict=True)
        values[f"{stem}_from_mg_l"] = data.trace.latest(nutrient, data.time_s)
    return draft.filled(values)


def forecast_deficit(
    draft: Draft, data: CycleData, past: Hindcast, forecast: Forecast, *, drawn: bool
) -> Draft:
    """What the next feed is expected to meet, as settling starts."""
    deficit, frames = forecast.play(0.0)
    draft = draft.filled(_deficit(deficit, "forecast") | _bed(forecast, frames[-1]))
    draft = draft.filled({"degassing_forecast_pct": deficit.risk_pct})
    if not drawn:
        return draft
    field = nitrogen_field(
        Frames.join([*past.frames, *frames], from_s=data.cycle.start_s),
        depth_m=data.batch.depth_m,
        temperature_c=data.batch.temperature_c,
        forecast_from_s=data.time_s,
        next_feed_s=forecast.feed_starts_s(0.0),
    )
    return draft.filled({}, nitrogen=field)


def observed_deficit(draft: Draft, deficit: FeedDeficit, past: Hindcast, feed_s: float) -> Draft:
    """What the next feed did meet. It takes the place of the forecast, also where that is drawn."""
    if field := draft.detail.get("nitrogen"):
        field = revised_field(field, list(past.frames), feed_s=feed_s, end_s=past.time_s)
    return draft.filled(_deficit(deficit, "observed"), nitrogen=field)


def effluent(draft: Draft, seen: Effluent) -> Draft:
    """The turbidity of the next feed."""
    return draft.filled(
        {"next_feed_turbidity_fnu": seen.mean_fnu, "degassing_seen": seen.degassing}
    )


def description(draft: Draft, data: CycleData) -> Draft:
    """Which cycle this is, and what was irregular in it."""
    cycle = data.cycle
    values: dict[str, Value] = {
        "reactor": data.reactor.name,
        "start": cycle.start_s,
        "settle_start": cycle.settle_s,
        "aeration_end": data.air.aerated_until_s,
        "complete": cycle.complete,
        "faults": listed(data.trace.faults),
        "warnings": sentences(cycle.notes) or None,
    }
    return draft.filled(values)


def trends(draft: Draft, data: CycleData) -> Draft:
    """The phases, the air and the signals."""
    phases = data.cycle.spans_until(data.time_s)
    return draft.filled(
        {}, phases=phases, air=list(data.air.periods), trends=data.trace.trends(data.cycle.start_s)
    )


def ending(draft: Draft, data: CycleData) -> Draft:
    """How the cycle ended."""
    cycle = data.cycle
    values: dict[str, Value] = {"end": cycle.end_s, "complete": cycle.complete}
    if cycle.end_s is not None and cycle.settle_s is not None and not cycle.has_gap:
        values["settle_min"] = (cycle.end_s - cycle.settle_s) / 60
    return draft.filled(values)


def _bed(forecast: Forecast, still: Frames) -> dict[str, Value]:
    """As the feed starts. The frames have the members' mean."""
    mean_m = np.interp(forecast.feed_starts_s(0.0), still.time_s, still.bed_height_m)
    factors = forecast.members.bed_height_factor
    heights_m = np.minimum(mean_m * factors / factors.mean(), forecast.column.depth_m)
    values = float(mean_m), *quantiles(heights_m, [0.05, 0.95])
    return dict(zip(bounds_of("bed_height", "m"), values, strict=True))


def _deficit(deficit: FeedDeficit, basis: str) -> dict[str, Value]:
    columns = (*bounds_of("n2_deficit", "mg_l"), "degassing_risk_pct", "n2_deficit_basis")
    return dict(zip(columns, (*deficit, basis), strict=True))
