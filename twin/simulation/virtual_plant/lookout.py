"""An operator who looks at the surface during some feeds, and is not always right."""

import math
from collections import Counter
from collections.abc import Callable
from datetime import date, datetime
from zoneinfo import ZoneInfo

from twin.lab.findings import Sighting
from twin.simulation.virtual_plant.chance import stream
from twin.simulation.virtual_plant.plant import TIMEZONE
from twin.simulation.virtual_plant.truth import CycleTruth

# All assumed. A thin scum lies on most feeds without any degassing (van Dijk 2022, §2.3.6).
_HOURS = range(7, 17)
_FALSE_ALARMS, _SEES_LITTLE, _SEES_MUCH = 0.05, 0.4, 0.9
_LITTLE_MG_L = 0.4  # of N₂ beyond the threshold
_REPORTED_AFTER_H = (0.25, 4.0)

# Given the middle of a feed that the operator could look at: whether to go and look.
Chooser = Callable[[float], bool]


class Rounds:
    """A chooser that spreads so many looks over each week's working days, by chance."""

    def __init__(self, seed: int, per_week: int) -> None:
        self._seed, self._per_week, self._made = seed, per_week, Counter[date]()

    def __call__(self, feed_s: float) -> bool:
        """The first feeds of a day are taken."""
        day = _local(feed_s).date()
        year, week, weekday = day.isocalendar()
        rank = stream(self._seed, "rounds", year, week).permutation(5)[weekday - 1]
        self._made[day] += 1
        return bool(self._made[day] <= self._per_week // 5 + (rank < self._per_week % 5))


class Lookout:
    """The operator is there on weekdays by day."""

    def __init__(self, seed: int, chooser: Chooser) -> None:
        self._seed, self.chooser = seed, chooser
        self._sightings: list[Sighting] = []

    def attend(self, cycle: CycleTruth, feed_min: float) -> None:
        """Perhaps look at the feed that has followed this cycle."""
        assert cycle.degassing_margin_mg_l is not None
        feed_s = cycle.end_s + 30 * feed_min
        local = _local(feed_s)
        if local.weekday() >= 5 or local.hour not in _HOURS or not self.chooser(feed_s):
            return
        chance = _FALSE_ALARMS
        if cycle.degassed:
            slight = math.exp(cycle.degassing_margin_mg_l / _LITTLE_MG_L)
            chance = _SEES_MUCH - slight * (_SEES_MUCH - _SEES_LITTLE)
        random = stream(self._seed, "look", cycle.reactor, int(feed_s // 3600))
        delay_s = 30 * feed_min + round(3600 * random.uniform(*_REPORTED_AFTER_H))
        self._sightings.append(
            Sighting(
                reactor=cycle.reactor,
                feed_s=feed_s,
                seen=random.random() < chance,
                reported_s=feed_s + delay_s,
            )
        )

    def reported(self, time_s: float) -> list[Sighting]:
        """By then."""
        return [sighting for sighting in self._sightings if sighting.reported_s <= time_s]


def _local(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, ZoneInfo(TIMEZONE))
