"""One reactor's samples get their time, and wait briefly for older ones."""

import math
from collections import deque
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from connectors.clock import DAY_S, TOLERANCE_S
from connectors.samples import Sample
from connectors.source_settings import CommonSourceSettings
from twin.config import Config, ReactorConfig
from twin.service.arrivals import Arrival, packed, unpacked
from twin.service.clock import ReactorClock
from twin.service.skew import PROOF_S, SourceClock

IN_STEP_S = 30.0  # stamps this near the reactor's clock are live data, not a burst
MIN_SILENCE_S = 15.0  # a simulator's short pause is no silence, however fast it runs
REFILL_PATIENCE = 5  # a refill is awaited this many times longer than a source that is down
MOST_STEADY = 1000  # so many samples are no placeholders, even if none of them changes


class Supply(StrEnum):
    """How complete a reactor's sources are."""

    WHOLE = "whole"
    PARTIAL = "partial"  # some are down
    NONE = "none"
    REFILLING = "refilling"  # older samples are known to be on their way


class Ordering:
    """Samples in; the same at their true time, and how far they are all in. It reads no clock."""

    def __init__(self, config: Config, reactor: ReactorConfig) -> None:
        self._settings = config.service
        self._sources = {source.label: source for source in config.sources}
        self._gap_s = 60 * reactor.max_gap_min
        self._silence_s = max(self._gap_s / config.service.speed, MIN_SILENCE_S)
        self.clock = ReactorClock(speed=config.service.speed, leap_s=self._gap_s)
        self.source_clocks: dict[str, SourceClock] = {}
        self.complete_s = -math.inf  # nothing older is expected
        self.set_back_s: float | None = None  # the present, if the reactor has run past it
        self._fronts: deque[tuple[float, float]] = deque()  # arrival, newest stamp by then
        self._present: list[Arrival] = []  # on time, while the reactor is in the future
        self._burst_s = self._heard_s = self._supply_since_s = -math.inf
        self._steady_s = -math.inf  # when all sources were last up, or all down
        self._supply: Supply | None = None

    @property
    def is_waiting(self) -> bool:
        """Whether samples have come that `complete_s` has not reached."""
        return bool(self._fronts)

    def standing(self, wall_s: float) -> dict[str, Sample]:
        """Each tag's last sample among those that wait for a verdict."""
        held = {s.tag: s for clock in self.source_clocks.values() for s, _ in clock.held}
        return self.clock.standing(wall_s)[0] | held

    def admit(self, source: str, samples: Sequence[Sample], received_s: float) -> list[Sample]:
        """Those that can be used now, including any that had to wait."""
        self._note_supply(self._supply or Supply.WHOLE, received_s)
        if clock := self._source_clock(source):
            samples = clock.admit(samples, received_s)
        return self._believe(samples, received_s)

    def release(self, wall_s: float) -> list[Sample]:
        """Those that have waited long enough for a verdict on their clock."""
        clocks = (clock for clock in self.source_clocks.values() if clock.held)
        return self._believe([s for clock in clocks for s in clock.release(wall_s)], wall_s)

    def advance(self, wall_s: float, supply: Supply) -> None:
        """Move `complete_s` as far as is safe at that moment."""
        self._follow_set_back(wall_s)
        self._note_supply(supply, wall_s)
        settled_s = wall_s - self._wait_s(wall_s)
        while self._fronts and self._fronts[0][0] <= settled_s:
            self.complete_s = max(self.complete_s, self._fronts.popleft()[1])
        listening = supply in (Supply.WHOLE, Supply.PARTIAL)
        if listening and wall_s - max(self._heard_s, self._supply_since_s) > self._silence_s:
            self.complete_s = max(self.complete_s, self.clock.now_s(settled_s))

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        return {
            "clock": self.clock.state(),
            "sources": {name: clock.state() for name, clock in self.source_clocks.items()},
            "watermark_s": self.complete_s,
            "fronts": list(self._fronts),
            "present": packed(self._present),
            "set_back_s": self.set_back_s,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`. Waiting starts afresh."""
        self.clock.restore(state["clock"])
        for name, saved in state["sources"].items():
            if clock := self._source_clock(name):
                clock.restore(saved)
        self.complete_s, self.set_back_s = state["watermark_s"], state["set_back_s"]
        self._fronts = deque(map(tuple, state["fronts"]))
        self._present = unpacked(state["present"])

    def _source_clock(self, source: str) -> SourceClock | None:
        if source not in self.source_clocks:
            settings = self._sources.get(source) or CommonSourceSettings()
            if settings.timestamps != "checked" or self._settings.speed > 1:
                return None
            self.source_clocks[source] = SourceClock(DAY_S * settings.max_back_d)
        return self.source_clocks[source]

    def _believe(self, samples: Sequence[Sample], received_s: float) -> list[Sample]:
        if not (samples := self._unless_overrun(samples, received_s)):
            return []
        expected_s = self.clock.now_s(received_s)
        believed = self.clock.admit(samples, received_s)
        tolerance_s = max(IN_STEP_S, self._settings.speed * self._settings.reorder_s)
        fresh_s = (sample.time_s for sample in believed if sample.time_s > self.complete_s)
        if any(abs(time_s - expected_s) > tolerance_s for time_s in fresh_s):
            self._burst_s = received_s
        if believed:
            self._heard_s = received_s
            if self.clock.newest_s > (self._fronts[-1][1] if self._fronts else self.complete_s):
                self._fronts.append((received_s, self.clock.newest_s))
        return believed

    def _unless_overrun(self, samples: Sequence[Sample], received_s: float) -> Sequence[Sample]:
        """Notice that a wrong clock has led the reactor into the future, and is right again."""
        ahead_s = max(self.clock.newest_s, self.complete_s) - received_s
        on_time = (abs(sample.time_s - received_s) <= TOLERANCE_S for sample in samples)
        if not samples:
            return samples
        if ahead_s > 2 * TOLERANCE_S and self._settings.speed == 1 and all(on_time):
            self._present += [Arrival(sample, received_s) for sample in samples]
            values = {(sample.tag, sample.value) for sample, _ in self._present}
            changing = len(values) > len({tag for tag, _ in values})
            changing |= len(self._present) > MOST_STEADY
            if not changing or received_s - self._present[0].received_s < PROOF_S:
                return []
            self.set_back_s = min(sample.time_s for sample, _ in self._present) - 1
            self.clock = ReactorClock(speed=1, leap_s=self._gap_s)
            self.complete_s, self._fronts, samples = self.set_back_s, deque(), []
        earlier, self._present = [sample for sample, _ in self._present], []
        return [*earlier, *samples]

    def _note_supply(self, supply: Supply, wall_s: float) -> None:
        if self._supply is None:
            self._steady_s = wall_s
        if supply != self._supply:
            self._supply, self._supply_since_s = supply, wall_s
        is_whole = supply == Supply.WHOLE and not self.awaits_sources(wall_s)
        if is_whole or supply == Supply.NONE:
            self._steady_s = wall_s

    def awaits_sources(self, wall_s: float) -> bool:
        """Whether a source that is down, refilling or just back is still waited for."""
        source_wait_s = self._settings.source_wait_s
        patience_s = {
            Supply.WHOLE: self._settings.reorder_s,  # what a returning source held is still coming
            Supply.REFILLING: REFILL_PATIENCE * source_wait_s,
        }.get(self._supply or Supply.NONE, source_wait_s)
        # A source that keeps coming and going must not hold the others for ever.
        flapping = wall_s - self._steady_s > (REFILL_PATIENCE + 1) * source_wait_s
        return wall_s - self._supply_since_s < patience_s and not flapping

    def _wait_s(self, wall_s: float) -> float:
        """How long ago a stamp must have arrived for nothing older to be expected."""
        settings = self._settings
        if self.awaits_sources(wall_s):
            return math.inf
        if wall_s - self._burst_s < settings.reorder_s:
            return max(settings.burst_wait_s, settings.reorder_s)
        return settings.reorder_s

    def _follow_set_back(self, wall_s: float) -> None:
        """This machine's clock was set back, so what has happened seems yet to come."""
        latest_s = wall_s + TOLERANCE_S
        if self._fronts and self._fronts[0][0] > latest_s:
            self._fronts = deque([(wall_s, self._fronts[-1][1])])
        if max(self._burst_s, self._supply_since_s, self._heard_s) > latest_s:
            self._burst_s = self._supply_since_s = self._heard_s = wall_s
