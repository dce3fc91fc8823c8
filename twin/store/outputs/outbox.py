"""From the store's outbox to InfluxDB."""

import logging
import threading
import time

from connectors.errors import InputError
from connectors.influx.settings import InfluxSettings
from connectors.influx.writer import InfluxWriter
from twin.store import InfluxHealth, Store, StoreError
from twin.store.health import Refusal

log = logging.getLogger(__name__)

BATCH_POINTS = 5000
IDLE_S = 0.25
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 15.0
BATCH_TRIES = 5  # before a one-off drain gives up


class Sender:
    """Writes the outbox in order. A point leaves it only on the server's answer."""

    def __init__(self, store: Store, settings: InfluxSettings) -> None:
        self._store = store
        self._writer = InfluxWriter(settings)
        self.failures = 0  # in a row
        self.error = ""

    def send(self) -> float | None:
        """Try one batch. Gives the wait before the next try, or None if nothing is waiting."""
        last_id, lines = self._store.outbox.oldest(BATCH_POINTS)
        if not lines:
            return None
        result = self._writer.write(lines)
        if result.retry:
            return self._back_off(result.error or "no answer", result.retry_after_s)
        refused = [
            Refusal(time_s=time.time(), line=lines[at], reason=reason)
            for at, reason in result.refused.items()
        ]
        self._store.outbox.settle(last_id, len(lines) - len(refused), refused)
        if refused:
            log.warning("InfluxDB refused %d points: %s", len(refused), refused[0]["reason"])
        if self.failures:
            log.info("InfluxDB takes points again")
        self.failures, self.error = 0, ""
        return 0.0

    def run(self, stop: threading.Event) -> None:
        """Keep sending until told to stop."""
        with self._writer:
            while not stop.is_set():
                try:
                    wait_s = self.send()
                except StoreError as error:
                    wait_s = self._back_off(str(error), None)
                stop.wait(IDLE_S if wait_s is None else wait_s)

    def drain(self) -> None:
        """Send everything now; InputError if the server stays away."""
        with self._writer:
            while (wait_s := self.send()) is not None:
                if self.failures >= BATCH_TRIES:
                    raise InputError(f"{self.error}; the points wait in {self._store.path}")
                time.sleep(wait_s)

    def health(self, store: Store) -> InfluxHealth:
        """The state of the outbox, read through the caller's own connection."""
        written, refused = _totals(store)
        return InfluxHealth(
            state="retrying" if self.failures else "ok",
            message=self.error,
            waiting=store.outbox.waiting(),
            written=written,
            refused=refused,
            last_refusal=next(iter(store.outbox.refused(1)), None),
        )

    def _back_off(self, error: str, retry_after_s: float | None) -> float:
        if error != self.error:
            log.warning("Points wait in the outbox: %s", error)
        wait_s = min(FIRST_RETRY_S * 2.0 ** min(self.failures, 20), LAST_RETRY_S)
        self.failures, self.error = self.failures + 1, error
        return max(wait_s, retry_after_s or 0.0)


def drain(store: Store, settings: InfluxSettings) -> tuple[int, int]:
    """Send the whole outbox; gives how many points were written and how many refused."""
    written_before, refused_before = _totals(store)
    Sender(store, settings).drain()
    written, refused = _totals(store)
    return written - written_before, refused - refused_before


def _totals(store: Store) -> tuple[int, int]:
    counters = store.revisions()
    return counters.get("points_written", 0), counters.get("points_refused", 0)
