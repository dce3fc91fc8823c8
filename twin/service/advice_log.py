"""Advice stays on record as it was issued, also when its cycle is worked out again."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from twin.records import Advice
from twin.store import Store

INSTANT_S = 0.001


class Issued:
    """One reactor's advice on its way into the record."""

    def __init__(self, reactor: str, store: Store) -> None:
        self._reactor, self._store = reactor, store
        self.until_s = -math.inf  # the furthest that the reactor has been advised
        self.standing: dict[str, Advice] = {}  # by subject, where that is not the engine's own
        self._last: dict[str, Advice] = {}  # by subject

    def admit(self, advice: Sequence[Advice], from_s: float, now_s: float) -> list[Advice]:
        """What to record of the advice that the engine gave between two times."""
        again, self.until_s = from_s < self.until_s, max(self.until_s, now_s)
        recorded = []
        for subject in dict.fromkeys(piece.subject for piece in advice):
            own = [piece for piece in advice if piece.subject == subject]
            last = self._last.get(subject) or self._store.advice.latest(self._reactor, subject)
            self.standing.pop(subject, None)
            if again and last:
                own = self._beside(own, last, now_s)
            if own:
                self._last[subject] = own[-1]
            recorded += own
        return recorded

    def set_back(self, time_s: float) -> None:
        """What was issued after that time was issued under a wrong clock."""
        self.until_s, self.standing, self._last = time_s, {}, {}

    def state(self) -> dict[str, Any]:
        """For `twin.packing`."""
        standing = [asdict(advice) for advice in self.standing.values()]
        return {"until_s": self.until_s, "standing": standing}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.until_s = state["until_s"]
        standing = (Advice(**fields | {"reactor": self._reactor}) for fields in state["standing"])
        self.standing = {advice.subject: advice for advice in standing}

    def _beside(self, own: list[Advice], last: Advice, now_s: float) -> list[Advice]:
        """Only advice for a later moment is new. If what stands has changed, it is issued now."""
        if later := [piece for piece in own if piece.issued_s > last.issued_s]:
            return later
        newest = own[-1]
        if newest.subject == "selection":  # it has no moment to miss, and follows the lab at once
            known = self._store.advice.get(self._reactor, newest.subject, newest.issued_s)
            return [] if known else [newest]
        issued_s = max(now_s, last.issued_s + INSTANT_S)
        if _gist(newest) == _gist(last) or newest.expires_s <= issued_s:
            self.standing[last.subject] = last
            return []
        self.standing[last.subject] = replace(newest, issued_s=issued_s)
        return [self.standing[last.subject]]


def _gist(advice: Advice) -> tuple[object, ...]:
    times = advice.plan and {
        k: v for k, v in advice.plan["advised"].items() if k.endswith(("_s", "_min"))
    }
    return advice.cycle_start_s, advice.final, advice.value, advice.status, times
