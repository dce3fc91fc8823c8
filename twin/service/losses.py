"""The account of one reactor's samples that could not be used as they came."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from connectors.inbox import DISCARD_STANDS_S
from connectors.samples import Sample
from twin.store.health import DataTrouble, Gap

TOO_LATE = "arrives more than a day late"
OVERRUN = "was stamped by a clock that has since been set back"
DAMAGED = "samples were damaged in the store"
GAP_JOINED_S = 900.0


class Losses:
    """Counts for good, and causes for as long as they are news."""

    def __init__(self, reactor: str) -> None:
        self._reactor = reactor
        self.counts = Counter(dict.fromkeys(("shifted", "reworked", "too_late", "doubted"), 0))
        self.source_of: dict[str, str] = {}  # by tag
        self.gaps: list[Gap] = []  # to be taken
        self._seen_s: dict[tuple[str, str], float] = {}  # by tag and cause
        self._last_gap: dict[str, Gap] = {}  # by source

    def discard(self, samples: Sequence[Sample], cause: str, wall_s: float) -> None:
        """These are not used."""
        self.counts["too_late" if cause == TOO_LATE else "doubted"] += len(samples)
        times_s: dict[str, list[float]] = {}
        for sample in samples:
            self._seen_s[sample.tag, cause] = wall_s
            times_s.setdefault(self.source_of.get(sample.tag, ""), []).append(sample.time_s)
        for source, lost_s in times_s.items() if cause == TOO_LATE else ():
            start_s, end_s, last = min(lost_s), max(lost_s), self._last_gap.get(source)
            if last and last["start_s"] <= start_s <= last["end_s"] + GAP_JOINED_S:
                start_s, end_s = last["start_s"], max(end_s, last["end_s"])
            reason = f"samples of {self._reactor} arrived too late to be used"
            self._last_gap[source] = Gap(source=source, start_s=start_s, end_s=end_s, reason=reason)
            self.gaps.append(self._last_gap[source])

    def note_damage(self, start_s: float, end_s: float) -> None:
        """The reactor went through that stretch again without some of its samples."""
        for source in sorted(set(self.source_of.values())):
            self.gaps.append(Gap(source=source, start_s=start_s, end_s=end_s, reason=DAMAGED))

    def troubles(self, wall_s: float) -> Iterator[DataTrouble]:
        """What was discarded lately."""
        self._seen_s = {k: s for k, s in self._seen_s.items() if abs(wall_s - s) < DISCARD_STANDS_S}
        tags: dict[tuple[str, str], list[str]] = {}
        for tag, cause in sorted(self._seen_s):
            tags.setdefault((self.source_of.get(tag, ""), cause), []).append(tag)
        for (source, cause), own in tags.items():
            yield DataTrouble(
                reactor=self._reactor, source=source, kind="discarded", tags=own, cause=cause
            )

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        seen = [[*key, wall_s] for key, wall_s in self._seen_s.items()]
        return {"counts": dict(self.counts), "source_of": self.source_of, "seen": seen}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.counts.update(state["counts"])
        self.source_of = state["source_of"]
        self._seen_s = {(tag, cause): wall_s for tag, cause, wall_s in state["seen"]}
