import contextlib
import itertools
import json
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from connectors.errors import InputError
from connectors.influx.lines import line, stored_name
from connectors.influx.reader import read_blocks
from connectors.influx.settings import InfluxSettings
from connectors.influx.writer import InfluxWriter, WriteResult
from connectors.opcua.certificates import make_identity, save_identity
from connectors.samples import Quality, Sample, SampleBlock
from tests.servers import HOST, Influx, InfluxV2, unused_port

T0_S = 1_510_000_000.0
NAMES = (f"m{number}" for number in itertools.count())
AWKWARD = st.text(
    st.sampled_from("\\, =\"'\n\r\t#aµ") | st.characters(codec="utf-8"), min_size=1, max_size=12
)


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx"), http="max-row-limit = 500") as server:
        yield server


@pytest.fixture(scope="module", params=["v1", "v2"])
def writer(request, influx):
    with InfluxV2(influx.folder, influx) as proxy:
        url = {"v1": influx.url, "v2": proxy.url}[request.param]
        with InfluxWriter(InfluxSettings(url=url, api=request.param, bucket="twin")) as writer:
            yield writer


def store(influx, lines, **keys):
    with InfluxWriter(
        InfluxSettings(**{"url": influx.url, "api": "v1", "bucket": "twin"} | keys)
    ) as w:
        return w.write(lines)


def read(server, tags, span_s=86_400 * 3, warn=pytest.fail, good=(), **history):
    settings = InfluxSettings(url=server.url, bucket="twin", history=history)
    return list(read_blocks(settings, tags, T0_S, T0_S + span_s, good_quality=good, warn=warn))


@contextlib.contextmanager
def stand_in(answer):
    """For what only InfluxDB 2 and 3 say: `answer(body)` gives status, text and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, text, headers = answer(
                self.rfile.read(int(self.headers["Content-Length"] or 0))
            )
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(text.encode())

        do_GET = do_POST

    with HTTPServer((HOST, 0), Handler) as server:
        server.url = f"http://{HOST}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@given(
    tag=AWKWARD, key=AWKWARD, text=AWKWARD, number=st.floats(allow_nan=False, allow_infinity=False)
)
@example(tag="R1\\", key="a\\", text="a\\", number=1e-300)
@example(tag='x,plant=y v=1 1\nother"', key='"', text='",v=2 1\nother v="', number=-0.0)
def test_any_name_and_text_come_back_from_a_real_server(influx, tag, key, text, number):
    name = next(NAMES)
    point = line(name, {"reactor": tag}, {f"n{key}": number, "text": text}, T0_S + 0.001)
    assert store(influx, [point]) == WriteResult()
    (row,) = influx.query(f"SELECT * FROM {name}")
    printable = "".join(" " if c != "\t" and (c < " " or c == "\x7f") else c for c in text)
    assert float(row.pop(stored_name(f"n{key}"))) == number
    assert row == {
        "time": T0_S + 0.001,
        "reactor": stored_name(tag),
        "text": printable,
    }


def test_ordinary_names_are_stored_as_they_are():
    for name in ('<b>R1</b>, "north" =2', "line\\1", "Réacteur 1"):
        assert stored_name(name) == name


def test_unknown_is_left_out_and_never_zero():
    fields = {"a": None, "b": float("nan"), "c": np.float64("inf")}
    assert line("m", {}, fields, 1.0) is None
    assert line("m", {"t": ""}, fields | {"d": True}, 1.0) == "m d=true 1000000000"


def test_a_whole_number_does_not_fix_the_field_as_an_integer(influx, writer):
    name = next(NAMES)
    for second, value in enumerate([1, 1.5, np.int64(2), 1.5]):
        assert writer.write([line(name, {}, {"v": value}, T0_S + second % 3)]) == WriteResult()
    assert [row["v"] for row in influx.query(f"SELECT v FROM {name}")] == [1.5, 1.5, 2]


def test_lines_refused_for_good_are_named_and_the_others_stored(influx, writer):
    name = next(NAMES)
    writer.write([line(name, {}, {"v": 0.0}, T0_S)])
    lines = [line(name, {}, {"v": "text" if i == 7 else i}, T0_S + i) for i in range(30)]
    lines[20] = "not a line"
    result = writer.write(lines)
    assert (result.retry, sorted(result.refused)) == (False, [7, 20])
    assert "field type conflict" in result.refused[7]
    assert [r["v"] for r in influx.query(f"SELECT v FROM {name}")] == sorted({*range(30)} - {7, 20})


def test_points_beyond_retention_are_set_aside(influx):
    influx.query("CREATE RETENTION POLICY day ON twin DURATION 1d REPLICATION 1")
    stamps = [T0_S, T0_S + 1, time.time()]
    result = store(influx, [line("kept", {}, {"v": 1}, s) for s in stamps], bucket="twin/day")
    assert (result.retry, sorted(result.refused)) == (False, [0, 1])
    assert len(influx.query("SELECT v FROM day.kept")) == 1


@pytest.mark.parametrize("status", [400, 422, 500])
def test_the_body_tells_when_a_point_is_too_old_whatever_the_status(status):
    complaint = json.dumps({"message": "partial write: points beyond retention policy dropped=1"})
    with stand_in(lambda body: (status, complaint, {}) if b"old" in body else (204, "", {})) as old:
        result = store(old, ["new v=1 1", "old v=1 1", "new v=1 2"], api="v2")
    assert (result.retry, list(result.refused)) == (False, [1])


@pytest.mark.parametrize("api", ["v1", "v2"])
def test_passing_troubles_mean_retry_when_the_server_says(api):
    for status, header, wait_s in [
        (429, "7", 7),
        (503, formatdate(time.time() + 1800, usegmt=True), pytest.approx(1800, abs=300)),
        (500, "soon", None),
        (400, "", None),  # about the request, not its points
        (200, "", None),  # a login page, not InfluxDB
    ]:
        with stand_in(lambda _: (status, "busy", {"Retry-After": header})) as busy:  # noqa: B023
            result = store(busy, ["m v=1 1"], api=api)
        assert (result.retry, result.retry_after_s, result.refused) == (True, wait_s, {})


def test_a_batch_too_large_is_split(influx):
    name = next(NAMES)
    with InfluxV2(influx.folder, influx, extra="client_max_body_size 1k;") as narrow:
        lines = [line(name, {}, {"v": i}, T0_S + i) for i in range(100)]
        assert store(narrow, lines, api="v2") == WriteResult()
    assert influx.query(f"SELECT count(v) FROM {name}")[0]["count"] == 100


def test_nothing_counts_as_written_until_the_server_confirms(influx):
    lines = [line("late", {}, {"v": 1}, T0_S)]
    for api in ("v1", "v2"):
        with influx.stalled():
            assert "no answer in time" in store(influx, lines, api=api, timeout_s=0.2).error
        gone = store(influx, lines, api=api, url=f"http://{HOST}:{unused_port()}")
        assert (gone.retry, "connection refused" in gone.error) == (True, True)


def test_a_wrong_api_or_bucket_keeps_the_points_and_gives_the_remedy(influx, writer):
    assert writer.check() is None
    for keys, remedy in [({"api": "v2"}, 'set api = "v1"'), ({"bucket": "typo"}, "create 'typo'")]:
        result = store(influx, ["m v=1 1"], **keys)
        assert (result.retry, remedy in result.error) == (True, True)


def test_tokens(tmp_path, influx, monkeypatch):
    with (
        Influx(tmp_path, admin=("twin", "s3cret")) as guarded,
        InfluxV2(tmp_path, influx, token="twin:s3cret") as proxy,
    ):
        for server, api in ((guarded, "v1"), (proxy, "v2")):
            monkeypatch.setenv("TOKEN", "twin:s3cret")
            assert store(server, ["m v=1 1"], api=api, token_env="TOKEN") == WriteResult()
            monkeypatch.setenv("TOKEN", "twin:mistaken")
            result = store(server, ["m v=1 1"], api=api, token_env="TOKEN")
            assert (result.retry, "check the token" in result.error) == (True, True)
            assert "mistaken" not in result.error


@pytest.mark.parametrize("api", ["v1", "v2"])
def test_https_needs_a_trusted_certificate(tmp_path, influx, api):
    certificate, key = save_identity(make_identity("urn:test", [HOST], 1), tmp_path)
    pem = certificate.with_suffix(".pem")
    with InfluxV2(tmp_path, influx, tls=(pem, key)) as secure:
        assert store(secure, ["m v=1 1"], api=api, ca_file=pem) == WriteResult()
        assert "certificate is not trusted" in store(secure, ["m v=1 1"], api=api).error


def test_history_comes_whole_and_in_order_past_the_row_limit(influx):
    hostile = "NH4' OR tag = 'phase"
    sent = [Sample(hostile, T0_S + 10 * i, i / 8) for i in range(25_000)]
    sent += [Sample("phase", T0_S + 5 + 3600 * i, ("feed", "react")[i % 2]) for i in range(70)]
    fields = {hostile: "value", "phase": "word"}
    store(influx, [line("scada", {"tag": s.tag}, {fields[s.tag]: s.value}, s.time_s) for s in sent])
    blocks = read(influx, [f"scada,tag={hostile}", "scada,tag=phase#word"], window_h=48)
    assert len(blocks) == 2
    got = [(sample.time_s, sample.value) for sample in SampleBlock.join(blocks)]
    assert got == sorted((sample.time_s, sample.value) for sample in sent)
    (block,) = read(influx, [hostile, "absent"], span_s=20, measurement="scada")
    assert list(block) == sent[:2]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ('{"results":[{"error":"database not found: twin"}]}', "database not found"),
        ('{"results":[{"series":[{"values":[[1,2]],"partial":true}]}]}', "cut short"),
        ('{"results":[{"series":[{"val', "cut short"),
        (
            '{"results":[{"error":"would scan 433 Parquet files"}]}',
            "lower influxdb.history.window_h",
        ),
        ("<html>", "not InfluxQL"),
    ],
)
def test_an_error_inside_a_200_is_an_error(answer, words):
    with stand_in(lambda _: (200, answer, {})) as server, pytest.raises(InputError, match=words):
        read(server, ["nh4"])


@pytest.mark.parametrize("chunks", [0, 1, 3])
def test_influxdb_3_sends_chunks_without_newlines_and_no_body_for_no_rows(chunks, monkeypatch):
    monkeypatch.setattr("connectors.influx.query.READ_BYTES", 7)  # cuts a character in two

    def chunk(number):
        rows = [[round(T0_S + number) * 10**6, "Füllen}{"]]
        series = {"name": "phase", "columns": ["time", "value"], "values": rows}
        result = {"statement_id": 0, "series": [series], "partial": number < chunks - 1}
        return json.dumps({"results": [result]}, ensure_ascii=False)

    with stand_in(lambda _: (200, "".join(map(chunk, range(chunks))), {})) as server:
        samples = list(SampleBlock.join(read(server, ["phase"], span_s=60)))
    assert samples == [Sample("phase", T0_S + number, "Füllen}{") for number in range(chunks)]


def stored(influx, rows):
    """A new measurement with (second, tags, fields) rows."""
    name = next(NAMES)
    lines = [line(name, tags, fields, T0_S + second) for second, tags, fields in rows]
    assert store(influx, lines) == WriteResult()
    return name


def seen(influx, tag, **keys):
    return [(s.value, s.quality.name) for s in SampleBlock.join(read(influx, [tag], **keys))]


@pytest.mark.parametrize("apart_s", [1, 86_400])
def test_the_series_of_two_reactors_are_never_merged(influx, apart_s):
    rows = [(0, {"reactor": "R1"}, {"value": 1}), (apart_s, {"reactor": "R2"}, {"value": 2})]
    name = stored(influx, rows)
    with pytest.raises(InputError, match=f"reactor=R1 and reactor=R2; .* {name},reactor=R1#value"):
        read(influx, [name])
    assert seen(influx, f"{name},reactor=R1#value") == [(1, "GOOD")]


@pytest.mark.parametrize("as_tag", [False, True])
@pytest.mark.parametrize(
    ("key", "good", "bad"),
    [
        ("quality", "Good", "Bad"),
        ("Quality", 192, 0),  # the first window holds only the 0, which alone would be good
        ("StatusCode", 0, 0x808C0000),
        ("Quality", "The operation succeeded. StatusGood (0x0)", "StatusBadNoData (0x809B0000)"),
        ("state", "OK", "Error"),
        ("valid", True, False),
        ("nh4_q", "good", "bad"),
    ],
)
def test_a_row_that_is_marked_bad_comes_back_bad(influx, key, good, bad, as_tag):
    def row(second, value, mark):
        tags, fields = ({key: str(mark)}, {}) if as_tag else ({}, {key: mark})
        return second, tags, {"nh4": value, "no3_quality": "Bad", **fields}

    name = stored(influx, [row(0, 1, bad), row(86_400, 2, good), row(86_401, 3, bad)])
    assert seen(influx, f"{name}#nh4") == [(1, "BAD"), (2, "GOOD"), (3, "BAD")]


def test_a_failure_that_was_stored_without_a_value_is_a_bad_sample(influx):
    name = stored(influx, [(0, {}, {"value": 1, "quality": "good"}), (1, {}, {"quality": "bad"})])
    assert seen(influx, name) == [(1, "GOOD"), (None, "BAD")]


def test_unclear_quality_codes_are_asked_for_as_in_a_file(influx):
    name = stored(influx, [(code, {}, {"value": code, "quality": code}) for code in (2, 3)])
    with pytest.raises(InputError, match="good_quality"):
        read(influx, [name])
    assert seen(influx, name, good=[3]) == [(2, "BAD"), (3, "GOOD")]


def test_what_stands_beside_a_value_and_is_not_used_is_named_once(influx):
    fields = {"value": 1, "status": 7, "source_timestamp": "noon", "runtime": 5}
    name, said = stored(influx, [(0, {}, fields), (86_400, {}, fields)]), []
    assert seen(influx, name, warn=said.append) == [(1, "GOOD")] * 2
    assert sorted(text.split("'")[3] for text in said) == ["source_timestamp", "status"]


def test_a_field_that_is_named_like_a_quality_can_be_the_signal(influx):
    name = stored(influx, [(0, {}, {"state": "Error"}), (1, {}, {"state": "NaN"})])
    said = []
    samples = list(SampleBlock.join(read(influx, [f"{name}#state"], warn=said.append)))
    assert [(s.value, s.quality) for s in samples] == [("Error", Quality.GOOD), (None, 0)]
    assert len(said) == 1


def test_points_are_kept_while_a_real_server_is_at_its_limit(tmp_path):
    lines = [line("m", {"n": str(number)}, {"v": 1}, T0_S) for number in range(5)]
    with Influx(tmp_path, data="max-series-per-database = 2") as full:
        result = store(full, lines)
    assert (result.retry, result.refused, "raise that limit" in result.error) == (True, {}, True)


@pytest.mark.parametrize(
    ("status", "answer"),
    [
        (422, {"error": "Adding a new database would exceed limit of 5 databases"}),
        (422, {"message": "something that no version says yet"}),
        (
            400,
            {
                "error": "partial write of line protocol occurred",
                "data": [{"error_message": "Update to schema would exceed number of tables limit"}],
            },
        ),
    ],
)
def test_points_are_kept_unless_they_are_at_fault(status, answer):
    with stand_in(lambda _: (status, json.dumps(answer), {})) as server:
        result = store(server, [f"m v=1 {number}" for number in range(200)], api="v2")
    assert (result.retry, result.refused) == (True, {})


@pytest.mark.parametrize(("org", "remedy"), [(None, "needs the key org"), ("typo", "correct org")])
def test_a_missing_organisation_is_not_blamed_on_the_bucket(org, remedy):
    answer = json.dumps({"message": f'organization name "{org or "-"}" not found'})
    with stand_in(lambda _: (404, answer, {})) as server:
        assert store(server, ["m v=1 1"], api="v2", org=org).error.endswith(remedy)


def test_check_finds_a_misspelt_bucket_on_influxdb_3_without_creating_it():
    listing, bodies = json.dumps({"results": [{"series": [{"values": [["twin"]]}]}]}), []

    def answer(body):
        bodies.append(body)
        return 200, listing, {"X-Influxdb-Version": "3.10.0"}

    with stand_in(answer) as server:
        for bucket in ("twin", "twim"):
            with InfluxWriter(InfluxSettings(url=server.url, bucket=bucket)) as writer:
                problem = writer.check()
            assert problem is None if bucket == "twin" else "no database 'twim'" in problem
    assert not any(bodies)
