"""Sightings and gas readings through the API."""

import pytest

pytestmark = pytest.mark.xdist_group("web")

READING = {"reactor": "R1", "gas_pressure_kpa": 110.0, "oxygen_mg_l": 2.0}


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
    ],
)
def test_a_refusal_names_its_cause_and_stores_nothing(client, store, path, body, status, cause):
    answer = client.post(f"/api/{path}", json=body)
    assert (answer.status_code, store.findings.all()) == (status, [])
    assert cause in answer.json()["detail"]


def test_the_plant_says_what_would_raise_the_evidence(client):
    reactor = client.get("/api/plant").json()["reactors"][0]
    asks_for_gas = {k: "gas" in " ".join(ways) for k, ways in reactor["ways_to_confirm"].items()}
    assert asks_for_gas == {"none": True, "turbidity": True, "gas": False}
    state = client.get("/api/reactors").json()[0]
    assert (state["evidence"], state["stripping"]["evidence"]) == ("none", "none")
