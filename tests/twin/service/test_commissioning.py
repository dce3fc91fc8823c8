"""What controllers really send, as `check` and the running service show it."""

import contextlib
import threading
import time

import pytest

from connectors.clock import HOST_CLOCK
from connectors.inbox import Inbox, Reading
from connectors.live import Wanted
from connectors.mqtt.source import MqttSource
from tests.servers import HOST, Mosquitto, UaServer, wait_until
from tests.twin.service import rig
from twin.service import check as checking

pytestmark = pytest.mark.slow

REACTOR = """
[[reactors]]
name = "{name}"
volume_m3 = 1000
depth_m = 7
[reactors.phases]
feed = [1]
react = [2]
[reactors.signals]
{signals}
"""


def plant(sources, **reactors):
    tables = [REACTOR.format(name=name, signals="\n".join(rows)) for name, rows in reactors.items()]
    return "\n".join(['[plant]\nname = "Test"', sources, *tables])


@contextlib.contextmanager
def repeating(send):
    """Call `send(number)` a few times a second."""
    stop = threading.Event()

    def run():
        number = 0
        while not stop.wait(0.3):
            send(number := number + 1)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    nodes = {"STEP": 2, "ODD": 7, "NH4": 6912, "NO3": 8.0, "DO": 180, "BROKEN": 3.5}
    nodes |= {f"{name}.{signal}": 1.0 for name in ("R1", "R2", "R3") for signal in ("STEP", "NH4")}
    with UaServer(tmp_path_factory.mktemp("ua"), nodes, kind="asyncua") as server:
        yield server


@pytest.fixture
def check(cli, tmp_path):
    def run(text, *options):
        (tmp_path / "plant.toml").write_text(text)
        done = cli("check", "--config", tmp_path / "plant.toml", "--wait-s", 4, *options)
        said = done.stdout + done.stderr
        return done.returncode, done.stdout, said.partition("before going live:")[2]

    return run


def test_raw_counts_pass_the_gate_once_they_are_scaled(plc, check):
    signals = [
        f'phase = "{plc.tag("STEP")}"',
        f'ammonium = {{ tag = "{plc.tag("NH4")}", raw = [0, 27648], span = [0, 50] }}',
        f'nitrate = {{ tag = "{plc.tag("NO3")}", raw = [4, 20], span = [0, 20] }}',
        f'oxygen = {{ tag = "{plc.tag("DO")}", scale = 0.01 }}',
    ]
    status, shown, listed = check(plant(rig.opcua_table(plc), R1=signals), "--strict")
    assert (status, listed) == (0, "")
    assert all(words in shown for words in (" 12.5 mg N/L", " 5 mg N/L", " 1.8 mg/L"))


def test_check_lists_every_obstacle_and_strict_makes_them_fail(plc, check, tmp_path):
    signals = [
        f'phase = "{plc.tag("ODD")}"',
        f'ammonium = "{plc.tag("NH4")}"',
        f'nitrate = {{ tag = "{plc.tag("BROKEN")}", raw = [4, 20], span = [0, 20] }}',
        'oxygen = "gateway#values.0"',
        'turbidity = "gateway#values[id=FNU]"',
    ]
    with Mosquitto(tmp_path) as broker:
        broker.publish([("gateway", {"time": time.time(), "values": [1.5]})], retain=True)
        spare = rig.mqtt_table(broker) + 'name = "spare"\n'
        main = rig.mqtt_table(broker) + 'name = "main"\ntime_path = "Time"\n'
        signals[3:] = [f'{s.replace("= ", "= { tag = ")}, source = "main" }}' for s in signals[3:]]
        text = plant(rig.opcua_table(plc) + main + spare, R1=signals)
        status, shown, listed = check(text)
        assert (status, check(text, "--strict")[0]) == (0, 2)
    expected = [
        "spare: no tag is read from this source",
        "7 = no phase",
        "6912 is not a possible value",
        "3.5 means that there is no reading",
        "nothing in its messages matches time_path = 'Time'",
        "hold no 'values[id=FNU]'",
    ]
    assert [words for words in expected if words not in listed] == []
    assert "a position in a list holds only" in shown


@pytest.mark.parametrize("simulated", [False, True])
def test_check_names_a_clock_that_is_an_hour_slow_unless_it_is_simulated(monkeypatch, simulated):
    source = {"kind": "mqtt", "host": HOST, "name": "plc", "simulated": simulated}
    config = rig.small_config(("R1", "R2"), sources=[source])
    behind_s, said = {"R1/ammonium": 0, "R2/ammonium": 3600}, []

    async def probe(*_, **__):
        inbox = Inbox("plc", "mqtt", config.sources[0], Wanted(tags=frozenset(behind_s)))
        for tag, seconds in behind_s.items():
            inbox.change(Reading(tag, 10.0, HOST_CLOCK.now_s() - seconds))
        return inbox.as_probe()

    monkeypatch.setattr(HOST_CLOCK, "now_s", lambda: 1.7e9)
    monkeypatch.setattr(MqttSource, "probe", probe)  # so no broker is contacted
    checking.check(config, "plant.toml", 0, said.append)
    assert ("plc: the stamps of R2 are 60 min behind this machine" in said[-1]) != simulated
    assert "the stamps of R1" not in said[-1]


def test_wrong_and_frozen_clocks_are_named_and_cost_no_reactor_a_sample(plc, check, tmp_path):
    began_s, step = time.time(), [1.0]

    def send(number):
        stamps_s = {"R1": time.time(), "R2": time.time() + 600, "R3": began_s}
        values = {"NH4": 10 + number / 100, "STEP": step[0]}
        plc.write((f"{r}.{s}", v, at_s) for r, at_s in stamps_s.items() for s, v in values.items())

    signals = {
        name: [f'phase = "{plc.tag(name + ".STEP")}"', f'ammonium = "{plc.tag(name + ".NH4")}"']
        for name in ("R1", "R2", "R3")
    }
    text = plant(rig.opcua_table(plc) + 'name = "plc"\n', **signals)
    with repeating(send), rig.Twin(tmp_path, text) as twin:
        status, _, listed = check(text, "--strict")
        assert (status, "R1" in listed) == (2, False)
        assert "plc: the stamps of R2 are 10 min ahead of this machine" in listed
        assert "R3.NH4: changes its value while its stamp stands still" in listed
        wait_until(lambda: len(twin.health()["data_troubles"]) == 2)
        step[0] = 2.0
        wait_until(lambda: {r["phase"] for r in twin.get("api/reactors").json()} == {"react"})
        for reactor in twin.get("api/reactors").json():
            kept_s = 600 * (reactor["name"] == "R2")
            assert reactor["time_s"] == pytest.approx(time.time() + kept_s, abs=120)
        health, answer = twin.health(), twin.get("healthz").json()
        alarms = {alarm["key"] for alarm in twin.get("api/alarms").json()}
    assert (health["counts"]["too_late"], answer["status"]) == (0, "degraded")
    assert "10 min ahead" in health["sources"][0]["problems"][plc.tag("R2.NH4")]
    assert any("plc is not on time for R2" in trouble for trouble in answer["troubles"])
    assert {key for key in alarms if key.startswith("data:")} == {
        "data:R2:plc:clock",
        "data:R3:plc:clock",
    }


@pytest.mark.long
def test_a_gateway_that_forwards_two_stored_hours_gives_its_sisters_cycles(export, tmp_path):
    rows = [r for r in rig.export_rows(export, "1-*") if r[0] in ("phase", "nh4", "no3", "do")]
    away_s = [at_s for _, value, at_s in rows if value == "react"][1] + 1800
    stored = [row for row in rows if away_s <= row[2] < away_s + 7200]
    tags = {"phase": "phase", "ammonium": "nh4", "nitrate": "no3", "oxygen": "do"}
    signals = {r: [f'{s} = "plant/{r}/{tag}"' for s, tag in tags.items()] for r in ("R1", "R2")}
    with Mosquitto(tmp_path) as broker:
        text = plant(rig.mqtt_table(broker), **signals).replace(
            "[reactors.phases]\nfeed = [1]\nreact = [2]", "max_gap_min = 120"
        )
        with rig.Twin(tmp_path, text) as twin:
            twin.wait_for_source()
            for name, own in (
                ("R1", rows),
                ("R2", [r for r in rows if r not in stored]),
                ("R2", stored),
            ):
                broker.publish(rig.messages((f"{name}/{tag}", *rest) for tag, *rest in own))
                with twin.store() as store:
                    wait_until(lambda: (store.snapshot(name)["time_s"] or 0) > rows[-1][2] - 1)  # noqa: B023
            wait_until(lambda: twin.health()["counts"]["reworked"] == len(stored))
            with twin.store() as store:
                one, other = ([c.values for c in store.cycles.between(r)] for r in signals)
    measured = ("start", "end", "complete", "aerated_min", "nh4_peak_mg_l", "snd_pct", "faults")
    assert len(one) == 3
    assert [[c[key] for key in measured] for c in other] == [
        [c[key] for key in measured] for c in one
    ]


def test_check_gives_a_flag_in_words_and_lists_each_fault_once(plc, check):
    plc.add("SERVICE", 0)
    signals = [f'phase = "{plc.tag("ODD")}"', f'maintenance = "{plc.tag("SERVICE")}"']
    status, shown, listed = check(plant(rig.opcua_table(plc), R1=signals), "--strict")
    assert (status, " 0 = off " in shown, "before going live" in shown) == (2, True, False)
    assert listed.count("7 = no phase") == 1
