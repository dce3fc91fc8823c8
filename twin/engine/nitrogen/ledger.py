"""A reactor's past cycles, as far as a sign of degassing or a finding may still bear on them."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.nitrogen.lasting import RECENT_FEEDS
from soft_sensors.nitrogen.observations import Prediction
from soft_sensors.nitrogen.priors import Constant, slopes_of
from soft_sensors.nitrogen.signs import Turbidity

# All assumed.
KEPT_CYCLES = 360  # about three months
KEPT_S, MOST_PROOFS = 365 * DAY_S, 12  # older feeds stay if they proved the turbidity probe
FEED_SLACK_S = 300.0  # between a watch and the plant's clock
SCUM_STAYS_S = 7200.0  # from the start of a feed until the air has mixed it in
STRIPPED_S = 300.0  # before the end of stripping, the water is already as it will stay


@dataclass(frozen=True, slots=True)
class PastFeed:
    """A feed for which there was an estimate."""

    start_s: float
    promised: bool  # it was run as advice with the status `ok` allows
    wet: bool
    manned: bool  # it ran in working hours
    turbidity: int  # a `Turbidity`
    bed_ln: float  # the mean ln of its first and last height in m, before anything is learned
    # How the advice for it differed from the margin that was then found. Advice is less sure of
    # the batch and the nitrate, so only with these can a past feed be set beside one to come.
    ahead_mg_l: float
    ahead_sd_mg_l: float
    margin: Prediction


@dataclass(frozen=True, slots=True)
class PastSettling:
    """The end of a stripping. The water at the surface keeps its gas until the next feed."""

    start_s: float
    until_s: float
    temperature_c: float
    air_pa: float  # as the estimate took it
    probed: bool  # a gas probe was trusted in this cycle
    gas: Prediction


_LINE = len(Constant) + 2  # a margin's intercept, scatter and slopes end each row
_COLUMNS = PastFeed.__slots__[:-1]


@dataclass(frozen=True, slots=True, kw_only=True)
class Ledger:
    """In the order in which the twin followed them. A clock that is set back loses none."""

    feeds: Array = field(default_factory=lambda: np.empty((0, len(_COLUMNS) + _LINE)))  # as rows
    settlings: tuple[PastSettling, ...] = ()

    def column(self, name: str) -> Array:
        """One field of `PastFeed`, by feed."""
        return self.feeds[:, _COLUMNS.index(name)]

    def lines(self) -> tuple[Array, Array, Array]:
        """The intercept, the slopes and the scatter of each feed's margin."""
        return self.feeds[:, -_LINE], self.feeds[:, 2 - _LINE :], self.feeds[:, 1 - _LINE]

    @property
    def kept_s(self) -> float:
        """Before this time, cycles have been dropped."""
        kept_s = self.column("start_s")[-KEPT_CYCLES:]
        return float(kept_s.min()) if kept_s.size == KEPT_CYCLES else -math.inf

    @property
    def cycle_s(self) -> float:
        """From one feed to the next, lately."""
        apart_s = np.abs(np.diff(self.column("start_s")[-RECENT_FEEDS:]))
        return float(np.median(apart_s)) if apart_s.size else DAY_S / 4

    def after_feed(self, feed: PastFeed) -> Self:
        """With one more feed. One that is followed a second time counts once."""
        start_s = self.column("start_s")
        old = np.arange(start_s.size) <= start_s.size - KEPT_CYCLES
        proof = (self.column("turbidity") == Turbidity.RAISED) & (start_s > feed.start_s - KEPT_S)
        kept = ~old
        kept[np.flatnonzero(old & proof)[-MOST_PROOFS:]] = True
        kept &= np.abs(start_s - feed.start_s) > FEED_SLACK_S
        return replace(self, feeds=np.vstack([self.feeds[kept], _row(feed)]))

    def after_settling(self, settling: PastSettling) -> Self:
        """With one more end of stripping."""
        earlier = [past for past in self.settlings if past.start_s < settling.start_s]
        return replace(self, settlings=(*earlier[1 - KEPT_CYCLES :], settling))

    def feed_at(self, time_s: float) -> int | None:
        """The place of the feed that ran at about this time."""
        return self.feeds_at([time_s])[0]

    def feeds_at(self, times_s: Sequence[float]) -> list[int | None]:
        """The same for many times."""
        order = self.column("start_s").argsort()
        places, starts_s = order.tolist(), self.column("start_s")[order].tolist()
        ranks = (bisect_right(starts_s, time_s + FEED_SLACK_S) - 1 for time_s in times_s)
        return [
            places[rank] if rank >= 0 and time_s <= starts_s[rank] + SCUM_STAYS_S else None
            for rank, time_s in zip(ranks, times_s, strict=True)
        ]

    def settling_at(self, time_s: float) -> PastSettling | None:
        """The water that stood still at this time."""
        place = bisect_right(self.settlings, time_s + STRIPPED_S, key=lambda past: past.start_s)
        found = self.settlings[place - 1] if place else None
        return found if found and time_s <= found.until_s else None

    def rebased(self, moves: Mapping[Constant, float], bed_ln: float, bed_scale: float) -> Self:
        """The same estimates, after the configured values have moved.

        The configured bed has risen by `bed_ln`, and its doubt is `bed_scale` times what it was.
        """
        moved = np.array([moves.get(constant, 0.0) for constant in Constant])
        scales = 1 + (bed_scale - 1) * slopes_of(Constant.BED_HEIGHT)
        ledger = replace(self, feeds=self.feeds.copy())
        intercept, slopes, _ = ledger.lines()
        intercept += slopes @ moved
        slopes *= scales
        ledger.column("bed_ln")[:] += bed_ln

        def line(old: Prediction) -> Prediction:
            return Prediction(old.intercept + old.slopes @ moved, old.slopes * scales, old.scatter)

        return replace(ledger, settlings=tuple(replace(s, gas=line(s.gas)) for s in self.settlings))

    def state(self) -> dict[str, Any]:
        """For a checkpoint, as one row of numbers for each entry."""
        return {
            "constants": [constant.name for constant in Constant],
            "feeds": self.feeds,
            "settlings": np.array([_row(settling) for settling in self.settlings]),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        places = [Constant[name] for name in state["constants"]]

        def entry(row: list[Any]) -> list[Any]:
            slopes, own = np.zeros(len(Constant)), row[: -len(places)]
            slopes[places] = row[-len(places) :]
            return [*own[:-2], Prediction(own[-2], slopes, own[-1])]

        feeds = [_row(PastFeed(*entry(row))) for row in state["feeds"].tolist()]
        return cls(
            feeds=np.reshape(feeds, (-1, len(_COLUMNS) + _LINE)),
            settlings=tuple(PastSettling(*entry(row)) for row in state["settlings"].tolist()),
        )


def _row(entry: PastFeed | PastSettling) -> list[float]:
    *own, line = (getattr(entry, name) for name in entry.__slots__)
    return [*own, line.intercept, line.scatter, *line.slopes.tolist()]
