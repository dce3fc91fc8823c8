"""Snapshots brought up to the present, for the times when the engine is held back."""

from collections.abc import Mapping

import numpy as np

from connectors.samples import Quality, Sample
from twin.config import ReactorConfig
from twin.config.reactor import phase_code
from twin.config.signals import PHASE, SIGNALS
from twin.engine.validation.checks import is_stale
from twin.views import SignalView, Snapshot


def in_twin_units(signal: str, unit: str | None, sample: Sample) -> float | None:
    """The sample's number, if it is one that a working sensor could give."""
    conversion = SIGNALS[signal].conversion(unit)
    if sample.quality == Quality.BAD or isinstance(sample.value, str | None) or not conversion:
        return None
    value = sample.value * conversion[0] + conversion[1]
    return value if SIGNALS[signal].lowest <= value <= SIGNALS[signal].highest else None


def phase_of(reactor: ReactorConfig, sample: Sample) -> str | None:
    """The phase that this code stands for."""
    if sample.quality == Quality.BAD or sample.value is None:
        return None
    return reactor.phase_of_code.get(phase_code(sample.value))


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
        value = in_twin_units(signal, mapped.unit, sample)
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
        if is_stale(signal, np.array([value]), np.array([now_s - last_s]), reactor)[0]:
            shown["signals"][signal] = {**view, "value": None, "state": "stale"}
    return shown
