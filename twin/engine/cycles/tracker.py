"""The cycle tracker: phase readings in, the moments that matter out."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal

from twin.config import ReactorConfig
from twin.config.signals import PART_OF, counts_as
from twin.engine.cycles.cycle import RESUMED_MIN, SETTLING, WORK, Cycle
from twin.views import PhaseSpan

# All assumed.
GLITCH_S = 120.0  # a step shorter than this, out of order, is not believed
FEED_PAUSE_S = 3600.0  # feeding that resumes within this is the same batch
MISSED_FEED_S = 1800.0  # a reaction this long after settling began is a new batch
LONGEST_CYCLE_S = 86_400.0
MOST_STEPS = 2000


@dataclass(frozen=True, slots=True)
class Event:
    """`fed`: the feed is over. `stripping` and `settling`: that step starts. `ended`."""

    kind: Literal["fed", "stripping", "settling", "ended"]
    time_s: float
    cycle: Cycle


class CycleTracker:
    """Its methods are generators: handle each event before taking the next."""

    def __init__(self, reactor: ReactorConfig, number: int = 0) -> None:
        coded = reactor.phase_flags or reactor.phase_of_code.values()
        self._has_settle_code = any(phase in coded for phase in SETTLING)
        self._idle_is_unassigned = "idle" not in (reactor.phase_flags or ["idle"])
        self.step: str | None = None  # as the plant names it
        self.since_s: float | None = None
        self.cycle: Cycle | None = None
        self.number = number  # of the cycle that began last
        self._doubted_feed_s: float | None = None  # a feed that began before any settling

    @property
    def phase(self) -> str | None:
        """The phase that the running step is a part of."""
        return self.step and PART_OF.get(self.step, self.step)

    def read(self, time_s: float, step: str) -> Iterator[Event]:
        """Take a reading of the phase."""
        if step == self.step:
            return
        witnessed, self.step, self.since_s = self.step is not None, step, time_s
        phase = PART_OF.get(step, step)
        if self._doubted_feed_s is not None and self.cycle:
            self._doubted_feed_s = None
            self.cycle.spans[-1]["phase"] = "unknown"
            self.cycle.note("feed_blip")
        if self.cycle and self._starts_another(self.cycle, time_s, phase):
            yield from self._end(time_s, next_feed=phase == "feed")
        span = PhaseSpan(phase=step, start_s=time_s, end_s=math.inf)
        if self.cycle:
            yield from self._continue(self.cycle, span, phase)
        elif phase not in ("idle", "drain", "unknown"):
            self.cycle = Cycle(spans=[span], start_seen=witnessed)
            self.number += 1
            if phase != "feed":
                self.cycle.note("feed_unseen")
            if phase == "strip":
                yield Event("stripping", time_s, self.cycle)
            elif phase in SETTLING:
                self.cycle.settle_s = time_s

    def deadline_s(self) -> float:
        """When `expire` is due, if no reading comes first."""
        if self._doubted_feed_s is not None:
            return self._doubted_feed_s + GLITCH_S
        if (idle_s := self._uncoded_settling_s()) is not None:
            return idle_s + GLITCH_S
        return self.cycle.start_s + LONGEST_CYCLE_S if self.cycle else math.inf

    def expire(self) -> Iterator[Event]:
        """It is due: a doubted feed is real, idle is settling, or the cycle is too long."""
        if self.cycle and self._doubted_feed_s is not None:
            feed, self._doubted_feed_s = self.cycle.spans.pop(), None
            self.cycle.note("settling_skipped")
            yield from self._end(feed["start_s"], next_feed=True)
            self.cycle = Cycle(spans=[feed], start_seen=True)
            self.number += 1
        elif self.cycle and (idle_s := self._uncoded_settling_s()) is not None:
            self.cycle.spans[-1]["phase"], self.cycle.settle_s = "settle", idle_s
            yield Event("settling", idle_s, self.cycle)
        elif self.cycle:
            self.cycle.note("no_feed_for_a_day")
            yield from self._end(self.deadline_s(), next_feed=False)

    def lose(self, time_s: float) -> Iterator[Event]:
        """The data stopped at `time_s`."""
        self.step = self.since_s = self._doubted_feed_s = None
        yield from self._end(time_s, next_feed=False)

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {
            "phase": self.step,
            "since_s": self.since_s,
            "cycle": asdict(self.cycle) if self.cycle else None,
            "number": self.number,
            "doubted_feed_s": self._doubted_feed_s,
        }

    def load(self, state: dict[str, Any]) -> None:
        """Continue from `state`."""
        self.step, self.since_s = state["phase"], state["since_s"]
        self.cycle = Cycle(**state["cycle"]) if state["cycle"] else None
        self._doubted_feed_s = state["doubted_feed_s"]
        self.number = state["number"]

    def _uncoded_settling_s(self) -> float | None:
        """Where a plant has no code for settling, a lasting idle after the reaction is that."""
        cycle = self.cycle
        if self._has_settle_code or not cycle or cycle.settle_s is not None:
            return None
        return self.since_s if self.phase in ("idle", "drain") and cycle.has(*WORK) else None

    @staticmethod
    def _starts_another(cycle: Cycle, time_s: float, phase: str) -> bool:
        if len(cycle.spans) >= MOST_STEPS:
            cycle.note("restless_phase")
            return True
        if phase != "feed":
            settled_s = math.inf if cycle.settle_s is None else cycle.settle_s
            return phase == "react" and time_s - settled_s >= MISSED_FEED_S
        if 60 * cycle.minutes(*WORK, until_s=time_s) >= GLITCH_S or not cycle.has("feed"):
            return cycle.settle_s is not None or not counts_as(cycle.spans[-1]["phase"], *WORK)
        settled = 60 * cycle.minutes(*SETTLING, until_s=time_s) >= GLITCH_S
        return settled or time_s - cycle.last_end_s("feed") > FEED_PAUSE_S

    def _continue(self, cycle: Cycle, span: PhaseSpan, phase: str) -> Iterator[Event]:
        time_s = span["start_s"]
        cycle.spans[-1]["end_s"] = time_s
        worked, fed = cycle.has(*WORK), cycle.has(*WORK, *SETTLING)
        last_strip_s = cycle.last_end_s("strip")
        reacted_min = cycle.minutes("react") - cycle.minutes("react", until_s=last_strip_s)
        if self._idle_is_unassigned and phase in (*WORK, *SETTLING) and cycle.settle_s is None:
            _note_unassigned(cycle)
        cycle.spans.append(span)
        if phase == "unknown":
            cycle.note("unconfigured_code")
        elif phase == "feed" and (60 * cycle.minutes(*WORK) >= GLITCH_S or not cycle.has("feed")):
            self._doubted_feed_s = time_s
        elif phase in WORK and cycle.settle_s is not None:
            cycle.settle_s = None
            cycle.note("aerating_again")
        if phase in (*WORK, *SETTLING) and not fed:
            yield Event("fed", time_s, cycle)
        if phase == "strip" and (math.isnan(last_strip_s) or reacted_min >= RESUMED_MIN):
            if not math.isnan(last_strip_s):
                cycle.note("stripping_repeated")
            yield Event("stripping", time_s, cycle)
        elif phase in SETTLING and cycle.settle_s is None:
            cycle.settle_s = time_s
            if worked:
                yield Event("settling", time_s, cycle)
            else:
                cycle.note("reaction_skipped")

    def _end(self, time_s: float, *, next_feed: bool) -> Iterator[Event]:
        if cycle := self.cycle:
            last = cycle.spans[-1]
            last["end_s"] = max(min(last["end_s"], time_s), last["start_s"])
            cycle.end_s = time_s if next_feed else None
            if next_feed and cycle.settle_s is None and cycle.has(*WORK):
                cycle.note("settling_skipped")
            self.cycle = None
            yield Event("ended", last["end_s"], cycle)


def _note_unassigned(cycle: Cycle) -> None:
    """Say how long no condition held before settling, for that time counts in no figure."""
    if 60 * (idle_min := cycle.minutes("idle")) >= GLITCH_S:
        cycle.note("unassigned_minutes", minutes=idle_min)
