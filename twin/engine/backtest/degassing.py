"""The degassing that the twin expected, against what was seen of it."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr, pdtrc

from connectors.clock import DAY_S
from soft_sensors.nitrogen import signs
from twin.engine.backtest.forecasts import Cycle
from twin.engine.nitrogen.ledger import FEED_SLACK_S, SCUM_STAYS_S
from twin.lab.findings import Experience, Finding, Sighting
from twin.views import DegassingScore, DegassingVerdict

# All assumed.
LEAST_FEEDS = 5
NOTICED = float(signs.NOTICED[1])  # all degassing may have been slight, and then only this shows
FALSE_ALARMS = {"looks": signs.MISTAKEN, "experience": signs.MISTAKEN, "turbidity": 0.02}
CHANCE = 0.01  # a count that is less likely than this contradicts the twin


class _Feed(NamedTuple):
    start_s: float
    risk: float  # as it was issued when the settling before it started
    cloudy: bool | None


def backtest(
    reactor: str, cycles: Iterable[Cycle], findings: Iterable[Finding]
) -> list[DegassingScore]:
    """For each witness that saw any feed with a forecast. People come before the probe."""
    feeds = _feeds(cycles)
    own = [finding for finding in findings if finding.reactor == reactor]
    looks = _looks(feeds, own)
    witnessed: dict[str, Sequence[tuple[float, float, float]]] = {  # feeds, expected and seen
        "looks": [(1, feeds[place].risk, seen) for place, seen in looks.items()],
        "experience": _stated(feeds, own),
        "turbidity": [(1, feed.risk, feed.cloudy) for feed in feeds if feed.cloudy is not None],
    }
    return [
        _score(reactor, witness, round(count), due, round(seen))
        for witness, parts in witnessed.items()
        for count, due, seen in [np.reshape(parts, (-1, 3)).sum(axis=0).tolist()]
        if round(count)
    ]


def expected(cycles: Iterable[Cycle]) -> tuple[float, int]:
    """How many feeds the twin expected to degas, and for how many it gave a risk."""
    feeds = _feeds(cycles)
    return sum(feed.risk for feed in feeds), len(feeds)


def _feeds(cycles: Iterable[Cycle]) -> list[_Feed]:
    feeds = []
    for cycle in cycles:
        end_s, risk_pct = cycle.get("end"), cycle.get("degassing_forecast_pct")
        if isinstance(end_s, float) and isinstance(risk_pct, float):
            cloudy = cycle.get("degassing_seen")
            feeds.append(_Feed(end_s, risk_pct / 100, None if cloudy is None else bool(cloudy)))
    return sorted(feeds, key=lambda feed: feed.start_s)


def _looks(feeds: Sequence[_Feed], findings: Iterable[Finding]) -> dict[int, bool]:
    """The last word on each feed that was looked at, by its place."""
    looks, starts_s = {}, [feed.start_s for feed in feeds]
    sightings = (finding for finding in findings if isinstance(finding, Sighting))
    for sighting in sorted(sightings, key=lambda sighting: sighting.reported_s):
        place = bisect_right(starts_s, sighting.feed_s + FEED_SLACK_S) - 1
        if place >= 0 and sighting.feed_s <= starts_s[place] + SCUM_STAYS_S:
            looks[place] = sighting.seen
    return looks


def _stated(
    feeds: Sequence[_Feed], findings: Iterable[Finding]
) -> list[tuple[float, float, float]]:
    """For each statement: its looks, what the twin expected of them, and what it says was seen.

    Its word stands for a range, from which the count that is nearest to the twin's is taken.
    """
    starts_s, risks = np.reshape([feed[:2] for feed in feeds], (-1, 2)).T
    apart_s = float(np.median(np.diff(starts_s))) if starts_s.size > 1 else 0.0
    parts, free = [], np.ones(starts_s.size, np.bool_)
    statements = (finding for finding in findings if isinstance(finding, Experience))
    for stated in sorted(statements, key=lambda each: -each.reported_s):  # the newer one counts
        own = free & (stated.from_s <= starts_s) & (starts_s < stated.to_s)
        free &= ~own
        looked = min(stated.looks_per_week * apart_s / (7 * DAY_S), 1.0)
        looks, due = looked * int(own.sum()), looked * float(risks[own].sum())
        least, most = (share * looks for share in signs.SHARES_SEEN[stated.scum])
        parts.append((looks, due, min(max(due, least), most)))
    return parts


def _score(reactor: str, witness: str, feeds: int, due: float, seen: int) -> DegassingScore:
    """The counts are taken as Poisson's, which is the widest that independent feeds can be."""
    verdict: DegassingVerdict = "agrees"
    false_alarms = FALSE_ALARMS[witness] * feeds

    def exceeds(mean: float) -> bool:
        return bool(seen and pdtrc(seen - 1, mean) < CHANCE)

    if pdtr(seen, NOTICED * due) < CHANCE:
        verdict = "overstated"
    elif exceeds(due + false_alarms):
        verdict = "understated"
    elif feeds < LEAST_FEEDS:
        verdict = "too_few"
    elif witness == "turbidity" and not exceeds(false_alarms):
        verdict = "silent"  # a blind probe would show as much
    return DegassingScore(
        reactor=reactor,
        witness=witness,
        count=feeds,
        expected=round(due, 1),
        seen=seen,
        verdict=verdict,
    )
