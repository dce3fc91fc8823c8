"""A run as files: what a historian and a laboratory would hand over, and the truth apart."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from connectors.samples import NO_TEXT, SampleBlock
from twin.simulation.virtual_plant.faults import InjectedFault
from twin.simulation.virtual_plant.plant import TIMEZONE, VirtualPlant
from twin.simulation.virtual_plant.sludge import LAB_SIEVES_UM
from twin.simulation.virtual_plant.truth import CycleTruth
from twin.store.outputs.cycles_csv import iso_time

_SIEVE_CLASSES = (
    f"<{LAB_SIEVES_UM[0]:g}",
    *(f"{finer:g}-{coarser:g}" for finer, coarser in pairwise(LAB_SIEVES_UM)),
    f">{LAB_SIEVES_UM[-1]:g}",
)
_TIMES = ("start_s", "strip_start_s", "end_s", "sampled_s", "reported_s")


class RunFiles:
    """Writes into a folder. `history.csv` has a column per tag and grows as samples come."""

    def __init__(self, plant: VirtualPlant, folder: Path) -> None:
        self._plant, self._folder = plant, folder
        self._tags = [tag for reactor in plant.reactors.values() for tag in reactor.tags]
        (folder / "plant.toml").write_text(
            plant.twin_toml(planned=True, probe_depth=True), encoding="utf-8"
        )
        (folder / "history.csv").write_text(",".join(["time", *self._tags]) + "\n", "utf-8")

    def append(self, block: SampleBlock) -> None:
        """Samples later than all before."""
        times_s, row = np.unique(block.time_s, return_inverse=True)
        column = np.array([self._tags.index(tag) + 1 for tag in block.tags], dtype=int)
        numbers, number = np.unique(block.value, return_inverse=True)
        words = np.array([*map(str, numbers.tolist()), *block.texts], dtype=object)
        word = np.where(block.text_index == NO_TEXT, number, numbers.size + block.text_index)
        cells = np.full((times_s.size, len(self._tags) + 1), "", dtype=object)
        cells[:, 0] = [_iso(time_s) for time_s in times_s.tolist()]
        cells[row, column[block.tag_index]] = words[word]
        with (self._folder / "history.csv").open("a", encoding="utf-8") as file:
            file.writelines(",".join(line) + "\n" for line in cells.tolist())

    def conclude(self, until_s: float) -> None:
        """The lab results, true cycles and faults up to that time."""
        reactors = self._plant.reactors.values()
        lab_columns = ("reactor", "sampled_s", "reported_s", "MLSS (g/L)", *_SIEVE_CLASSES)
        lab = (
            (result.reactor, result.sampled_s, result.reported_s, result.mlss_g_l, *result.g_l)
            for reactor in reactors
            for result in reactor.lab
            if result.known_s <= until_s
        )
        self._write("lab.csv", lab_columns, (dict(zip(lab_columns, r, strict=True)) for r in lab))
        columns = (
            "reactor",
            "sampled_s",
            "reported_s",
            "effluent TSS (mg/L)",
            "effluent TN (mg/L)",
        )
        samples = (
            (c.reactor, (c.start_s + c.end_s) / 2, c.reported_s, c.solids_mg_l, c.total_n_mg_l)
            for reactor in reactors
            for c in reactor.composites
            if c.reported_s <= until_s
        )
        self._write("effluent.csv", columns, (dict(zip(columns, s, strict=True)) for s in samples))
        cycles = (asdict(c) for reactor in reactors for c in reactor.truth if c.end_s <= until_s)
        self._write("truth.csv", [field.name for field in fields(CycleTruth)], cycles)
        faults = (asdict(f) for reactor in reactors for f in reactor.faults if f.start_s <= until_s)
        self._write("faults.csv", [field.name for field in fields(InjectedFault)], faults)

    def _write(
        self, name: str, columns: Iterable[str], rows: Iterable[Mapping[str, object]]
    ) -> None:
        table = pd.DataFrame(list(rows), columns=list(columns))
        times = {column: column.removesuffix("_s") for column in _TIMES if column in table}
        for column in times:
            table[column] = table[column].map(_iso)
        table = table.rename(columns=times).round(3).assign(simulated=True)
        table.to_csv(self._folder / name, index=False)


def _iso(time_s: float) -> str:
    return iso_time(time_s, ZoneInfo(TIMEZONE))
