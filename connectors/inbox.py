"""The part all live sources share: readings in, checked and stamped samples out."""

import asyncio
import logging
import time
from collections import Counter, deque
from operator import attrgetter
from typing import NamedTuple

from connectors.clock import DAY_S, HOST_CLOCK, clock_words
from connectors.live import Deliver, Gap, Probe, SourceStatus, Wanted
from connectors.samples import Quality, Sample
from connectors.source_settings import CommonSourceSettings
from connectors.stamps import Stamps
from connectors.values import Unusable, clean_value

log = logging.getLogger(__name__)

GAPS_KEPT = 100
HOLD_S = 2.0  # how long standing values wait for a first change to show what time it is
HOLD_SLACK_S = 60.0
INSTANT_S = 0.001
REDELIVER_S = 1.0
DISCARD_STANDS_S = 600.0  # a discard is an event; it is shown as a problem this long
NOTHING_YET = "no value has arrived yet"


class Reading(NamedTuple):
    """A value as the protocol gave it."""

    tag: str
    raw: object
    stamp_s: float | None
    quality: Quality = Quality.GOOD
    note: str = ""  # the source's own words for a quality other than good
    remark: str = ""  # something to show on the tag, though the value is used

    def repeats(self, other: "Reading") -> bool:
        """Whether value and quality are the same. NaN is NaN here."""
        return self.quality is other.quality and repr(self.raw) == repr(other.raw)


class Inbox:
    """One source's samples on their way to the journal, and the account of them."""

    def __init__(
        self, name: str, kind: str, settings: CommonSourceSettings, wanted: Wanted
    ) -> None:
        self.name, self.kind, self.settings, self.wanted = name, kind, settings, wanted
        groups = {wanted.groups.get(tag) for tag in wanted.tags}
        self._clocks = {group: Stamps(settings) for group in groups}
        self.connected = False
        self.backfilling = False
        self.state = "connecting"
        self.warning = ""
        self.owed_s: float | None = None  # from when a refill is still under way
        self.counters: Counter[str] = Counter()
        self.problems = dict.fromkeys(wanted.tags, NOTHING_YET)
        self.last_s = dict(wanted.resume_from_s)  # per tag, the stamp last handed on
        self.pending: list[Sample] = []
        self._gaps: deque[Gap] = deque(maxlen=GAPS_KEPT)
        self._open_gap: tuple[float, str] | None = None
        self._heard: dict[str, float] = {}
        self._held: dict[str, tuple[float, Sample]] = {}
        self._unconfirmed: set[str] = set()  # found again on reconnecting
        self._discards: dict[str, tuple[float, str]] = {}
        self._wrong_clocks: dict[str, str] = {}
        self._offsets_s: dict[str, float] = {}  # how far each tag's latest change was ahead
        self._flushing = asyncio.Lock()

    def clock(self, tag: str) -> Stamps:
        """The clock of the tag's group. One source may carry several controllers."""
        return self._clocks[self.wanted.groups.get(tag)]

    @property
    def clock_s(self) -> float | None:
        """The present by the foremost of these clocks."""
        return max((s for clock in self._clocks.values() if (s := clock.now_s)), default=None)

    @property
    def reached_s(self) -> float | None:
        """How far the samples go, not counting placeholders ahead of the data's clock."""
        limit_s = (self.clock_s or float("inf")) + HOLD_SLACK_S
        return max((s for s in self.last_s.values() if s <= limit_s), default=None)

    def own_stamp(self, reading: Reading) -> float | None:
        """The reading's stamp, if it has one that is to be believed."""
        if self.settings.timestamps == "arrival" or reading.stamp_s is None:
            return None
        return reading.stamp_s if self.clock(reading.tag).is_plausible(reading.stamp_s) else None

    def change(self, reading: Reading) -> None:
        """A value that has just been measured, or one from the history that led up to now."""
        stamp_s = self._stamp(reading)
        sample = None if stamp_s is None else self._sample(reading, stamp_s)
        if sample:
            is_own = sample.tag not in self._wrong_clocks
            self.clock(sample.tag).observe(sample.tag, sample.time_s, is_own=is_own)
            _, standing = self._held.pop(sample.tag, (0.0, sample))
            if standing.time_s < sample.time_s:  # so it was no placeholder
                self._add(standing)
            self._add(sample)
            self._offsets_s[sample.tag] = sample.time_s - HOST_CLOCK.now_s()
            if wrong := self._wrong_clocks.get(sample.tag):
                self.problems.setdefault(sample.tag, wrong)

    def standing(self, reading: Reading) -> None:
        """A value found on connecting. It may be a placeholder, so it does not set the clock."""
        is_frozen = self.clock(reading.tag).stands_still(reading.tag, reading.raw, reading.stamp_s)
        own_s = None if is_frozen else self.own_stamp(reading)
        sample = self._sample(reading, own_s or self.clock(reading.tag).now_s or HOST_CLOCK.now_s())
        if sample:
            if sample.time_s < self.last_s.get(sample.tag, 0.0) + DAY_S:
                self._unconfirmed.add(sample.tag)
            self._held[sample.tag] = (time.monotonic(), sample)
            self._release(sample.tag)

    def past(self, reading: Reading) -> None:
        """A value marked as historical: worth keeping under its own stamp, and nothing else."""
        if (stamp_s := self.own_stamp(reading)) is None:
            problem = "sends past values whose time is missing or not believed"
            self.drop(reading.tag, Unusable("implausible_time", problem))
        elif sample := self._sample(reading, stamp_s, current=False):
            self.pending.append(sample)

    def last_reading(self, tag: str) -> Reading | None:
        """The tag's last value, if it was good and came since the start."""
        given = self.clock(tag).last.get(tag)
        return (
            Reading(tag, given.raw, given.stamp_s) if given and tag not in self.problems else None
        )

    def quiet_tags(self) -> list[str]:
        """The tags that are due a keep-alive."""
        due = time.monotonic() - self.settings.keep_alive_s
        return [tag for tag, heard in self._heard.items() if heard <= due or self._is_behind(tag)]

    def keep_alive(
        self, reading: Reading, at_s: float | None, asked_s: float | None = None
    ) -> None:
        """The source confirmed an unchanged value when its clock showed `at_s`.

        If it has shown no clock yet, the time at which this machine asked it counts.
        """
        last_s = self.last_s[reading.tag]
        if at_s is None and HOST_CLOCK.now_s() - last_s < DAY_S:
            at_s = asked_s or HOST_CLOCK.now_s()
        self._heard[reading.tag] = time.monotonic()
        self._unconfirmed.discard(reading.tag)
        if at_s is not None and at_s > last_s and (sample := self._sample(reading, at_s)):
            self.counters["keep_alives"] += 1
            self._add(sample)

    def drop(self, tag: str, error: Unusable, *, is_loss: bool = True) -> None:
        """Count something unusable and show it on its tag. A loss shows beyond the next value."""
        self.counters[error.counter] += 1
        self.show(tag, str(error), is_loss=is_loss)

    def show(self, tag: str, problem: str, *, is_loss: bool) -> None:
        """As `drop`, without counting."""
        self.problems[tag] = problem
        if is_loss:
            self._discards[tag] = (time.monotonic(), problem)

    def open_gap(self, start_s: float | None, reason: str) -> None:
        """Samples after `start_s` may be lost; the gap ends with the next that arrive."""
        if start_s is not None and self._open_gap is None:
            self._open_gap = (start_s, reason)

    async def flush(self, deliver: Deliver) -> None:
        """Hand over what is pending, and return only when it is stored."""
        async with self._flushing:
            await self._flush(deliver)

    async def _flush(self, deliver: Deliver) -> None:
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
        lately = time.monotonic() - DISCARD_STANDS_S
        offsets = {group: words for group, c in self._clocks.items() if (words := c.offset)}
        groups = ((tag, self.wanted.groups.get(tag)) for tag in self._offsets_s)
        return SourceStatus(
            name=self.name,
            kind=self.kind,
            connected=self.connected,
            backfilling=self.backfilling,
            state=self.state,
            clock_s=self.clock_s,
            reached_s=self.owed_s or self.reached_s,
            warning=self.warning,
            tag_problems=dict(self.problems),
            discards={tag: cause for tag, (at, cause) in self._discards.items() if at > lately},
            wrong_clocks={tag: offsets[g] for tag, g in groups if g in offsets}
            | self._wrong_clocks,
            counters=dict(self.counters),
            gaps=tuple(self._gaps),
        )

    def as_probe(self) -> Probe:
        """The latest value of each tag, for an intake that is never flushed."""
        held = [sample for _, sample in self._held.values()]
        discards = {tag: cause for tag, (_, cause) in self._discards.items()}
        return Probe(
            samples={s.tag: s for s in self.pending + held},
            tag_problems=discards | self.problems,
            offsets_s=dict(self._offsets_s),
            warnings=[self.warning] if self.warning else [],
        )

    def _is_behind(self, tag: str) -> bool:
        """A value that stood through an outage is confirmed at once, while the plant is live."""
        if tag not in self._unconfirmed or (clock := self.clock(tag)).off_the_wall:
            return False
        return (clock.now_s or 0.0) - self.last_s[tag] > self.settings.keep_alive_s

    def _stamp(self, reading: Reading) -> float | None:
        """The reading's time, by the rule in `connectors.stamps`. None if it is dropped."""
        tag, stamp_s, clock = reading.tag, reading.stamp_s, self.clock(reading.tag)
        if self.settings.timestamps == "arrival":
            return HOST_CLOCK.now_s()
        self._wrong_clocks.pop(tag, None)
        if stamp_s is None:
            return clock.substitute_s() if clock.off_the_wall else HOST_CLOCK.now_s()
        if not clock.is_plausible(stamp_s, tag):
            return self._replaced(tag, stamp_s, "implausible_time", "has stamps that are")
        if reading.quality is Quality.BAD:
            if tag not in clock.last or stamp_s != clock.last[tag].stamp_s:
                return stamp_s
            # Servers leave the last good value's stamp on a failure, which happened later.
            return max(clock.now_s or HOST_CLOCK.now_s(), self.last_s.get(tag, 0.0) + INSTANT_S)
        if clock.stands_still(tag, reading.raw, stamp_s):
            fault = "changes its value while its stamp stands still,"
            return self._replaced(tag, stamp_s, "frozen_time", fault)
        return stamp_s

    def _replaced(self, tag: str, stamp_s: float, counter: str, fault: str) -> float | None:
        wrong = f"{fault} {clock_words(stamp_s - HOST_CLOCK.now_s())}"
        remedy = "set the controller's clock"
        if counter == "implausible_time" and self.settings.implausible_time == "drop":
            self.drop(tag, Unusable(counter, f"{wrong}, so its values are dropped; {remedy}"))
            return None
        self.counters[counter] += 1
        self._wrong_clocks[tag] = f"{wrong}, so the time of arrival is used; {remedy}"
        return self.clock(tag).arrival_s()

    def _sample(self, reading: Reading, stamp_s: float, *, current: bool = True) -> Sample | None:
        tag, quality = reading.tag, reading.quality
        value = None
        try:
            if quality is not Quality.BAD:
                value = clean_value(
                    reading.raw,
                    word_allowed=tag in self.wanted.words,
                    truth_allowed=tag not in self.wanted.measured,
                )
        except Unusable as error:
            self.drop(tag, error)
            return None
        if current and value is not None:
            self.clock(tag).note(tag, reading.raw, reading.stamp_s)
        if current and quality is Quality.GOOD and reading.remark:
            self.problems[tag] = reading.remark
        elif current and quality is Quality.GOOD:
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
        clock_s = self.clock(tag).now_s
        if clock_s is None:
            due = time.monotonic() - since >= HOLD_S
        else:
            due = sample.time_s <= clock_s + HOLD_SLACK_S
        if due or HOST_CLOCK.now_s() - sample.time_s > DAY_S:
            del self._held[tag]
            self._add(sample)
        elif clock_s is not None:
            self.problems[tag] = "its only value is stamped later than the source's other data"
