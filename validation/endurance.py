"""Memory and store size of the live pipeline over half a simulated year. Needs Linux."""

import os
import tempfile
from pathlib import Path

from connectors.samples import SampleBlock
from tests.twin.service.rig import small_config
from twin.config import Config
from twin.service.processor import Processor
from twin.service.warmup import made_up_samples
from twin.store import Store
from validation.pages import miss, table

DAYS = 180
CYCLE_MIN = 360
SHOWN_DAYS = (30, 60, 120, DAYS)
FLAT_MB = 10
START_S = 1.5e9


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _days(store: Store) -> list[tuple[int, int, float, float, float]]:
    """For each day: cycles, points waiting, and MB of memory, checkpoint and store."""
    away = {"url": "http://127.0.0.1", "bucket": "never sent to"}
    tables = small_config(influxdb=away).model_dump(exclude_unset=True)
    tables["reactors"][0]["plan"] = {"settle_min": 30, "wait_min": [1, 15]}
    processor, days = Processor(Config.model_validate(tables), store), []
    for day in range(DAYS):
        for first in range(1440 * day, 1440 * (day + 1), CYCLE_MIN):
            minutes = range(first, first + CYCLE_MIN)
            block = SampleBlock.of(made_up_samples("R1/", START_S, minutes, CYCLE_MIN))
            wall_s = START_S + 60 * minutes[-1]
            store.journal.append(wall_s, "plant", block)
            processor.step(wall_s + 60)
        counts = (store.cycles.counts()["R1"], store.outbox.waiting())
        checkpoint_mb = len(store.read_bytes("checkpoint") or b"") / 1e6
        days.append((*counts, _resident_mb(), checkpoint_mb, store.path.stat().st_size / 1e6))
    return days


def section() -> str:
    """For the page on resilience. Run it first: memory that other work frees could hide a leak."""
    with tempfile.TemporaryDirectory() as scratch, Store(Path(scratch) / "twin.sqlite") as store:
        days = _days(store)
    memory_mb = [day[2] for day in days]
    growth_mb = max(memory_mb[-30:]) - max(memory_mb[30:60])
    yearly_gb = (days[-1][4] - days[-31][4]) / 30 * 365 / 1000
    header = ("Day", "Cycles", "Points waiting", "Memory, MB", "Checkpoint, MB", "Store, MB")
    formats = (",", ",", ".0f", ".2f", ".0f")
    rows = [(day, *map(format, days[day - 1], formats)) for day in SHOWN_DAYS]
    return f"""
## Endurance

One reactor with a plan goes through the service's journal, ordering, live engine, store and outbox
for {DAYS} days, on a pretend clock and with default settings. The samples are made up: one plain
cycle, repeated, with a sample a minute. InfluxDB is away throughout, so every point stays in the
outbox. The connections and the page are not part of this run. A process that has compiled the
kernels itself holds about 150 MB more than one that found them cached.

{table(header, rows)}

The highest resident memory of the last month differs by {growth_mb:+.1f} MB from that of the
second month{miss(growth_mb < FLAT_MB, f"growth of less than {FLAT_MB} MB")}.
At the rate of its last month, the store grows by {yearly_gb:.2f} GB a year.
"""
