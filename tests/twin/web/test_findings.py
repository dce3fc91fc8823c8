"""Findings through the API."""

import pytest

from tests.twin.batches import plant
from twin.service.experience import audit_experience

pytestmark = pytest.mark.xdist_group("web")

READING = {"reactor": "R1", "gas_pressure_kpa": 110.0, "oxygen_mg_l": 2.0}
DIP = {"reactor": "R1", "start_m": 3.2, "end_m": 3.5}
STATEMENT = {
    "reactor": "R1",
    "from": "2020-01-01",
    "to": "2020-06-30",
    "scum": "never",
    "looks_per_week": 5,
}


def test_a_sighting_is_for_the_last_feed_and_can_be_corrected_and_withdrawn(client, store):
    feed_s = store.snapshot("R1")["cycle_start_s"]
    given = client.post("/api/sightings", json={"reactor": "R1", "seen": True}).json()
    assert (given["feed_s"], given["use"]) == (feed_s, "waiting")
    client.post("/api/sightings", json={"reactor": "R1", "seen": False, "feed_s": feed_s + 1800})
    assert [(s["feed_s"], s["seen"]) for s in client.get("/api/sightings").json()] == [
        (feed_s, False)
    ]
    key = {"reactor": "R1", "feed_s": feed_s}
    assert [client.delete("/api/sightings", params=key).status_code for _ in "12"] == [204, 404]
    withdrawn, corrected, _ = store.audit.recent("R1")
    assert (withdrawn["action"], withdrawn["details"]["seen"]) == ("sighting-withdrawn", False)
    assert (corrected["details"]["replaced"]["seen"], store.findings.all()) == (True, [])


def test_a_gas_reading_is_stored_audited_and_withdrawn(client, store):
    given = client.post("/api/gas-readings", json=READING).json()
    assert client.get("/api/gas-readings", params={"reactor": "R1"}).json() == [given]
    assert client.get("/api/sightings").json() == []
    client.delete("/api/gas-readings", params={"reactor": "R1", "sampled_s": given["sampled_s"]})
    actions = [entry["action"] for entry in store.audit.recent("R1")]
    assert (actions, store.findings.all()) == (["gas-reading-withdrawn", "gas-reading-entered"], [])


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("sightings", {"reactor": "R1", "seen": "no"}, 422, "seen"),
        ("sightings", {"reactor": "R9", "seen": True}, 404, "no such reactor"),
        ("sightings", {"reactor": "R1", "seen": True, "feed_s": 1e9}, 404, "no such feed"),
        ("sightings", {"reactor": "R1", "seen": True, "feed_s": 4e9}, 404, "no such feed"),
        ("gas-readings", READING | {"gas_pressure_kpa": 1100.0}, 422, "in kPa"),
        ("gas-readings", READING | {"sampled_at": "2200-01-01T00:00"}, 422, "future"),
        ("experience", STATEMENT | {"to": "2199-01-01"}, 422, "future"),
        ("experience", STATEMENT | {"to": "2019-01-01"}, 422, "lies before"),
        ("dips", DIP | {"end_m": 350.0}, 422, "deep"),
        ("dips", DIP | {"end_m": -1.0}, 422, "above the floor"),
    ],
)
def test_a_refusal_names_its_cause_and_stores_nothing(client, store, path, body, status, cause):
    answer = client.post(f"/api/{path}", json=body)
    assert (answer.status_code, store.findings.all()) == (status, [])
    assert cause in answer.json()["detail"]


def test_a_reactor_says_what_would_raise_the_evidence(client):
    state = client.get("/api/reactors").json()[0]
    assert (state["evidence"], state["stripping"]["evidence"]) == ("none", "none")
    ways = state["certainty"]["ways"]
    assert ways[0].startswith("State how often")
    assert not any("meter" in way for way in ways)


@pytest.mark.parametrize(
    ("path", "body", "key", "action"),
    [("experience", STATEMENT, "from_s", "experience"), ("dips", DIP, "feed_s", "dip")],
)
def test_a_statement_and_a_dip_are_stored_audited_and_withdrawn(
    client, store, path, body, key, action
):
    given = client.post(f"/api/{path}", json=body).json()
    assert client.get(f"/api/{path}").json() == [given]
    client.delete(f"/api/{path}", params={"reactor": "R1", key: given[key]})
    actions = [entry["action"] for entry in store.audit.recent("R1")]
    assert (actions, store.findings.all()) == ([f"{action}-withdrawn", f"{action}-entered"], [])


def test_configured_experience_is_audited_as_it_comes_and_goes(store):
    stated = plant(experience=[{k: v for k, v in STATEMENT.items() if k != "reactor"}])
    for config in (stated, stated, plant()):
        audit_experience(store, config)
    entries = [(entry["who"], entry["action"]) for entry in store.audit.recent("R1")]
    assert entries == [("configuration", f"experience-{what}") for what in ("withdrawn", "entered")]
    store.save_config(stated)
    assert store.config().reactors == stated.reactors


def test_an_open_request_for_a_look_is_listed(client, store):
    snapshot = store.snapshot("R1")
    for feed_s in (None, snapshot["time_s"] + 1800):
        snapshot["certainty"]["look_feed_s"] = feed_s
        store.save_snapshots({"R1": snapshot})
        listed = client.get("/api/looks", params={"reactor": "R1"}).json()
        assert listed == [{"reactor": "R1", "feed_s": feed_s}] * bool(feed_s)
