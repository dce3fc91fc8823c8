"""Putting an edge node's messages back in order (Sparkplug 3.0, §5, message ordering)."""

import time
from typing import Generic, TypeVar

LENGTH = 256
RECENT = 32  # a number this far behind is not far ahead
Item = TypeVar("Item")


class Sequence(Generic[Item]):
    """A message that is early waits for those before it, up to a timeout."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._next: int | None = None
        self._early: dict[int, tuple[float, Item]] = {}
        self._missed: set[int] = set()

    @property
    def is_waiting(self) -> bool:
        """Whether a message is missing at present."""
        return bool(self._early)

    @property
    def is_overdue(self) -> bool:
        """Whether it is time to `skip`."""
        due = time.monotonic() - self._timeout_s
        return any(arrived <= due for arrived, _ in self._early.values())

    def is_past(self, number: int) -> bool:
        """Whether later messages have already been given."""
        return self._next is not None and (number - self._next) % LENGTH >= LENGTH - RECENT

    def was_missed(self, number: int) -> bool:
        """Whether this one was given up on."""
        return number in self._missed

    def add(self, number: int, item: Item) -> list[Item]:
        """Gives those that are now in turn."""
        self._next = number % LENGTH if self._next is None else self._next
        self._early[number % LENGTH] = (time.monotonic(), item)
        return self._in_turn()

    def skip(self) -> list[Item]:
        """Give up on the missing messages. Gives those that follow them."""
        first = self._next or 0
        count = min((number - first) % LENGTH for number in self._early)
        self._missed |= {(first + step) % LENGTH for step in range(count)}
        self._next = (first + count) % LENGTH
        return self._in_turn()

    def restart(self) -> None:
        """The next number may be any."""
        self._next, self._missed = None, set()

    def _in_turn(self) -> list[Item]:
        items = []
        while self._next is not None and self._next in self._early:
            items.append(self._early.pop(self._next)[1])
            self._missed.discard(self._next)
            self._next = (self._next + 1) % LENGTH
        return items
