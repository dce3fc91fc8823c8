import asyncio
import json
import socket
import ssl
import threading
import time
from datetime import UTC, datetime

import pytest

from connectors.mqtt.link import Link
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.source import MqttSource
from connectors.opcua.certificates import make_identity, save_identity
from connectors.samples import Sample
from tests.connectors.running import (
    NOVEMBER_2017_S,
    QUICK,
    exported,
    wanted,
    watching,
)
from tests.servers import HOST, Mosquitto, unused_port, wait_until

both_versions = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


def source(broker, *tags, resume_from_s=None, **keys):
    settings = MqttSettings(**{"kind": "mqtt", "host": HOST, "port": broker.port} | QUICK | keys)
    return MqttSource(settings, wanted(*tags, resume_from_s=resume_from_s))


def stamped(value, time_s=None):
    moment = datetime.fromtimestamp(time_s or NOVEMBER_2017_S + value, UTC)
    return {"time": moment.isoformat(), "value": value}


def test_samples_sent_at_full_speed_all_arrive_with_their_stamps(broker, export):
    sent = exported(export)
    with watching(source(broker, *{sample.tag for sample in sent})) as watch:
        watch.accepting = False  # so that they far outnumber the broker's queue of 1000
        broker.publish((sample.tag, stamped(sample.value, sample.time_s)) for sample in sent)
        watch.accepting = True
        wait_until(lambda: len(watch.samples) == len(sent))
    assert watch.samples == sent


def test_numbers_and_words_are_stamped_on_arrival(broker):
    began_s = time.time()
    with watching(source(broker, "nh4", "phase")) as watch:
        broker.publish([("nh4", "3.5"), ("phase", "feed"), ("phase", '"react"'), ("phase", "2")])
        watch.until_value("phase", 2.0)
    assert [sample.value for sample in watch.samples] == [3.5, "feed", "react", 2.0]
    assert all(began_s < sample.time_s < time.time() for sample in watch.samples)


def test_several_tags_can_share_one_json_message(broker):
    tags = "R1#data.nh4", "R1#probes.1", "R1#absent"
    message = {"ts": 1_510_000_000_000, "data": {"nh4": 2}, "probes": [0, {"value": 7}]}
    with watching(source(broker, *tags, time_path="ts")) as watch:
        broker.publish([("R1", message)])
        watch.until_value(tags[1], 7)
        watch.until_problem(tags[2], "hold no 'absent'")
    assert watch.samples == [
        Sample(tags[0], NOVEMBER_2017_S, 2),
        Sample(tags[1], NOVEMBER_2017_S, 7),
    ]


def test_junk_is_counted_and_dropped_while_the_rest_flows(broker):
    junk = {
        "malformed": [b"\xff\xfe", '{"value": ', {"other": 1}, {"value": 1, "time": "noon"}],
        "oversized": [b"1" * 1_000_001],
        "too_deep": ["[" * 100_000],
        "not_finite": ["NaN", "1e999", '{"value": -Infinity}'],
        "text_in_number": ["Overrange", {"value": "12,5"}],
        "empty": ["", {"value": None}],
    }
    payloads = [payload for kind in junk.values() for payload in kind]
    with watching(source(broker, "nh4")) as watch:
        broker.publish(("nh4", p) for good, bad in enumerate(payloads) for p in (bad, str(good)))
        watch.until_value("nh4", len(payloads) - 1)
        status = watch.status()
    assert watch.values("nh4") == list(range(len(payloads)))
    assert {kind: status.counters[kind] for kind in junk} == {k: len(v) for k, v in junk.items()}
    assert (status.counters["connects"], status.tag_problems) == (1, {})
    assert status.discards == {"nh4": "has no value"}


@both_versions
def test_what_was_not_stored_comes_again_and_what_was_does_not(broker, protocol):
    with watching(source(broker, "nh4", protocol=protocol)) as first:
        broker.publish([("nh4", stamped(0))])
        first.until_value("nh4", 0)
        first.accepting = False
        broker.publish(("nh4", stamped(value)) for value in range(1, 50))
        wait_until(lambda: first.offered > 1)
    broker.publish(("nh4", stamped(value)) for value in range(50, 100))
    with watching(
        source(broker, "nh4", protocol=protocol, resume_from_s=NOVEMBER_2017_S)
    ) as second:
        second.until_value("nh4", 99)
        assert not second.status().gaps
    assert second.values("nh4") == list(range(1, 100))


@both_versions
@pytest.mark.parametrize("remembers", [True, False])
def test_data_flows_again_after_the_broker_restarts(tmp_path, protocol, remembers):
    with (
        Mosquitto(tmp_path, persistence=remembers) as broker,
        watching(source(broker, "nh4", protocol=protocol)) as watch,
    ):
        broker.publish([("nh4", stamped(1))])
        watch.until_value("nh4", 1)
        broker.restart()
        watch.until_connected(times=2)
        broker.publish([("nh4", stamped(60))])
        watch.until_value("nh4", 60)
        gaps = [(gap.start_s, gap.end_s) for gap in watch.status().gaps]
    assert gaps == ([] if remembers else [(NOVEMBER_2017_S + 1, NOVEMBER_2017_S + 60)])


def test_a_stalled_broker_is_noticed_and_outlived(broker):
    with watching(source(broker, "nh4", timeout_s=1)) as watch:
        with broker.stalled():
            wait_until(lambda: not watch.status().connected)
        broker.publish([("nh4", stamped(1))])
        watch.until_value("nh4", 1)


def test_a_queue_that_the_broker_cut_short_is_reported(broker):
    with watching(source(broker, "nh4", protocol="3.1.1")):
        pass
    broker.publish(("nh4", stamped(value)) for value in range(1500))
    with watching(source(broker, "nh4")) as watch:
        watch.until_value("nh4", 999)
        broker.publish([("nh4", stamped(1500))])
        (gap,) = wait_until(lambda: watch.status().gaps)
    assert (gap.start_s, gap.end_s) == (NOVEMBER_2017_S + 999, NOVEMBER_2017_S + 1500)


def test_queued_values_without_a_time_do_not_pass_for_new(broker):
    with watching(source(broker, "nh4")):
        pass
    broker.publish([("nh4", "1"), ("nh4", "2")])
    with watching(source(broker, "nh4", resume_from_s=time.time() - 3600)) as watch:
        broker.publish([("nh4", "3")])
        (gap,) = wait_until(lambda: watch.status().gaps)
    assert watch.values("nh4") == [3]
    assert "no time" in gap.reason


def test_a_retained_value_keeps_its_own_time_or_is_of_unknown_age(broker):
    broker.publish([("nh4", stamped(5)), ("no3", "6")], retain=True)
    for _ in range(2):
        with watching(source(broker, "nh4", "no3")) as watch:
            watch.until_value("nh4", 5)
            watch.until_problem("no3", "unknown age")
        assert watch.samples == [Sample("nh4", NOVEMBER_2017_S + 5, 5)]


def test_an_exception_in_a_callback_shows_and_costs_only_a_reconnect(broker, monkeypatch):
    def broken(*_):
        raise RuntimeError("in on_connect")

    monkeypatch.setattr(Link, "_on_connect", broken)
    with watching(source(broker, "nh4"), connected=False) as watch:
        wait_until(lambda: "in on_connect" in watch.status().state)
        assert not watch.status().connected
        monkeypatch.undo()
        watch.until_connected()
        broker.publish([("nh4", "1")])
        watch.until_value("nh4", 1)


@both_versions
def test_a_wrong_password_is_refused_in_so_many_words(tmp_path, monkeypatch, protocol):
    with Mosquitto(tmp_path, users={"twin": "right"}) as broker:
        broker.publish([("nh4", "1")], retain=True)
        found = {}
        for password in ("right", "mistaken"):
            monkeypatch.setenv("MQTT_PASSWORD", password)
            keys = {"username": "twin", "password_env": "MQTT_PASSWORD", "protocol": protocol}
            found[password] = asyncio.run(source(broker, "nh4", **keys).probe(60))
    assert found["right"].samples["nh4"].value == 1
    assert "unknown age" in found["right"].tag_problems["nh4"]
    assert "wrong user name or password" in found["mistaken"].error
    assert "mistaken" not in found["mistaken"].error


def test_tls_needs_a_trusted_broker_and_can_show_our_certificate(tmp_path):
    theirs, ours = (
        save_identity(make_identity("urn:test", [name, HOST], 1), tmp_path / name)
        for name in ("broker", "twin")
    )
    their_pem, our_pem = theirs[0].with_suffix(".pem"), ours[0].with_suffix(".pem")
    lines = f"certfile {their_pem}\nkeyfile {theirs[1]}\ncafile {our_pem}\nrequire_certificate true"
    keys = {"tls": True, "ca_file": their_pem, "certificate": our_pem, "private_key": ours[1]}
    context = ssl.create_default_context(cafile=their_pem)
    context.load_cert_chain(our_pem, ours[1])
    with Mosquitto(tmp_path, extra=lines) as broker:
        with watching(source(broker, "nh4", **keys)) as watch:
            broker.publish((("nh4", stamped(value)) for value in range(300)), tls=context)
            wait_until(lambda: watch.values("nh4") == list(range(300)))
        distrusting = source(broker, "nh4", **keys | {"ca_file": our_pem})
        assert "certificate is not trusted" in asyncio.run(distrusting.probe(60)).error
        assert "check port, tls" in asyncio.run(source(broker, "nh4").probe(60)).error


def test_an_old_broker_gets_3_1_1_and_its_refusal_of_a_topic_shows():
    # A stand-in: mosquitto speaks MQTT 5 and grants every subscription.
    def old_broker(listener):
        for _ in range(2):
            with listener.accept()[0] as peer:
                if b"MQTT\x05" in peer.recv(999):
                    peer.sendall(b"\x20\x02\x00\x01")
                    continue
                peer.sendall(b"\x20\x02\x00\x00")
                peer.sendall(b"\x90\x03" + peer.recv(999)[2:4] + b"\x80")
                peer.recv(999)

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=old_broker, args=[listener], daemon=True).start()
        settings = MqttSettings(kind="mqtt", host=HOST, port=listener.getsockname()[1])
        with watching(MqttSource(settings, wanted("nh4"))) as watch:
            watch.until_problem("nh4", "subscription refused")


def test_probing_leaves_a_running_source_alone(broker):
    broker.publish([("nh4", stamped(1))], retain=True)
    with watching(source(broker, "nh4")) as watch:
        assert asyncio.run(source(broker, "nh4").probe(60)).samples["nh4"].value == 1
        broker.publish([("nh4", stamped(2))])
        watch.until_value("nh4", 2)
        assert watch.status().counters["connects"] == 1
    assert "refused" in asyncio.run(source(broker, "nh4", port=unused_port()).probe(60)).error


def test_no_request_subscribes_to_more_than_eight_topics(tmp_path):
    tags = [f"plant/{number}" for number in range(20)]
    with Mosquitto(tmp_path, extra="log_type all") as broker:
        with watching(source(broker, *tags)) as watch:
            broker.publish((tag, "1") for tag in tags)
            wait_until(lambda: {sample.tag for sample in watch.samples} == set(tags))
        broker.stop()
        requests = broker.log.split("Received SUBSCRIBE")[1:]
    assert [request.count("(QoS 1)") for request in requests] == [8, 8, 4]


def test_a_bare_nan_and_a_bad_state_cost_only_their_own_values(broker):
    tags = "gw#nh4", "gw#no3", "gw#tank.po4"
    payload = '{"nh4":3.5,"no3":nan,"tank":{"po4":{"state":"Error","value":0.0}}}'
    with watching(source(broker, *tags)) as watch:
        broker.publish([("gw", payload)])
        watch.until_problem("gw#no3", "sends NaN or infinity")
        watch.until_problem("gw#tank.po4", "'Error' under 'state'")
        wait_until(lambda: len(watch.samples) == 2)
    assert [watch.values(tag) for tag in tags] == [[3.5], [], [None]]


def test_a_list_of_the_tags_that_changed_is_read_by_their_ids(broker):
    def changed(second, **values):
        rows = [{"id": f"Plc.R1.{name}", "v": value, "q": True} for name, value in values.items()]
        return "gateway", {"t": (NOVEMBER_2017_S + second) * 1000, "values": rows}

    tags = [f"gateway#values[id=Plc.R1.{name}]" for name in ("STEP", "NH4", "NO3", "DO")]
    keys = {"value_path": "v", "time_path": "t", "quality_path": "q"}
    with watching(source(broker, *tags, "gateway#values.1", **keys)) as watch:
        first = changed(0, STEP=2, NH4=12.1, NO3=3.0, DO=1.8)
        broker.publish([first, changed(5, NO3=3.3, DO=1.9), changed(10, DO=1.0)])
        watch.until_value(tags[3], 1.0)
        assert list(watch.status().tag_problems) == ["gateway#values.1"]
    assert [watch.values(tag)[-1] for tag in tags] == [2, 12.1, 3.3, 1.0]
    assert watch.values("gateway#values.1") == [12.1]


def test_a_retained_phase_without_a_time_is_trusted_on_request(broker):
    broker.publish([("phase", "2"), ("nh4", "12.5")], retain=True)
    began_s = time.time()
    with watching(source(broker, "phase", "nh4", trust_retained_phase=True)) as watch:
        watch.until_value("phase", 2)
        watch.until_problem("nh4", "unknown age")
    assert [(sample.tag, sample.time_s >= began_s) for sample in watch.samples] == [("phase", True)]


def test_browsing_prints_tags_that_read_the_values_shown(broker, cli):
    gateway = {"time": 1.5e9, "rows": [{"id": "R1.NH4", "value": 12.5}, {"id": 7, "pv": 3}]}
    payloads = [("r1/do", "1.5"), ("r1/no3", stamped(4)), ("gateway", gateway), ("junk", b"\xff")]
    broker.publish(payloads, retain=True)
    done = cli("browse", f"mqtt://{HOST}:{broker.port}", "--wait-s", 1, "--json")
    shown = {row["tag"]: row["value"] for row in json.loads(done.stdout)["variables"]}
    assert "not UTF-8" in shown.pop("junk")
    expected = {
        "gateway#rows[id=7].pv": 3,
        "gateway#rows[id=R1.NH4]": 12.5,
        "r1/do": 1.5,
        "r1/no3": 4,
    }
    assert {tag: float(value.strip("'")) for tag, value in shown.items()} == expected
    probe = asyncio.run(source(broker, *shown).probe(60))
    assert {tag: sample.value for tag, sample in probe.samples.items()} == expected
