"""Alarms after ISA-18.2: few, each with a priority and an action, and without chatter."""

from twin.store.alarms.lifecycle import Alarm
from twin.store.alarms.register import (
    MAX_SHELVE_MIN,
    acknowledge,
    list_alarms,
    shelve,
    unshelve,
    update_alarms,
)

__all__ = [
    "MAX_SHELVE_MIN",
    "Alarm",
    "acknowledge",
    "list_alarms",
    "shelve",
    "unshelve",
    "update_alarms",
]
