"""How far the models have come: as stored, and as other threads may see it."""

import math
from dataclasses import dataclass, field

from twin.store import Store
from twin.store.health import DataTrouble
from twin.views import Snapshot

CHECKPOINT = "checkpoint"
PROGRESS = "progress"
# Stored more often than the checkpoint: how far the foremost reactor has come, and each.
WATERMARK, REACHED = "watermark", "reached"


@dataclass(frozen=True, slots=True, kw_only=True)
class View:
    """Replaced as a whole after every step."""

    snapshots: dict[str, Snapshot] = field(default_factory=dict)
    wall_s: float | None = None  # None until the first step
    plant_time_s: float | None = None  # at wall_s
    watermark_s: float = -math.inf
    entry_id: int = 0
    failures: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    troubles: list[DataTrouble] = field(default_factory=list)

    def plant_now_s(self, wall_s: float, speed: float) -> float | None:
        """The plant's clock a little later."""
        if self.plant_time_s is None or self.wall_s is None:
            return None
        return self.plant_time_s + speed * max(0.0, wall_s - self.wall_s)


def resume_from_s(store: Store, reactor: str | None = None) -> float | None:
    """From when sources should refill: all before it is journalled. None for a new store.

    A tag's newest stamp would not do: a crash may have come between it and the refill behind it.
    """
    watermark_s = (store.document(REACHED) or {}).get(reactor, store.document(WATERMARK))
    if watermark_s is not None and math.isfinite(watermark_s):
        return float(watermark_s)
    if reactor and math.isfinite(foremost_s := store.document(WATERMARK) or math.inf):
        return float(foremost_s)  # it has had no data yet
    entries = store.journal.after(0, 50_000)
    damaged_s = [lost.first_s for lost in store.damage.of("journal") if lost.first_s]
    return min([*(float(e.block.time_s.min()) for e in entries), *damaged_s], default=None)


def note_start(store: Store, wall_s: float) -> float | None:
    """When a service first started here, unless that is now. It may have journalled nothing."""
    first_s: float | None = store.document("first_start")
    if first_s is None:
        store.save_document("first_start", wall_s)
    return first_s
