"""A reactor's present, read from the stamps on its own data.

It is the newest stamp believed plus the time since that arrived, so old data stays in its own
year. A stamp far beyond it is believed only once some tag changes value out there: a placeholder
or a stray stamp never does.
"""

import math
from collections.abc import Iterable
from typing import Any

from connectors.clock import DAY_S
from connectors.samples import Sample
from twin.service.arrivals import Arrival, packed, unpacked

MIN_LEAP_S = 3600.0
NO_VALUE_LEAP_S = 300.0
DOUBTED_FOR_S = 600.0  # while other data keeps the clock going
STEADY_SAMPLES = 500  # of one tag: an idle reactor's values, and no longer placeholders
MAX_DOUBTED = 20_000


class ReactorClock:
    """Sorts samples into believed and doubted. It never reads a clock itself."""

    def __init__(self, *, speed: float, leap_s: float) -> None:
        self._speed = speed
        self._leap_s = max(leap_s, MIN_LEAP_S)
        self.newest_s = -math.inf
        self.replaced = 0  # placeholders and old values, dropped for their tags' later data
        self.strays: list[Sample] = []  # dropped for a stamp that nothing confirmed; to be taken
        self._moved_s = 0.0  # when newest_s arrived
        self._doubted: dict[str, list[Arrival]] = {}

    def now_s(self, wall_s: float) -> float:
        """The reactor's present; minus infinity until a value has changed."""
        return self.newest_s + self._speed * max(0.0, wall_s - self._moved_s)

    def standing(self, wall_s: float) -> tuple[dict[str, Sample], float]:
        """Each tag's last doubted sample, and the present if the newest of them is right."""
        last = [of_tag[-1] for of_tag in self._doubted.values() if of_tag]
        presents_s = [s.time_s + self._speed * max(0.0, wall_s - at_s) for s, at_s in last]
        return {sample.tag: sample for sample, _ in last}, max(presents_s, default=-math.inf)

    def admit(self, samples: Iterable[Sample], received_s: float) -> list[Sample]:
        """Those now believed, including any that were doubted before."""
        believed = []
        starting = self.newest_s == -math.inf
        horizon_s = self.now_s(received_s) + self._leap_s
        for sample in samples:
            if self._doubted:
                self._drop_placeholders(sample)
            if sample.time_s > horizon_s and not self._confirms(sample, horizon_s):
                self._doubted.setdefault(sample.tag, []).append(Arrival(sample, received_s))
                continue
            believed.append(sample)
            if self._moves_clock(sample, received_s):
                self.newest_s, self._moved_s = sample.time_s, received_s
                horizon_s = sample.time_s + self._leap_s
        if not self._doubted:
            return believed
        # A value that has stood for days before the first change would open a cycle back then.
        earliest_s = min(s.time_s for s in believed) - DAY_S if starting and believed else -math.inf
        return self._release(received_s, earliest_s) + believed

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        return {
            "newest_s": self.newest_s,
            "moved_s": self._moved_s,
            "doubted": packed(held for of_tag in self._doubted.values() for held in of_tag),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.newest_s, self._moved_s = state["newest_s"], state["moved_s"]
        for held in unpacked(state["doubted"]):
            self._doubted.setdefault(held.sample.tag, []).append(held)

    def _moves_clock(self, sample: Sample, wall_s: float) -> bool:
        if sample.time_s <= self.newest_s:
            return False
        # Servers stamp "no value" carelessly.
        return sample.value is not None or sample.time_s < self.now_s(wall_s) + NO_VALUE_LEAP_S

    def _confirms(self, sample: Sample, horizon_s: float) -> bool:
        earlier = self._doubted.get(sample.tag)
        if not earlier or earlier[-1].sample.time_s <= horizon_s:
            return False
        last = earlier[-1].sample
        changed = None not in (last.value, sample.value) and last.value != sample.value
        changed |= len(earlier) >= STEADY_SAMPLES
        return changed and 0 < abs(sample.time_s - last.time_s) < DAY_S

    def _drop_placeholders(self, sample: Sample) -> None:
        # Stamped about "now", and then the same tag goes on from a much earlier time.
        of_tag = self._doubted.get(sample.tag, [])
        while of_tag:
            last, received_s = of_tag[-1]
            if last.time_s < max(received_s - DAY_S, sample.time_s + MIN_LEAP_S):
                return
            of_tag.pop()
            self.replaced += 1

    def _release(self, wall_s: float, earliest_s: float) -> list[Sample]:
        waiting = [held for of_tag in self._doubted.values() for held in of_tag]
        released, kept = [], []
        for held in sorted(waiting, key=lambda held: held.sample.time_s):
            time_s = held.sample.time_s
            if time_s > self.now_s(wall_s) + self._leap_s:
                if self._moved_s < held.received_s + DOUBTED_FOR_S:
                    kept.append(held)
                else:
                    self.strays.append(held.sample)
            elif time_s >= earliest_s:
                released.append(held.sample)
                if self._moves_clock(held.sample, wall_s):
                    self.newest_s, self._moved_s = time_s, wall_s
            else:
                self.replaced += 1
        self._doubted = {}
        for held in kept[-MAX_DOUBTED:]:
            self._doubted.setdefault(held.sample.tag, []).append(held)
        self.strays += [held.sample for held in kept[:-MAX_DOUBTED]]
        return released
