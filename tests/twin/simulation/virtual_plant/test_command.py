import asyncio
import csv
import json
import socket
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua

from connectors.errors import InputError
from connectors.files.series import read_series
from connectors.samples import SampleBlock
from tests.servers import Mosquitto, wait_until
from twin.config import load_config
from twin.lab import read_lab
from twin.simulation.virtual_plant import PLANTS, VirtualPlant
from twin.simulation.virtual_plant.live import following
from twin.simulation.virtual_plant.outlets import opcua_endpoint, opcua_outlet
from twin.simulation.virtual_plant.plant import NAMESPACE
from twin.simulation.virtual_plant.run import PlantOptions, simulate

pytestmark = pytest.mark.slow

START = "2025-10-24T00:00:00+02:00"  # the clocks go back two days later
START_S = datetime.fromisoformat(START).timestamp()


def request(out, **changes):
    options = dict.fromkeys(("strip_min", "faults_per_week", "opcua_port", "mqtt_port"))
    options |= {"plant": "demo", "seed": 2, "start": START, "days": 0.5, "reactors": 1}
    options |= {"faults": (), "speed": 100_000, "follow": False, "advice_wait_s": 0}
    return PlantOptions(out=out, **options | changes)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def advice(value, issued_s, valid_s=3600):
    issued, expires = (
        datetime.fromtimestamp(t, UTC).isoformat() for t in (issued_s, issued_s + valid_s)
    )
    return {"value": value, "issued": issued, "expires": expires}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


def test_the_twin_reads_the_files_and_gets_the_same_samples(cli, tmp_path):
    options = ["--plant", "demo", "--days", 5, "--seed", 2, "--start", START, "--strip-min", 12]
    done = cli("simulate", "plant", "--out", tmp_path, *options, "--fault", "R2:oxygen:flat:3:2")
    assert done.returncode == 0, done.stderr
    config = load_config(tmp_path / "plant.toml")
    tags = {mapped.tag for mapped in config.reactor("R1").tags}
    blocks = read_series([tmp_path / "history.csv"], config.files, config.plant.zone, tags)
    read = {(s.tag, s.time_s): s.value for s in SampleBlock.join(list(blocks))}

    reactor = VirtualPlant(PLANTS["demo"], seed=2, start_s=START_S).reactors["R1"]
    for _ in range(12):
        for sample in SampleBlock.join([reactor.run_to_stripping(), reactor.finish_cycle(12)]):
            assert read[sample.tag, sample.time_s] == sample.value
    assert reactor.lab[0] in read_lab(tmp_path / "lab.csv", config)
    truth = rows(tmp_path / "truth.csv")[0]
    assert truth["start"] == START
    assert float(truth["min_bed_deficit_mg_l"]) == round(reactor.truth[0].min_bed_deficit_mg_l, 3)
    assert [(f["reactor"], f["kind"]) for f in rows(tmp_path / "faults.csv")] == [("R2", "flat")]


def test_every_sample_reaches_the_broker(broker, tmp_path):
    with broker.listening("virtual-plant/R1.nitrate") as messages:
        simulate(request(tmp_path, mqtt_port=broker.port, days=0.3, follow=True), print)
        written = [row for row in rows(tmp_path / "history.csv") if row["R1.nitrate"]]
        wait_until(lambda: len(messages) >= len(written))
    assert len(written) == 0.3 * 1440 + 1
    assert [json.loads(m.payload)["value"] for m in messages] == [
        float(r["R1.nitrate"]) for r in written
    ]
    config = load_config(tmp_path / "live.toml")
    assert config.reactors[0].signals["nitrate"].tag == messages[0].topic
    assert config.publish.mqtt.port == broker.port
    assert rows(tmp_path / "truth.csv")[0]["strip_min"] == "29.0"  # no twin, so its own setting


def test_a_terminated_plant_completes_its_files(broker, tmp_path):
    options = ["--out", tmp_path, "--mqtt-port", str(broker.port), "--speed", "3000"]
    with subprocess.Popen([sys.executable, "-m", "twin", "simulate", "plant", *options]) as plant:
        try:
            wait_until((tmp_path / "live.toml").exists)
        finally:
            plant.terminate()
    assert plant.returncode == 0
    assert (tmp_path / "truth.csv").exists()


def test_the_latest_valid_advice_of_the_running_cycle_is_followed(broker):
    reactor = VirtualPlant(PLANTS["demo"], seed=2, start_s=START_S).reactors["R1"]
    reactor.run_to_stripping()
    now_s = reactor.time_s

    def followed(stripping, selection, wait_s):
        topics = [f"nereda-twin/advice/R1/{subject}" for subject in ("selection", "stripping")]
        broker.publish(zip(topics, (selection, stripping), strict=True), retain=True)

        async def ask():
            async with following(broker.port, wait_s) as advise:
                orders, pressure_m_h = await advise(reactor)
                return orders.strip_min, pressure_m_h

        return asyncio.run(ask())

    assert followed(advice(11, now_s), advice(4.0, now_s - 9000, 20_000), 0.5)[0] == 11
    early = advice(12, now_s - 300) | {"final": True}
    assert followed(early, advice(4.0, now_s - 60), 60) == (12, 4.0)
    assert followed(advice(11, now_s - 4000), advice(4.0, now_s + 60), 0.5) == (None, None)
    assert followed(advice(11, START_S - 60, 86_400), "", 0.5) == (None, None)
    assert followed(advice(None, now_s), advice(4.0, now_s - 9000), 0.5) == (None, None)
    assert followed("[[[", advice(-1, now_s), 0.5) == (None, None)


def test_opcua_shows_values_with_their_time_and_refuses_writes(free_port):
    plant, port = VirtualPlant(PLANTS["demo"], seed=2, start_s=START_S), free_port()
    block = plant.reactors["R1"].run_to_stripping()

    async def look():
        async with (
            opcua_outlet(plant, port) as publish,
            Client(opcua_endpoint(port), 120) as client,
        ):
            node = client.get_node(
                ua.NodeId("R1.phase", await client.get_namespace_index(NAMESPACE))
            )
            assert not (await node.read_data_value(False)).StatusCode.is_good()
            await publish(block.take(slice(-50, None)))
            with pytest.raises(ua.UaStatusCodeError):
                await node.write_value("feed")
            return await node.read_data_value()

    data = asyncio.run(look())
    assert (data.Value.Value, data.SourceTimestamp.timestamp()) == ("strip", block.time_s[-1])


def test_a_missing_broker_is_named(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"MQTT broker at 127\.0\.0\.1.*start one"):
            simulate(request(tmp_path, mqtt_port=closed.getsockname()[1]), print)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"plant": "mine"}, "--plant mine: unknown"),
        ({"days": float("inf")}, "--days: inf is impossible"),
        ({"start": "24/10/2025"}, "--start 24/10/2025"),
        ({"start": "1900-01-01"}, "between 1970"),
        ({"follow": True}, "add --mqtt-port"),
        ({"faults": ["R1:nitrate"]}, "--fault R1:nitrate"),
        ({"faults": ["R9:nitrate:flat:1:1"]}, "no reactor 'R9'"),
        ({"faults": ["R1:nitrate:rust:1:1"]}, "unknown fault 'rust'"),
    ],
)
def test_a_wrong_option_is_named_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        simulate(request(tmp_path / "out", **change), print)
    assert not (tmp_path / "out").exists()


def test_a_gas_probe_is_logged_and_mapped_if_it_is_asked_for(tmp_path, cli):
    cli("simulate", "plant", "--gas-probe", "--days", 0.1, "--reactors", 1, "--out", tmp_path)
    tag = load_config(tmp_path / "plant.toml").reactors[0].signals["gas_pressure"].tag
    assert 95 < float(rows(tmp_path / "history.csv")[-1][tag]) < 140
