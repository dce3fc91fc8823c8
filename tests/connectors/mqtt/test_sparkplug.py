"""Every payload here is encoded, or decoded, by the independent sparkplug-payload package."""

import gzip
import itertools
import json
import subprocess
import zlib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.mqtt import sparkplug
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.source import MqttSource
from connectors.mqtt.sparkplug_payload import decode, typed
from connectors.samples import Quality, Sample
from connectors.values import Unusable
from tests.connectors.running import NOVEMBER_2017_S as T0_S
from tests.connectors.running import QUICK, wanted, watching
from tests.servers import HOST, PEERS, Mosquitto, node_environment, program, wait_until

NH4, PHASE = "spBv1.0/plant/plc/R1#Analysers/NH4", "spBv1.0/plant/plc#phase"
EXTREMES = {
    "Int8": [-128, -5, 127],
    "Int16": [-32768, -87, 32767],
    "Int32": [-(2**31), 2**31 - 1],
    "Int64": [-(2**40), 2**40],
    "UInt8": [255],
    "UInt16": [65535],
    "UInt32": [2**32 - 1],
    "UInt64": [2**50],
    "Float": [-1.5],
    "Double": [0.1],
    "Boolean": [True, False],
    "String": ["Füllen"],
}


def convert(items):
    command = [program("node"), PEERS / "sparkplug.js"]
    options = {"env": node_environment(), "check": True, "capture_output": True, "text": True}
    return json.loads(subprocess.run(command, input=json.dumps(items), **options).stdout)


def metric(value, kind="Double", **more):
    return {"type": kind, "value": value, **more}


def message(kind, seq, second, *metrics):
    topic = f"spBv1.0/plant/{kind}/plc" + "/R1" * kind.startswith("D")
    return topic, {"timestamp": (T0_S + second) * 1000, "seq": seq, "metrics": list(metrics)}


def births(alias=7, bd_seq=1, seq=0, second=0):
    number = metric(bd_seq, "UInt64", name="bdSeq")
    return [
        message("NBIRTH", seq, second, number, metric("feed", "String", name="phase", alias=1)),
        message("DBIRTH", (seq + 1) % 256, second, metric(1.0, name="Analysers/NH4", alias=alias)),
    ]


@pytest.fixture
def edge(tmp_path):
    with Mosquitto(tmp_path) as broker:

        def send(*messages):
            encoded = convert([payload for _, payload in messages])
            topics = [topic for topic, _ in messages]
            broker.publish(zip(topics, map(bytes.fromhex, encoded), strict=True), qos=0)

        def follow(*tags, **keys):
            settings = MqttSettings(kind="mqtt", host=HOST, port=broker.port, **QUICK, **keys)
            return watching(MqttSource(settings, wanted(NH4, PHASE, *tags)))

        broker.send, broker.follow = send, follow
        yield broker


@pytest.fixture(scope="module")
def every_type():
    table = {"numOfColumns": 1, "columns": ["a"], "types": ["Int8"], "rows": [[1]]}
    metrics = [metric(table, "DataSet"), metric({"metrics": [metric(1.0)]}, "Template")]
    metrics += [metric(value, kind) for kind, values in EXTREMES.items() for value in values]
    return bytes.fromhex(convert([{"metrics": metrics}])[0])


def test_every_single_value_type_decodes_beside_data_sets_and_templates(every_type):
    values = [typed(found.raw, found.datatype) for found in decode(every_type, 10**6).metrics]
    assert values == [None, None] + [value for values in EXTREMES.values() for value in values]


@given(st.integers(-(2**15), 2**15 - 1), st.sampled_from([16, 32, 64]))
def test_a_negative_int16_reads_the_same_however_wide_it_travels(value, bits):
    assert typed(value % 2**bits, 2) == value


@given(st.data())
def test_damaged_payloads_decode_or_are_refused(every_type, data):
    at = data.draw(st.integers(0, len(every_type)))
    damaged = every_type[:at] + data.draw(st.binary(max_size=9)) + every_type[at + 2 :]
    with suppress(Unusable):
        for found in decode(damaged, 10**6).metrics:
            assert isinstance(typed(found.raw, found.datatype), int | float | str | None)


def test_aliases_quality_and_history_through_a_wrapping_sequence(edge):
    stale = {"Quality": metric(500, "Int32")}
    with edge.follow() as watch:
        edge.send(
            *births(seq=253),
            message("DDATA", 255, 10, metric(2.0, alias=7), metric(99.0, alias=8)),
            message("DDATA", 0, 20, metric(1.5, alias=7, isHistorical=True, timestamp=1.5e12)),
            message("DDATA", 1, 30, metric(2.0, alias=7, properties=stale)),
            *births(alias=8, second=40),
            message("DDATA", 2, 50, metric(99.0, alias=7), metric(3.0, alias=8)),
            message("NDATA", 3, 60, metric("react", "String", alias=1)),
        )
        watch.until_value(PHASE, "react")
        assert "sequence_gaps" not in watch.status().counters
    assert sorted(watch.of(NH4), key=lambda sample: sample.time_s) == [
        Sample(NH4, 1.5e9, 1.5),
        Sample(NH4, T0_S, 1.0),
        Sample(NH4, T0_S + 10, 2.0),
        Sample(NH4, T0_S + 30, None, Quality.BAD),
        Sample(NH4, T0_S + 40, 1.0),
        Sample(NH4, T0_S + 50, 3.0),
    ]


def test_a_living_node_keeps_its_values_alive_and_its_own_death_ends_them(edge):
    def death(bd_seq):
        return message("NDEATH", None, 0, metric(bd_seq, "UInt64", name="bdSeq"))

    with edge.follow(keep_alive_s=0.1) as watch:
        edge.send(*births(bd_seq=2), death(1), message("DDATA", 2, 60, metric(2.0, alias=7)))
        wait_until(lambda: Sample(PHASE, T0_S + 60, "feed") in watch.samples)
        edge.send(message("DDEATH", 3, 70))
        watch.until_problem(NH4, "device is offline")
        assert PHASE not in watch.status().tag_problems
        edge.send(death(2))
        wait_until(lambda: watch.of(PHASE)[-1].quality is Quality.BAD)
    assert watch.of(NH4)[-1].quality is Quality.BAD


@pytest.mark.parametrize("allowed", [True, False])
def test_a_rebirth_is_requested_only_if_allowed_and_then_rarely(edge, allowed):
    with (
        edge.listening("spBv1.0/plant/NCMD/plc") as commands,
        edge.follow(request_rebirth=allowed) as watch,
    ):
        watch.until_problem(NH4, "no birth message")
        lossy = [
            message("DDATA", seq, seq, metric(float(seq), name="Analysers/NH4")) for seq in (5, 9)
        ]
        edge.send(*births(), *lossy)
        watch.until_value(NH4, 9)
        assert watch.status().counters["sequence_gaps"] == 2
        edge.publish([("spBv1.0/plant/NCMD/plc", b"")])
        wait_until(lambda: commands and not commands[-1].payload)
    asked = convert([command.payload.hex() for command in commands[:-1]])
    named = [(m["name"], m["type"], m["value"]) for payload in asked for m in payload["metrics"]]
    assert named == [("Node Control/Rebirth", "Boolean", True)] * allowed


def test_two_messages_that_change_places_lose_nothing(edge):
    with edge.follow(keep_alive_s=0.1, reorder_timeout_s=60) as watch:
        swapped = [message("DDATA", seq, 10 * seq, metric(float(seq), alias=7)) for seq in (3, 2)]
        edge.send(*births(), *swapped)
        wait_until(lambda: Sample(PHASE, T0_S + 30, "feed") in watch.samples)  # still kept alive
        assert ("sequence_gaps" in watch.status().counters, watch.status().gaps) == (False, ())
    assert watch.of(NH4)[-2:] == [Sample(NH4, T0_S + 20, 2.0), Sample(NH4, T0_S + 30, 3.0)]


def test_after_a_missed_birth_named_integers_are_read_without_their_type(edge):
    def untyped(seq, name, number):  # by hand, for the package always writes the type
        fields = b"\x0a" + bytes([len(name)]) + name + b"\x50" + number
        return b"\x12" + bytes([len(fields)]) + fields + b"\x18" + bytes([seq])

    with edge.follow() as watch:
        minus_one = b"\xff\xff\xff\xff\x0f"
        payloads = [untyped(9, b"phase", b"\x02"), untyped(10, b"phase", minus_one)]
        edge.publish([("spBv1.0/plant/NDATA/plc", payload) for payload in payloads], qos=0)
        watch.until_value(PHASE, -1)
    assert watch.values(PHASE) == [2, -1]


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_a_compressed_payload_is_read_up_to_a_limit(compress):
    inner = bytes.fromhex(convert([message("DDATA", 5, 0, metric(2.5, name="NH4"))[1]])[0])

    def wrapped(content):  # fields 4 and 5 of the payload: uuid and body
        body = compress(content)
        return b"\x22\x12SPBV1.0_COMPRESSED\x2a" + bytes([len(body)]) + body

    payload = decode(wrapped(inner), 1000)
    assert (payload.seq, [(m.name, m.raw) for m in payload.metrics]) == (5, [("NH4", 2.5)])
    with pytest.raises(Unusable, match="max_unpacked_bytes"):
        decode(wrapped(bytes(50_000)), 1000)
    with pytest.raises(Unusable, match="not DEFLATE or GZIP"):
        decode(b"\x22\x12SPBV1.0_COMPRESSED\x2a\x02no", 1000)


def test_a_member_of_a_template_is_read_and_the_template_itself_explained(edge):
    def probe(value, **named):
        return metric({"metrics": [metric(value, name="PV")]}, "Template", **named)

    whole = "spBv1.0/plant/plc#NO3"
    with edge.follow(whole, f"{whole}/PV") as watch:
        edge.send(
            message("NBIRTH", 0, 0, probe(3.0, name="NO3", alias=4)),
            message("NDATA", 1, 10, probe(3.5, alias=4)),
        )
        watch.until_value(f"{whole}/PV", 3.5)
        watch.until_problem(whole, "is a template; name a member, as in NO3/PV")


def test_values_stored_during_a_death_take_the_place_of_its_mark(edge):
    stored = [
        metric(value, alias=7, isHistorical=True, timestamp=(T0_S + second) * 1000)
        for second, value in ((120, 3.0), (180, 4.0))
    ]
    with edge.follow() as watch:
        edge.send(
            *births(),
            message("DDATA", 2, 60, metric(2.0, alias=7)),
            message("NDEATH", None, 0, metric(1, "UInt64", name="bdSeq")),
            *births(bd_seq=2, second=240),
            message("DDATA", 2, 240, *stored),
        )
        watch.until_value(NH4, 4.0)
    standing = {(s.tag, s.time_s): s for s in watch.samples}  # of two at one time, the last counts
    assert Quality.BAD in {sample.quality for sample in watch.samples}
    assert {sample.quality for sample in standing.values()} == {Quality.GOOD}


def test_a_death_for_which_no_stored_values_come_is_a_gap(edge, monkeypatch):
    monkeypatch.setattr(sparkplug, "FLUSH_WAIT_S", 0.0)
    with edge.follow() as watch:
        edge.send(
            *births(),
            message("DDATA", 2, 60, metric(2.0, alias=7)),
            message("NDEATH", None, 0, metric(1, "UInt64", name="bdSeq")),
            *births(bd_seq=2, second=240),
        )
        numbers = itertools.count(2)

        def gaps_after_another_value():
            number = next(numbers)
            edge.send(message("DDATA", number % 256, 240 + number, metric(number, alias=7)))
            watch.until_value(NH4, number)
            return watch.status().gaps

        wait_until(gaps_after_another_value)
        (gap,) = watch.status().gaps
    assert gap.start_s == pytest.approx(T0_S + 60, abs=1)
    assert (gap.end_s >= T0_S + 240, "sent no stored values" in gap.reason) == (True, True)


@pytest.mark.parametrize("last", [20, 100])
def test_after_a_lost_birth_no_alias_is_trusted_until_the_next(edge, last):
    """The lost births gave ammonium's alias to the flow. The count seems to go back, or to leap."""
    with edge.follow(reorder_timeout_s=0.1) as watch:
        edge.send(
            *births(seq=last - 2),
            message("DDATA", last, 10, metric(2.0, alias=7)),
            message("DDATA", 2, 30, metric(451.0, alias=7), metric(2.5, alias=8)),
            message("NDATA", 3, 40, metric("react", "String", name="phase")),
        )
        watch.until_value(PHASE, "react")
        watch.until_problem(NH4, "alias may have changed")
        edge.send(*births(alias=8, second=50), message("DDATA", 2, 60, metric(3.0, alias=8)))
        watch.until_value(NH4, 3.0)
        assert (watch.status().tag_problems, len(watch.status().gaps)) == ({}, 1)
    assert watch.values(NH4) == [1.0, 2.0, 1.0, 3.0]


def test_a_repeated_message_is_no_loss(edge):
    twice = message("DDATA", 2, 10, metric(2.0, alias=7))
    with edge.follow() as watch:
        edge.send(*births(), twice, twice, message("DDATA", 3, 20, metric(3.0, alias=7)))
        watch.until_value(NH4, 3.0)
        assert "sequence_gaps" not in watch.status().counters


def test_the_death_of_a_device_that_is_not_watched_is_no_gap(edge, monkeypatch):
    def of_other(kind, seq, second):
        topic, payload = message(kind, seq, second, metric(5.0, name="Level", alias=9))
        return topic.replace("/R1", "/Pump"), payload

    monkeypatch.setattr(sparkplug, "FLUSH_WAIT_S", 0.0)
    with edge.follow() as watch:
        edge.send(*births(), message("DDATA", 2, 10, metric(2.0, alias=7)))
        watch.until_value(NH4, 2.0)
        edge.send(of_other("DDEATH", 3, 20), of_other("DBIRTH", 4, 30))
        for seq in (5, 6):
            edge.send(message("DDATA", seq, 10 * seq, metric(float(seq), alias=7)))
            watch.until_value(NH4, seq)
        assert watch.status().gaps == ()


def test_a_quality_in_words_or_under_a_lower_case_key_is_used(edge):
    marks = [{"quality": metric(0, "Int32")}, {"Quality": metric("Bad_Stale", "String")}, {}]
    with edge.follow() as watch:
        data = (metric(2.0, alias=7, properties=mark) for mark in marks)
        edge.send(*births(), *(message("DDATA", n, 10 * n, m) for n, m in enumerate(data, 2)))
        watch.until_value(NH4, 2.0)
    assert [sample.quality for sample in watch.of(NH4)][-3:] == [Quality.BAD] * 2 + [Quality.GOOD]
