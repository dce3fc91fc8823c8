"""The plan in the store, in InfluxDB, and as a controller reads it from real servers."""

import asyncio
import json
import time
from dataclasses import asdict, replace
from datetime import datetime

import pytest
from asyncua import Client

from connectors.influx.settings import InfluxSettings
from connectors.mqtt.publisher import MqttPublisher
from connectors.mqtt.settings import MqttPublishSettings
from connectors.opcua.publisher import OpcUaPublisher
from connectors.opcua.settings import OpcUaPublishSettings
from tests.connectors.running import in_background
from tests.servers import HOST, Influx, Mosquitto, unused_port, wait_until
from tests.twin.planned import planned, plans
from tests.twin.service.rig import small_config
from tests.twin.web.health import health
from twin.engine import ReactorEngine
from twin.records import Advice
from twin.service.published_advice import STARTING_S, offers_of, problem_of
from twin.store import Store
from twin.store.alarms.causes import causes_of
from twin.store.outputs.exporter import Exporter
from twin.store.outputs.outbox import drain


def partly_final():
    return next(
        a
        for a in plans(planned().records)
        if a.plan and "aeration" in a.plan["final"] and not a.final
    )


def offered(advice, cut_off=()):
    shown = {"R1": planned().snapshot | {"plan": asdict(advice)}}
    return offers_of(planned().config, shown, cut_off, advice.issued_s), advice.issued_s


def test_the_store_gives_back_every_plan_whole(tmp_path):
    with Store(tmp_path / "twin.sqlite") as store:
        store.save(planned().records)
        for advice in plans(planned().records):
            assert advice.evidence is not None
            assert store.advice.get("R1", "plan", advice.issued_s) == advice


def test_only_a_reactor_with_a_plan_offers_one():
    def subjects(config):
        return [offer.path[1] for offer in offers_of(config, {}, (), time.time())]

    assert set(subjects(small_config())) == {"stripping", "selection"}
    assert subjects(planned().config) == ["stripping", "selection", "plan"]


def test_influxdb_holds_the_plan_flat(tmp_path):
    advice = partly_final()
    fallback = replace(advice, issued_s=advice.issued_s + 60, plan=None, status="fallback")
    stripping = Advice(**planned().snapshot["stripping"])
    with Influx(tmp_path) as influx, Store(tmp_path / "twin.sqlite") as store:
        sink = InfluxSettings(url=influx.url, api="v1", bucket="twin")
        exporter = Exporter(planned().config.model_copy(update={"influxdb": sink}))
        store.outbox.add(exporter.of_records([advice, fallback, stripping]))
        assert drain(store, sink) == (3, 0)
        point, own, other = influx.query("SELECT * FROM advice")
    advised = advice.plan["advised"]
    assert datetime.fromisoformat(point["aeration_end"]).timestamp() == advised["aeration_end_s"]
    assert point["anoxic_min"] == advised["anoxic_min"]
    assert point["own_risk_pct"] == advice.plan["own"]["risk_pct"]
    assert (point["aeration_final"], point["strip_final"]) == (True, False)
    assert (own["aeration_end"], own["aeration_final"]) == (None, False)
    assert (other["evidence"], other["strip_min"]) == (stripping.evidence, None)


def test_mqtt_gives_the_plan_flat_and_withdraws_all_of_it(tmp_path):
    def retained():
        with broker.listening("nereda-twin/advice/R1/plan") as messages:
            return json.loads(wait_until(lambda: messages)[0].payload)

    advice = partly_final()
    with Mosquitto(tmp_path) as broker:
        publisher = MqttPublisher(MqttPublishSettings(host=HOST, port=broker.port))
        with in_background(publisher.run()) as on_loop:
            on_loop(publisher.update, *offered(advice))
            given = retained()
            on_loop(publisher.update, *offered(advice, cut_off=["R1"]))
            wait_until(lambda: retained()["status"] == "expired")
            gone = retained()
    advised = advice.plan["advised"]
    assert datetime.fromisoformat(given["aeration_end"]).timestamp() == advised["aeration_end_s"]
    assert given["value"] == given["strip_min"] == advised["strip_min"]
    assert (given["aeration_final"], given["strip_final"]) == (True, False)
    assert (given["status"], given["evidence"]) == (advice.status, advice.evidence)
    assert gone.keys() == given.keys()
    assert (gone["aeration_end"], gone["wait_min"], gone["aeration_final"]) == (None, None, False)


def test_opcua_nodes_keep_their_type_from_no_plan_to_a_plan_and_back():
    names = ("AerationEnd", "WaitMin", "AerationFinal", "Evidence", "Status")

    async def read():
        async with Client(endpoint, 60) as client:
            nodes = [client.get_node(f"ns=2;s=Advice.R1.plan.{name}") for name in names]
            data = [await node.read_data_value(False) for node in nodes]
            return [d.Value.Value if d.StatusCode.is_good() else d.StatusCode.name for d in data]

    def once(status):
        return wait_until(lambda: (found := asyncio.run(read()))[-1] == status and found[:-1])

    advice, endpoint = partly_final(), f"opc.tcp://127.0.0.1:{unused_port()}"
    publisher = OpcUaPublisher(OpcUaPublishSettings(endpoint=endpoint, security="none"))
    publisher.update(offers_of(planned().config, {}, (), advice.issued_s), advice.issued_s)
    with in_background(publisher.run()) as on_loop:
        wait_until(lambda: publisher.problem is None)
        assert once("none") == ["BadNoData", "BadNoData", False, "none"]
        on_loop(publisher.update, *offered(advice))
        end, *rest = once(advice.status)
        assert end.timestamp() == pytest.approx(advice.plan["advised"]["aeration_end_s"])
        assert rest == [advice.plan["advised"]["wait_min"], True, advice.evidence]
        on_loop(publisher.update, *offered(advice, cut_off=["R1"]))
        assert once("expired")[:3] == ["BadNoData", "BadNoData", False]


def test_the_alarm_of_a_lost_broker_names_it():
    port = unused_port()
    publisher = MqttPublisher(MqttPublishSettings(host=HOST, port=port))
    with in_background(publisher.run()):
        problem = wait_until(lambda: problem_of(publisher, 0.0))
    (cause,) = causes_of({}, health(problems={"publish.mqtt": problem})).values()
    assert f"MQTT broker at mqtt://{HOST}:{port}. Connection refused" in cause.message
    assert cause.action.startswith("Have the connection to the MQTT broker checked.")


def test_a_publisher_that_is_starting_is_a_problem_only_if_that_lasts():
    endpoint = f"opc.tcp://{HOST}:{unused_port()}"
    publisher = OpcUaPublisher(OpcUaPublishSettings(endpoint=endpoint, security="none"))
    assert problem_of(publisher, STARTING_S - 1) == ""
    assert f"{endpoint}. It has not finished starting." in problem_of(publisher, STARTING_S)


def test_a_controller_gets_the_cycle_number_and_the_selection_advice_as_numbers():
    snapshot, records = planned().snapshot, planned().records
    offers = offers_of(planned().config, {"R1": snapshot}, (), snapshot["time_s"])
    cycles = {r.start_s: r.values for r in records if not isinstance(r, Advice)}
    starts_s = sorted({*cycles, snapshot["cycle_start_s"]})
    made_for_s = [
        each["cycle_start_s"] for each in (snapshot["stripping"], snapshot, snapshot["plan"])
    ]
    assert [offer.cycle for offer in offers] == [1 + starts_s.index(s) for s in made_for_s]
    values = cycles[snapshot["selection"]["cycle_start_s"]]
    assert values["selection_settle_min"] > 0
    assert {name: part.value for name, part in offers[1].parts.items()} == {
        "settle_min": pytest.approx(values["selection_settle_min"], abs=0.001),  # it is rounded
        "mixed_wasting_pct_d": pytest.approx(values["mixed_wasting_pct_d"], abs=0.001),
    }


def test_a_new_cycle_number_never_comes_with_the_last_cycles_final_values():
    engine, made_for = ReactorEngine(planned().config, "R1", details=False), {}
    engine.push(planned().block)
    for time_s in range(int(planned().truth[0].end_s) - 3600, int(planned().truth[1].end_s), 900):
        engine.advance(time_s)
        shown = engine.snapshot()
        for offer in offers_of(planned().config, {"R1": shown}, (), time_s):
            if offer.path[1] != "selection" and (advice := shown.get(offer.path[1])):
                made_for.setdefault(offer.cycle, set()).add(advice["cycle_start_s"])
    assert [len(starts_s) for starts_s in made_for.values()] == [1, 1]
