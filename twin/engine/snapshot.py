"""One reactor now, for the control room."""

import math
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np

from soft_sensors.nitrogen.frames import Frames
from soft_sensors.nitrogen.priors import REFERENCE_C
from twin.config.signals import PHASE, SIGNALS
from twin.engine.aeration.transfer import nominal_kla_per_h, stripping_airflow_nm3_h
from twin.engine.backtest import forecasts
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.own_control import learned_control, own_strip_min
from twin.engine.cycles.tracker import CycleTracker
from twin.engine.memory import Memory
from twin.engine.nitrogen.evidence import Evidence
from twin.engine.nitrogen.field import nitrogen_field
from twin.engine.nitrogen.findings import certainty_view, finding_uses
from twin.engine.nitrogen.learned import learned_values
from twin.engine.nitrogen.ledger import FEED_SLACK_S, STRIPPED_S
from twin.engine.nutrients.learned import learned_rates
from twin.engine.planning.following import is_following
from twin.engine.quality.readings import is_stale
from twin.engine.signals.faults import Fault
from twin.engine.signals.intake import Intake
from twin.engine.signals.trace import Trace
from twin.engine.tuning.showing import standing_view
from twin.engine.wording import condition
from twin.reasons import because
from twin.records import Advice
from twin.views import Condition, SignalView, Snapshot, Trends

NORMAL_CYCLES = 28
ALARMING_RISK_PCT = 20.0  # assumed; a lower risk that cannot be avoided is shown, not alarmed


def take_snapshot(memory: Memory, tracker: CycleTracker, intake: Intake, now_s: float) -> Snapshot:
    """The state at `now_s`, which is minus infinity before any data."""
    reactor, cycle = memory.reactor, tracker.cycle
    data = memory.validate(cycle, now_s) if cycle else None
    sludge, evidence = memory.sludge.report(), memory.evidence(now_s)
    stripping = memory.latest.get("stripping")
    selection = sludge.advice if sludge else None
    airflow = stripping_airflow_nm3_h(reactor, memory.baselines)
    strayed = memory.conditions.get("gas", []) if "gas_pressure" in reactor.signals else []
    snapshot = Snapshot(
        reactor=reactor.name,
        time_s=now_s if math.isfinite(now_s) else None,
        phase="unknown" if _phase_is_lost(data) else tracker.step or "unknown",
        phase_since_s=tracker.since_s,
        cycle_start_s=cycle.start_s if cycle else None,
        cycle_number=tracker.number,
        phases=cycle.spans_until(now_s) if cycle else [],
        trends=data.trace.trends(data.cycle.start_s) if data else _no_trends(),
        nitrogen=None,
        risk=None,
        sizes=sludge.view if sludge else None,
        signals={
            name: _signal(memory, name, now_s, data.trace if data else None)
            for name in reactor.signals
            if name in SIGNALS
        },
        stripping=asdict(stripping) if stripping else None,
        selection=asdict(selection) if selection else None,
        evidence=evidence.level,
        certainty=certainty_view(memory.certainty(now_s), evidence, memory.look_wanted_s(now_s)),
        setting_risk_pct=None,
        assumed=(memory.assumed(data) if data else []) + (sludge.assumed if sludge else []),
        conditions=[
            *_phase_conditions(tracker, intake),
            *_advice_conditions(_last_word(memory), now_s),
            *_evidence_conditions(evidence),
            *_sensor_conditions(data, strayed),
            *(data.conditions() if data else []),
            *(c for topic, group in memory.conditions.items() if topic != "gas" for c in group),
            *(sludge.conditions if sludge else []),
        ],
        learned=learned_values(
            evidence.calibration,
            reactor.assume,
            float(nominal_kla_per_h(reactor, airflow, REFERENCE_C)),
        ),
        learned_treatment=[
            *learned_rates(memory.rates, phosphate="phosphate" in reactor.signals),
            *learned_control(reactor, memory.baselines),
        ],
        backtest=forecasts.running(reactor.name, memory.baselines),
        counts=dict(intake.counts),
    )
    if memory.findings:
        open_s = _open_from_s(cycle, tracker.phase, now_s)
        snapshot["findings"] = finding_uses(
            memory.findings,
            evidence,
            reactor.depth_m,
            kept_s=memory.ledger.kept_s,
            open_s=open_s,
            now_s=now_s,
        )
    if sludge:
        values: Any = sludge.values
        estimates = {name: values[name] for name in ("mlss_g_l", "granule_fraction_pct", "d50_um")}
        snapshot["sludge"] = {"estimates": estimates, "lab_from_s": memory.sludge.lab_from_s}
    if math.isfinite(memory.standing.strip_s):
        snapshot["strip_expected_s"] = memory.standing.strip_s
    if strayed and snapshot["signals"]["gas_pressure"]["state"] == "ok":
        snapshot["signals"]["gas_pressure"]["state"] = "suspect"
    if reactor.plan and (plan := memory.latest.get("plan")):
        snapshot["plan"] = asdict(_until_next_reaction(plan, cycle))
    if reactor.plan:
        snapshot["standing"] = standing_view(memory.tuning, reactor, selection)
    if plan_what_if := memory.draft.detail.get("plan_what_if"):
        snapshot["plan_what_if"] = plan_what_if
    if data and not data.obstacle():
        _add_nitrogen(snapshot, memory, data)
    own_min = own_strip_min(reactor, memory.baselines)
    if (curve := snapshot["risk"]) and own_min is not None:
        snapshot["setting_risk_pct"] = float(
            np.interp(own_min, curve["strip_min"], curve["risk_pct"])
        )
    return snapshot


def _until_next_reaction(plan: Advice, cycle: Cycle | None) -> Advice:
    """The last cycle's end of aeration, long past and final, must not end this cycle's."""
    if cycle is None or cycle.start_s == plan.cycle_start_s or not cycle.has("react"):
        return plan
    return replace(plan, expires_s=min(plan.expires_s, cycle.first_start_s("react")))


def _add_nitrogen(snapshot: Snapshot, memory: Memory, data: CycleData) -> None:
    """N₂ until now, and as forecast for the next feed if the advice is followed."""
    cycle, detail, standing = data.cycle, memory.draft.detail, memory.standing
    snapshot["risk"] = detail.get("risk")
    if detail.get("what_if"):
        snapshot["what_if"] = detail["what_if"]
    if cycle.settle_s is not None:
        snapshot["nitrogen"] = detail.get("nitrogen")
        return
    past = memory.hindcast(data)
    frames, next_feed_s = list(past.frames), math.nan
    if (advice := standing.stripping) and advice.value is not None:
        left_min = max(advice.value - cycle.stripped_min(data.time_s), 0.0)
        air_min = still_min = 0.0
        if not standing.stripped:
            ends_s = np.nan_to_num([standing.air_end_s, standing.strip_s]).clip(data.time_s)
            air_min, still_min = (np.diff(ends_s, prepend=data.time_s) / 60).tolist()
        now = memory.situation(data, standing.stripped)
        outlook = memory.outlook(now, air_min + still_min + left_min, past)[0]
        forecast = outlook.at_stripping(air_min, still_min)
        frames = frames + forecast.play(left_min).frames
        next_feed_s = forecast.feed_starts_s(left_min)
    if frames:
        snapshot["nitrogen"] = nitrogen_field(
            Frames.join(frames, from_s=cycle.start_s),
            depth_m=data.batch.depth_m,
            temperature_c=data.batch.temperature_c,
            forecast_from_s=data.time_s,
            next_feed_s=next_feed_s,
        )


def _open_from_s(cycle: Cycle | None, phase: str | None, now_s: float) -> float:
    """A feed gets its estimate when it ends, and the stripped water when settling starts."""
    if cycle and phase == "feed":
        return cycle.start_s - FEED_SLACK_S
    return now_s - STRIPPED_S * (phase in ("react", "strip"))


def _phase_is_lost(data: CycleData | None) -> bool:
    blindness = data.trace.blindness if data else None
    return blindness is not None and blindness.signal == PHASE and blindness.kind != "overdue"


def _no_trends() -> Trends:
    return Trends(time_s=np.empty(0), values={}, flagged={})


def _signal(memory: Memory, name: str, now_s: float, trace: Trace | None) -> SignalView:
    time_s, value = memory.samples.newest(name) or (None, math.nan)
    signal, baselines, reactor = SIGNALS[name], memory.baselines, memory.reactor
    state: Literal["ok", "never", "stale", "bad", "suspect"] = "ok"
    if time_s is None:
        state = "never"
    elif is_stale(name, value, now_s - time_s, reactor):
        state = "stale"
    elif not signal.lowest <= value <= signal.highest:
        state = "bad"
    elif trace and math.isfinite(trace.raw[name][-1]) and math.isnan(trace[name][-1]):
        state = "suspect"
    lows, highs = (
        sorted(baselines.last(f"{end}:{name}", NORMAL_CYCLES)) for end in ("low", "high")
    )
    # The second most extreme of each, so that one odd cycle does not become the norm.
    normal = [lows[1], highs[-2]] if len(lows) >= 4 else None
    return SignalView(
        value=value if state in ("ok", "suspect") else None,
        unit="%" if name == "buffer" and reactor.signals[name].unit == "%" else signal.unit,
        time_s=time_s,
        state=state,
        normal=normal,
    )


def _sensor_conditions(data: CycleData | None, earlier: list[Condition]) -> list[Condition]:
    """One per signal. A spike gives way to anything worse, and an earlier verdict to a new one."""
    faults = data.trace.faults if data else []
    spikes = [fault.condition() for fault in faults if fault.kind == "spike"]
    others = [fault.condition() for fault in faults if fault.kind != "spike"]
    return list({each["key"]: each for each in (*spikes, *earlier, *others)}.values())


def _last_word(memory: Memory) -> Advice | None:
    """The final advice that the plant goes by. What to do is always in the words of the plan."""
    plan, final = memory.latest.get("plan"), memory.latest.get("final")
    if not (plan and plan.final and memory.reactor.follows == "plan"):
        return final
    if is_following(memory.baselines):
        return plan
    beside = final and plan.plan and plan.cycle_start_s == final.cycle_start_s
    if not (final and beside):
        return final
    return replace(final, reason=plan.reason, reasons=plan.reasons, plan=plan.plan)


def _evidence_conditions(evidence: Evidence) -> list[Condition]:
    contradicted = condition("promise", "degassing", "medium", because("contradicted"))
    return [contradicted] * (evidence.contradicted_s is not None)


def _advice_conditions(final: Advice | None, now_s: float) -> list[Condition]:
    if not final or final.status != "unreachable" or final.expires_s < now_s:
        return []
    if (final.risk_pct or 0.0) < ALARMING_RISK_PCT:
        return []
    # The card gives the plan's risk, so another one says what it is the risk of.
    code = "may_degas_unplanned" if final.plan and final.subject != "plan" else "may_degas"
    reason = because(code, risk_pct=final.risk_pct)
    return [condition("degassing", "degassing", "high", reason, action=final.reason)]


def _phase_conditions(tracker: CycleTracker, intake: Intake) -> list[Condition]:
    if tracker.phase is None and intake.counts["accepted"]:
        reason = because("phase_unknown")
    elif tracker.phase == "unknown":
        codes = ", ".join(code.removesuffix(".0") for code in intake.unknown_codes)
        reason = because("phase_unconfigured", codes=codes)
    elif tracker.cycle is None and tracker.phase not in (None, "idle"):  # for over a day
        return [Fault(PHASE, "overdue").condition()]
    else:
        return []
    return [condition("sensor:phase", "sensor", "medium", reason)]
