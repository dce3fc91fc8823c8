"""What has confirmed the N₂ estimate on each reactor, in figures and in a chart."""

from collections import Counter
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple, Self, cast

import numpy as np
from matplotlib.figure import Figure

from twin.config import ReactorConfig
from twin.engine.wording import USE_WORDS
from twin.lab.findings import KINDS, Sighting
from twin.records import EVIDENCE_WORDS, EvidenceLevel, bounds_of
from twin.replay.comparison import column, has_advice
from twin.replay.driver import Results
from twin.replay.report.drawing import BLUE, INK, as_days, date_axis, panels
from twin.replay.report.wording import counted, day_and_time
from twin.views import FindingUse, Numbers

_TIMES_LISTED = 3
_SERVED = ("used", "permit", "expired")


class Measured(NamedTuple):
    """Dissolved N₂ in mg/L by one way of measuring, and the estimate that was made without it."""

    way: str
    time_s: Numbers
    measured: Numbers  # NaN where the probe was distrusted
    estimated: Numbers
    low: Numbers
    high: Numbers

    @property
    def errors(self) -> Numbers:
        """Measured less estimated, for each trusted reading."""
        return (self.measured - self.estimated)[np.isfinite(self.measured)]

    @property
    def mean(self) -> float | None:
        """Of the errors."""
        return float(self.errors.mean()) if self.errors.size else None

    @property
    def rms(self) -> float | None:
        """Of the errors."""
        return float(np.sqrt(np.mean(self.errors**2))) if self.errors.size else None

    @property
    def inside(self) -> int:
        """How many readings the interval holds."""
        return int(((self.low <= self.measured) & (self.measured <= self.high)).sum())


@dataclass(frozen=True, slots=True, kw_only=True)
class Confirmation:
    """One reactor at the end of the history."""

    name: str
    words: str
    ways: list[str]  # its largest doubt, and what would settle it
    advised: Counter[str]  # cycles with advice, by the level that it came with
    measured: list[Measured]
    findings: list[FindingUse]
    scummy: int  # feeds in which an operator saw the scum of degassing

    @classmethod
    def of(cls, reactor: ReactorConfig, results: Results) -> Self:
        """From its cycles and its last snapshot."""
        cycles, snapshot = results.cycles(reactor.name), results.snapshots[reactor.name]
        level, findings = cast(EvidenceLevel, snapshot["evidence"]), snapshot.get("findings", [])
        names = ("start", "n2_measured_mg_l", *bounds_of("n2_at_probe", "mg_l"))
        probed = [cycle for cycle in cycles if cycle.values["n2_at_probe_mg_l"] is not None]
        spots = [
            (f["time_s"], s["measured_mg_l"], s["estimated_mg_l"], s["low_mg_l"], s["high_mg_l"])
            for f in findings
            if (s := f["spot"])
        ]
        measured = [
            Measured("Gas probe", *(column(probed, name) for name in names)),
            Measured("Hand-held meter", *np.array(spots).reshape(-1, 5).T),
        ]
        own = [f for f in results.found if isinstance(f, Sighting) and f.reactor == reactor.name]
        seen = {(f.feed_s, f.reported_s) for f in own if f.seen}
        used = [f for f in findings if f["kind"] == "sighting" and f["use"] == "used"]
        return cls(
            name=reactor.name,
            words=EVIDENCE_WORDS[level],
            ways=[snapshot["certainty"]["unknown"], *snapshot["certainty"]["ways"]],
            advised=Counter(str(cycle.values["evidence"]) for cycle in cycles if has_advice(cycle)),
            measured=[each for each in measured if each.time_s.size],
            findings=findings,
            scummy=sum((f["time_s"], f["reported_s"]) in seen for f in used),
        )

    @property
    def used(self) -> list[str]:
        """How many findings of each kind teach the estimate."""
        kinds = Counter(found["kind"] for found in self.findings if found["use"] == "used")
        return [counted(count, KINDS[kind].label) for kind, count in kinds.items()]

    def unused(self, zone: tzinfo) -> list[str]:
        """A sentence for each kind of finding that teaches nothing, and each cause.

        One that has expired was used in its time.
        """
        groups: dict[tuple[str, str], list[str]] = {}
        for found in (found for found in self.findings if found["use"] not in _SERVED):
            key = (KINDS[found["kind"]].label, USE_WORDS[found["use"]])
            groups.setdefault(key, []).append(day_and_time(found["time_s"], zone))
        return [
            f"{self.name}: check {counted(len(times), kind)} "
            f"({'; '.join(times[:_TIMES_LISTED])}{'; and more' * (len(times) > _TIMES_LISTED)}). "
            f"{cause}."
            for (kind, cause), times in groups.items()
        ]

    def chart(self, zone: tzinfo) -> Figure:
        """Measurement against estimate, with a panel for each way of measuring."""
        figure, grid = panels(0.6 + 1.7 * len(self.measured), len(self.measured))
        for axes, (way, time_s, measured, *estimate) in zip(grid, self.measured, strict=True):
            x, (mid, low, high), dense = as_days(time_s), estimate, time_s.size > 300
            width, dot = (0.6, 4) if dense else (2.0, 16)
            axes.vlines(x, low, high, BLUE, linewidth=width, alpha=0.3, rasterized=dense)
            axes.scatter(x, mid, dot, BLUE, linewidths=0, rasterized=dense)
            axes.scatter(x, measured, dot, INK, marker="D", lw=0, zorder=3, rasterized=dense)
            axes.set_title(f"{way}: dissolved N₂, mg/L")
        days = as_days(np.concatenate([each.time_s for each in self.measured]))
        margin = max(0.02 * float(np.ptp(days)), 0.2)
        grid[-1].set_xlim(days.min() - margin, days.max() + margin)
        date_axis(grid[-1], zone)
        return figure
