"""The phase of a plant that has no step number, from the conditions on its equipment."""

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from twin.config import ReactorConfig
from twin.config.signals import PHASES
from twin.engine.signals.intake import FLAG, Series

TOGETHER_S = 120.0  # assumed: a controller starts a step's pumps and mixers within this


@dataclass(slots=True, kw_only=True)
class Equipment:
    """What was last heard of each switch. An unusable sample leaves it as it was."""

    on: dict[str, bool] = field(default_factory=dict)
    raised: list[str] = field(default_factory=list)  # the phases that hold, the latest last
    feed_s: float = 0.0  # when feeding last began

    def read(
        self, reactor: ReactorConfig, series: dict[str, Series], silence_s: float
    ) -> list[tuple[float, str]]:
        """The phase at each time that a switch changed; `idle` where no condition holds."""
        changes = []
        for name in (name for name in series if name.startswith(FLAG)):
            time_s, values = (column[np.isfinite(series[name][1])] for column in series[name])
            # A repeat says nothing, unless a silence may have come between.
            news = np.diff(values, prepend=np.nan) != 0
            news |= np.diff(time_s, prepend=-np.inf) > silence_s
            pairs = zip(time_s[news].tolist(), values[news].tolist(), strict=True)
            changes += [(at_s, name.removeprefix(FLAG), bool(value)) for at_s, value in pairs]
        readings = []
        for at_s, together in groupby(sorted(changes), key=lambda change: change[0]):
            self.on.update((name, value) for _, name, value in together)
            self._raise_and_lower(reactor, at_s)
            ranked = (phase for phase in reactor.phase_order if phase in self.raised)
            readings.append((at_s, next(ranked, self.raised[-1] if self.raised else "idle")))
        return readings

    def _raise_and_lower(self, reactor: ReactorConfig, time_s: float) -> None:
        flags = reactor.phase_flags
        holding = [p for p in PHASES if p in flags and flags[p].holds(p, self.on)]
        new = [phase for phase in holding if phase not in self.raised]
        self.raised = [phase for phase in self.raised if phase in holding] + new
        if "feed" in new:
            self.feed_s = time_s
        # A mixer that starts with the feed pump does not end the feed.
        if "feed" in self.raised and time_s - self.feed_s < TOGETHER_S:
            self.raised.sort(key=lambda phase: phase == "feed")
