"""Changes of phase, from a code or from conditions on tags, and the silences that break a cycle."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from twin.config import ReactorConfig
from twin.config.signals import PHASE, PHASES
from twin.engine.cycles.equipment import Equipment
from twin.engine.signals.intake import Series

LOST = "lost"  # in place of a phase: nothing at all has arrived for too long
Change = tuple[float, str]


@dataclass(slots=True, kw_only=True)
class PhaseReader:
    """Turns released series into phase readings, in time order."""

    heard_s: float | None = None  # the last sample of any signal; None after a silence
    equipment: Equipment = field(default_factory=Equipment)

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """From a checkpoint."""
        return cls(heard_s=state["heard_s"], equipment=Equipment(**state["equipment"]))

    def read(
        self, reactor: ReactorConfig, series: dict[str, Series], until_s: float, silence_s: float
    ) -> list[Change]:
        """Every usable reading of the phase, and `LOST` at `silence_s` after the last sample."""
        readings = self.equipment.read(reactor, series, silence_s)
        if PHASE in series:
            time_s, codes = (column[np.isfinite(series[PHASE][1])] for column in series[PHASE])
            # A repeat says nothing, unless a silence may have come between.
            news = np.diff(codes, prepend=np.nan) != 0
            news |= np.diff(time_s, prepend=-np.inf) > silence_s
            names = [*PHASES, "unknown"]
            pairs = zip(time_s[news].tolist(), codes[news].tolist(), strict=True)
            readings += [(reading_s, names[int(code)]) for reading_s, code in pairs]
        return sorted(readings + self._silences(series, until_s, silence_s), key=lambda c: c[0])

    def _silences(self, series: dict[str, Series], until_s: float, limit_s: float) -> list[Change]:
        earlier = [] if self.heard_s is None else [self.heard_s]
        heard_s = np.sort(np.concatenate([earlier, *(time_s for time_s, _ in series.values())]))
        if not heard_s.size:
            return []
        silent = np.append(np.diff(heard_s) > limit_s, until_s - heard_s[-1] >= limit_s)
        self.heard_s = None if silent[-1] else float(heard_s[-1])
        return [(time_s + limit_s, LOST) for time_s in heard_s[silent].tolist()]
