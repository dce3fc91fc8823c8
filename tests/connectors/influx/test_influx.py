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
from connectors.samples import Sample, SampleBlock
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


def read(server, tags, span_s=86_400 * 3, **history):
    settings = InfluxSettings(url=server.url, bucket="twin", history=history)
    return list(read_blocks(settings, tags, T0_S, T0_S + span_s))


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
        ("<html>", "not InfluxQL"),
    ],
)
def test_an_error_inside_a_200_is_an_error(answer, words):
    with stand_in(lambda _: (200, answer, {})) as server, pytest.raises(InputError, match=words):
        read(server, ["nh4"])


@pytest.mark.parametrize("chunks", [0, 1, 3])
def test_influxdb_3_sends_chunks_without_newlines_and_no_body_for_no_rows(chunks, monkeypatch):
    monkeypatch.setattr("connectors.influx.reader.READ_BYTES", 7)  # cuts a character in two

    def chunk(number):
        rows = [[round(T0_S + number) * 10**6, "Füllen}{"]]
        series = {"name": "phase", "columns": ["time", "value"], "values": rows}
        result = {"statement_id": 0, "series": [series], "partial": number < chunks - 1}
        return json.dumps({"results": [result]}, ensure_ascii=False)

    with stand_in(lambda _: (200, "".join(map(chunk, range(chunks))), {})) as server:
        samples = list(SampleBlock.join(read(server, ["phase"], span_s=60)))
    assert samples == [Sample("phase", T0_S + number, "Füllen}{") for number in range(chunks)]
