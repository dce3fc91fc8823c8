"""The embedded SQLite store, where the service, replay and the page meet."""

from twin.store.backups import back_up
from twin.store.database import StoreError
from twin.store.health import Health, InfluxHealth, SourceHealth, is_alive, plant_now_s
from twin.store.store import LIVE_NAME, Store

__all__ = [
    "LIVE_NAME",
    "Health",
    "InfluxHealth",
    "SourceHealth",
    "Store",
    "StoreError",
    "back_up",
    "is_alive",
    "plant_now_s",
]
