"""What happened to the store itself: damaged rows, and a restore."""

import contextlib
import threading
import time
from collections.abc import Mapping

from connectors.clock import DAY_S
from twin.service.progress import CHECKPOINT, PROGRESS
from twin.store import Store, StoreError
from twin.store.backups import IS_COPY, ROWS_NAMED
from twin.store.health import Gap

NEWS_S = DAY_S  # damage and a restore are events; each is shown as a problem this long
SEARCH_EVERY_S = DAY_S
SEARCH_PAUSE_S = 0.005  # between stretches, so that the search holds nothing up
RESTORED = "restored"


def search_for_damage(store: Store, stop: threading.Event) -> None:
    """At the start and then daily, until told to stop."""
    while not stop.is_set():
        with contextlib.suppress(StoreError):  # the heartbeat reports it
            for _ in store.damage.search():
                if stop.wait(SEARCH_PAUSE_S):
                    return
            store.mend_documents(CHECKPOINT, PROGRESS)  # a missing one shows that they do not match
        stop.wait(SEARCH_EVERY_S)


def problems_of(store: Store) -> dict[str, str]:
    """By their key in the service's health. An empty text is no problem."""
    since_s, problems = time.time() - NEWS_S, {"damage": "", "restore": ""}
    if names := store.damage.names(since_s):
        more = f"; and {len(names) - ROWS_NAMED} more" if len(names) > ROWS_NAMED else ""
        listed = "; ".join(names[:ROWS_NAMED])
        problems["damage"] = f"Damaged rows of {store.path} were set aside: {listed}{more}."
    if (restored := store.document(RESTORED)) and restored["at_s"] >= since_s:
        copied = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(restored["copied_s"]))
        problems["restore"] = (
            f"The store was restored from a copy of {copied}. What was entered since then is "
            "lost, and so are the samples that the sources cannot send again."
        )
    return problems


class RestoreGaps:
    """A broker does not send again what the store's original has confirmed since the copy.

    Only the first new samples show where that gap ends, so it stays in the store until then.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._open: set[str] = set((store.document(RESTORED) or {}).get("from_s", ()))

    def open(self, from_s: Mapping[str, float], *, is_new_folder: bool) -> None:
        """If the store is a copy: `from_s` is how far it has each such source's samples."""
        store = self._store
        with store.transaction():
            last = store.health()
            if last and (is_new_folder or store.document(IS_COPY)):
                times = {"at_s": time.time(), "copied_s": last["written_s"]}
                store.save_document(RESTORED, times | {"from_s": dict(from_s)})
                self._open = set(from_s)
            store.remove_document(IS_COPY)

    def close(self, source: str, end_s: float) -> None:
        """That source has samples up to `end_s` to store."""
        if source not in self._open:
            return
        with self._store.transaction():
            restored = self._store.document(RESTORED) or {"from_s": {}}
            if (start_s := restored["from_s"].pop(source, None)) is not None:
                if end_s <= start_s:
                    return
                reason = "the store was restored from an earlier copy"
                gap = Gap(source=source, start_s=start_s, end_s=end_s, reason=reason)
                self._store.journal.note_gaps([gap])
                self._store.save_document(RESTORED, restored)
        self._open.discard(source)
