"""What both advice publishers keep between the service's heartbeats."""

import asyncio
import contextlib
import time
from collections.abc import Sequence

from connectors.live import STARTING, Offer

HEARTBEAT_WRAP = 2**31  # fits a controller's signed 32-bit integer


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

    def _current(self) -> list[Offer]:
        now_s = (self.updated_s or 0.0) + time.monotonic() - self._updated_at
        return [offer.at(now_s) for offer in self._offers]

    async def _wait_for_news(self, at_most_s: float = 0.5) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(at_most_s):
                await self._news.wait()
        self._news.clear()

    def _lost(self, problem: str) -> None:
        self.problem = problem
