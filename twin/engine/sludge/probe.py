"""Whether to believe the solids probe. No bed changes by much from one cycle to the next."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from twin.engine.sludge.site import LoggedCycle
from twin.lab import LabResult

# All assumed.
_LEAP = 1.25  # a factor on each of the last readings
_READINGS, _CYCLES = 3, 120  # so many count, from among so many cycles


class ProbeWatch(NamedTuple):
    """After a leap, only the lab can tell a loss or a seeding from a probe that has changed."""

    scale: float = 1.0  # by which the lab has last set it right
    leapt_s: float | None = None  # while it is set aside

    def read(
        self, entry: LoggedCycle, earlier: Sequence[LoggedCycle], known: Sequence[LabResult]
    ) -> tuple["ProbeWatch", float]:
        """The watch after this cycle, and its reading in g/L; NaN if that is set aside."""
        if math.isnan(g_l := self.scale * entry.solids_g_l):
            return self, g_l
        recent = (each.solids_g_l for each in reversed(earlier[-_CYCLES:]))
        last = list(islice((each for each in recent if not math.isnan(each)), _READINGS))
        if not last or any(1 / _LEAP <= g_l / each <= _LEAP for each in last):
            return ProbeWatch(self.scale), g_l
        watch = ProbeWatch(self.scale, self.leapt_s or entry.time_s)
        if weighed := watch.answered_by(known):
            return ProbeWatch(weighed.total_g_l / entry.solids_g_l), weighed.total_g_l
        return watch, math.nan

    def answered_by(self, known: Sequence[LabResult]) -> LabResult | None:
        """The last MLSS that was sampled since the leap."""
        since = (r for r in reversed(known) if r.sampled_s >= (self.leapt_s or math.inf))
        return next((result for result in since if result.has_solids), None)
