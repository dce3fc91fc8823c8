"""A simulated export through real servers gives the replay's records."""

import time

import pytest

from tests.servers import Influx, InfluxV2, Mosquitto, UaServer, wait_until
from tests.twin.service import rig
from tests.twin.service.disturbance import disturbed, unreported


@pytest.fixture(scope="module")
def data(export):
    return export


@pytest.fixture(scope="module")
def replayed(data, tmp_path_factory):
    cycles = rig.replayed(data, tmp_path_factory.mktemp("replay"))
    assert sum(cycle["complete"] for cycle in cycles) == 6
    return cycles


@pytest.mark.parametrize("kind", ["node-opcua", pytest.param("asyncua", marks=pytest.mark.long)])
def test_one_burst_over_opcua_to_influxdb_v2(kind, data, replayed, tmp_path, monkeypatch):
    monkeypatch.setenv("TEST_TOKEN", "not-a-real-token")
    rows = rig.export_rows(data)
    with (
        UaServer(tmp_path, rig.placeholders(), kind=kind) as server,
        Influx(tmp_path) as influx,
        InfluxV2(tmp_path, influx, token="not-a-real-token") as proxy,
    ):
        sink = rig.influx_table(proxy, "v2") + 'token_env = "TEST_TOKEN"'
        config = rig.export_config(data, server.tag, rig.opcua_table(server), sink)
        with rig.Twin(tmp_path, config) as twin:
            twin.wait_for_source()
            server.write(rows)
            twin.wait_until_done(rows[-1][2])
            assert rig.differences(rig.read_back(influx), replayed) == []
            final = influx.query(
                "SELECT * FROM advice WHERE subject = 'stripping' AND final = true"
            )
            advised = [c["strip_advice_min"] for c in replayed if c["strip_advice_at"]]
            assert [point["value"] for point in final] == advised
            for measurement in ("signal", "n2_profile"):
                assert influx.query(f"SELECT * FROM {measurement} LIMIT 1")
            assert twin.health()["influx"]["refused"] == 0
            assert twin.terminate() == 0
            assert "not-a-real-token" not in twin.log
            assert not any(b"not-a-real-token" in file.read_bytes() for file in twin.data.iterdir())


def test_pieces_over_mqtt_to_influxdb_v1_with_kills_and_a_restart(data, replayed, tmp_path):
    outcome = disturbed("mqtt", data, tmp_path, kills=2, troubles=["InfluxDB restart"])
    assert (outcome.lost, outcome.missing) == (0, [])
    assert rig.differences(outcome.in_influx, replayed) == []
    assert rig.differences(outcome.stored, replayed) == []


@pytest.mark.long
def test_one_burst_over_mqtt_sent_twice_stores_each_cycle_once(data, replayed, tmp_path):
    rows = rig.export_rows(data)
    with Mosquitto(tmp_path) as broker, Influx(tmp_path) as influx:
        tables = (rig.mqtt_table(broker), rig.influx_table(influx, "v1"))
        with rig.Twin(tmp_path, rig.export_config(data, rig.topic, *tables)) as twin:
            twin.wait_for_source()
            broker.publish(rig.messages(rows))
            twin.wait_until_done(rows[-1][2])
            assert twin.health()["counts"]["journalled"] == len(rows)
            twin.restart()
            broker.publish(rig.messages([*rows, ("do", 0.2, rows[-1][2] + 1)]))
            twin.wait_until_done(rows[-1][2] + 1)
            assert rig.differences(rig.read_back(influx), replayed) == []


@pytest.mark.long
def test_what_a_server_cannot_redeliver_is_reported_as_a_gap(data, tmp_path):
    outcome = disturbed("opcua without history", data, tmp_path, kills=1, troubles=())
    assert outcome.missing
    assert (outcome.lost, unreported(outcome)) == (0, [])


@pytest.mark.long
def test_a_twin_killed_before_its_first_sample_refills_from_its_first_start(data, tmp_path):
    with UaServer(tmp_path, {}, history=True) as server:
        config = rig.export_config(data, server.tag, rig.opcua_table(server))
        with rig.Twin(tmp_path, config) as twin:
            twin.kill()
            server.add("nh4", 0.0)
            server.write([("nh4", float(n), time.time() + n / 100) for n in range(1, 6)])
            twin.start()
            wait_until(lambda: twin.health()["counts"]["journalled"] >= 5)
            with twin.store() as store:
                entries = store.journal.after(0, 100)
            assert {sample.value for entry in entries for sample in entry.block} >= {1, 2, 3, 4, 5}
