"""A reactor's past cycles, as far as a sign of degassing or a finding may still bear on them."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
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


@dataclass(frozen=True, kw_only=True)
class Ledger:
    """Oldest first."""

    feeds: tuple[PastFeed, ...] = ()
    settlings: tuple[PastSettling, ...] = ()

    @cached_property
    def table(self) -> Array:
        """The feeds, with a row for each."""
        return np.array([_row(feed) for feed in self.feeds])

    def column(self, name: str) -> Array:
        """One of the feeds' own numbers."""
        return self.table[:, PastFeed.__slots__.index(name)]

    def lines(self) -> tuple[Array, Array, Array]:
        """The intercept, the slopes and the scatter of each feed's margin."""
        count = len(Constant)
        return self.table[:, -count - 2], self.table[:, -count:], self.table[:, -count - 1]

    @property
    def kept_s(self) -> float:
        """Before this time, cycles have been dropped."""
        return self.feeds[-KEPT_CYCLES].start_s if len(self.feeds) >= KEPT_CYCLES else -math.inf

    def after_feed(self, feed: PastFeed) -> Self:
        """With one more feed."""
        feeds = (*(past for past in self.feeds if past.start_s < feed.start_s), feed)
        proofs = [
            past
            for past in feeds[:-KEPT_CYCLES]
            if past.turbidity == Turbidity.RAISED and past.start_s > feed.start_s - KEPT_S
        ]
        return replace(self, feeds=(*proofs[-MOST_PROOFS:], *feeds[-KEPT_CYCLES:]))

    def after_settling(self, settling: PastSettling) -> Self:
        """With one more end of stripping."""
        earlier = [past for past in self.settlings if past.start_s < settling.start_s]
        return replace(self, settlings=(*earlier[1 - KEPT_CYCLES :], settling))

    def feed_at(self, time_s: float) -> int | None:
        """The place of the feed that ran at about this time."""
        place = bisect_right(self.feeds, time_s + FEED_SLACK_S, key=lambda feed: feed.start_s) - 1
        return place if place >= 0 and time_s <= self.feeds[place].start_s + SCUM_STAYS_S else None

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

        def line(old: Prediction) -> Prediction:
            intercept = old.intercept + float(old.slopes @ moved)
            return Prediction(intercept, old.slopes * scales, old.scatter)

        return replace(
            self,
            feeds=tuple(
                replace(f, margin=line(f.margin), bed_ln=f.bed_ln + bed_ln) for f in self.feeds
            ),
            settlings=tuple(replace(past, gas=line(past.gas)) for past in self.settlings),
        )

    def state(self) -> dict[str, Any]:
        """For a checkpoint, as one row of numbers for each entry."""
        return {
            "constants": [constant.name for constant in Constant],
            "feeds": self.table,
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

        return cls(
            feeds=tuple(PastFeed(*entry(row)) for row in state["feeds"].tolist()),
            settlings=tuple(PastSettling(*entry(row)) for row in state["settlings"].tolist()),
        )


def _row(entry: PastFeed | PastSettling) -> list[float]:
    *own, line = (getattr(entry, name) for name in entry.__slots__)
    return [*own, line.intercept, line.scatter, *line.slopes.tolist()]
