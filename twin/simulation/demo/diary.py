"""What the demo's plant was told, so that a later start can make the same plant again."""

from dataclasses import asdict
from typing import Any

from twin.simulation.virtual_plant import VirtualReactor
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.playback import Setting
from twin.store import Store

FOLLOWED, STEERED_FROM = "demo_followed", "demo_steered_from"


class Diary:
    """It holds a reactor's setting at each stop where that changed."""

    def __init__(self, store: Store, steered_from_s: float) -> None:
        """The plant follows plans from that time on, unless an earlier start has fixed another."""
        self._store = store
        self._entries: dict[str, list[Any]] = store.document(FOLLOWED) or {}
        self._last: dict[str, Setting] = {}  # by reactor, within its running cycle
        self.steered_from_s: float = store.document(STEERED_FROM) or steered_from_s
        store.save_document(STEERED_FROM, self.steered_from_s)

    def noted(self, reactor: VirtualReactor, setting: Setting) -> Setting:
        """Keep what the reactor is told now."""
        if setting != self._last.get(reactor.name, Setting()) or _key(reactor) in self._entries:
            self._entries[_key(reactor)] = [asdict(setting.orders), setting.pressure_m_h]
            self._store.save_document(FOLLOWED, self._entries)
        return self._told(reactor, setting)

    def as_before(self, reactor: VirtualReactor) -> Setting:
        """What it was told at this stop."""
        if not (entry := self._entries.get(_key(reactor))):
            return self._told(reactor, self._last.get(reactor.name, Setting()))
        orders, pressure_m_h = entry
        return self._told(reactor, Setting(Orders(**orders), pressure_m_h))

    def _told(self, reactor: VirtualReactor, setting: Setting) -> Setting:
        self._last[reactor.name] = Setting() if reactor.at_stripping else setting
        return setting


def _key(reactor: VirtualReactor) -> str:
    return f"{reactor.name} {reactor.time_s:.0f}"
