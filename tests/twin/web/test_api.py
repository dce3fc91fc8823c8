import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from tests.twin.web.health import health, raise_degassing
from twin.service.lab_files import import_file
from twin.store.alarms import Alarm, update_alarms
from twin.store.outputs.cycles_csv import cycles_csv
from twin.views import Snapshot
from twin.web import schema

pytestmark = pytest.mark.xdist_group("web")

R1 = {"reactor": "R1"}


def get(client, path, **parameters):
    answer = client.get(f"/api/{path}", params=parameters)
    assert answer.status_code == 200, answer.text
    return answer.json()


def stripping(client):
    return get(client, "reactors")[0]["stripping"]


def decide(client, **changes):
    body = R1 | {"subject": "stripping", "issued_s": stripping(client)["issued_s"]}
    return client.post("/api/decisions", json=body | changes)


@pytest.mark.parametrize(
    ("path", "shape"),
    [
        ("plant", schema.PlantInfo),
        ("state", schema.State),
        ("reactors", list[schema.ReactorState]),
        ("snapshot", Snapshot),
        ("system", schema.System),
        ("cycles", list[schema.CycleValues]),
        ("cycle", schema.StoredCycle),
        ("what-if", schema.WhatIf),
        ("n2o", list[schema.N2oTotal]),
        ("alarms", list[Alarm]),
        ("session", schema.Session),
    ],
)
def test_answers_have_the_documented_shape(client, store, path, shape):
    update_alarms(store, {}, health(failures={"R1": "overflow"}), 0)
    answer = get(client, path, **R1)
    assert answer
    TypeAdapter(schema.documented(shape)).validate_python(answer, extra="forbid")


def test_the_manual_lists_exactly_the_routes_of_the_openapi_file(client):
    paths = get(client, "openapi.json")["paths"]
    manual = (Path(__file__).parents[3] / "docs" / "api.md").read_text()
    listed = set(re.findall(r"^\| `(GET|POST|DELETE) (/api/\S+)`", manual, re.MULTILINE))
    assert listed == {(method.upper(), path) for path in paths for method in paths[path]}


def test_reactors_are_listed_with_valid_advice_and_found_by_any_name(client, recorded):
    assert tuple(reactor["name"] for reactor in get(client, "reactors")) == recorded.names
    assert stripping(client)["final"] and not stripping(client)["expired"]
    assert get(client, "snapshot", reactor=recorded.names[1])["reactor"] == recorded.names[1]
    refusal = client.get("/api/snapshot", params={"reactor": "R9"})
    assert refusal.status_code == 404 and "R1" in refusal.json()["detail"]


@pytest.mark.parametrize(
    ("trouble", "state"),
    [
        ({"written_s": 0.0}, "service_lost"),
        ({"state": "stopped"}, "service_lost"),
        ({"state": "disk_full", "message": "The disk is full."}, "service_lost"),
        ({"state": "starting"}, "starting"),
        ({"source": "down"}, "source_lost"),
        ({"source": "backfilling"}, "source_lost"),
    ],
)
def test_without_live_data_advice_expires_and_values_are_withheld(
    client, store, recorded, trouble, state
):
    assert get(client, "reactors")[0]["signals"]["oxygen"]["value"] is not None
    store.save_health(health(recorded.now_s, **trouble))
    found = get(client, "state")
    first, second = found["reactors"]
    assert found["status"]["state"] == state
    assert first["stripping"]["expired"] and first["selection"]["expired"]
    assert {signal["value"] for signal in first["signals"].values()} == {None}
    assert second["current"] == (state == "source_lost")  # it does not read from that source
    assert decide(client, accepted=True).status_code == 409


def test_advice_expires_on_the_plants_clock(client, store):
    store.save_health(health(stripping(client)["expires_s"]))
    assert stripping(client)["expired"]
    assert decide(client, accepted=True).status_code == 409


def test_a_decision_is_shown_with_its_advice_and_audited(client, recorded):
    assert decide(client, accepted=False, reason="  ").status_code == 422
    assert decide(client, accepted=True, issued_s=1.0).status_code == 404
    assert decide(client, accepted=False, reason="Rain is coming").status_code == 204
    advice = stripping(client)
    assert advice["decision"] == {
        "time_s": recorded.now_s,
        "who": "local operator",
        "accepted": False,
        "value": advice["value"],
        "advised": None,
        "changed_since": False,
        "reason": "Rain is coming",
    }
    assert get(client, "reactors")[0]["selection"]["decision"] is None
    (entry,) = get(client, "audit")
    assert entry["details"]["plant_setting"] == advice["plant_setting"]


def test_stepping_visits_every_cycle_once(client):
    starts = [cycle["start"] for cycle in get(client, "cycles", **R1, columns="start")]
    visited, at_s = [], 0
    while at_s is not None:
        cycle = get(client, "cycle", **R1, at_s=at_s)
        visited.append(cycle["values"]["start"])
        at_s = cycle["next_s"]
    assert visited == starts and len(starts) > 1
    assert get(client, "cycle", **R1, at_s=starts[1] - 60)["values"]["start"] == starts[0]
    assert client.get("/api/cycles", params={"columns": "start,nonsense"}).status_code == 422


def test_the_download_is_replays_file_however_many_cycles_share_a_start(client, store, recorded):
    model = replace(store.cycles.between()[0], detail=None)
    store.save(
        replace(model, reactor=name, start_s=at, values=model.values | {"start": at})
        for at in range(10**9, 10**9 + 400)
        for name in ("a", "b", "c")
    )
    answer = client.get("/api/cycles.csv")
    text = answer.content.decode("utf-8-sig")
    stored = (cycle.values for cycle in store.cycles.between())
    assert text == cycles_csv(stored, recorded.config.plant.zone)
    assert {row["reactor"] for row in csv.DictReader(io.StringIO(text))} == {"R1", "'=a/b <i>"}
    assert "simulated" in answer.headers["content-disposition"]


def test_what_if_answers_as_the_physics_demands(client):
    def deficit(**changes):
        return get(client, "what-if", **R1, **{"strip_min": 10} | changes)["deficit_mg_l"]

    assert deficit(strip_min=0) < deficit() < deficit(strip_min=40)
    assert deficit(batch_m3=100) != deficit() != deficit(temperature_c=25)
    for impossible in ({"strip_min": -1}, {"batch_m3": 900_000}, {"temperature_c": "nan"}):
        assert client.get("/api/what-if", params=R1 | impossible).status_code == 422


def test_a_what_if_says_so_if_the_cycles_curves_are_not_kept(client, store):
    first_s = store.cycles.between("R1")[0].start_s
    store.cycles.forget_details(first_s + 1)
    answer = client.get("/api/what-if", params=R1 | {"at_s": first_s})
    assert (answer.status_code, "--brief" in answer.json()["detail"]) == (404, True)


def test_n2o_totals_follow_the_plants_calendar(client):
    cycles = get(client, "cycles")
    years = get(client, "n2o", period="year")
    assert [year["period"] for year in years] == ["2025", "2026"]
    emitted = sum(cycle["n2o_emitted_kg_n"] or 0 for cycle in cycles)
    assert sum(year["emitted_kg_n"] for year in years) == pytest.approx(emitted, abs=1e-3)
    assert [day["period"] for day in get(client, "n2o", since="2026-01-01")] == ["2026-01-01"]


def test_a_lab_result_is_entered_in_plant_time_corrected_and_withdrawn(client):
    entry = R1 | {"sampled_at": "2026-01-01T09:00", "sieves_um": [212], "g_l": [2, 6]}
    assert client.post("/api/lab", json=entry).json()["sampled_s"] == 1_767_254_400  # 08:00 UTC
    client.post("/api/lab", json=entry | {"g_l": [3, 5]})
    (stored,) = get(client, "lab", **R1)
    assert stored["g_l"] == [3, 5]
    key = R1 | {"sampled_s": stored["sampled_s"]}
    assert [client.delete("/api/lab", params=key).status_code for _ in range(2)] == [204, 404]
    withdrawn, corrected, _ = get(client, "audit")
    assert withdrawn["details"]["g_l"] == [3, 5]
    assert corrected["details"]["replaced"]["g_l"] == [2, 6]


def test_a_result_that_is_moved_onto_another_is_merged_and_both_are_kept(client):
    def enter(minute, **given):
        entry = R1 | {"sampled_at": f"2026-01-01T09:{minute}"} | given
        return client.post("/api/lab", json=entry)

    enter("00:20", mlss_g_l=8, svi30_ml_g=50)
    wrong_s = enter("30", svi30_ml_g=45).json()["sampled_s"]
    assert enter("00", replaces_s=wrong_s + 1, svi30_ml_g=45).status_code == 404
    assert enter("00", replaces_s=wrong_s, svi5_ml_g=20).status_code == 422  # below its SVI₃₀
    assert len(get(client, "lab")) == 2
    enter("00", replaces_s=wrong_s, svi30_ml_g=45)
    (merged,) = get(client, "lab")
    assert (merged["mlss_g_l"], merged["svi30_ml_g"], merged["sampled_s"] % 60) == (8, 45, 20)
    kept = get(client, "audit", action="lab")[0]["details"]
    assert (kept["replaced"]["sampled_s"], kept["merged"]["svi30_ml_g"]) == (wrong_s, 50)
    assert get(client, "audit", action="la") == []


def test_a_files_row_leaves_what_was_typed_for_the_same_sample(client, store, recorded, tmp_path):
    typed = R1 | {"sampled_at": "2026-01-01T09:00", "sieves_um": [212], "g_l": [2, 6]}
    client.post("/api/lab", json=typed)
    sheet = tmp_path / "lab.csv"
    for cells, expected in (("8.1,43", (8.1, 43)), (",45", (None, 45))):
        sheet.write_text(f"reactor,sampled,mlss_g_l,svi30_ml_g\nR1,2026-01-01 09:00,{cells}\n")
        import_file(store, recorded.config, sheet, recorded.now_s)
        (result,) = get(client, "lab")
        assert (result["mlss_g_l"], result["svi30_ml_g"], result["g_l"]) == (*expected, [2, 6])


def test_a_period_is_partial_unless_its_cycles_reach_both_ends(client, store):
    model, day_s = replace(store.cycles.between()[0], detail=None), 1_772_319_600  # 1 March
    starts_s = range(day_s + 43_200 + 600, day_s + 200_000, 21_600)
    store.save(
        replace(model, start_s=s, values=model.values | {"start": s, "end": s + 21_600})
        for s in starts_s
    )
    days = get(client, "n2o", since="2026-03-01")
    assert [day["partial"] for day in days] == [True, False, True]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({}, "empty"),
        ({"mlss_g_l": 8000}, "in g/L"),
        ({"mlss_g_l": True}, "mlss_g_l"),
        ({"mlss": 8}, "mlss"),
        ({"mlss_g_l": 8, "sampled_at": "2062-01-01T09:00"}, "future"),
        ({"mlss_g_l": 8, "sampled_at": "0026-01-01T09:00"}, "year"),
        ({"mlss_g_l": 8, "sieves_um": [212], "g_l": [1, 2]}, "add up"),
    ],
)
def test_an_impossible_lab_result_is_explained_and_not_stored(client, store, entry, words):
    refusal = client.post("/api/lab", json=R1 | entry)
    assert refusal.status_code == 422 and words in refusal.json()["detail"]
    assert store.lab.all() == store.audit.recent() == []


def test_a_reset_is_passed_to_the_service_and_the_old_values_are_kept(client, store):
    client.post("/api/learning/reset", json=R1 | {"reason": "New diffusers"})
    assert [(r.action, r.reactor) for r in store.requests.waiting()] == [("reset-learning", "R1")]
    assert store.audit.recent()[0]["details"]["learned"] == store.snapshot("R1")["learned"]


def test_an_alarm_is_shelved_only_with_a_reason_and_brought_back(client, store):
    update_alarms(store, {}, health(failures={"R1": "overflow"}), 0)
    key = {"key": "model:R1"}
    shelving = key | {"minutes": 60, "reason": " "}
    assert client.post("/api/alarms/shelve", json=shelving).status_code == 422
    (shelved,) = client.post("/api/alarms/shelve", json=shelving | {"reason": "Known"}).json()
    (back,) = client.post("/api/alarms/unshelve", json=key).json()
    assert (shelved["shelved_because"], back["shelved_until_s"]) == ("Known", None)


def test_points_that_influxdb_refused_are_listed(client, store):
    refusal = {"time_s": 1.0, "line": "cycle x=1", "reason": "field type conflict"}
    store.outbox.settle(0, 0, [refusal])
    assert get(client, "system")["refused"] == [refusal]


def test_a_replay_is_read_only_and_never_looks_live(connect):
    client = connect(live=False)
    assert get(client, "state")["status"]["state"] == "replay"
    assert stripping(client)["expired"]
    assert client.post("/api/lab", json=R1 | {"mlss_g_l": 8}).status_code == 409


@pytest.mark.parametrize("cleared", [False, True])
def test_an_alarm_orders_advice_only_while_that_holds(client, store, recorded, cleared):
    def action():
        (alarm,) = get(client, "alarms")
        assert get(client, "state")["alarms"] == [alarm]
        assert alarm["state"] == ("returned" if cleared else "unacknowledged")
        return alarm["action"]

    now_s = recorded.now_s
    order = raise_degassing(store, now_s)
    for time_s in (now_s, now_s + 600) * cleared:
        update_alarms(store, {}, health(time_s), time_s)
    assert action() == order
    for beat in (
        health(now_s, source="down"),
        health(now_s, state="stopped"),
        health(stripping(client)["expires_s"]),
    ):
        store.save_health(beat)
        assert action().startswith("Use the plant's own settings") and "41" not in action()
    store.save_health(health(now_s))
    assert action() == order
    shown = store.snapshots()
    shown["R1"]["stripping"]["reason"] = "Strip for 12 min."
    store.save_snapshots(shown)
    assert action().startswith("Follow the newest advice")
    begun = {"cycle_start_s": now_s}  # a cycle that has no advice yet
    for change in (begun, {"stripping": shown["R1"]["stripping"] | {"status": "fallback"}}):
        store.save_snapshots({"R1": shown["R1"] | change})
        assert action().startswith("Use the plant's own settings")
