"""`test-controller`, as a controller sees it on real servers."""

import asyncio
import itertools
import json
import subprocess
import sys
import time

import pytest
from asyncua import Client, ua

from connectors.mqtt.publisher import MqttPublisher
from connectors.mqtt.settings import MqttPublishSettings
from tests.connectors.running import in_background, offer
from tests.servers import HOST, Mosquitto, unused_port, wait_until
from twin.service.folder import exclusive
from twin.store.outputs.flat_plan import flat_plan

PLANT = """
[plant]
name = "Case"
[[reactors]]
name = "R1"
volume_m3 = 1250
depth_m = 7.0
[reactors.signals]
phase = "step"
ammonium = "nh4"
nitrate = "no3"
oxygen = "do"
[reactors.plan]
settle_min = 20
"""


def options(folder, tables):
    (folder / "plant.toml").write_text(PLANT + tables)
    return ["test-controller", "--config", folder / "plant.toml", "--data", folder / "data"]


def mqtt(broker):
    return f'[publish.mqtt]\nhost = "{HOST}"\nport = {broker.port}\n'


@pytest.mark.slow
def test_the_whole_script_on_mqtt(tmp_path, cli):
    with Mosquitto(tmp_path) as broker, broker.listening("#") as messages:
        done = cli(*options(tmp_path, mqtt(broker)), "--step-s", 2, "--yes")
        assert done.returncode == 0, done.stderr
        wait_until(lambda: messages[-1].payload == b'{"online": false}')
    assert done.stdout.count("The controller should") == 16
    topics = {}
    for message in messages:
        topics.setdefault(message.topic, []).append(json.loads(message.payload))
    beats = topics.pop("nereda-twin/advice/heartbeat")
    assert set(topics) == {f"nereda-twin/advice/R1/{s}" for s in ("stripping", "selection", "plan")}
    assert [on for on, _ in itertools.groupby(b["online"] for b in beats)] == [True, False] * 2
    assert all(beat["test"] for beat in beats if beat["online"])
    for advice in topics.values():
        assert all(each["test"] and each["reason"].startswith("TEST") for each in advice)
        states = ((a["cycle"], a["status_code"], a["safe_to_follow"], a["final"]) for a in advice)
        assert [state for state, _ in itertools.groupby(states)] == [
            (1, 0, False, False),
            (1, 1, True, False),
            (1, 1, True, True),
            (2, 1, True, True),
            (3, 2, False, True),
            (4, 4, False, True),
            (5, 3, False, False),
            (6, 1, True, True),
            (6, 5, False, False),
            (7, 1, True, True),
            (7, 5, False, False),
            (8, 1, True, True),
            (9, 1, True, True),
            (9, 0, False, False),
            (10, 1, True, True),
            (10, 0, False, False),
        ]
    plan = next(a for a in topics["nereda-twin/advice/R1/plan"] if a["final"])
    assert plan.keys() >= flat_plan(None).keys()
    assert (plan["strip_min"], plan["strip_final"], plan["settle_min"]) == (plan["value"], True, 20)


@pytest.mark.slow
def test_opc_ua_gives_the_signs_in_types_that_a_controller_has(tmp_path):
    names = ("SafeToFollow", "Final", "Test", "StatusCode", "Cycle", "ExpiresInS", "SettleMin")

    async def read():
        try:
            async with Client(endpoint, 60) as client:
                nodes = [client.get_node(f"ns=2;s=Advice.R1.selection.{name}") for name in names]
                found = [data.Value for data in await client.read_attributes(nodes)]
        except (OSError, ua.UaError):
            return None
        return found if found[0].Value and found[1].Value else None

    endpoint = f"opc.tcp://{HOST}:{unused_port()}"
    given = options(tmp_path, f'[publish.opcua]\nendpoint = "{endpoint}"\nsecurity = "none"\n')
    with subprocess.Popen([sys.executable, "-m", "twin", *given, "--step-s", "2", "--yes"]) as run:
        try:
            found = wait_until(lambda: asyncio.run(read()))
        finally:
            run.kill()
    assert [v.VariantType.name for v in found] == ["Boolean"] * 3 + ["Int32"] * 3 + ["Double"]
    assert [v.Value for v in found[:4]] == [True, True, True, 1]
    assert (found[4].Value >= 1, 0 <= found[5].Value <= 5, found[6].Value > 0) == (True,) * 3


@pytest.mark.slow
def test_it_publishes_nothing_beside_a_live_twin_or_without_consent(tmp_path, cli):
    assert "nothing to test" in cli(*options(tmp_path, ""), "--yes").stderr
    with Mosquitto(tmp_path) as broker, broker.listening("#") as messages:
        given = options(tmp_path, mqtt(broker))
        with exclusive(tmp_path / "data"):
            done = cli(*given, "--yes")
        assert (done.returncode, "another nereda-twin is using" in done.stderr) == (2, True)
        assert cli(*given, input="n\n").returncode == 1
        assert messages == []
        live = MqttPublisher(MqttPublishSettings(host=HOST, port=broker.port))
        command = [sys.executable, "-m", "twin", *given, "--yes"]
        with (
            in_background(live.run()) as on_loop,
            subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run,
        ):
            while run.poll() is None:  # a twin with another data folder
                on_loop(live.update, [offer(time.time())], time.time())
                time.sleep(0.2)
            assert (run.returncode, "stop it first" in run.stderr.read()) == (2, True)
        assert not any(json.loads(message.payload).get("test") for message in messages)
