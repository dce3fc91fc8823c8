"""One cycle's steps, as far as they are known."""

import math
from dataclasses import dataclass, field

from twin.config.signals import counts_as
from twin.engine.signals.trace import steps_of
from twin.reasons import Reason, because
from twin.views import PhaseSpan

WORK = ("react", "strip")
SETTLING = ("settle", "waste")
RESUMED_MIN = 10.0  # assumed: after this much more reaction, an earlier stripping no longer counts


@dataclass(slots=True, kw_only=True)
class Cycle:
    """From one start of feeding to the next. The running step ends at infinity."""

    spans: list[PhaseSpan]
    start_seen: bool  # false if the data began, or resumed, during the first step
    end_s: float | None = None  # known only if the next feed was seen
    settle_s: float | None = None
    notes: list[Reason] = field(default_factory=list)

    @property
    def start_s(self) -> float:
        """When it began, or was first seen."""
        return self.spans[0]["start_s"]

    @property
    def complete(self) -> bool:
        """Whether feed, reaction and the start of settling were seen."""
        stepped = self.settle_s is not None and self.has("feed") and self.has("react")
        return stepped and not self.has_gap

    @property
    def has_gap(self) -> bool:
        """Whether one of its steps began or ended while no data came."""
        return any(note["code"] == "time_unseen" for note in self.notes)

    def has(self, *phases: str) -> bool:
        """Whether any of these phases was seen."""
        return bool(self._steps(phases))

    def spans_until(self, time_s: float) -> list[PhaseSpan]:
        """The steps, cut off at a time."""
        return [
            {"phase": s["phase"], "start_s": s["start_s"], "end_s": min(s["end_s"], time_s)}
            for s in self.spans
            if s["start_s"] <= time_s
        ]

    def changes_s(self, until_s: float) -> list[float]:
        """When its steps began and ended, as far as that was witnessed."""
        starts_s = [span["start_s"] for span in self.spans[0 if self.start_seen else 1 :]]
        ends_s = [] if self.end_s is None else [self.end_s]
        return [at_s for at_s in (*starts_s, *ends_s) if at_s <= until_s]

    def minutes(self, *phases: str, until_s: float = math.inf) -> float:
        """Time spent in these phases."""
        total_s = 0.0
        for span in self._steps(phases):
            if span["start_s"] <= until_s:
                total_s += min(span["end_s"], until_s) - span["start_s"]
        return total_s / 60

    def stripped_min(self, until_s: float = math.inf) -> float:
        """The length of the last stripping, across brief interruptions."""
        total_min = reacted_min = 0.0
        for span in self.spans_until(until_s):
            length_min = (span["end_s"] - span["start_s"]) / 60
            if counts_as(span["phase"], "react"):
                reacted_min += length_min
            elif span["phase"] == "strip":
                total_min = length_min + (total_min if reacted_min < RESUMED_MIN else 0.0)
                reacted_min = 0.0
        return total_min

    def first_start_s(self, *phases: str) -> float:
        """When the first of these phases began; NaN if none did."""
        return next((s["start_s"] for s in self._steps(phases)), math.nan)

    def last_end_s(self, *phases: str) -> float:
        """When the last of these phases ended; NaN if none was seen."""
        return next((s["end_s"] for s in reversed(self._steps(phases))), math.nan)

    def note(self, code: str, **numbers: float) -> None:
        """Record something irregular. It takes the place of an earlier note with this code."""
        by_code = {note["code"]: note for note in self.notes} | {code: because(code, **numbers)}
        self.notes[:] = by_code.values()

    def _steps(self, phases: tuple[str, ...]) -> list[PhaseSpan]:
        steps = steps_of(phases)
        return [span for span in self.spans if span["phase"] in steps]
