"""A finished replay's results, to InfluxDB through the outbox."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from connectors.errors import InputError
from connectors.influx.writer import InfluxWriter
from twin.config import Config
from twin.store import Store
from twin.store.outputs.exporter import Exporter
from twin.store.outputs.outbox import drain

CYCLES_PER_DRAIN = 20  # keeps the outbox small


def check_server(config: Config) -> None:
    """Refuse now, and not after an hour's work."""
    assert config.influxdb is not None
    with InfluxWriter(config.influxdb) as writer:
        if problem := writer.check():
            raise InputError(f"InfluxDB at {config.influxdb.url}: {problem}")


def write_results(config: Config, path: Path, progress: Callable[[float], None]) -> tuple[int, str]:
    """How many points were written, and a warning if any were refused.

    A point's series and time follow from the data, so a second replay overwrites the first.
    """
    assert config.influxdb is not None
    exporter, written, refused = Exporter(config), 0, 0
    with Store(path) as store:
        cycles = store.cycles.between()
        for at in range(0, len(cycles), CYCLES_PER_DRAIN):
            lines = []
            for cycle in cycles[at : at + CYCLES_PER_DRAIN]:
                key = (cycle.reactor, cycle.start_s)
                whole = replace(cycle, detail=store.cycles.detail(*key))
                lines += exporter.of_records([*store.advice.of_cycle(*key), whole])
            store.outbox.add(lines)
            try:
                counts = drain(store, config.influxdb)
            except InputError as error:
                raise InputError(
                    f"{error}. The results in {path.parent} are complete; replay again to fill "
                    "InfluxDB"
                ) from None
            written, refused = written + counts[0], refused + counts[1]
            progress(at / len(cycles))
        reasons = [point["reason"] for point in store.outbox.refused(1)]
    return written, f"InfluxDB refused {refused:,} points: {reasons[0]}" if refused else ""
