"""A controller that fetches the twin's advice every few minutes, and does as it says."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.reactor import (
    LONGEST_STRIP_MIN,
    LONGEST_WAIT_MIN,
    SETTLE_MIN,
    VirtualReactor,
)
from twin.simulation.virtual_plant.spec import PlantSpec

FIRST_DUE_S = 3600.0  # after the first air; by then the twin knows the batch
OVERDUE_S = 780.0  # a live twin repeats a plan by the clock every ten minutes
_AMMONIUM_MG_L, _NITRATE_MG_L = (0.3, 8.0), (0.0, 20.0)  # the setpoints that it takes; assumed
_TICK_S = 0.05


class Heard(NamedTuple):
    """The twin's latest word on a reactor's cycle."""

    orders: Orders
    issued_s: float
    expires_s: float
    final: bool = False

    def is_for(self, reactor: VirtualReactor) -> bool:
        """Its running cycle. Advice from the future is a leftover of an earlier run."""
        return reactor.began_s < self.issued_s <= reactor.time_s + 1


def valid_orders(heard: Heard | None, reactor: VirtualReactor) -> Orders:
    """Without valid advice for this cycle, the plant keeps its own settings."""
    valid = heard and heard.is_for(reactor) and reactor.time_s < heard.expires_s
    return heard.orders if heard and valid else Orders()


def strip_orders(strip_min: float) -> Orders:
    """From a stripping time alone, within what a plant can do."""
    return Orders(strip_min=_within(strip_min, 0.0, LONGEST_STRIP_MIN))


def orders_from(advised: Mapping[str, Any], spec: PlantSpec) -> Orders:
    """From a plan, within what this plant can do."""
    orders = replace(
        strip_orders(advised["strip_min"]),
        settle_min=_within(advised["settle_min"], *SETTLE_MIN),
        wait_min=_within(advised["wait_min"], 0.0, LONGEST_WAIT_MIN),
        feed_min=_within(advised["feed_min"], 10.0, 2 * spec.timetable.feed_min),
    )
    ammonium, nitrate = (advised.get(f"{name}_setpoint_mg_l") for name in ("ammonium", "nitrate"))
    if advised.get("keep_setpoints"):
        return orders
    if ammonium is None:  # a plan by the clock
        end_s, anoxic_min = advised["aeration_end_s"], float(advised["anoxic_min"])
        return replace(orders, aeration_end_s=end_s, anoxic_min=anoxic_min)
    return replace(
        orders,
        ammonium_mg_l=_within(ammonium, *_AMMONIUM_MG_L),
        nitrate_mg_l=None if nitrate is None else _within(nitrate, *_NITRATE_MG_L),
    )


def at_pressure(orders: Orders, pressure_m_h: float | None, spec: PlantSpec) -> Orders:
    """The wasting depth is fixed, so a selection pressure is a settling time.

    A plan's risk is for its settling and its wait together, so the wait makes up the difference.
    """
    if not pressure_m_h:
        return orders
    settle_min = _within(60 * spec.wasting_depth_m / pressure_m_h, *SETTLE_MIN)
    if orders.settle_min is None or orders.wait_min is None:
        return replace(orders, settle_min=settle_min)
    wait_min = _within(orders.settle_min + orders.wait_min - settle_min, 0.0, LONGEST_WAIT_MIN)
    return replace(orders, settle_min=settle_min, wait_min=wait_min)


def _within(value: float, least: float, most: float) -> float:
    return float(min(max(least, value), most))


class Steering:
    """The plant's clock may run faster than the twin can follow, so it waits for late advice."""

    def __init__(
        self, latest: Callable[[VirtualReactor], Awaitable[Heard | None]], wait_s: float
    ) -> None:
        self._latest, self._wait_s = latest, wait_s
        self._asked_s: dict[str, float] = {}  # by reactor: first in this reaction
        self._silent: set[str] = set()  # not waited for in a reaction until the twin is heard again

    async def orders(self, reactor: VirtualReactor) -> Orders:
        """The latest valid advice of the running cycle, else the plant's own settings."""
        name = reactor.name
        if self._asked_s.get(name, -1.0) < reactor.began_s:
            self._asked_s[name] = reactor.time_s
        patient = reactor.at_stripping or name not in self._silent
        deadline_s = time.monotonic() + self._wait_s * patient
        while self._is_late(heard := await self._latest(reactor), reactor):
            if time.monotonic() >= deadline_s:
                self._silent.add(name)
                break
            await asyncio.sleep(_TICK_S)
        else:
            self._silent -= {name} if heard and heard.is_for(reactor) else set()
        return valid_orders(heard, reactor)

    def _is_late(self, heard: Heard | None, reactor: VirtualReactor) -> bool:
        now_s = reactor.time_s
        closing = reactor.at_stripping and "strip" not in reactor.spec.timetable.uncoded
        if not (heard and heard.is_for(reactor)):
            return closing or now_s >= self._asked_s[reactor.name] + FIRST_DUE_S
        if heard.final:
            return False
        stale = heard.orders.aeration_end_s is not None and now_s > heard.issued_s + OVERDUE_S
        return closing or stale or now_s >= heard.expires_s
