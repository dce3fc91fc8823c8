"""Finding and correcting a source's wrong clock.

A clock is wrong if its stamps keep pace with this machine's clock, at a distance from it. A backlog
or a simulator does not keep pace, and so its stamps stay as they are.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from connectors.clock import TOLERANCE_S
from connectors.samples import Sample
from twin.service.arrivals import Arrival, packed, unpacked

# All assumed.
PROOF_S, PROOF_VALUES = 10.0, 3  # a tag must keep pace for this long, over so many values
JITTER_S, JITTER_SHARE = 3.0, 0.05  # of the time for which it has been watched
RACING_LEAPS = 2  # one leap is only the first change after a standing value
MOST_EXTRA_VALUES = 5  # of proof, from a tag whose delay has been wandering
LONGEST_HOLD_S = 150.0  # long enough for the proof from a sample a minute
MOST_HELD = 50_000


@dataclass(slots=True)
class _Tag:
    offset_s: float = 0.0  # by how much its stamps are ahead
    in_step_s: float = -math.inf  # when it last arrived at that offset
    confirmed: bool = False  # the offset is its own, and not only a neighbour's
    # The present run of stamps at one other distance:
    lead_s: float = math.nan
    since_s: float = 0.0
    values: int = 0
    value: float | str | None = None
    leaps: int = 0  # runs in a row that were broken off
    unrest: int = 0  # the same, since it was last in step


class SourceClock:
    """The tags that one reactor reads from one source. It never reads a clock itself."""

    def __init__(self, oldest_s: float) -> None:
        self._oldest_s = oldest_s  # data that is older than this lives in its own time
        self._tags: dict[str, _Tag] = {}
        self._held: list[Arrival] = []  # while it is not yet clear whether their clock is wrong
        self._racing = False

    def offsets_s(self) -> dict[str, float]:
        """By tag, how far its clock is known to be ahead. Those beyond correction are included."""
        lasting = {n: t.lead_s for n, t in self._tags.items() if t.values > PROOF_VALUES}
        far = {name: lead_s for name, lead_s in lasting.items() if lead_s < -self._oldest_s}
        return far | {name: tag.offset_s for name, tag in self._tags.items() if tag.offset_s}

    def corrects(self, offset_s: float) -> bool:
        """Whether a clock that is so far ahead is corrected."""
        return offset_s >= -self._oldest_s

    def admit(self, samples: Sequence[Sample], received_s: float) -> list[Sample]:
        """The samples whose time is now known, with that time."""
        by_tag: dict[str, list[Sample]] = {}
        for sample in samples:
            by_tag.setdefault(sample.tag, []).append(sample)
        unclear = {name for name, own in by_tag.items() if self._is_unclear(own, received_s)}
        released = self.release(received_s, clear=by_tag.keys() - unclear)
        for sample in samples:
            if sample.tag in unclear and not self._racing and self._is_watched(sample.tag):
                self._held.append(Arrival(sample, received_s))
            else:
                released.append(self._corrected(sample))
        return released

    def release(
        self, wall_s: float, clear: frozenset[str] | set[str] = frozenset()
    ) -> list[Sample]:
        """The held samples that need wait no longer. The tags in `clear` have just been judged."""
        released, kept = [], []
        in_step = any(self._tags[name].in_step_s == wall_s for name in clear)
        for held in self._held:
            sample, tag = self._corrected(held.sample), self._tags[held.sample.tag]
            is_ahead = sample.time_s > held.received_s + TOLERANCE_S
            standing = in_step and not is_ahead and tag.values < 2  # beside tags that are on time
            waited = abs(wall_s - held.received_s) > LONGEST_HOLD_S or len(self._held) > MOST_HELD
            if self._racing:
                released.append(sample)
            elif sample.tag in clear or standing or waited or not self._is_watched(sample.tag):
                # Nothing is measured after it has arrived.
                released.append(replace(sample, time_s=held.received_s) if is_ahead else sample)
            else:
                kept.append(held)
        self._held = kept
        return released

    @property
    def held(self) -> list[Arrival]:
        """The samples that wait."""
        return self._held

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        tags = {name: asdict(tag) for name, tag in self._tags.items()}
        return {"tags": tags, "held": packed(self._held), "racing": self._racing}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self._tags = {name: _Tag(**fields) for name, fields in state["tags"].items()}
        self._held, self._racing = unpacked(state["held"]), state["racing"]

    def _is_watched(self, name: str) -> bool:
        return not math.isnan(self._tags[name].lead_s)

    def _corrected(self, sample: Sample) -> Sample:
        offset_s = self._tags[sample.tag].offset_s
        return replace(sample, time_s=sample.time_s - offset_s) if offset_s else sample

    def _is_unclear(self, own: list[Sample], received_s: float) -> bool:
        """Judge one tag's samples of one delivery by the newest of them."""
        newest = max(own, key=lambda sample: sample.time_s)
        tag, lead_s = self._tags.setdefault(newest.tag, _Tag()), newest.time_s - received_s
        known_s = [tag.offset_s]
        if abs(lead_s - tag.offset_s) > TOLERANCE_S and not self._racing:
            known_s += [0.0, *(other.offset_s for other in self._tags.values())]
        for offset_s in known_s:
            if abs(lead_s - offset_s) <= TOLERANCE_S:
                self._step_in(tag, newest.tag, offset_s, received_s)
                return False
        self._follow(tag, newest, lead_s, received_s)
        if not self.corrects(lead_s):
            return False
        needed = PROOF_VALUES + min(max(tag.unrest - 1, 0), MOST_EXTRA_VALUES)
        if tag.values >= needed and received_s - tag.since_s >= PROOF_S:
            self._correct(tag, received_s)
            return False
        span_s = newest.time_s - min(sample.time_s for sample in own)
        self._racing |= tag.leaps >= RACING_LEAPS or (len(own) > 2 and span_s > TOLERANCE_S)
        return True

    def _step_in(self, tag: _Tag, name: str, offset_s: float, received_s: float) -> None:
        was_set = tag.confirmed and offset_s != tag.offset_s
        if was_set or self._racing:
            for other in self._tags.values():
                other.leaps = 0
                if other is not tag and was_set and other.offset_s == tag.offset_s != 0:
                    other.offset_s = offset_s  # so that a tag which seldom changes follows too
        self._tags[name] = _Tag(offset_s=offset_s, in_step_s=received_s, confirmed=True)
        self._racing = False

    def _follow(self, tag: _Tag, newest: Sample, lead_s: float, received_s: float) -> None:
        watched_s = received_s - tag.since_s
        if not abs(lead_s - tag.lead_s) <= JITTER_S + JITTER_SHARE * watched_s:
            broken = not math.isnan(tag.lead_s)
            tag.leaps, tag.unrest = tag.leaps + broken, tag.unrest + broken
            tag.lead_s, tag.since_s, tag.values = lead_s, received_s, 1
        elif newest.value != tag.value and watched_s > JITTER_S:
            tag.lead_s, tag.values, tag.leaps = max(tag.lead_s, lead_s), tag.values + 1, 0
            self._racing = False
        tag.value = newest.value

    def _correct(self, proof: _Tag, received_s: float) -> None:
        """All tags share the offset, except those that have meanwhile shown another."""
        offset_s, since_s = float(round(proof.lead_s)), proof.since_s
        for name, tag in self._tags.items():
            if tag is proof or tag.in_step_s <= since_s:
                self._tags[name] = _Tag(
                    offset_s=offset_s, in_step_s=received_s, confirmed=tag is proof
                )
        self._racing = False
