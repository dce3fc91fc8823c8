"""This machine's time, and a source's own as the stamps on its changing values tell it."""

import sys
import time
from datetime import UTC, datetime

from connectors.source_settings import CommonSourceSettings

DAY_S = 86_400.0
# Controllers that lose their clock restart in 1601, 1970, the 1990s or 2000.
EARLIEST_S = datetime(2005, 1, 1, tzinfo=UTC).timestamp()
LATEST_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
BACKLOG_S = 900.0  # data that arrives later than this is a backlog, not the present
SETTLING_CHANGES = 3  # a tag's first values may be a tester's placeholders
TOLERANCE_S = 60.0  # clocks that differ by less are taken to agree
LEAP_PATIENCE_S = 300.0


class HostClock:
    """This machine's clock, which is followed over a leap only once that has lasted."""

    def __init__(self) -> None:
        self._started_s = time.time() - _uptime_s()
        self._leapt_s: float | None = None
        self.leap_s = 0.0  # that is not followed yet

    def now_s(self) -> float:
        """Seconds since 1970."""
        wall_s, uptime_s = time.time(), _uptime_s()
        leap_s, leapt_s = wall_s - uptime_s - self._started_s, self._leapt_s or uptime_s
        if abs(leap_s) > TOLERANCE_S and uptime_s - leapt_s < LEAP_PATIENCE_S:
            self.leap_s, self._leapt_s = leap_s, leapt_s
            return wall_s - leap_s
        self._started_s, self._leapt_s, self.leap_s = wall_s - uptime_s, None, 0.0
        return wall_s


def _uptime_s() -> float:
    if sys.platform == "linux":  # where the usual steady clock stops while the machine sleeps
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


HOST_CLOCK = HostClock()


def duration_words(seconds: float) -> str:
    """In the unit that an engineer would choose."""
    units = ((2 * DAY_S, DAY_S, "days"), (7200.0, 3600.0, "h"), (0.0, 60.0, "min"))
    size_s, unit = next(unit[1:] for unit in units if abs(seconds) >= unit[0])
    return f"{round(abs(seconds) / size_s, 1):g} {unit}"


def clock_words(offset_s: float) -> str:
    """How a clock that is so far ahead compares with ours."""
    return f"{duration_words(offset_s)} {'ahead of' if offset_s > 0 else 'behind'} this machine"


class DataClock:
    """Runs with the wall clock for a live stream, and only with the data for a backlog."""

    def __init__(self, settings: CommonSourceSettings) -> None:
        self._trusting = settings.timestamps == "source"
        self._max_ahead_s = settings.max_ahead_min * 60
        self._max_back_s = settings.max_back_d * DAY_S
        self._newest_s: float | None = None
        self._seen_at_s = 0.0
        self._settled = False
        self.has_moved = False  # whether any tag's stamps have advanced
        self._tags: dict[str, tuple[int, float]] = {}  # number of changes, latest stamp

    @property
    def off_the_wall(self) -> bool:
        """Whether the data is a backlog, or runs ahead as a simulation does."""
        return self._newest_s is not None and abs(self._seen_at_s - self._newest_s) > BACKLOG_S

    @property
    def now_s(self) -> float | None:
        """The present, without ever passing a backlog's next sample; None before any change."""
        if self._newest_s is None or self.off_the_wall:
            return self._newest_s
        return self._newest_s + max(HOST_CLOCK.now_s() - self._seen_at_s, 0.0)

    def substitute_s(self) -> float:
        """The best stamp for a value that has just come without a usable one."""
        wall_s = HOST_CLOCK.now_s()
        if self._newest_s is None:
            return wall_s
        # Both move by the same amount, so years of substitutes cannot make the clock drift.
        self._newest_s += max(wall_s - self._seen_at_s, 0.0)
        self._seen_at_s = wall_s
        return self._newest_s

    def believes(self, stamp_s: float, tag: str | None = None) -> bool:
        """Whether a working clock could have made this stamp; `tag` adds its past as a witness."""
        if self._trusting:
            return 0 < stamp_s < LATEST_S
        wall_s = HOST_CLOCK.now_s()
        if not EARLIEST_S <= stamp_s <= max(wall_s, self._newest_s or 0.0) + self._max_ahead_s:
            return False
        changes, last_s = self._tags.get(tag or "", (0, 0.0))
        was_live = changes >= SETTLING_CHANGES and wall_s - last_s < self._max_back_s
        return not (was_live and last_s - stamp_s > self._max_back_s)

    def observe(self, tag: str, stamp_s: float) -> None:
        """A value changed at this time."""
        changes, last_s = self._tags.get(tag, (0, stamp_s))
        changes, self.has_moved = changes + 1, self.has_moved or stamp_s > last_s
        self._tags[tag] = (changes, stamp_s)
        slack_s = float("inf") if self._settled else DAY_S
        if self._newest_s is None or not self._newest_s - slack_s < stamp_s <= self._newest_s:
            self._newest_s, self._seen_at_s = stamp_s, HOST_CLOCK.now_s()
        self._settled = self._settled or changes >= SETTLING_CHANGES
