import time

import numpy as np
import pytest

from connectors.errors import InputError
from connectors.influx.settings import InfluxSettings
from tests.servers import Influx, InfluxV2
from tests.twin.service.rig import small_config
from twin.records import CycleRecord
from twin.store import Store
from twin.store.outputs import outbox
from twin.store.outputs.exporter import Exporter
from twin.store.outputs.outbox import Sender, drain

START_S = 1_500_000_000.0


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "twin.sqlite") as opened:
        yield opened


def settings(server, api="v1", **more):
    return InfluxSettings(url=server.url, api=api, **{"bucket": "twin", "org": "plant"} | more)


def export(store, influx, *records):
    exporter = Exporter(small_config(influxdb=settings(influx)))
    store.outbox.add(exporter.of_records(records))
    return drain(store, settings(influx))


def cycle(reactor, start_s=START_S, detail=None, **values):
    return CycleRecord(
        reactor=reactor, start_s=start_s, values={"end": None} | values, detail=detail
    )


def test_a_whole_number_does_not_change_a_fields_type(store, influx):
    first = cycle("types", mlss_g_l=8, complete=np.True_, weather="dry")
    second = cycle("types", START_S + 60, mlss_g_l=np.float32(7.5), complete=0)
    assert export(store, influx, first, second) == (4, 0)
    rows = influx.query("SELECT mlss_g_l, complete, start FROM cycle WHERE reactor = 'types'")
    assert [(row["mlss_g_l"], row["complete"]) for row in rows] == [(8, True), (7.5, False)]
    types = {
        row["fieldKey"]: row["fieldType"] for row in influx.query("SHOW FIELD KEYS FROM cycle")
    }
    assert (types["mlss_g_l"], types["complete"]) == ("float", "boolean")


@pytest.mark.parametrize("reactor", ["revised", "replayed again"])
def test_a_later_form_of_a_cycle_leaves_no_stale_field_unmarked(store, influx, reactor):
    first = cycle(reactor, faults="nitrate: drift", snd_pct=60.0, d50_um=900.0)
    forms = [first, *[cycle(reactor, d50_um=size) for size in (910.0, 920.0)]]
    for run in [forms] if reactor == "revised" else [[form] for form in forms]:
        export(store, influx, *run)
    (row,) = influx.query(f"SELECT * FROM cycle WHERE reactor = '{reactor}'")
    withdrawn = row["withdrawn"].split("; ")
    assert (row["faults"], row["d50_um"]) == ("", 920)
    assert ("snd_pct" in withdrawn, "d50_um" in withdrawn) == (True, False)
    # These points are never overwritten, so it does not matter which of two a server would keep.
    rows = influx.query(f"SELECT * FROM cycle_revision WHERE reactor = '{reactor}'")
    assert [(r["d50_um"], r["snd_pct"]) for r in rows] == [(900, 60), (910, None), (920, None)]
    assert {r["start"] for r in rows} == {row["start"]}


def test_only_trusted_signals_and_no_forecast_are_written(store, influx):
    times_s = START_S + 60.0 * np.arange(21)
    nitrate = np.arange(21.0)
    nitrate[3] = np.nan
    detail = {
        "trends": {
            "time_s": times_s,
            "values": {"nitrate": nitrate},
            "flagged": {"nitrate": nitrate == 5},
        },
        "nitrogen": {
            "time_s": times_s,
            "depth_m": np.array([0.5, 6.5]),
            "n2_mg_l": np.outer(np.arange(21.0), [1.0, 2.0]),
            "saturation_mg_l": np.array([22.0, 35.0]),
            "forecast_from_s": START_S + 700,
        },
    }
    export(store, influx, cycle("series", detail=detail))
    signals = influx.query("SELECT nitrate FROM signal WHERE reactor = 'series'")
    assert [row["nitrate"] for row in signals] == [n for n in range(21) if n not in (3, 5)]
    deep = influx.query("SELECT * FROM n2_profile WHERE reactor = 'series' AND depth_m = '06.50'")
    found = [(row["time"] - START_S, row["n2_mg_l"], row["deficit_mg_l"]) for row in deep]
    assert found == [(0, 0, 35), (300, 10, 25), (600, 20, 15)]


def test_points_wait_until_the_server_confirms_them(store, influx, monkeypatch):
    store.outbox.add([f"waiting x={n} {n}" for n in range(1, 7001)])
    sender = Sender(store, settings(influx, timeout_s=0.2))
    with influx.stalled():
        assert [sender.send() for _ in range(3)] == [0.5, 1.0, 2.0]
        monkeypatch.setattr(outbox, "FIRST_RETRY_S", 0.001)
        with pytest.raises(InputError, match="the points wait in"):
            sender.drain()
    health = sender.health(store)
    assert (health["state"], health["waiting"], health["written"]) == ("retrying", 7000, 0)
    assert drain(store, settings(influx)) == (7000, 0)
    assert influx.query("SELECT count(x) FROM waiting")[0]["count"] == 7000


def test_retry_after_is_honoured(store, influx, tmp_path):
    store.outbox.add(["busy x=1 1"])
    with InfluxV2(tmp_path, influx, extra="add_header Retry-After 40 always; return 503;") as busy:
        assert Sender(store, settings(busy, "v2")).send() == 40
    assert store.outbox.waiting() == 1


def test_points_past_retention_are_set_aside_and_the_rest_flows(store, influx):
    influx.query("CREATE DATABASE brief WITH DURATION 1d")
    store.outbox.add(["kept x=1 1000", f"kept x=2 {time.time_ns()}"])
    sender = Sender(store, settings(influx, bucket="brief"))
    sender.drain()
    health = sender.health(store)
    assert (health["waiting"], health["written"], health["refused"]) == (0, 1, 1)
    assert health["last_refusal"]["line"] == "kept x=1 1000"
    assert "retention" in health["last_refusal"]["reason"]
    assert [row["x"] for row in influx.query("SELECT x FROM kept", "brief")] == [2]
