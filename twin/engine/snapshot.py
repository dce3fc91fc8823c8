"""One reactor now, for the control room."""

import math
from dataclasses import asdict
from typing import Literal

import numpy as np

from twin.cycles.air import assumed_airflow_nm3_h, nominal_kla_per_h
from twin.cycles.tracker import CycleTracker
from twin.engine.observer import Observer, Scene
from twin.engine.recorder import Recorder
from twin.records import Advice
from twin.signals.catalogue import SIGNALS
from twin.signals.intake import Intake
from twin.signals.trace import Trace
from twin.signals.validation import is_stale
from twin.stripping.advice import risk_curve
from twin.stripping.field import Frames
from twin.views import Condition, SignalView, Snapshot, Trends

NORMAL_CYCLES = 28
ALARMING_RISK_PCT = 20.0  # assumed; a lower risk that cannot be avoided is shown, not alarmed


def take_snapshot(
    observer: Observer, recorder: Recorder, tracker: CycleTracker, intake: Intake, now_s: float
) -> Snapshot:
    """The state at `now_s`, which is minus infinity before any data."""
    reactor, cycle = observer.reactor, tracker.cycle
    scene = observer.scene(cycle, now_s) if cycle else None
    sludge = observer.sludge.report()
    stripping = recorder.latest.get("stripping")
    selection = sludge.advice if sludge else None
    airflow = observer.recent.median("strip_airflow", assumed_airflow_nm3_h(reactor), count=5)
    temperature_c = scene.batch.temperature_c if scene else reactor.assume.temperature_c
    snapshot = Snapshot(
        reactor=reactor.name,
        time_s=now_s if math.isfinite(now_s) else None,
        phase=tracker.phase or "unknown",
        phase_since_s=tracker.since_s,
        cycle_start_s=cycle.start_s if cycle else None,
        phases=cycle.spans_until(now_s) if cycle else [],
        trends=scene.trace.trends(scene.cycle.start_s) if scene else _no_trends(),
        nitrogen=None,
        risk=None,
        sizes=sludge.view if sludge else None,
        signals={
            name: _signal(observer, name, now_s, scene.trace if scene else None)
            for name in reactor.signals
            if name in SIGNALS
        },
        stripping=asdict(stripping) if stripping else None,
        selection=asdict(selection) if selection else None,
        setting_risk_pct=None,
        assumed=(observer.assumed(scene) if scene else []) + (sludge.assumed if sludge else []),
        conditions=[
            *_phase_conditions(tracker, intake),
            *_advice_conditions(recorder.latest.get("final"), now_s),
            *_sensor_conditions(scene),
            *(condition for group in recorder.conditions.values() for condition in group),
            *(sludge.conditions if sludge else []),
        ],
        learned=observer.sensor.knowledge.view(
            reactor.assume, float(nominal_kla_per_h(reactor, airflow, temperature_c))
        ),
        counts=dict(intake.counts),
    )
    if scene and not observer.obstacle(scene):
        _add_nitrogen(snapshot, observer, recorder, scene)
    if curve := snapshot["risk"]:
        at_setting = np.interp(reactor.stripping.fixed_min, curve["strip_min"], curve["risk_pct"])
        snapshot["setting_risk_pct"] = float(at_setting)
    return snapshot


def _add_nitrogen(snapshot: Snapshot, observer: Observer, recorder: Recorder, scene: Scene) -> None:
    """N₂ until now, and as forecast for the next feed if the advice is followed."""
    cycle, limits, detail = scene.cycle, observer.reactor.stripping, recorder.draft.detail
    advice = recorder.latest.get("stripping")
    snapshot["risk"] = detail.get("risk")
    if detail.get("what_if"):
        snapshot["what_if"] = detail["what_if"]
    if cycle.settle_s is not None:
        snapshot["nitrogen"] = detail.get("nitrogen")
        return
    estimate = observer.estimate(scene)
    frames, next_feed_s = estimate.course.frames, math.nan
    if scene.trace.air_spans:
        advised_min = advice.value if advice else limits.fixed_min
        left_min = max(advised_min - cycle.stripped_min(scene.time_s), 0.0)
        prospect, _ = observer.prospect(scene, estimate, left_min)
        frames = frames + prospect.play(left_min).frames
        next_feed_s = prospect.feed_starts_s(left_min)
        if not recorder.draft.advised and advice and advice.risk_pct is not None:
            snapshot["risk"], snapshot["what_if"] = risk_curve(prospect, limits), prospect.state()
    if frames:
        snapshot["nitrogen"] = Frames.join(frames, from_s=cycle.start_s).view(
            depth_m=scene.batch.depth_m,
            temperature_c=scene.batch.temperature_c,
            forecast_from_s=scene.time_s,
            next_feed_s=next_feed_s,
        )


def _no_trends() -> Trends:
    return Trends(time_s=np.empty(0), values={}, flagged={})


def _signal(observer: Observer, name: str, now_s: float, trace: Trace | None) -> SignalView:
    time_s, value = observer.history.newest(name) or (None, math.nan)
    signal, recent, reactor = SIGNALS[name], observer.recent, observer.reactor
    state: Literal["ok", "never", "stale", "bad", "suspect"] = "ok"
    if time_s is None:
        state = "never"
    elif is_stale(name, np.array([value]), np.array([now_s - time_s]), reactor)[0]:
        state = "stale"
    elif not signal.lowest <= value <= signal.highest:
        state = "bad"
    elif trace and math.isfinite(trace.raw[name][-1]) and math.isnan(trace[name][-1]):
        state = "suspect"
    lows, highs = (sorted(recent.last(f"{end}:{name}", NORMAL_CYCLES)) for end in ("low", "high"))
    # The second most extreme of each, so that one odd cycle does not become the norm.
    normal = [lows[1], highs[-2]] if len(lows) >= 4 else None
    return SignalView(
        value=value if state in ("ok", "suspect") else None,
        unit="%" if name == "buffer" and reactor.signals[name].unit == "%" else signal.unit,
        time_s=time_s,
        state=state,
        normal=normal,
    )


def _sensor_conditions(scene: Scene | None) -> list[Condition]:
    if scene is None:
        return []
    # One per signal, and a spike gives way to anything worse.
    faults = sorted(scene.trace.faults, key=lambda fault: fault.kind != "spike")
    return list({fault.signal: fault.condition() for fault in faults}.values())


def _advice_conditions(final: Advice | None, now_s: float) -> list[Condition]:
    if not final or final.status != "unreachable" or final.expires_s < now_s:
        return []
    if (final.risk_pct or 0.0) < ALARMING_RISK_PCT:
        return []
    return [
        Condition(
            key="degassing",
            kind="degassing",
            priority="high",
            message=f"The bed may degas in the next feed ({final.risk_pct:.0f} % risk).",
            action=final.reason,
        )
    ]


def _phase_conditions(tracker: CycleTracker, intake: Intake) -> list[Condition]:
    if tracker.phase is None and intake.counts["accepted"]:
        message, action = "The phase is not known.", "Check the phase tag and its source."
    elif tracker.phase == "unknown":
        codes = ", ".join(code.removesuffix(".0") for code in intake.unknown_codes)
        message = f"The phase has a code that is not configured ({codes})."
        action = "Add the code under [reactors.phases]."
    else:
        return []
    return [
        Condition(
            key="sensor:phase", kind="sensor", priority="medium", message=message, action=action
        )
    ]
