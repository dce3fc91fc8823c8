"""The part all live sources share: readings in, checked and stamped samples out."""

import asyncio
import logging
import time
from collections import Counter, deque
from operator import attrgetter
from typing import NamedTuple

from connectors.clock import DAY_S, DataClock
from connectors.live import Deliver, Gap, Probe, SourceStatus, Wanted
from connectors.samples import Quality, Sample
from connectors.source_settings import CommonSourceSettings
from connectors.values import Unusable, clean_value

log = logging.getLogger(__name__)

GAPS_KEPT = 100
HOLD_S = 2.0  # how long standing values wait for a first change to show what time it is
HOLD_SLACK_S = 60.0
INSTANT_S = 0.001
REDELIVER_S = 1.0
NOTHING_YET = "no value has arrived yet"


class Reading(NamedTuple):
    """A value as the protocol gave it."""

    tag: str
    raw: object
    stamp_s: float | None
    quality: Quality = Quality.GOOD
    note: str = ""  # the source's own words for a quality other than good


class Inbox:
    """One source's samples on their way to the journal, and the account of them."""

    def __init__(
        self, name: str, kind: str, settings: CommonSourceSettings, wanted: Wanted
    ) -> None:
        self.name, self.kind, self.settings, self.wanted = name, kind, settings, wanted
        self.clock = DataClock(settings)
        self.connected = False
        self.backfilling = False
        self.state = "connecting"
        self.counters: Counter[str] = Counter()
        self.problems = dict.fromkeys(wanted.tags, NOTHING_YET)
        self.last_s = dict(wanted.resume_from_s)  # per tag, the stamp last handed on
        self.pending: list[Sample] = []
        self._gaps: deque[Gap] = deque(maxlen=GAPS_KEPT)
        self._open_gap: tuple[float, str] | None = None
        self._given_s: dict[str, float | None] = {}  # per tag, the stamp on its last usable value
        self._heard: dict[str, float] = {}
        self._held: dict[str, tuple[float, Sample]] = {}

    @property
    def reached_s(self) -> float | None:
        """How far the samples go, not counting placeholders ahead of the data's clock."""
        limit_s = (self.clock.now_s or float("inf")) + HOLD_SLACK_S
        return max((s for s in self.last_s.values() if s <= limit_s), default=None)

    def own_stamp(self, reading: Reading) -> float | None:
        """The reading's stamp, if it has one that is to be believed."""
        if self.settings.timestamps == "arrival" or reading.stamp_s is None:
            return None
        return reading.stamp_s if self.clock.believes(reading.stamp_s) else None

    def change(self, reading: Reading) -> None:
        """A value that has just been measured, or one from the history that led up to now."""
        stamp_s = self._stamp(reading)
        sample = None if stamp_s is None else self._sample(reading, stamp_s)
        if sample:
            self.clock.observe(sample.tag, sample.time_s)
            self._held.pop(sample.tag, None)
            self._add(sample)
            if reading.stamp_s not in (None, stamp_s) and self.settings.timestamps != "arrival":
                self.problems.setdefault(sample.tag, _clock_problem("the time of arrival is used"))

    def standing(self, reading: Reading) -> None:
        """A value found on connecting. It may be a placeholder, so it does not set the clock."""
        stamp_s = self.own_stamp(reading) or self.clock.now_s or time.time()
        sample = self._sample(reading, stamp_s)
        if sample:
            self._held[sample.tag] = (time.monotonic(), sample)
            self._release(sample.tag)

    def past(self, reading: Reading) -> None:
        """A value marked as historical: worth keeping under its own stamp, and nothing else."""
        if (stamp_s := self.own_stamp(reading)) is None:
            self.counters["implausible_time"] += 1
        elif sample := self._sample(reading, stamp_s, current=False):
            self.pending.append(sample)

    def quiet_tags(self) -> list[str]:
        """The tags that are due a keep-alive."""
        due = time.monotonic() - self.settings.keep_alive_s
        return [tag for tag, heard in self._heard.items() if heard <= due]

    def keep_alive(self, reading: Reading, at_s: float | None) -> None:
        """The source confirmed an unchanged value when its clock showed `at_s`."""
        last_s = self.last_s[reading.tag]
        if at_s is None and time.time() - last_s < DAY_S:
            at_s = time.time()
        self._heard[reading.tag] = time.monotonic()
        if at_s is not None and at_s > last_s and (sample := self._sample(reading, at_s)):
            self.counters["keep_alives"] += 1
            self._add(sample)

    def drop(self, tag: str, error: Unusable) -> None:
        """Count something unusable and show it on its tag."""
        self.counters[error.counter] += 1
        self.problems[tag] = str(error)

    def open_gap(self, start_s: float | None, reason: str) -> None:
        """Samples after `start_s` may be lost; the gap ends with the next that arrive."""
        if start_s is not None and self._open_gap is None:
            self._open_gap = (start_s, reason)

    async def flush(self, deliver: Deliver) -> None:
        """Hand over what is pending, and return only when it is stored."""
        for tag in list(self._held):
            self._release(tag)
        while batch := sorted(self.pending, key=attrgetter("time_s")):
            try:
                await deliver(batch)
            except Exception:
                log.exception("%s: %d samples could not be stored yet", self.name, len(batch))
                await asyncio.sleep(REDELIVER_S)
                continue
            del self.pending[: len(batch)]
            self.counters["samples"] += len(batch)
            if self._open_gap and batch[-1].time_s > self._open_gap[0]:
                self._gaps.append(Gap(self._open_gap[0], batch[-1].time_s, self._open_gap[1]))
                self._open_gap = None
                self.counters["gaps"] += 1
            return

    def status(self) -> SourceStatus:
        """See `Source.status`."""
        return SourceStatus(
            name=self.name,
            kind=self.kind,
            connected=self.connected,
            backfilling=self.backfilling,
            state=self.state,
            clock_s=self.clock.now_s,
            tag_problems=dict(self.problems),
            counters=dict(self.counters),
            gaps=tuple(self._gaps),
        )

    def as_probe(self) -> Probe:
        """The latest value of each tag, for an intake that is never flushed."""
        held = [sample for _, sample in self._held.values()]
        return Probe(samples={s.tag: s for s in self.pending + held}, tag_problems=self.problems)

    def _stamp(self, reading: Reading) -> float | None:
        tag, stamp_s = reading.tag, reading.stamp_s
        if self.settings.timestamps == "arrival":
            return time.time()
        if stamp_s is None:
            return self.clock.substitute_s() if self.clock.off_the_wall else time.time()
        if not self.clock.believes(stamp_s, tag):
            self.counters["implausible_time"] += 1
            if self.settings.implausible_time == "replace":
                return self.clock.substitute_s()
            self.problems[tag] = _clock_problem("its values are dropped")
            return None
        if reading.quality is Quality.BAD and stamp_s == self._given_s.get(tag):
            # Servers leave the last good value's stamp on a failure, which happened later.
            return max(self.clock.now_s or time.time(), self.last_s.get(tag, 0.0) + INSTANT_S)
        return stamp_s

    def _sample(self, reading: Reading, stamp_s: float, *, current: bool = True) -> Sample | None:
        tag, quality = reading.tag, reading.quality
        value = None
        try:
            if quality is not Quality.BAD:
                value = clean_value(reading.raw, word_allowed=tag in self.wanted.words)
        except Unusable as error:
            self.drop(tag, error)
            return None
        if current and value is not None:
            self._given_s[tag] = reading.stamp_s
        if current and quality is Quality.GOOD:
            self.problems.pop(tag, None)
        elif current:
            self.counters[quality.name.lower()] += 1
            self.problems[tag] = f"quality is {quality.name.lower()}: {reading.note}"
        return Sample(tag, stamp_s, value, quality)

    def _add(self, sample: Sample) -> None:
        # A value stamped before its tag's keep-alive needs a new one at once, or the old prevails.
        overtaken = 0 < self.last_s.get(sample.tag, 0.0) - sample.time_s < DAY_S
        self._heard[sample.tag] = float("-inf") if overtaken else time.monotonic()
        if not overtaken:
            self.last_s[sample.tag] = sample.time_s
        self.pending.append(sample)

    def _release(self, tag: str) -> None:
        since, sample = self._held[tag]
        clock_s = self.clock.now_s
        if clock_s is None:
            due = time.monotonic() - since >= HOLD_S
        else:
            due = sample.time_s <= clock_s + HOLD_SLACK_S
        if due or time.time() - sample.time_s > DAY_S:
            del self._held[tag]
            self._add(sample)
        elif clock_s is not None:
            self.problems[tag] = "its only value is stamped later than the source's other data"


def _clock_problem(consequence: str) -> str:
    return f"its timestamps are implausible, so {consequence}; set the controller's clock"
