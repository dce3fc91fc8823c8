"""One reactor's samples wait briefly for older ones."""

import math
from collections import deque
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from connectors.clock import TOLERANCE_S
from connectors.samples import Sample
from twin.config import Config, ReactorConfig
from twin.service.front import Front

IN_STEP_S = 30.0  # stamps this near the reactor's front are live data, not a burst
MIN_SILENCE_S = 15.0  # a simulator's short pause is no silence, however fast it runs
REFILL_PATIENCE = 5  # a refill is awaited this many times longer than a source that is down


class Supply(StrEnum):
    """How complete a reactor's sources are."""

    WHOLE = "whole"
    PARTIAL = "partial"  # some are down
    NONE = "none"
    REFILLING = "refilling"  # older samples are known to be on their way


class Ordering:
    """Samples in; how far they are all in. It reads no clock."""

    def __init__(self, config: Config, reactor: ReactorConfig) -> None:
        self._settings = config.service
        self._gap_s = 60 * reactor.max_gap_min
        self._silence_s = max(self._gap_s / config.service.speed, MIN_SILENCE_S)
        self.front = Front(speed=config.service.speed, leap_s=self._gap_s)
        self.complete_s = -math.inf  # nothing older is expected
        self._fronts: deque[tuple[float, float]] = deque()  # arrival, newest stamp by then
        self._burst_s = self._heard_s = self._supply_since_s = -math.inf
        self._steady_s = -math.inf  # when all sources were last up, or all down
        self._supply: Supply | None = None

    @property
    def is_waiting(self) -> bool:
        """Whether samples have come that `complete_s` has not reached."""
        return bool(self._fronts)

    def admit(self, samples: Sequence[Sample], received_s: float) -> list[Sample]:
        """Those that the front has reached, including any that had to wait."""
        self._note_supply(self._supply or Supply.WHOLE, received_s)
        expected_s = self.front.now_s(received_s)
        reached = self.front.admit(samples, received_s)
        tolerance_s = max(IN_STEP_S, self._settings.speed * self._settings.reorder_s)
        fresh_s = (sample.time_s for sample in reached if sample.time_s > self.complete_s)
        if any(abs(time_s - expected_s) > tolerance_s for time_s in fresh_s):
            self._burst_s = received_s
        if reached:
            self._heard_s = received_s
            if self.front.newest_s > (self._fronts[-1][1] if self._fronts else self.complete_s):
                self._fronts.append((received_s, self.front.newest_s))
        return reached

    def set_back(self, time_s: float) -> None:
        """The reactor has run past the present, which is `time_s`."""
        self.front.set_back(time_s)
        self.complete_s, self._fronts = min(self.complete_s, time_s), deque()

    def advance(self, wall_s: float, supply: Supply) -> None:
        """Move `complete_s` as far as is safe at that moment."""
        self._follow_set_back(wall_s)
        self._note_supply(supply, wall_s)
        settled_s = wall_s - self._wait_s(wall_s)
        while self._fronts and self._fronts[0][0] <= settled_s:
            self.complete_s = max(self.complete_s, self._fronts.popleft()[1])
        listening = supply in (Supply.WHOLE, Supply.PARTIAL)
        if listening and wall_s - max(self._heard_s, self._supply_since_s) > self._silence_s:
            self.complete_s = max(self.complete_s, self.front.now_s(settled_s))

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        return {
            "front": self.front.state(),
            "watermark_s": self.complete_s,
            "fronts": list(self._fronts),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`. Waiting starts afresh."""
        self.front.restore(state["front"])
        self.complete_s, self._fronts = state["watermark_s"], deque(map(tuple, state["fronts"]))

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
