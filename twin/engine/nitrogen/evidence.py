"""What has confirmed the N₂ estimate on one reactor, and whether `ok` has kept its promise.

Everything is worked out afresh from a ledger of past cycles and the findings that stand now, so a
finding that is withdrawn is gone from it. All limits are assumed.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.observations import DissolvedGas, Prediction, ScumSighting
from soft_sensors.nitrogen.priors import Constant, slopes_of
from twin.engine.nitrogen.gas import spot_reading
from twin.lab.findings import Finding, GasReading, Sighting
from twin.records import EvidenceLevel

RECENT_CYCLES = 120  # about a month; a finding for an earlier cycle comes too late
KEPT_S, MOST_KEPT = 365 * DAY_S, 400  # older cycles that showed something
GAS_HOLDS_S = 30 * DAY_S
FEED_SLACK_S = 300.0  # between a watch and the plant's clock
SCUM_STAYS_S = 7200.0  # from the start of a feed until the air has mixed it in
STRIPPED_S = 300.0  # before the end of stripping, the water is already as it will stay
PLAUSIBLE_RISK_PCT = 10.0  # below it, a cloudy effluent may as well have another cause
HALF_SIGHT_PROOFS = 1.0
# A running sum of log-likelihood ratios (Page's CUSUM), between the promised rate and this one.
BROKEN_RATE, FALSE_VERDICTS = 0.12, 0.01
BROKEN_ABOVE, MENDED_BELOW, FADING = 4.5, 1.5, 0.03
OUTLIER_MG_L, OUTLIER_SD = 1.0, 3.0
CAUTION_MG_L = 1.0  # on the threshold, for each recent break


@dataclass(frozen=True, slots=True)
class PastFeed:
    """A feed for which there was an estimate."""

    start_s: float
    risk_pct: float
    promised: bool  # it was run as advice with the status `ok` allows
    rain: bool
    degassed: bool  # by turbidity
    clarity: float  # of that verdict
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


@dataclass(frozen=True, slots=True)
class SpotCheck:
    """A reading by hand, and what was believed without it."""

    reading: GasReading
    observation: DissolvedGas
    before: Belief
    temperature_c: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Ledger:
    """Oldest first."""

    feeds: tuple[PastFeed, ...] = ()
    settlings: tuple[PastSettling, ...] = ()

    def after_feed(self, feed: PastFeed, findings: Sequence[Finding]) -> Self:
        """With one more feed. Older cycles stay only if something was seen in them."""
        feeds, since_s = (*self.feeds, feed), feed.start_s - KEPT_S
        looked = {id(past) for past, _ in self._sighted(findings)}
        metered = {id(past) for past, _ in self._metered(findings)}
        old_feeds = [f for f in feeds[:-RECENT_CYCLES] if f.degassed or id(f) in looked]
        old_settlings = [s for s in self.settlings[:-RECENT_CYCLES] if id(s) in metered]
        return replace(
            self,
            feeds=(
                *(f for f in old_feeds[-MOST_KEPT:] if f.start_s > since_s),
                *feeds[-RECENT_CYCLES:],
            ),
            settlings=(
                *(s for s in old_settlings[-MOST_KEPT:] if s.start_s > since_s),
                *self.settlings[-RECENT_CYCLES:],
            ),
        )

    def after_settling(self, settling: PastSettling) -> Self:
        """With one more end of stripping."""
        return replace(self, settlings=(*self.settlings[-RECENT_CYCLES - MOST_KEPT :], settling))

    def weigh(
        self,
        own: Calibration,
        findings: Sequence[Finding],
        now_s: float,
        accepted_pct: float,
        *,
        learn: bool = True,
    ) -> "Evidence":
        """All that is known by `now_s`, beside what the reactor's `own` signals have taught."""
        known = [finding for finding in findings if finding.reported_s <= now_s]
        words, metered, spots = list(self._sighted(known)), list(self._metered(known)), []
        last = {feed.start_s: (feed, sighting) for feed, sighting in words}
        sighted = [last[start_s] for start_s in sorted(last)]
        for feed, sighting in sighted if learn else ():
            own = own.after([ScumSighting(feed.margin, sighting.seen)])
        for settling, reading in metered.copy():
            measured = spot_reading(reading, settling.temperature_c, settling.air_pa)
            observation = DissolvedGas(settling.gas.plus(Constant.GAS_METER_ERROR), *measured)
            if _is_outlier(observation, own.belief):
                metered = [pair for pair in metered if pair[1] is not reading]
                continue
            spots.append(SpotCheck(reading, observation, own.belief, settling.temperature_c))
            own = own.after([observation] * learn)
        scum = {feed.start_s: sighting.seen for feed, sighting in sighted}
        sight = _sight(self.feeds, scum)
        measured_s = [s.start_s for s in self.settlings[-RECENT_CYCLES:] if s.probed]
        measured_s += [settling.start_s for settling, _ in metered]
        level: EvidenceLevel = "turbidity" if sight else "none"
        changes_s = [finding.reported_s for finding in findings if finding.reported_s > now_s]
        if now_s < (gas_ends_s := max(measured_s, default=-math.inf) + GAS_HOLDS_S):
            level = "gas"
            changes_s.append(gas_ends_s)
        promised = [(f.promised, scum.get(f.start_s, f.degassed)) for f in self.feeds]
        broken, breaks = _broken(promised[-RECENT_CYCLES:], accepted_pct / 100)
        if breaks and learn:  # a surprise this far out is one that the filter takes for noise
            mean = own.belief.mean + breaks * CAUTION_MG_L * slopes_of(Constant.THRESHOLD)
            own = replace(own, belief=replace(own.belief, mean=mean))
        return Evidence(
            calibration=own,
            level=level,
            sight=sight,
            broken=broken,
            used=frozenset([*(seen for _, seen in sighted), *(read for _, read in metered)]),
            replaced=frozenset(word for feed, word in words if word != last[feed.start_s][1]),
            spots=tuple(spots),
            period=(now_s, min(changes_s, default=math.inf)),
        )

    def state(self) -> dict[str, Any]:
        """For a checkpoint, as one row of numbers for each entry."""
        return {
            "constants": [constant.name for constant in Constant],
            "feeds": np.array([_row(feed) for feed in self.feeds]),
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

    def _sighted(self, findings: Sequence[Finding]) -> Iterator[tuple[PastFeed, Sighting]]:
        """Each feed that was looked at, with each word on it, in the order of their reports."""
        sightings = sorted((f for f in findings if isinstance(f, Sighting)), key=_reported_s)
        starts_s = [feed.start_s - FEED_SLACK_S for feed in self.feeds] if sightings else []
        for sighting in sightings:
            place = bisect_right(starts_s, sighting.feed_s) - 1
            if place >= 0 and sighting.feed_s <= self.feeds[place].start_s + SCUM_STAYS_S:
                yield self.feeds[place], sighting

    def _metered(self, findings: Sequence[Finding]) -> Iterator[tuple[PastSettling, GasReading]]:
        readings = [finding for finding in findings if isinstance(finding, GasReading)]
        starts_s = [settling.start_s - STRIPPED_S for settling in self.settlings if readings]
        for reading in sorted(readings, key=lambda reading: reading.sampled_s):
            place = bisect_right(starts_s, reading.sampled_s) - 1
            if place >= 0 and reading.sampled_s <= self.settlings[place].until_s:
                yield self.settlings[place], reading


@dataclass(frozen=True, slots=True, kw_only=True)
class Evidence:
    """How far the estimate may be trusted on this reactor."""

    calibration: Calibration  # with the findings
    level: EvidenceLevel
    sight: float  # from 0 to 1: how far turbidity has proved that it shows degassing here
    broken: bool  # `ok` cycles have degassed more often than promised
    used: frozenset[Finding]
    replaced: frozenset[Finding]  # by a later word; the others fit no cycle with an estimate
    spots: tuple[SpotCheck, ...]
    period: tuple[float, float]  # in which time alone changes none of this


def _is_outlier(seen: DissolvedGas, belief: Belief) -> bool:
    """A slip of the pen or of the meter, rather than a surprise."""
    off_mg_l = abs(seen.measured_mg_l - seen.reading.mean(belief))
    return off_mg_l > OUTLIER_MG_L + OUTLIER_SD * math.hypot(
        seen.reading.sd(belief), seen.error_mg_l
    )


def _sight(feeds: Sequence[PastFeed], scum: dict[float, bool]) -> float:
    """Plain degassing in the effluent counts for the probe, and scum that it missed against it."""
    proofs, chance = 0.0, 1.0  # one event that nobody saw may have had another cause
    for feed in feeds:
        seen = scum.get(feed.start_s)
        if seen and not feed.degassed:
            proofs /= 2
        elif seen:
            proofs += feed.clarity
        elif seen is None and not feed.rain and feed.risk_pct >= PLAUSIBLE_RISK_PCT:
            excused = min(feed.clarity, chance)
            proofs, chance = proofs + feed.clarity - excused, chance - excused
    return proofs / (proofs + HALF_SIGHT_PROOFS)


def _broken(feeds: Sequence[tuple[bool, bool]], accepted: float) -> tuple[bool, int]:
    """Now, and how often it broke, from whether each feed was promised and whether it degassed."""
    kept = accepted + FALSE_VERDICTS
    failed = max(BROKEN_RATE, 1 - (1 - kept) ** 3)
    steps = {True: math.log(failed / kept), False: math.log((1 - failed) / (1 - kept))}
    total, broken, breaks = 0.0, False, 0
    for promised, degassed in feeds:
        total += steps[bool(degassed)] if promised else -FADING
        total = min(max(total, 0.0), BROKEN_ABOVE + 1)
        breaks += not broken and total > BROKEN_ABOVE
        broken = total > (MENDED_BELOW if broken else BROKEN_ABOVE)
    return broken, breaks


def _reported_s(finding: Finding) -> float:
    return finding.reported_s


def _row(entry: PastFeed | PastSettling) -> list[float]:
    *own, line = (getattr(entry, name) for name in entry.__slots__)
    return [*own, line.intercept, line.scatter, *line.slopes.tolist()]
