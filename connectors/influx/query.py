"""Chunked InfluxQL, which every version speaks."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, cast

from connectors.influx.http import Http, database, short_body, status_problem

CHUNK_ROWS = 10_000
MAX_CHUNK_BYTES = 64_000_000
READ_BYTES = 2**20
NOT_INFLUXQL = "the answer is not InfluxQL's, or is cut short; check url"
SHORTER = "lower influxdb.history.window_h"
_VALUE = re.compile(r"\S")


class Chunk(NamedTuple):
    """Some rows of one series. The first column is the time, in microseconds."""

    tags: dict[str, str]
    columns: list[str]
    rows: list[list[Any]]


def query(http: Http, bucket: str, text: str) -> Iterator[Chunk]:
    """Raises ValueError with the remedy, also if the answer is cut short."""
    asked = {"q": text, "epoch": "u", "chunked": "true", "chunk_size": str(CHUNK_ROWS)}
    response = http.request("/query", asked | database(bucket))
    if response.status != 200:
        problem = status_problem(response.status, http.error_text(short_body(response)))
        raise ValueError(f"{problem}; {SHORTER}" if _is_too_long(problem) else problem)
    response.auto_close = False  # type: ignore[attr-defined]
    partial = False  # InfluxDB 3 answers an empty result with no body at all
    with io.BufferedReader(cast(io.RawIOBase, response)) as stream:
        for answer in _documents(stream):
            chunks, partial = _parse(answer)
            yield from (chunk for chunk in chunks if chunk.rows)
    if partial:
        raise ValueError(f"the answer was cut short; {SHORTER}")


def _is_too_long(problem: str) -> bool:
    """InfluxDB 3 Core reads only so many files for one query, and version 1 so many points."""
    return bool(re.search("file limit|parquet files|max-select", problem, re.I))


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


def _parse(answer: Any) -> tuple[list[Chunk], bool]:
    """One document's chunks, and whether more must follow."""
    try:
        (result,) = answer.get("results") or [answer]
        series = result.get("series", [])
        chunks = [
            Chunk(one.get("tags") or {}, one.get("columns", []), one.get("values", []))
            for one in series
        ]
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise ValueError(NOT_INFLUXQL) from None
    if "error" in result:  # also arrives with status 200
        problem = str(result["error"])
        remedy = SHORTER if _is_too_long(problem) else "check bucket and [influxdb.history]"
        raise ValueError(f"{problem}; {remedy}")
    return chunks, any(part.get("partial") for part in (result, *series))
