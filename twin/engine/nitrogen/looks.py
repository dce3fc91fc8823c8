"""At which feeds the twin asks an operator to look for scum."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np
from scipy.special import ndtri

from twin.engine.nitrogen.certainty import RANKED_FEEDS, Certainty
from twin.engine.nitrogen.ledger import Ledger

# All assumed.
WORKING_DAYS, WORKING_HOURS = range(5), range(7, 17)
INTO_FEED_S = 1800.0  # the scum forms late in a feed (van Dijk 2022, Figure 2.4)
MOST_A_DAY = 2
SECOND_SHARE = 0.25  # of the feeds, which are telling enough for a second look on one day


def is_manned(feed_s: float, zone: tzinfo) -> bool:
    """Whether the feed that starts then runs in working hours."""
    local = datetime.fromtimestamp(feed_s + INTO_FEED_S, zone)
    return local.weekday() in WORKING_DAYS and local.hour in WORKING_HOURS


def is_worth_a_look(
    feed_s: float,
    risk_pct: float,
    asked_s: Sequence[float],
    ledger: Ledger,
    certainty: Certainty,
    zone: tzinfo,
) -> bool:
    """A look teaches most where the twin is least sure of its outcome: nearest to an even risk.

    The twin asks if no better feed is likely to come that day. `asked_s` are its earlier requests.
    """
    day = datetime.fromtimestamp(feed_s, zone).date()
    today = sum(datetime.fromtimestamp(each_s, zone).date() == day for each_s in asked_s)
    if not is_manned(feed_s, zone) or today >= MOST_A_DAY:
        return False
    if certainty.contradiction or len(ledger.feeds) < 2:
        return True
    cycle_s = ledger.cycle_s
    later_s = feed_s + cycle_s * np.arange(1, len(WORKING_HOURS) * 3600 // cycle_s + 1)
    to_come = sum(is_manned(each_s, zone) for each_s in later_s.tolist())
    better = np.mean(np.abs(certainty.risks_z[-RANKED_FEEDS:]) < abs(ndtri(risk_pct / 100)))
    return bool(better <= (SECOND_SHARE if today else 1 / (1 + to_come)))
