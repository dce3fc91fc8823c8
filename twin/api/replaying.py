"""A replay of DataFrames. They become files, so that they take the command's own path."""

import difflib
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.names import split_unit
from connectors.files.table import folded
from twin.api.result import Replay
from twin.config import Config, load_config
from twin.config.loading import check_tables
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants

FilePath = str | PathLike[str]
LabSheet = pd.DataFrame | FilePath
_TIME = "time of the sample"


def replay(
    history: pd.DataFrame,
    config: FilePath | Mapping[str, Any] | Config,
    lab: LabSheet | Sequence[LabSheet] | None = None,
    *,
    out: FilePath | None = None,
) -> Replay:
    """Run a plant's history through the twin, as `nereda-twin replay` does.

    `history` has an index of times with a time zone, and a column for each tag that the
    configuration maps. An empty cell is no sample. `config` is the path of the configuration, or
    its tables as a dict. `lab` is a lab sheet, its path, or a list of such. With `out`, the
    command's files are written to that folder as well.

    Bad input raises `InputError`. What the command would warn of is a `UserWarning`.
    """
    plant = _plant(config)
    samples = _samples(history, plant)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        samples.to_parquet(export := scratch / "history.parquet", index=False)
        request = ReplayOptions(
            plants=[plant.model_copy(update={"files": _settings(plant.files)})],
            out=scratch / "results" if out is None else Path(out),
            files=[export],
            lab=_sheets(lab, scratch),
            workers=1,  # more processes would run the caller's script again
        )
        try:
            (outcome,) = replay_plants(request)
        except InputError as error:
            raise InputError(str(error).replace(str(scratch / "_")[:-1], "")) from None
        result = Replay.read(request.out, outcome, wrote=out is not None)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result


def _plant(config: FilePath | Mapping[str, Any] | Config) -> Config:
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return check_tables(dict(config), Config, origin="config")
    return load_config(Path(config))


def _settings(files: FileSettings) -> FileSettings:
    """The layout of the plant's exports says nothing of a DataFrame's."""
    return FileSettings(time_column=_TIME, decimal=files.decimal, good_quality=files.good_quality)


def _samples(history: pd.DataFrame, plant: Config) -> pd.DataFrame:
    if not isinstance(history, pd.DataFrame):
        raise InputError(f"history is a {type(history).__name__}; give a pandas DataFrame")
    times = history.index
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(
            "history needs an index of times, and a column for each tag; set one with "
            "history.set_index(pd.to_datetime(history['time'], utc=True))"
        )
    if times.tz is None:
        raise InputError(
            "history has naive times, without a time zone; say which they are in, as in "
            f"history.tz_localize({str(plant.plant.zone)!r})"
        )
    if times.hasnans:
        raise InputError(
            f"history has {len(times) - len(times.dropna())} rows without a time; drop them"
        )
    if history.empty:
        raise InputError("history is empty; check the period that you selected")
    history = history.set_axis([str(column) for column in history.columns], axis="columns")
    if twice := history.columns[history.columns.duplicated()].tolist():
        raise InputError(f"history has two columns named {twice[0]!r}; keep one")
    _require_tags(history.columns.tolist(), plant)
    # A column of Parquet has one type, and a historian puts words such as "Bad" among numbers.
    mixed = [name for name, kind in history.dtypes.items() if kind == "object"]
    history = history.astype(dict.fromkeys(mixed, "string"))
    return history.tz_convert("UTC").reset_index(names=_TIME)


def _require_tags(columns: list[str], plant: Config) -> None:
    have = {folded(name) for column in columns for name in (column, split_unit(column)[0])}
    tags = dict.fromkeys(mapped.tag for reactor in plant.reactors for mapped in reactor.tags)
    if missing := [tag for tag in tags if folded(tag) not in have]:
        spare = [column for column in columns if column not in tags]
        close = [name for tag in missing for name in difflib.get_close_matches(tag, spare, n=1)]
        raise InputError(
            f"history has no column for the tag {', '.join(map(repr, missing))}"
            + (f" (close names: {', '.join(map(repr, close))})" if close else "")
            + "; rename the column, or take the tag out of the configuration"
        )


def _sheets(lab: LabSheet | Sequence[LabSheet] | None, scratch: Path) -> list[Path]:
    if isinstance(lab, pd.DataFrame | str | PathLike):
        return [_sheet(lab, scratch / "lab.csv")]
    return [_sheet(each, scratch / f"lab-{n}.csv") for n, each in enumerate(lab or (), 1)]


def _sheet(lab: LabSheet, path: Path) -> Path:
    if not isinstance(lab, pd.DataFrame):
        return Path(lab)
    if isinstance(lab.index, pd.DatetimeIndex) and lab.index.name is None:
        lab = lab.rename_axis("time")
    lab.to_csv(path, index=any(lab.index.names))
    return path
