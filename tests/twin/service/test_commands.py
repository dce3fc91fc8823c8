"""The service and its companion commands, as processes, beside a real broker."""

import contextlib
import json
import resource
import time

import pytest
from asyncua.sync import Client
from asyncua.ua import UaError
from prometheus_client.parser import text_string_to_metric_families

from tests.servers import HOST, Influx, Mosquitto, unused_port, wait_until
from tests.twin.service import rig
from twin.service.heartbeat import BEAT_S
from twin.service.warmup import made_up_samples
from twin.store import LIVE_NAME, Store

pytestmark = pytest.mark.slow

PLANT = """
[plant]
name = "Test"
[[reactors]]
name = "R1"
volume_m3 = 1000
depth_m = 7
[reactors.signals]
phase = "plant/phase"
ammonium = "plant/ammonium"
nitrate = "plant/nitrate"
oxygen = { tag = "plant/oxygen", unit = "ug/L" }
"""


def until_stripping():
    """A cycle that starts stripping now."""
    samples = made_up_samples("", time.time() // 1 - 180 * 60, range(181))
    return [(s.tag, s.value * 1000 if s.tag == "oxygen" else s.value, s.time_s) for s in samples]


def metrics(twin):
    families = text_string_to_metric_families(twin.get("metrics").data.decode())
    return {
        (sample.name.removeprefix("nereda_twin_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


@pytest.fixture(scope="module")
def advice_endpoint():
    return f"opc.tcp://{HOST}:{unused_port()}"


@pytest.fixture(scope="module")
def running(tmp_path_factory, advice_endpoint):
    folder = tmp_path_factory.mktemp("service")
    with Mosquitto(folder) as broker:
        publish = f'[publish.mqtt]\nhost = "{HOST}"\nport = {broker.port}\ntopic = "advice"\n'
        publish += f'[publish.opcua]\nendpoint = "{advice_endpoint}"\nsecurity = "none"\n'
        with rig.Twin(folder, PLANT + rig.mqtt_table(broker) + publish) as twin:
            twin.wait_for_source()
            rows = until_stripping()
            broker.publish(rig.messages(rows), retain=True)
            twin.wait_until_done(rows[-1][2])
            yield twin, broker


def test_advice_reaches_the_api_and_the_control_systems_topic(running):
    twin, broker = running
    with twin.store() as store:
        advice = store.advice.latest("R1", "stripping")
    (reactor,) = twin.get("api/reactors").json()
    assert advice.final
    assert reactor["stripping"]["value"] == advice.value
    with broker.listening("advice/R1/stripping") as heard:
        wait_until(lambda: heard and json.loads(heard[-1].payload)["value"] == advice.value)
    assert twin.get("").status == 200


def offered(endpoint, name):
    with contextlib.suppress(OSError, UaError), Client(endpoint, 60) as client:
        index = client.get_namespace_index("urn:nereda-twin:advice")
        return client.get_node(f"ns={index};s=Advice.{name}").read_value()


def test_advice_is_offered_on_our_opc_ua_server(running, advice_endpoint):
    with running[0].store() as store:
        advice = store.advice.latest("R1", "stripping")
    wait_until(lambda: offered(advice_endpoint, "R1.stripping.Value") == advice.value)


def test_monitoring_follows_the_loss_and_return_of_a_source(running):
    twin, broker = running
    source = ("source_up", "mqtt-1")
    assert metrics(twin)["reactor_samples_total", "accepted", "R1"] == 4 * 181
    broker.stop()
    wait_until(lambda: metrics(twin)[source] == 0)
    answer = twin.get("healthz")
    assert (answer.status, answer.json()["status"]) == (200, "degraded")
    assert HOST.encode() not in answer.data + twin.get("metrics").data
    broker.start()
    wait_until(lambda: twin.get("healthz").json()["status"] == "ok")
    assert metrics(twin)[source] == 1


def test_offered_advice_is_withdrawn_while_its_source_is_lost(running, advice_endpoint):
    twin, broker = running
    wait_until(lambda: offered(advice_endpoint, "R1.stripping.Valid"))
    broker.stop()
    try:
        wait_until(lambda: twin.get("api/reactors").json()[0]["stripping"]["expired"])
        wait_until(lambda: offered(advice_endpoint, "R1.stripping.Status") == "expired")
    finally:
        broker.start()
    wait_until(lambda: offered(advice_endpoint, "R1.stripping.Valid"))


def test_failing_writes_are_a_clear_state_that_ends_by_itself(running, advice_endpoint):
    twin, broker = running
    unlimited = resource.prlimit(twin.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(twin.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))  # no file takes a write
    try:
        broker.publish([("plant/nitrate", "3.567")])
        wait_until(lambda: twin.get("healthz").json()["status"] == "disk_full")
        assert metrics(twin)["disk_full",] == 1
        time.sleep(2 * BEAT_S)  # for the last beat to show
        beat = wait_until(lambda: offered(advice_endpoint, "Heartbeat"))
        time.sleep(3 * BEAT_S)
        assert offered(advice_endpoint, "Heartbeat") == beat
    finally:
        resource.prlimit(twin.pid, resource.RLIMIT_FSIZE, unlimited)
    wait_until(lambda: twin.get("healthz").status == 200)
    wait_until(lambda: (offered(advice_endpoint, "Heartbeat") or 0) > beat)
    with twin.store() as store:
        wait_until(lambda: any(3.567 in e.block.value for e in store.journal.after(0, 10**6)))


def test_a_flush_of_old_data_gives_no_valid_advice_on_any_outlet(tmp_path):
    endpoint = f"opc.tcp://{HOST}:{unused_port()}"
    rows = [(tag, value, at_s - 6 * 3600) for tag, value, at_s in until_stripping()]
    with Mosquitto(tmp_path) as broker:
        publish = f'[publish.mqtt]\nhost = "{HOST}"\nport = {broker.port}\ntopic = "advice"\n'
        publish += f'[publish.opcua]\nendpoint = "{endpoint}"\nsecurity = "none"\n'
        with rig.Twin(tmp_path, PLANT + rig.mqtt_table(broker) + publish) as twin:
            twin.wait_for_source()
            with broker.listening("advice/R1/stripping") as heard:
                broker.publish(rig.messages(rows))
                twin.wait_until_done(rows[-1][2])
                wait_until(lambda: heard and json.loads(heard[-1].payload)["status"] == "expired")
                wait_until(lambda: "6 h behind" in twin.get("api/alarms").data.decode())
            assert {json.loads(message.payload)["value"] for message in heard} == {None}
            wait_until(lambda: offered(endpoint, "R1.stripping.Status") == "expired")
            assert offered(endpoint, "R1.stripping.Valid") is False
            advice = twin.get("api/reactors").json()[0]["stripping"]
            assert (advice["final"], advice["expired"]) == (True, True)
            assert twin.get("healthz").json()["status"] == "degraded"


def test_a_second_service_on_one_store_is_refused(running, cli):
    twin, _ = running
    done = cli("run", "--config", twin.config, "--data", twin.data, "--port", 0)
    assert done.returncode == 2
    assert "another nereda-twin is using this folder" in done.stderr


def test_backup_reset_and_lab_import_work_beside_the_service(running, cli, tmp_path):
    twin, _ = running
    (tmp_path / "lab.csv").write_text("reactor,sampled,mlss_g_l\nR1,2024-03-01 09:00,7.5\n")
    assert cli("lab", "import", tmp_path / "lab.csv", "--data", twin.data).returncode == 0
    assert cli("reset-learning", "--reactor", "R1", "--data", twin.data).returncode == 0
    wait_until(lambda: "R1: learning was reset" in twin.log)
    refused = cli("reset-learning", "--reactor", "R7", "--data", twin.data)
    assert (refused.returncode, "use one of: R1" in refused.stderr) == (2, True)
    assert cli("backup", tmp_path / LIVE_NAME, "--data", twin.data).returncode == 0
    with Store(tmp_path / LIVE_NAME) as copy:
        assert copy.advice.latest("R1", "stripping").final
        assert copy.lab.all()[0]["mlss_g_l"] == 7.5
    (reset,) = twin.get("api/audit?action=learning-reset").json()  # the page's filter "Resets"
    assert (reset["reactor"], bool(reset["details"]["learned"])) == ("R1", True)


def test_a_backup_makes_the_folder_that_it_is_given(running, cli, tmp_path):
    assert cli("backup", f"{tmp_path}/nightly/", "--data", running[0].data).returncode == 0
    assert len(list(tmp_path.glob("nightly/twin-*.sqlite"))) == 1


def test_check_shows_each_value_and_names_each_failure(running, cli, tmp_path):
    twin, _ = running
    config = tmp_path / "plant.toml"
    with Influx(tmp_path) as influx:
        config.write_text(twin.config.read_text() + rig.influx_table(influx, "v1"))
        done = cli("check", "--config", config, "--wait-s", 60)  # it ends once all are heard
    assert done.returncode == 0, done.stderr
    assert "'strip' = strip" in done.stdout
    assert " 2 mg/L " in done.stdout
    config.write_text(
        f'{PLANT}[[sources]]\nkind = "mqtt"\nhost = "{HOST}"\nport = {unused_port()}\n'
        + rig.influx_table(influx, "v1")
    )
    done = cli("check", "--config", config)
    assert done.returncode == 2
    assert "mqtt://" in done.stderr
    assert "InfluxDB" in done.stderr
    assert "Traceback" not in done.stderr


def test_check_refuses_a_certificate_that_run_would_refuse(cli, tmp_path):
    web = '[web]\ncertificate = "page.pem"\nprivate_key = "page.key"\n'
    (tmp_path / "plant.toml").write_text(PLANT + web)
    done = cli("check", "--config", tmp_path / "plant.toml")
    assert (done.returncode, "web.certificate" in done.stderr) == (2, True)


@pytest.mark.long
def test_too_little_free_space_is_a_clear_state_and_loses_nothing(tmp_path):
    rows = until_stripping()[:120]
    with Mosquitto(tmp_path) as broker:
        config = PLANT + rig.mqtt_table(broker)
        with rig.Twin(tmp_path, config + "[service]\nmin_free_mb = 1e12\n") as twin:
            wait_until(lambda: twin.health()["sources"][0]["state"] != "down")
            broker.publish(rig.messages(rows))
            answer = twin.get("healthz")
            assert (answer.status, answer.json()["status"]) == (503, "disk_full")
            assert "until space is freed" in twin.health()["message"]
            assert twin.terminate() == 0
            assert (twin.health()["state"], twin.health()["counts"]["journalled"]) == ("stopped", 0)
            twin.config.write_text(config)
            twin.start()
            wait_until(lambda: twin.health()["counts"]["journalled"] == 4 * 20)


def test_a_configuration_without_sources_is_refused_before_anything_is_written(cli, tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    done = cli("run", "--config", "plant.toml", cwd=tmp_path)
    assert (done.returncode, "add a [[sources]] table" in done.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["plant.toml"]
