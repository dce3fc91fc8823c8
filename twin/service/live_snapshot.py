"""Snapshots brought up to the present, for the times when the engine is held back."""

from collections.abc import Mapping

import numpy as np

from connectors.samples import Quality, Sample
from twin.config import ReactorConfig
from twin.config.reactor import phase_code
from twin.config.signals import PHASE, SIGNALS
from twin.config.tags import SignalTag
from twin.engine.quality.readings import is_stale
from twin.engine.signals.faults import Fault
from twin.views import Condition, SignalView, Snapshot


def in_twin_units(signal: str, mapped: SignalTag, sample: Sample) -> float | None:
    """The sample's number, if it is one that a working sensor could give."""
    conversion = SIGNALS[signal].conversion(mapped.unit)
    if sample.quality == Quality.BAD or isinstance(sample.value, str | None) or not conversion:
        return None
    value = float(mapped.scaled(np.array([sample.value]))[0]) * conversion[0] + conversion[1]
    return value if SIGNALS[signal].lowest <= value <= SIGNALS[signal].highest else None


def phase_of(reactor: ReactorConfig, sample: Sample) -> str | None:
    """The phase that this code stands for."""
    code = sample.value
    if sample.quality == Quality.BAD or code is None:
        return None
    if not isinstance(code, str):
        code = float(reactor.signals[PHASE].scaled(np.array([code]))[0])
    return reactor.phase_of_code.get(phase_code(code))


def with_notice(snapshot: Snapshot, notice: str) -> Snapshot:
    """With an alarm on what an edited configuration did to this reactor."""
    action = "Check that this change was meant. The advice is more cautious while the twin learns."
    condition = Condition(
        key="configuration", kind="process", priority="low", message=notice, action=action
    )
    noticed = snapshot.copy()
    noticed["conditions"] = [*snapshot["conditions"], condition]
    return noticed


def with_standing(
    snapshot: Snapshot, reactor: ReactorConfig, standing: Mapping[str, Sample]
) -> Snapshot:
    """Show the values that a source had at connection, before any has changed."""
    shown = snapshot.copy()
    shown["signals"] = dict(snapshot["signals"])
    for signal, mapped in reactor.signals.items():
        if (sample := standing.get(mapped.tag)) is None:
            continue
        if signal == PHASE:
            shown["phase"] = phase_of(reactor, sample) or "unknown"
            continue
        value = in_twin_units(signal, mapped, sample)
        shown["signals"][signal] = SignalView(
            value=value,
            unit=SIGNALS[signal].unit,
            time_s=sample.time_s,
            state="bad" if value is None else "ok",
            normal=None,
        )
    return shown


def aged(snapshot: Snapshot, reactor: ReactorConfig, now_s: float) -> Snapshot:
    """Withhold every value that has outlived `max_gap_min` by that time."""
    shown = snapshot.copy()
    shown["signals"] = dict(snapshot["signals"])
    for signal, view in snapshot["signals"].items():
        value, last_s = view["value"], view["time_s"]
        if value is None or last_s is None:
            continue
        if is_stale(signal, value, now_s - last_s, reactor):
            shown["signals"][signal] = {**view, "value": None, "state": "stale"}
    # The engine raises its own alarms only once this reactor's time has moved on.
    stale = [signal for signal, view in shown["signals"].items() if view["state"] == "stale"]
    if stale and now_s - (snapshot["time_s"] or now_s) > 60 * reactor.max_gap_min:
        keys = {condition["key"] for condition in snapshot["conditions"]}
        silent = (Fault(signal, "stale").condition() for signal in stale)
        shown["conditions"] = [
            *snapshot["conditions"],
            *(c for c in silent if c["key"] not in keys),
        ]
    return shown
