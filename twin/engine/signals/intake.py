"""Samples of tags become series of signals: converted, ordered and held until their time."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from connectors.samples import NO_TEXT, Quality, SampleBlock
from soft_sensors.compiled import Array
from twin.config.reactor import ReactorConfig, phase_code
from twin.config.signals import PHASE, PHASES, SIGNALS, TRUTH

Series = tuple[Array, Array]  # times and values; NaN where the source gave nothing usable

FLAG = "flag:"  # before the name of a switch: a single tag in a phase's condition
UNKNOWN_PHASE = -1.0  # a phase's value is its place in PHASES
_MAX_UNKNOWN_CODES = 8


class Intake:
    """One reactor's waiting samples."""

    def __init__(self, reactor: ReactorConfig) -> None:
        self._switches = {FLAG + name: switch for name, switch in reactor.switches.items()}
        self._mapped = reactor.signals | self._switches
        self._phase_of_code = {c: PHASES.index(p) for c, p in reactor.phase_of_code.items()}
        self._waiting: dict[str, list[Series]] = {}
        self.released_s = -math.inf
        self.counts = Counter({"accepted": 0, "late": 0, "repeated": 0, "unusable": 0})
        self.unknown_codes: list[str] = []

    def push(self, block: SampleBlock) -> None:
        """Take this reactor's samples from the block. Late ones are counted and not used."""
        places = {tag: place for place, tag in enumerate(block.tags)}
        # Sources differ in their digits below a millisecond.
        time_s = block.time_s.round(3)
        timely = np.maximum(time_s, block.time_s) > self.released_s
        time_s[time_s <= self.released_s] = np.round(self.released_s + 0.001, 3)
        good = block.quality == Quality.GOOD
        numbers = np.where(good & np.isfinite(block.value), block.value, np.nan)
        words = np.where(good, block.text_index, NO_TEXT)
        for name, mapped in self._mapped.items():
            if mapped.tag not in places:
                continue
            own = (block.tag_index == places[mapped.tag]).nonzero()[0]
            rows = own[timely[own]]
            self.counts["late"] += own.size - rows.size
            if rows.size:
                values = self._values(name, numbers[rows], words[rows], block.texts)
                self._waiting.setdefault(name, []).append((time_s[rows], values))

    def release(self, until_s: float) -> dict[str, Series]:
        """Everything up to `until_s`, in time order. Of two samples at one time the last counts."""
        released = {}
        for name in list(self._waiting):
            time_s, values = _joined(self._waiting.pop(name))
            due = int(time_s.searchsorted(until_s, "right"))
            if due < time_s.size:
                self._waiting[name] = [(time_s[due:], values[due:])]
            if due:
                released[name] = last_of_each(time_s[:due], (time_s[:due], values[:due]))
                kept = released[name][1]
                unusable = int(np.count_nonzero(np.isnan(kept)))
                self.counts["repeated"] += due - kept.size
                self.counts["unusable"] += unusable
                self.counts["accepted"] += kept.size - unusable
        self.released_s = max(self.released_s, until_s)
        return released

    def oldest_s(self) -> float:
        """The time of the earliest sample that waits; infinite if none does."""
        waiting = (time_s.min() for parts in self._waiting.values() for time_s, _ in parts)
        return float(min(waiting, default=math.inf))

    def newest_s(self) -> float:
        """The time of the latest sample, waiting or released."""
        waiting = (time_s.max() for parts in self._waiting.values() for time_s, _ in parts)
        return float(max(waiting, default=self.released_s))

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {
            "waiting": {name: _joined(parts) for name, parts in self._waiting.items()},
            "released_s": self.released_s,
            "counts": dict(self.counts),
            "unknown_codes": self.unknown_codes,
        }

    def load(self, state: dict[str, Any]) -> None:
        """Continue from `state`."""
        self._waiting = {name: [(t, v)] for name, (t, v) in state["waiting"].items()}
        self.released_s = state["released_s"]
        self.counts = Counter(state["counts"])
        self.unknown_codes = [c for c in state["unknown_codes"] if c not in self._phase_of_code]

    def _values(self, name: str, numbers: Array, words: Any, texts: Sequence[str]) -> Array:
        numbers = self._mapped[name].scaled(numbers)
        if name == PHASE:
            values = np.full(numbers.size, np.nan)
            for code in np.unique(numbers[np.isfinite(numbers)]):
                values[numbers == code] = self._phase(float(code))
            for word in np.unique(words[words != NO_TEXT]):
                values[words == word] = self._phase(texts[word])
            return values
        if name.startswith(FLAG) or name == "maintenance":
            for word in np.unique(words[words != NO_TEXT]):
                numbers[words == word] = TRUTH.get(phase_code(texts[word]), np.nan)
            switch = self._switches.get(name)
            return switch.is_on(numbers) if switch else np.abs(np.sign(numbers))
        factor, offset = SIGNALS[name].conversion(self._mapped[name].unit) or (1.0, 0.0)
        return numbers * factor + offset

    def _phase(self, given: float | str) -> float:
        code = phase_code(given)
        if code in self._phase_of_code:
            return self._phase_of_code[code]
        if code not in self.unknown_codes and len(self.unknown_codes) < _MAX_UNKNOWN_CODES:
            self.unknown_codes.append(code[:40])
        return UNKNOWN_PHASE


def last_of_each(keys: Array, series: Series) -> Series:
    """Of the samples that share one of these rising keys, only the last."""
    last = np.ones(keys.size, dtype=np.bool_)
    np.greater(keys[1:], keys[:-1], out=last[:-1])
    return series[0][last], series[1][last]


def _joined(parts: list[Series]) -> Series:
    time_s, values = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    if (time_s[1:] >= time_s[:-1]).all():
        return time_s, values
    order = time_s.argsort(kind="stable")
    return time_s[order], values[order]
