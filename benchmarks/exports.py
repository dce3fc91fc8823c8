"""Simulated historian exports of any length, for the replay benchmark."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from twin.simulation.virtual_plant import PLANTS, VirtualPlant

START = pd.Timestamp("2015-01-05", tz="UTC")
SIMULATED_DAYS = 28  # then repeated: the cost of a replay does not depend on the weather
MINUTES_A_YEAR = 365 * 1440


def minute_table(plant: VirtualPlant, days: int) -> pd.DataFrame:
    """A row for each minute and a column for each tag, as a historian would export them."""
    start_s = START.timestamp()
    block = plant.run_until(start_s + days * 86_400)
    grid_s = start_s + 60.0 * np.arange(1, days * 1440 + 1)
    columns = {}
    for at, tag in enumerate(block.tags):
        own = block.take(block.tag_index == at)
        last = np.maximum(np.searchsorted(own.time_s, grid_s, side="right") - 1, 0)
        words = np.array([*own.texts, ""], dtype=object)[own.text_index[last]]
        columns[tag] = words if tag.endswith("phase") else own.value[last].round(3)
    return pd.DataFrame(columns, index=pd.to_datetime(grid_s, unit="s", utc=True).rename("time"))


class RepeatedHistory:
    """Whole cycles of one simulated reactor, over and over."""

    def __init__(self) -> None:
        spec = PLANTS["low-oxygen"]
        undipped = replace(spec.instruments, bed_dipped=False)
        spec = replace(spec, reactors=("R1",), instruments=undipped)
        plant = VirtualPlant(spec, seed=1, start_s=START.timestamp())
        self.config_toml, self.planned_toml = plant.twin_toml(), plant.twin_toml(planned=True)
        table = minute_table(plant, SIMULATED_DAYS)
        feeding = (table["R1.phase"] == "feed").to_numpy()
        last_feed = np.flatnonzero(feeding[1:] & ~feeding[:-1])[-1] + 1
        self.header, *self._rows = table[:last_feed].to_csv(index=False).splitlines()

    def write(self, path: Path, minutes: int) -> None:
        """A wide CSV with times in ISO 8601."""
        first = np.datetime64(START.tz_localize(None), "s")
        with path.open("w", encoding="utf-8") as file:
            file.write(f"time,{self.header}\n")
            for begin in range(0, minutes, len(self._rows)):
                times = first + 60 * np.arange(begin, min(begin + len(self._rows), minutes))
                pairs = zip(times.astype(str).tolist(), self._rows, strict=False)
                file.writelines(f"{time}Z,{row}\n" for time, row in pairs)
