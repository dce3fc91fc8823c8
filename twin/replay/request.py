"""What a replay is asked to do."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

from connectors.errors import InputError
from twin.config import Config
from twin.replay.scenarios import WhatIf


@dataclass(frozen=True, slots=True, kw_only=True)
class ReplayOptions:
    """Times are ISO 8601, in each plant's own zone unless they have an offset."""

    plants: list[Config]
    out: Path
    files: list[Path] = field(default_factory=list)
    lab: list[Path] = field(default_factory=list)
    start: str | None = None
    end: str | None = None
    from_influxdb: bool = False
    to_influxdb: bool = False
    what_ifs: list[WhatIf] = field(default_factory=list)
    shown_cycles: list[str] = field(default_factory=list)
    brief: bool = False
    learned: Path | None = None  # the results of an earlier replay
    renamed_tags: bool = False
    scheduler: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.from_influxdb and self.files:
            raise InputError("both files and --from-influxdb are given; choose one source")
        if self.from_influxdb and not (self.start and self.end):
            raise InputError("--from-influxdb needs a period; add --from and --to")
        if self.brief and (self.shown_cycles or self.to_influxdb):
            other = "--influxdb" if self.to_influxdb else "--show-cycle"
            raise InputError(f"{other} needs the curves that --brief leaves out; remove --brief")
        if self.renamed_tags and not self.learned:
            raise InputError("--renamed-tags is about --learned; add that, or remove this")
        if self.lab and len(self.plants) > 1 and len(self.lab) != len(self.plants):
            raise InputError("with several plants, give one --lab for each --config, in order")
        for config in self.plants:
            name = config.plant.name
            if (self.from_influxdb or self.to_influxdb) and config.influxdb is None:
                raise InputError(f"the configuration of {name} has no [influxdb]; add that table")
            if not (self.files or self.from_influxdb or config.files.paths):
                raise InputError(
                    f"no history for {name}; name its files, list them as paths under [files], "
                    "or give --from-influxdb"
                )
            start_s, end_s = self.period_s(config.plant.zone)
            if start_s >= end_s:
                raise InputError(f"--to {self.end} is not after --from {self.start}; change one")
            self.shown_s(config.plant.zone)

    def period_s(self, zone: tzinfo) -> tuple[float, float]:
        """From, and up to but not including. A `--to` without a clock time includes its day."""
        start_s = _moment("--from", self.start, zone).timestamp() if self.start else -math.inf
        if not self.end:
            return start_s, math.inf
        whole_day = len(self.end.strip()) <= len("2024-03-01")
        return start_s, (_moment("--to", self.end, zone) + timedelta(whole_day)).timestamp()

    def shown_s(self, zone: tzinfo) -> list[float]:
        """The moments whose cycles are to be drawn."""
        return [_moment("--show-cycle", text, zone).timestamp() for text in self.shown_cycles]

    def lab_files(self, plant: int) -> list[Path]:
        """Those of the plant at that place in `plants`."""
        return self.lab if len(self.plants) == 1 else self.lab[plant : plant + 1]


def _moment(option: str, text: str, zone: tzinfo) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or not 1970 <= moment.year <= 2200:
        raise InputError(f"{option} {text}: not a time; write 2024-03-01 or 2024-03-01T06:00")
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)
