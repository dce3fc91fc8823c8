"""What both advice publishers keep between the service's heartbeats."""

import asyncio
import contextlib
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from connectors.live import OK, STARTING, STATUS_CODES, Offer

HEARTBEAT_WRAP = 2**31  # fits a controller's signed 32-bit integer
SILENT_S = 30  # with no heartbeat for this long, nobody vouches for the advice (assumed)


class Shown(NamedTuple):
    """An offer at this moment, and the flags and integers by which a controller decides."""

    offer: Offer
    signs: dict[str, bool | int]  # by lower-case name


class OfferBoard:
    """The latest offers. They go on expiring even if whoever updates them has hung."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.problem: str | None = STARTING
        self.heartbeat = 0
        self.updated_s: float | None = None
        self._offers: Sequence[Offer] = ()
        self._updated_at = 0.0
        self._news = asyncio.Event()

    def update(self, offers: Sequence[Offer], now_s: float) -> None:
        """Replace the offers and beat the heartbeat once."""
        self._offers, self.updated_s, self._updated_at = tuple(offers), now_s, time.monotonic()
        self.heartbeat = (self.heartbeat + 1) % HEARTBEAT_WRAP
        self._news.set()

    def _current(self, *, leaving: bool = False) -> list[Shown]:
        silent_s = time.monotonic() - self._updated_at
        now_s, vouched = (self.updated_s or 0.0) + silent_s, silent_s < SILENT_S and not leaving
        return [_shown(offer.at(now_s), now_s, vouched=vouched) for offer in self._offers]

    @property
    def _is_test(self) -> bool:
        return any(offer.is_test for offer in self._offers)

    async def _wait_for_news(self, at_most_s: float = 0.5) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(at_most_s):
                await self._news.wait()
        self._news.clear()

    def _lost(self, problem: str) -> None:
        self.problem = problem


def _shown(offer: Offer, now_s: float, *, vouched: bool) -> Shown:
    valid = offer.value is not None
    signs = {
        "safe_to_follow": valid and offer.status == OK and vouched,
        "valid": valid,
        "final": bool(offer.final),
        "status_code": STATUS_CODES[offer.status],
        "cycle": offer.cycle,
        "expires_in_s": math.floor(offer.expires_s - now_s) if valid else 0,
        "test": offer.is_test,
    }
    return Shown(offer, signs)
