"""The alarms in the store. Every change of state also goes to the audit trail."""

from collections.abc import Mapping
from dataclasses import asdict, replace

from connectors.errors import InputError
from twin.store import Health, Store
from twin.store.alarms.causes import causes_of
from twin.store.alarms.lifecycle import RANK, Alarm, acknowledged, step, unshelved
from twin.views import Snapshot

MAX_SHELVE_MIN = 24 * 60
_THE_TWIN = "twin"


def update_alarms(
    store: Store, snapshots: Mapping[str, Snapshot], health: Health | None, now_s: float
) -> None:
    """Raise, clear and unshelve. Give all reactors' snapshots, and the plant's time."""
    causes = causes_of(snapshots, health)
    with store.transaction():
        alarms = _load(store)
        for key in sorted(alarms.keys() | causes.keys()):
            alarm, event = step(key, alarms.get(key), causes.get(key), now_s)
            if alarm is None:
                store.alarms.remove(key)
            elif event:
                _record(store, alarm, event, _THE_TWIN, now_s)
            elif alarm != alarms.get(key):
                store.alarms.put(key, asdict(alarm))


def list_alarms(store: Store) -> list[Alarm]:
    """Those that stand, await acknowledgement, or are shelved or suppressed; most urgent first."""
    listed = [
        alarm
        for alarm in _load(store).values()
        if alarm.state != "normal" or alarm.shelved_until_s or (alarm.suppressed and alarm.present)
    ]
    return sorted(listed, key=_urgency)


def acknowledge(store: Store, key: str, who: str, now_s: float) -> None:
    """Record that someone has seen the alarm. A second time changes nothing."""
    with store.transaction():
        alarm = _find(store, key)
        if alarm.state in ("unacknowledged", "returned"):
            _record(store, acknowledged(alarm, who), "acknowledged", who, now_s)


def shelve(store: Store, key: str, who: str, now_s: float, *, minutes: float, reason: str) -> None:
    """Take the alarm out of view for a while. It comes back by itself."""
    if not 0 < minutes <= MAX_SHELVE_MIN:
        raise InputError(f"An alarm can be shelved for at most {MAX_SHELVE_MIN} min.")
    with store.transaction():
        alarm = replace(
            acknowledged(_find(store, key), who),
            shelved_until_s=now_s + 60 * minutes,
            shelved_by=who,
            shelved_because=reason,
        )
        _record(store, alarm, "shelved", who, now_s, minutes=minutes, reason=reason)


def unshelve(store: Store, key: str, who: str, now_s: float) -> None:
    """Bring a shelved alarm back early."""
    with store.transaction():
        alarm = _find(store, key)
        if alarm.shelved_until_s is not None:
            _record(store, unshelved(alarm), "unshelved", who, now_s)


def _urgency(alarm: Alarm) -> tuple[bool, int, bool, float]:
    is_seen = alarm.state != "unacknowledged"
    return not alarm.active, RANK[alarm.priority], is_seen, -(alarm.raised_s or 0.0)


def _load(store: Store) -> dict[str, Alarm]:
    return {key: Alarm(**fields) for key, fields in store.alarms.all().items()}


def _find(store: Store, key: str) -> Alarm:
    if (alarm := _load(store).get(key)) is None:
        raise InputError("That alarm is gone; look at the list again.")
    return alarm


def _record(store: Store, alarm: Alarm, event: str, who: str, now_s: float, **more: object) -> None:
    store.alarms.put(alarm.key, asdict(alarm))
    details = {"key": alarm.key, "priority": alarm.priority, "message": alarm.message, **more}
    store.audit.add(now_s, who, f"alarm-{event}", alarm.reactor, details)
