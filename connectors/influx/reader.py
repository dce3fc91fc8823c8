"""A plant's history from InfluxDB: one series for each tag, with the quality beside its values."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from connectors.beside import ROLE_WORDS, Role, plain_code, role_of, verdict
from connectors.errors import InputError
from connectors.files.quality import QualityRule
from connectors.influx.http import NETWORK_ERRORS, Http, network_problem
from connectors.influx.lines import nanoseconds
from connectors.influx.query import SHORTER, Chunk, query
from connectors.influx.settings import InfluxHistorySettings, InfluxSettings
from connectors.samples import NO_TEXT, Quality, Sample, SampleBlock
from connectors.values import Unusable, clean_value

MAX_WINDOW_SAMPLES = 50_000_000
Window = tuple[float, float]


def _fields_beside() -> str:
    """A wide net for the server to cast; `role_of` judges what it brings."""
    words = " ".join(ROLE_WORDS.values()).split()
    short = "|".join(word for word in words if len(word) < 3)
    return f"/(?i){'|'.join(word for word in words if len(word) >= 3)}|(^|[^a-z])({short})$/"


def read_blocks(
    settings: InfluxSettings,
    tags: Collection[str],
    start_s: float,
    end_s: float,
    *,
    good_quality: Collection[int | str] = (),
    warn: Callable[[str], None],
) -> Iterator[SampleBlock]:
    """The samples from `start_s` up to, not including, `end_s`: a sorted block per window.

    Raises InputError rather than give part of a window. `warn` hears of all that is not used.
    """
    http, step_s = Http(settings), settings.history.window_h * 3600
    windows = [(at, min(at + step_s, end_s)) for at in np.arange(start_s, end_s, step_s).tolist()]
    ask = partial(query, http, settings.history.bucket or settings.bucket)
    once = cache(warn)
    try:
        signals = [
            _Signal(tag, settings.history, ask, windows, good_quality, once) for tag in sorted(tags)
        ]
        for window in windows:
            blocks, count = [], 0
            for block in (block for signal in signals for block in signal.blocks(window)):
                blocks.append(block)
                if (count := count + len(block)) > MAX_WINDOW_SAMPLES:
                    raise ValueError(f"too many samples at once; {SHORTER}")
            if blocks:
                yield SampleBlock.join(blocks).sorted()
    except NETWORK_ERRORS as error:
        raise InputError(f"InfluxDB at {settings.url}: {network_problem(error)}") from None
    except ValueError as error:
        raise InputError(f"InfluxDB at {settings.url}: {error}") from None
    finally:
        http.pool.clear()


class _Signal:
    """One tag's samples."""

    def __init__(
        self,
        tag: str,
        history: InfluxHistorySettings,
        ask: Callable[[str], Iterator[Chunk]],
        windows: list[Window],
        good_quality: Collection[int | str],
        warn: Callable[[str], None],
    ) -> None:
        self._tag, self._ask, self._windows = tag, ask, windows
        self._good, self._warn = good_quality, warn
        self._measurement, self._field, self._filters = _place(tag, history)
        self._series: dict[str, str] | None = None
        self._rules: dict[str, QualityRule] = {}

    def blocks(self, window: Window) -> Iterator[SampleBlock]:
        for chunk in self._chunks(window):
            self._check_series(chunk)
            quality = np.zeros(len(chunk.rows), np.uint8)
            for key, role, marks in self._marks(chunk):
                judged = {mark: self._judge(key, role, mark) for mark in set(marks)}
                quality = np.maximum(quality, np.array([judged[m] for m in marks], np.uint8))
            yield replace(self._block(chunk.rows), quality=quality)

    def _chunks(self, window: Window) -> Iterator[Chunk]:
        name, text = '"', "'"
        where = [f"{_quoted(k, name)} = {_quoted(v, text)}" for k, v in self._filters.items()]
        where += [f"time >= {nanoseconds(window[0])}", f"time < {nanoseconds(window[1])}"]
        for chunk in self._ask(
            f"SELECT {_quoted(self._field, name)}, {_fields_beside()} "
            f"FROM {_quoted(self._measurement, name)} WHERE {' AND '.join(where)} GROUP BY *"
        ):
            # A row without the value is another field's, unless it says that ours went bad.
            own = [at for at, key in enumerate(chunk.columns) if self._is_own_mark(key, at)]
            rows = [
                r for r in chunk.rows if r[1] is not None or any(r[at] is not None for at in own)
            ]
            if rows:
                yield chunk._replace(rows=rows)

    def _is_own_mark(self, key: str, at: int) -> bool:
        role = role_of(key, self._field) if at > 1 else None
        return role == "quality" and (self._field == "value" or role_of(key) is None)

    def _role(self, key: str) -> Role | None:
        is_value = re.fullmatch(rf"{re.escape(self._field)}(_\d+)?", key)  # selected twice
        return None if is_value or key in self._filters else role_of(key, self._field)

    def _check_series(self, chunk: Chunk) -> None:
        """Series that differ only in a quality are one signal. Any others are not."""
        series = {key: name for key, name in chunk.tags.items() if name and not self._role(key)}
        first = self._series = series if self._series is None else self._series
        if series != first:
            keys = sorted(key for key in first | series if first.get(key) != series.get(key))
            one, other = (",".join(f"{k}={s.get(k, '')}" for k in keys) for s in (first, series))
            chosen = "".join(f",{key}={name}" for key, name in self._filters.items())
            raise ValueError(
                f"tag {self._tag!r} matches several series, such as {one} and {other}; name one, "
                f"as in {self._measurement}{chosen},{one}#{self._field}, without "
                "influxdb.history.measurement"
            )

    def _marks(self, chunk: Chunk) -> Iterator[tuple[str, Role, list[Any]]]:
        for at, key in enumerate(chunk.columns[2:], 2):
            if role := self._role(key):
                yield key, role, [row[at] for row in chunk.rows]
        for key, mark in chunk.tags.items():
            if role := self._role(key):
                yield key, role, [mark] * len(chunk.rows)

    def _judge(self, key: str, role: Role, mark: object) -> Quality:
        if mark in (None, ""):
            return Quality.GOOD
        if role == "time":
            self._warn(f"Tag {self._tag!r}: {key!r} is not used. Each point's own time is.")
            return Quality.GOOD
        if role == "quality":
            return self._rule(key).of(_cell(mark))
        if (said := verdict(key, role, mark, "opc-da")) is None:
            self._warn(f"Tag {self._tag!r}: {key!r} is not used where it is not a clear quality.")
        return said or Quality.GOOD

    def _rule(self, key: str) -> QualityRule:
        """What a code means shows only beside the others, so the whole period is looked through."""
        if key not in self._rules:
            chunks = (chunk for window in self._windows for chunk in self._chunks(window))
            found = (marks for c in chunks for name, _, marks in self._marks(c) if name == key)
            cells = {_cell(mark) for marks in found for mark in set(marks) if mark is not None}
            self._rules[key] = QualityRule(
                cells, one_is_good=False, good=self._good, origin=f"InfluxDB, tag {self._tag!r}"
            )
        return self._rules[key]

    def _block(self, rows: list[list[Any]]) -> SampleBlock:
        if not all(isinstance(row[1], int | float) for row in rows):
            return SampleBlock.of(Sample(self._tag, r[0] / 1e6, self._word(r[1])) for r in rows)
        table = np.array([row[:2] for row in rows], dtype=np.float64)
        return SampleBlock(
            tags=(self._tag,),
            tag_index=np.zeros(len(rows), np.int32),
            time_s=table[:, 0] / 1e6,
            value=table[:, 1].copy(),
            texts=(),
            text_index=np.full(len(rows), NO_TEXT, np.int32),
            quality=np.zeros(len(rows), np.uint8),
        )

    def _word(self, raw: object) -> float | str | None:
        try:
            return clean_value(raw, word_allowed=True)
        except Unusable:
            if raw is not None:
                self._warn(f"Tag {self._tag!r}: what is neither a number nor a word is not used.")
            return None


def _place(tag: str, history: InfluxHistorySettings) -> tuple[str, str, dict[str, str]]:
    """The measurement, the field, and the tags that choose the series."""
    if history.measurement:
        return history.measurement, history.field, {history.tag_key: tag}
    series, _, field = tag.partition("#")
    measurement, *pairs = series.split(",")
    if not all("=" in pair for pair in pairs):
        raise InputError(
            f"tag {tag!r}: write it as measurement,key=value#field, or set "
            "influxdb.history.measurement"
        )
    return measurement, field or history.field, dict(pair.split("=", 1) for pair in pairs)


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def _cell(mark: object) -> str:
    """As a file would hold it."""
    return str(plain_code(mark)).lower()
