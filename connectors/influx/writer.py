"""Writing lines and knowing what became of each."""

import json
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import NamedTuple, Self

from influxdb_client import InfluxDBClient, WritePrecision, WriteService
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from connectors.influx.http import (
    NETWORK_ERRORS,
    Http,
    database,
    network_problem,
    short_body,
    status_problem,
)
from connectors.influx.settings import InfluxSettings

MAX_RETRY_AFTER_S = 3600.0
NO_ORG = "-"  # the client insists on one; servers without organisations ignore it
TOO_LARGE = 413
# Status alone does not tell: a 422 may be about the server's limits, and a 500 about one old point.
_POINT_AT_FAULT = re.compile(
    r"unable to parse|parsing failed|line protocol|type conflict|invalid (column|field|tag)"
    r"|(beyond|outside( of)?( the)?) retention",
    re.I,
)
_SERVER_FULL = re.compile(r"limit exceeded|exceed.{0,40} limit|limit reached|max.series", re.I)
_DROPPED = re.compile(r"dropped=(\d+)")


@dataclass(frozen=True, slots=True, kw_only=True)
class WriteResult:
    """With `retry`, send the whole batch again later; otherwise all but `refused` are stored."""

    retry: bool = False
    error: str | None = None
    retry_after_s: float | None = None
    refused: dict[int, str] = field(default_factory=dict)  # reasons, by place in the batch


class _Answer(NamedTuple):
    status: int
    text: str
    retry_after: str | None

    @property
    def stored(self) -> bool:
        return self.status in (200, 204) and not self.text


class InfluxWriter:
    """Blocks until the server has answered, so that nothing counts as written before it is."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._http = Http(settings)
        self._client = InfluxDBClient(
            settings.url,
            self._http.token,
            org=settings.org or NO_ORG,
            timeout=round(settings.timeout_s * 1000),
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the connections."""
        self._client.close()
        self._http.pool.clear()

    def write(self, lines: Sequence[str]) -> WriteResult:
        """Store these lines. Writing a point twice stores it once."""
        refused: dict[int, str] = {}
        spans = [range(len(lines))] if lines else []
        while spans:
            span = spans.pop()
            try:
                answer = self._post("\n".join(lines[span.start : span.stop]).encode())
            except NETWORK_ERRORS as error:
                return WriteResult(retry=True, error=network_problem(error))
            if answer.stored:
                continue
            problem = self._problem(answer)
            if not _about_points(answer):
                return WriteResult(retry=True, error=problem, retry_after_s=_wait_s(answer))
            dropped = _DROPPED.search(answer.text)
            if len(span) == 1 or (dropped and int(dropped[1]) == len(span)):
                refused |= dict.fromkeys(span, problem)
            else:  # no version says reliably which lines it kept, so halve until it is plain
                spans += [span[len(span) // 2 :], span[: len(span) // 2]]
        return WriteResult(refused=refused)

    def check(self) -> str | None:
        """What is wrong with address, token or bucket, if anything. Stores no point."""
        try:
            if (names := self._databases_of_version_3()) is not None:
                return _missing_database(self._settings.bucket, names)
            answer = self._post(b"# nereda-twin check\n")
        except NETWORK_ERRORS as error:
            return network_problem(error)
        no_points = answer.status == 400 and re.search("requires points|empty", answer.text)
        return None if answer.stored or no_points else self._problem(answer)

    def _databases_of_version_3(self) -> list[str] | None:
        """That version creates whatever database a write names, so a write proves nothing."""
        short_body(ping := self._http.request("/ping", {}))
        if not ping.headers.get("X-Influxdb-Version", "").lstrip("v").startswith("3"):
            return None
        body = short_body(self._http.request("/query", {"q": "SHOW DATABASES"}))
        try:
            return [row[0] for row in json.loads(body)["results"][0]["series"][0]["values"]]
        except (ValueError, LookupError, TypeError):  # as with a token that may only write
            return None

    def _post(self, body: bytes) -> _Answer:
        if self._settings.api == "v1":
            response = self._http.request("/write", database(self._settings.bucket), body)
            return self._answer(response.status, short_body(response), response.headers)
        try:
            # Not the client's WriteApi, which takes a proxy's login page for a confirmation.
            response = WriteService(self._client.api_client).post_write(
                self._client.org,
                self._settings.bucket,
                body,
                precision=WritePrecision.NS,
                content_type="text/plain; charset=utf-8",
                _preload_content=False,
            )
        except ApiException as error:
            if not error.status:  # the client's wrapper around a TLS failure
                raise HTTPError(error.reason) from error
            return self._answer(error.status, error.body, error.headers or {})
        return self._answer(response.status, short_body(response), response.headers)

    def _answer(self, status: int, body: bytes | str, headers: Mapping[str, str]) -> _Answer:
        return _Answer(status, self._http.error_text(body), headers.get("Retry-After"))

    def _problem(self, answer: _Answer) -> str:
        problem = status_problem(answer.status, answer.text)
        if _SERVER_FULL.search(answer.text):
            return f"{problem}; make room on the server, or raise that limit"
        if answer.status in (400, 404) and re.search(r"organi[sz]ation|\borg(ID)?\b", answer.text):
            return (
                f"{problem}; {'correct' if self._settings.org else 'InfluxDB 2 needs the key'} org"
            )
        if answer.status != 404:
            return problem
        if self._settings.api == "v2" and not re.search("bucket|database", answer.text):
            return f'{problem}; this server has no /api/v2/write, so set api = "v1"'
        return f"{problem}; check url, and create {self._settings.bucket!r} or correct bucket"


def _missing_database(bucket: str, names: list[str]) -> str | None:
    if {bucket, bucket.removesuffix("/autogen")} & set(names):
        return None
    return (
        f"it has no database {bucket!r}, and InfluxDB 3 would create one at the first point; "
        f"create it, or set bucket to one of: {', '.join(names)}"
    )


def _about_points(answer: _Answer) -> bool:
    if answer.status not in (400, 422, 500) or _SERVER_FULL.search(answer.text):
        return answer.status == TOO_LARGE
    if answer.status == 500:  # any of the other words may head a cluster's passing troubles
        return bool(re.search("beyond retention|field type conflict", answer.text))
    return bool(_POINT_AT_FAULT.search(answer.text))


def _wait_s(answer: _Answer) -> float | None:
    text = (answer.retry_after or "").strip()
    try:
        wait_s = (
            int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        )
    except ValueError:
        return None
    return min(max(wait_s, 0.0), MAX_RETRY_AFTER_S)
