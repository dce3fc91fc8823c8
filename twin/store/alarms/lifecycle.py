"""The states of one alarm. Pure: a cause and a time in, the next state out.

All delays are assumed, and count on the plant's clock.
"""

from dataclasses import dataclass, replace
from typing import Literal

from twin.store.alarms.causes import Cause, Priority

State = Literal["normal", "unacknowledged", "acknowledged", "returned"]

RANK = {"high": 0, "medium": 1, "low": 2}
# A reconnect or a database restart is over before anyone could act. Degassing cannot wait, and
# the engine has already weighed the remaining kinds over minutes or cycles. A bad tag gives the
# sensor's own, more telling alarm the time to come first.
ON_DELAY_S = {
    "source": 30.0,
    "sensor": 60.0,
    "advice": 60.0,
    "service": 60.0,
    "database": 300.0,
    "tags": 1800.0,
}
OFF_DELAY_S = 300.0
MAX_OFF_DELAY_S = 7200.0
REMEMBERED_S = 6 * 3600.0  # a return within about one cycle is a repeat


@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm:
    """One alarm. `returned` means that its cause went before anyone acknowledged it."""

    key: str
    reactor: str | None
    kind: str
    priority: Priority
    message: str
    action: str
    suppressed: bool
    state: State = "normal"
    present: bool = True  # the cause, before any delay
    changed_s: float  # when `present` last changed
    raised_s: float | None = None
    repeats: int = 0
    acknowledged_by: str | None = None
    shelved_until_s: float | None = None
    shelved_by: str | None = None
    shelved_because: str | None = None

    @property
    def active(self) -> bool:
        """Raised, and not yet cleared."""
        return self.state in ("unacknowledged", "acknowledged")

    @property
    def quotes_advice(self) -> bool:
        """Whether its action is the wording of stripping advice or a plan, times included."""
        return self.key == f"reactor:{self.reactor}:degassing"

    @property
    def off_delay_s(self) -> float:
        """Doubles with each repeat, so that a coming and going cause makes one standing alarm."""
        return min(OFF_DELAY_S * (1 << min(self.repeats, 16)), MAX_OFF_DELAY_S)


def step(
    key: str, alarm: Alarm | None, cause: Cause | None, now_s: float
) -> tuple[Alarm | None, str | None]:
    """The alarm at `now_s` (None once it is forgotten), and the event to record, if any."""
    before = alarm
    if cause is not None:
        alarm = _observed(key, alarm, cause, now_s)
    elif alarm is None:
        return None, None
    elif alarm.present:
        hidden = alarm.suppressed and alarm.active  # then it clears out of view as well
        alarm = replace(alarm, present=False, changed_s=now_s, suppressed=hidden)
    alarm = replace(alarm, changed_s=min(alarm.changed_s, now_s))  # the clock may be set back
    held_s = now_s - alarm.changed_s

    if alarm.shelved_until_s is not None and now_s >= alarm.shelved_until_s:
        return unshelved(alarm), "unshelved"
    if alarm.present and not alarm.suppressed:
        if not alarm.active and held_s >= ON_DELAY_S.get(alarm.kind, 0.0):
            repeats = alarm.repeats + (alarm.raised_s is not None)
            return _annunciated(replace(alarm, raised_s=now_s, repeats=repeats)), "raised"
        if alarm.active and before and RANK[alarm.priority] < RANK[before.priority]:
            return _annunciated(alarm), "escalated"
    if not alarm.present:
        if alarm.active and held_s >= alarm.off_delay_s:
            in_view = not alarm.suppressed and alarm.shelved_until_s is None
            missed = in_view and alarm.state == "unacknowledged"
            return replace(alarm, state="returned" if missed else "normal"), "cleared"
        at_rest = alarm.state == "normal" and alarm.shelved_until_s is None
        if at_rest and (alarm.raised_s is None or held_s >= REMEMBERED_S):
            return None, None
    return alarm, None


def acknowledged(alarm: Alarm, who: str) -> Alarm:
    """Someone has seen it."""
    return replace(alarm, state="acknowledged" if alarm.active else "normal", acknowledged_by=who)


def unshelved(alarm: Alarm) -> Alarm:
    """Back in view; if it still stands, it asks to be acknowledged again."""
    alarm = replace(alarm, shelved_until_s=None, shelved_by=None, shelved_because=None)
    return _annunciated(alarm) if alarm.active else alarm


def _annunciated(alarm: Alarm) -> Alarm:
    return replace(alarm, state="unacknowledged", acknowledged_by=None)


def _observed(key: str, alarm: Alarm | None, cause: Cause, now_s: float) -> Alarm:
    if alarm is None:
        return Alarm(
            key=key,
            reactor=cause.reactor,
            kind=cause.kind,
            priority=cause.priority,
            message=cause.message,
            action=cause.action,
            suppressed=cause.suppressed,
            changed_s=now_s,
        )
    # The on-delay starts afresh after suppression: the first samples are then still on their way.
    steady = alarm.present and alarm.suppressed == cause.suppressed
    # A standing alarm keeps its highest priority, or a wavering one would escalate again and again.
    milder = alarm.active and RANK[cause.priority] > RANK[alarm.priority]
    return replace(
        alarm,
        priority=alarm.priority if milder else cause.priority,
        message=cause.message,
        action=cause.action,
        suppressed=cause.suppressed,
        present=True,
        changed_s=alarm.changed_s if steady else now_s,
    )
