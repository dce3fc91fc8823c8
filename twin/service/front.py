"""How far a reactor's data has come. No stamp is changed here.

On connecting, a server gives the values that it holds, often stamped with the present although its
data goes on from long ago. So the front leaps only to where a value changes, and the samples beyond
it wait.
"""

import math
from collections.abc import Iterable
from typing import Any

from connectors.clock import DAY_S
from connectors.samples import Sample
from twin.service.arrivals import Arrival, packed, unpacked

MIN_LEAP_S = 3600.0
STEADY_SAMPLES = 500  # of one tag: an idle reactor's values, and no longer placeholders


class Front:
    """The newest stamp that the reactor's data has reached. It never reads a clock itself."""

    def __init__(self, *, speed: float, leap_s: float) -> None:
        self._speed = speed
        self._leap_s = max(leap_s, MIN_LEAP_S)
        self.newest_s = -math.inf
        self.replaced = 0  # standing values that gave way to their tags' data; to be taken
        self._moved_s = 0.0  # when newest_s arrived
        self.paused_until_s = -math.inf  # a front from before this stands until it moves again
        self._beyond: dict[str, list[Arrival]] = {}

    def now_s(self, wall_s: float) -> float:
        """The front, run on since it arrived; minus infinity until a value has changed."""
        running = self._moved_s >= self.paused_until_s
        return self.newest_s + self._speed * max(0.0, wall_s - self._moved_s) * running

    def standing(self, wall_s: float) -> tuple[dict[str, Sample], float]:
        """Each tag's last sample beyond the front, and the present by the newest of them."""
        last = [of_tag[-1] for of_tag in self._beyond.values() if of_tag]
        presents_s = [s.time_s + self._speed * max(0.0, wall_s - at_s) for s, at_s in last]
        return {sample.tag: sample for sample, _ in last}, max(presents_s, default=-math.inf)

    def admit(self, samples: Iterable[Sample], received_s: float) -> list[Sample]:
        """Those that the front has now reached, including any that had to wait."""
        reached, starting = [], self.newest_s == -math.inf
        for sample in samples:
            if self._beyond:
                self._drop_placeholders(sample)
            if self._is_near(sample, received_s) or self._changes(sample):
                reached.append(self._reach(sample, received_s))
            else:
                self._beyond.setdefault(sample.tag, []).append(Arrival(sample, received_s))
        # A value that has stood for days before the first change would open a cycle back then.
        earliest_s = min(s.time_s for s in reached) - DAY_S if starting and reached else -math.inf
        return self._release(received_s, earliest_s) + reached

    def set_back(self, time_s: float) -> None:
        """To the present, which is `time_s`."""
        self.newest_s, self._moved_s, self._beyond = time_s, time_s, {}

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        return {
            "newest_s": self.newest_s,
            "moved_s": self._moved_s,
            "beyond": packed(held for of_tag in self._beyond.values() for held in of_tag),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.newest_s, self._moved_s = state["newest_s"], state["moved_s"]
        for held in unpacked(state["beyond"]):
            self._beyond.setdefault(held.sample.tag, []).append(held)

    def _is_near(self, sample: Sample, wall_s: float) -> bool:
        return sample.time_s <= self.now_s(wall_s) + self._leap_s

    def _reach(self, sample: Sample, wall_s: float) -> Sample:
        if sample.time_s > self.newest_s:
            self.newest_s, self._moved_s = sample.time_s, wall_s
        return sample

    def _changes(self, sample: Sample) -> bool:
        if not (earlier := self._beyond.get(sample.tag)):
            return False
        last, received_s = earlier[-1]
        changed = None not in (last.value, sample.value) and last.value != sample.value
        changed |= len(earlier) >= STEADY_SAMPLES
        is_out_there = not self._is_near(last, received_s)
        return changed and is_out_there and 0 < abs(sample.time_s - last.time_s) < DAY_S

    def _drop_placeholders(self, sample: Sample) -> None:
        # Stamped about "now", and then the same tag goes on from a much earlier time.
        of_tag = self._beyond.get(sample.tag, [])
        while of_tag:
            last, received_s = of_tag[-1]
            if abs(last.time_s - received_s) > DAY_S or last.time_s < sample.time_s + MIN_LEAP_S:
                return
            of_tag.pop()
            self.replaced += 1

    def _release(self, wall_s: float, earliest_s: float) -> list[Sample]:
        waiting = [held for of_tag in self._beyond.values() for held in of_tag]
        released, self._beyond = [], {}
        for held in sorted(waiting, key=lambda held: held.sample.time_s):
            if not self._is_near(held.sample, wall_s):
                self._beyond.setdefault(held.sample.tag, []).append(held)
            elif held.sample.time_s >= earliest_s:
                released.append(self._reach(held.sample, wall_s))
            else:
                self.replaced += 1
        return released
