import asyncio
import contextlib
import json
import signal
import time
from dataclasses import replace

import paho.mqtt.client as paho
import pytest

from connectors.mqtt.publisher import MqttPublisher
from connectors.mqtt.settings import MqttPublishSettings
from tests.connectors.running import NOVEMBER_2017_S as T0_S
from tests.connectors.running import QUICK, in_background, offer
from tests.servers import HOST, Mosquitto, wait_until

ROOT = "nereda-twin/advice"


@contextlib.contextmanager
def publishing(broker, **keys):
    publisher = MqttPublisher(MqttPublishSettings(host=HOST, port=broker.port, **QUICK, **keys))
    with in_background(publisher.run()) as on_loop:
        publisher.give = lambda offers, now_s: on_loop(publisher.update, offers, now_s)
        yield publisher


def retained(broker, topic):
    with broker.listening(f"{ROOT}/{topic}") as messages:
        return json.loads(wait_until(lambda: messages)[0].payload)


def test_advice_is_retained_expires_and_is_followed_by_a_will(tmp_path):
    offers = [offer(T0_S), offer(T0_S, reactor="A/#", valid_s=0.3)]
    with Mosquitto(tmp_path, persistence=False) as broker:
        with publishing(broker) as publisher:
            assert asyncio.run(publisher.check()) is None
            publisher.give(offers, T0_S)
            wait_until(lambda: retained(broker, "A%2F%23/stripping")["status"] == "expired")
            broker.restart()
            assert retained(broker, "A%2F%23/stripping")["value"] is None
            assert retained(broker, "R1/stripping") == {
                "value": 12.5,
                "unit": "min",
                "status": "ok",
                "reason": "Enough.",
                "issued": "2017-11-06T20:26:40+00:00",
                "expires": "2017-11-06T20:36:40+00:00",
                "heartbeat": 1,
                "safe_to_follow": True,
                "valid": True,
                "final": False,
                "status_code": 1,
                "cycle": 0,
                "expires_in_s": pytest.approx(585, abs=15),
                "test": False,
            }
            publisher.give(offers, T0_S + 1)
            wait_until(lambda: retained(broker, "heartbeat")["heartbeat"] == 2)
        wait_until(lambda: retained(broker, "heartbeat") == {"online": False})
        assert retained(broker, "R1/stripping")["safe_to_follow"] is False


@pytest.mark.parametrize(
    ("status", "value", "valid_s", "expected"),
    [
        ("none", None, -1, (False, False, False, 0)),
        ("ok", 9.0, 600, (True, True, True, 1)),
        ("ok", float("nan"), 600, (False, False, False, 1)),
        ("degraded", 9.0, 600, (False, True, True, 2)),
        ("fallback", 29.0, 600, (False, True, True, 3)),
        ("fallback", None, 600, (False, False, False, 3)),
        ("unreachable", 45.0, 600, (False, True, True, 4)),
        ("ok", 9.0, 0, (False, False, False, 5)),
        ("fallback", None, 0, (False, False, False, 5)),
    ],
)
def test_only_valid_advice_that_is_ok_is_safe_to_follow(tmp_path, status, value, valid_s, expected):
    with Mosquitto(tmp_path) as broker, publishing(broker) as publisher:
        given = replace(offer(T0_S, value, valid_s=valid_s), status=status, final=True)
        publisher.give([given], T0_S)
        got = retained(broker, "R1/stripping")
    assert (got["safe_to_follow"], got["valid"], got["final"], got["status_code"]) == expected
    assert (got["expires_in_s"] > 0) == got["valid"]


def test_advice_is_not_safe_once_the_heartbeat_has_stopped(tmp_path, monkeypatch):
    with Mosquitto(tmp_path) as broker, publishing(broker) as publisher:
        publisher.give([offer(T0_S)], T0_S)
        assert retained(broker, "R1/stripping")["safe_to_follow"]
        monkeypatch.setattr("connectors.offers.SILENT_S", 0)
        wait_until(lambda: not retained(broker, "R1/stripping")["safe_to_follow"])


def test_the_broker_forgets_the_safe_advice_of_a_twin_that_was_killed(tmp_path, monkeypatch):
    def kept():
        with broker.listening(f"{ROOT}/#") as messages:
            broker.publish([(f"{ROOT}/end", "")])
            wait_until(lambda: any(message.topic.endswith("end") for message in messages))
        return {message.topic for message in messages if message.retain}

    monkeypatch.setattr("connectors.mqtt.publisher.SILENT_S", 2)
    with Mosquitto(tmp_path) as broker:
        with publishing(broker) as publisher:
            publisher.give([offer(T0_S)], T0_S)
            assert retained(broker, "R1/stripping")["safe_to_follow"]
            monkeypatch.setattr(publisher, "_publish", lambda *_, **__: None)  # no last words
        wait_until(lambda: kept() == {f"{ROOT}/heartbeat"})


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_returning_controller_gets_todays_advice_and_others_messages(tmp_path, protocol):
    @contextlib.contextmanager
    def controller():
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, "plc", clean_session=False)
        client.on_message = lambda _client, _data, message: got.append(message)
        client.on_subscribe = lambda *_: got.append("subscribed")
        client.connect(HOST, broker.port)
        client.loop_start()
        yield client
        client.disconnect()
        client.loop_stop()

    got = []
    with Mosquitto(tmp_path, extra="max_queued_messages 10") as broker:
        with controller() as client:
            client.subscribe([(f"{ROOT}/#", 1), ("pump", 1)])
            wait_until(lambda: got)
        got.clear()
        with (
            publishing(broker, protocol=protocol) as publisher,
            broker.listening(f"{ROOT}/heartbeat") as beats,
        ):
            for beat in range(1, 41):
                publisher.give([offer(T0_S + beat // 30, 10.0 + beat // 30)], T0_S + beat)
                wait_until(lambda: beats and json.loads(beats[-1].payload)["heartbeat"] == beat)  # noqa: B023
            broker.publish([("pump", "stop")])
            time.sleep(3.1)  # the confirmed copies outlive no absence
            with controller():
                wait_until(lambda: len(got) >= 2)
    assert got[0].topic == "pump"
    advice = [json.loads(m.payload) for m in got if m.topic.endswith("stripping")]
    assert {message["value"] for message in advice} == {11.0}


def test_a_topic_that_the_broker_refuses_is_named_until_it_is_allowed(tmp_path, monkeypatch):
    monkeypatch.setattr("connectors.mqtt.publisher.ASK_AGAIN_S", 0.1)
    rights = tmp_path / "acl"
    rights.write_text(f"topic {ROOT}/heartbeat\ntopic {ROOT}/R2/#\n")
    with Mosquitto(tmp_path, extra=f"acl_file {rights}") as broker, publishing(broker) as publisher:
        publisher.give([offer(T0_S), offer(T0_S, reactor="R2")], T0_S)
        wait_until(lambda: "refuses" in (publisher.problem or ""))
        assert f"refuses {ROOT}/R1/stripping (Not authorized);" in publisher.problem
        rights.write_text("topic #\n")
        broker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: publisher.problem is None)
        assert retained(broker, "R1/stripping")["value"] == 12.5
