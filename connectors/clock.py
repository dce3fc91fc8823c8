"""This machine's time, and how far another clock is from it."""

import sys
import time

DAY_S = 86_400.0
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
