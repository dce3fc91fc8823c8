"""The one rule for a stamp: a sample keeps it, unless it cannot be the time of its measurement.

Such a sample gets its time of arrival. A stamp is never shifted, because a slow clock cannot be
told from a slow link. The offset is named instead.
"""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from connectors.clock import DAY_S, HOST_CLOCK, TOLERANCE_S, clock_words
from connectors.source_settings import CommonSourceSettings

# Controllers that lose their clock restart in 1601, 1970, the 1990s or 2000.
EARLIEST_S = datetime(2005, 1, 1, tzinfo=UTC).timestamp()
LATEST_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
# All assumed.
BACKLOG_S = 900.0  # data that arrives later than this is a backlog, not the present
SETTLING_CHANGES = 3  # a tag's first values may be a tester's placeholders
FROZEN_S = 2.0  # values that change sooner under one stamp only show that stamps are coarse
OFFSET_NEWS_S = 10.0  # a flush that is over sooner is no news


class _Last(NamedTuple):
    """A tag's last usable value, the stamp that it came with, and since when that has come."""

    raw: object
    stamp_s: float | None
    since_s: float


class Stamps:
    """The stamps of the tags that share a controller's clock, and how far they have come."""

    def __init__(self, settings: CommonSourceSettings) -> None:
        self._settings = settings
        self._newest_s: float | None = None
        self._seen_at_s = 0.0
        self._settled = False  # whether _newest_s can only go forward
        self._has_moved = False  # whether any tag's stamps have advanced
        self._off_since_s: float | None = None
        self._changes: dict[str, tuple[int, float]] = {}  # by tag: their number, the latest time
        self._frozen: set[str] = set()
        self.last: dict[str, _Last] = {}

    def is_plausible(self, stamp_s: float, tag: str = "") -> bool:
        """Whether it lies in the window, which is narrower for a tag that has been live."""
        settings, wall_s = self._settings, HOST_CLOCK.now_s()
        if settings.timestamps == "source":
            return 0 < stamp_s < LATEST_S
        back_s, (changes, last_s) = DAY_S * settings.max_back_d, self._changes.get(tag, (0, 0.0))
        was_live = changes >= SETTLING_CHANGES and wall_s - last_s < back_s
        from_s = last_s - back_s if was_live and not settings.simulated else EARLIEST_S
        until_s = LATEST_S if settings.simulated else wall_s + 60 * settings.max_ahead_min
        return from_s <= stamp_s <= until_s

    def stands_still(self, tag: str, raw: object, stamp_s: float | None) -> bool:
        """Whether values have changed under this stamp. A steady one goes by its neighbours."""
        last = self.last.get(tag)
        if last is None or stamp_s is None or stamp_s != last.stamp_s:
            return False
        passed_s = (self.now_s or 0.0) - stamp_s if self._has_moved else 0.0
        stood_s = max(HOST_CLOCK.now_s() - last.since_s, passed_s)
        if stood_s > FROZEN_S and repr(raw) != repr(last.raw):
            self._frozen.add(tag)
        return any(self.last[frozen].stamp_s == stamp_s for frozen in self._frozen)

    def note(self, tag: str, raw: object, stamp_s: float | None) -> None:
        """A usable value, with the stamp that it came with."""
        last = self.last.get(tag)
        if last and last.stamp_s == stamp_s:
            self.last[tag] = _Last(raw, stamp_s, last.since_s)
        else:
            self.last[tag] = _Last(raw, stamp_s, HOST_CLOCK.now_s())
            self._frozen.discard(tag)

    def observe(self, tag: str, time_s: float, *, is_own: bool) -> None:
        """A value changed at this time. A time of arrival holds only until the next own stamp."""
        changes, last_s = self._changes.get(tag, (0, time_s))
        if is_own:
            self._has_moved |= time_s > last_s
            self._changes[tag] = (changes + 1, time_s)
        slack_s = math.inf if self._settled else DAY_S
        if self._newest_s is None or not self._newest_s - slack_s < time_s <= self._newest_s:
            self._newest_s, self._seen_at_s = time_s, HOST_CLOCK.now_s()
            is_off = abs(time_s - self._seen_at_s) > TOLERANCE_S
            self._off_since_s = (self._off_since_s or self._seen_at_s) if is_off else None
        self._settled = is_own and (self._settled or changes + 1 >= SETTLING_CHANGES)

    @property
    def offset(self) -> str:
        """In words, while the newest stamps keep arriving more than a minute early or late."""
        if self._settings.simulated or self._off_since_s is None or self._newest_s is None:
            return ""
        if HOST_CLOCK.now_s() - self._off_since_s < OFFSET_NEWS_S:
            return ""
        offset_s = self._newest_s - self._seen_at_s
        cause = "that clock is fast" if offset_s > 0 else "that clock is slow, or the data is late"
        return f"has stamps that are {clock_words(offset_s)}, and they are kept; {cause}"

    @property
    def off_the_wall(self) -> bool:
        """Whether the data is a backlog, or runs ahead as a simulation does."""
        return self._newest_s is not None and abs(self._seen_at_s - self._newest_s) > BACKLOG_S

    @property
    def now_s(self) -> float | None:
        """The data's present, without ever passing a backlog's next sample; None at first."""
        if self._newest_s is None or self.off_the_wall:
            return self._newest_s
        return self._newest_s + max(HOST_CLOCK.now_s() - self._seen_at_s, 0.0)

    def arrival_s(self) -> float:
        """The time of what has just come: this machine's, or else a simulator's own."""
        return self.substitute_s() if self._settings.simulated else HOST_CLOCK.now_s()

    def substitute_s(self) -> float:
        """The place in the data for something that has just come without a stamp."""
        wall_s = HOST_CLOCK.now_s()
        if self._newest_s is None:
            return wall_s
        # Both move by the same amount, so years of substitutes cannot make the clock drift.
        self._newest_s += max(wall_s - self._seen_at_s, 0.0)
        self._seen_at_s = wall_s
        return self._newest_s
