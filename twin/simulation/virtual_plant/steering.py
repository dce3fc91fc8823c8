"""A controller that fetches the twin's plan every few minutes, and does as it says."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NamedTuple

from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.reactor import (
    LONGEST_STRIP_MIN,
    LONGEST_WAIT_MIN,
    VirtualReactor,
)
from twin.simulation.virtual_plant.spec import Timetable

OVERDUE_S = 780.0  # a live twin repeats its plan every ten minutes
_TICK_S = 0.05


class Heard(NamedTuple):
    """The twin's latest word on a reactor's plan."""

    orders: Orders
    issued_s: float
    expires_s: float


def orders_from(advised: Mapping[str, Any], table: Timetable) -> Orders:
    """From the times of a plan, within what this plant can do."""

    def within(minutes: float, most: float, least: float = 0.0) -> float:
        return float(min(max(least, minutes), most))

    wait_min = advised["settle_min"] + advised["wait_min"] - table.settle_min
    return Orders(
        aeration_end_s=advised["aeration_end_s"],
        strip_min=within(advised["strip_min"], LONGEST_STRIP_MIN),
        wait_min=within(wait_min, LONGEST_WAIT_MIN),
        feed_min=within(advised["feed_min"], 2 * table.feed_min, 10.0),
    )


class Steering:
    """The plant's clock may run faster than the twin can follow, so it waits for a late plan."""

    def __init__(
        self, latest: Callable[[VirtualReactor], Awaitable[Heard | None]], wait_s: float
    ) -> None:
        self._latest, self._wait_s = latest, wait_s
        self._asked_s: dict[str, float] = {}  # by reactor: first in this reaction
        self._silent: set[str] = set()  # not waited for until the twin is heard again

    async def orders(self, reactor: VirtualReactor) -> Orders:
        """The valid plan of the running cycle, else the plant's own settings."""
        now_s, name = reactor.time_s, reactor.name
        began_s = reactor.truth[-1].end_s if reactor.truth else 0.0
        if self._asked_s.get(name, -1.0) < began_s:
            self._asked_s[name] = now_s
        since_s = now_s - (1.0 if reactor.at_stripping else OVERDUE_S)
        due = reactor.at_stripping or (since_s >= self._asked_s[name] and name not in self._silent)
        deadline_s = time.monotonic() + self._wait_s * due
        while True:
            heard = await self._latest(reactor)
            # A plan from the future is a leftover of an earlier run.
            heard = heard if heard and began_s < heard.issued_s <= now_s + 1 else None
            if heard and heard.issued_s >= since_s:
                self._silent.discard(name)
                break
            if time.monotonic() >= deadline_s:
                self._silent |= {name} if due else set()
                break
            await asyncio.sleep(_TICK_S)
        return heard.orders if heard and now_s < heard.expires_s else Orders()
