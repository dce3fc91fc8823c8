"""A plant's history from InfluxDB, over chunked InfluxQL, which every version speaks."""

import codecs
import io
import json
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, cast

import numpy as np

from connectors.errors import InputError
from connectors.influx.http import (
    NETWORK_ERRORS,
    Http,
    database,
    network_problem,
    short_body,
    status_problem,
)
from connectors.influx.lines import nanoseconds
from connectors.influx.settings import InfluxHistorySettings, InfluxSettings
from connectors.samples import NO_TEXT, Sample, SampleBlock
from connectors.values import Unusable, clean_value

CHUNK_ROWS = 10_000
MAX_CHUNK_BYTES = 64_000_000
MAX_WINDOW_SAMPLES = 50_000_000
READ_BYTES = 2**20
NOT_INFLUXQL = "the answer is not InfluxQL's, or is cut short; check url"
_VALUE = re.compile(r"\S")


def read_blocks(
    settings: InfluxSettings, tags: Collection[str], start_s: float, end_s: float
) -> Iterator[SampleBlock]:
    """The samples from `start_s` up to, not including, `end_s`: a sorted block per window.

    Raises InputError rather than give part of a window.
    """
    selections = {tag: _selection(tag, settings.history) for tag in sorted(tags)}
    http = Http(settings)
    try:
        while start_s < end_s:
            stop_s = min(start_s + settings.history.window_h * 3600, end_s)
            period = f"time >= {nanoseconds(start_s)} AND time < {nanoseconds(stop_s)}"
            blocks, count = [], 0
            for tag, selection in selections.items():
                for rows in _query(http, settings, f"{selection} {period}"):
                    blocks.append(_block(tag, rows))
                    if (count := count + len(rows)) > MAX_WINDOW_SAMPLES:
                        raise ValueError("too many samples at once; lower history.window_h")
            if blocks:
                yield SampleBlock.join(blocks).sorted()
            start_s = stop_s
    except NETWORK_ERRORS as error:
        raise InputError(f"InfluxDB at {settings.url}: {network_problem(error)}") from None
    except ValueError as error:
        raise InputError(f"InfluxDB at {settings.url}: {error}") from None
    finally:
        http.pool.clear()


def _selection(tag: str, history: InfluxHistorySettings) -> str:
    """The query for one tag, up to where its time range follows."""
    if history.measurement:
        measurement, field, filters = history.measurement, history.field, {history.tag_key: tag}
    else:
        series, _, field = tag.partition("#")
        measurement, *pairs = series.split(",")
        if not all("=" in pair for pair in pairs):
            raise InputError(
                f"tag {tag!r}: write it as measurement,key=value#field, or set "
                "influxdb.history.measurement"
            )
        filters = dict(pair.split("=", 1) for pair in pairs)
    name, text = '"', "'"
    where = [f"{_quoted(key, name)} = {_quoted(value, text)} AND" for key, value in filters.items()]
    source = f"{_quoted(field or history.field, name)} FROM {_quoted(measurement, name)}"
    return f"SELECT {source} WHERE {' '.join(where)}"


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def _query(http: Http, settings: InfluxSettings, text: str) -> Iterator[list[list[Any]]]:
    query = {"q": text, "epoch": "u", "chunked": "true", "chunk_size": str(CHUNK_ROWS)}
    response = http.request("/query", query | database(settings.history.bucket or settings.bucket))
    if response.status != 200:
        raise ValueError(status_problem(response.status, http.error_text(short_body(response))))
    response.auto_close = False  # type: ignore[attr-defined]
    partial = False  # InfluxDB 3 answers an empty result with no body at all
    with io.BufferedReader(cast(io.RawIOBase, response)) as stream:
        for answer in _documents(stream):
            rows, partial = _parse(answer)
            if rows:
                yield rows
    if partial:
        raise ValueError("the answer was cut short; lower influxdb.history.window_h")


def _documents(stream: io.BufferedIOBase) -> Iterator[Any]:
    """JSON values in a row. Versions 1 and 2 put a newline between them, and version 3 nothing."""
    text, decoder, utf8 = "", json.JSONDecoder(), codecs.getincrementaldecoder("utf-8")("replace")
    # Each read is as long as what is still unparsed, so that a large chunk is tried few times.
    while piece := stream.read(max(READ_BYTES, len(text))):
        text, at = text + utf8.decode(piece), 0
        with suppress(ValueError, RecursionError):
            while start := _VALUE.search(text, at):
                answer, at = decoder.raw_decode(text, start.start())
                yield answer
        if len(text := text[at:]) > MAX_CHUNK_BYTES:
            break
    if text.strip():
        raise ValueError(NOT_INFLUXQL)


def _parse(answer: Any) -> tuple[list[list[Any]], bool]:
    """A chunk's rows, and whether more must follow."""
    try:
        (result,) = answer.get("results") or [answer]
        series = result.get("series", [])
        rows = [row for one in series for row in one.get("values", [])]
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise ValueError(NOT_INFLUXQL) from None
    if "error" in result:  # also arrives with status 200
        raise ValueError(f"{result['error']}; check bucket and [influxdb.history]")
    return rows, any(part.get("partial") for part in (result, *series))


def _block(tag: str, rows: list[list[Any]]) -> SampleBlock:
    if not all(isinstance(row[1], int | float) for row in rows):
        return SampleBlock.of(Sample(tag, row[0] / 1e6, _word(row[1])) for row in rows)
    table = np.array(rows, dtype=np.float64)
    return SampleBlock(
        tags=(tag,),
        tag_index=np.zeros(len(rows), np.int32),
        time_s=table[:, 0] / 1e6,
        value=table[:, 1].copy(),
        texts=(),
        text_index=np.full(len(rows), NO_TEXT, np.int32),
        quality=np.zeros(len(rows), np.uint8),
    )


def _word(raw: object) -> float | str | None:
    try:
        return clean_value(raw, word_allowed=True)
    except Unusable:
        return None
