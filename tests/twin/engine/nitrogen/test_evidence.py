"""The promise of `ok`, a gas probe that fails, and what becomes of each finding."""

from dataclasses import replace

import pytest

from tests.twin.batches import START_S, cycles, plant
from tests.twin.engine.nitrogen.test_learning import (
    PROBED,
    Run,
    gas,
    near_its_limit,
    reading,
    sighting,
)
from tests.twin.web.health import health
from twin.engine import PlantEngine
from twin.records import Advice, CycleRecord
from twin.store import Store
from twin.store.alarms import list_alarms, update_alarms
from twin.web.card import card_of

PLAN = {"settle_min": 40}


def live(config, block, findings=()):
    engine = PlantEngine(config, live=False, details=False)
    engine.set_findings(findings)
    engine.push(block)
    return engine


def at(number, minute):
    return START_S + 21_600 * number + 60 * minute


def alarms(engine, tmp_path, source="connected"):
    """Those in view once the delays have passed."""
    with Store(tmp_path / "twin.sqlite") as store:
        for now_s in (0.0, 120.0):
            update_alarms(store, engine.snapshots(), health(now_s, source=source), now_s)
        return {a.key: a for a in list_alarms(store) if a.active and not a.suppressed}


def final_statuses(records):
    last = {r.subject: r.status for r in records if isinstance(r, Advice) and r.final}
    return last["stripping"], last["plan"]


def uses(engine):
    return [found["use"] for found in engine.snapshots()["R1"]["findings"]]


@pytest.mark.parametrize("source", ["connected", "down"])
def test_scum_after_a_safe_cycle_makes_the_advice_careful_until_a_look_finds_none(tmp_path, source):
    engine = live(plant(plan=PLAN), cycles(8), [sighting(5, True)])
    assert final_statuses(engine.advance(at(4, 300))) == ("ok", "ok")
    assert engine.snapshots()["R1"]["stripping"]["risk_pct"] < 0.25
    assert final_statuses(engine.advance(at(5, 300))) == ("degraded", "degraded")
    snapshot = engine.snapshots()["R1"]
    assert (snapshot["stripping"]["value"], snapshot["certainty"]["contradicted_feed_s"]) == (
        29,
        at(5, 0),
    )
    assert "called safe" in alarms(engine, tmp_path, source)["reactor:R1:promise"].message
    engine.set_findings([sighting(5, True), sighting(6, False)])
    assert final_statuses(engine.advance(at(6, 300))) == ("ok", "ok")


@pytest.mark.parametrize("minute", [200, 285, 330], ids=["provisional", "final", "settling"])
def test_scum_takes_back_the_ok_that_stands_within_a_minute_and_moves_no_value(minute):
    engine = PlantEngine(plant(plan=PLAN), details=False)
    engine.push(cycles(7))
    engine.advance(at(5, minute) + 1)
    before = engine.snapshots()["R1"]
    engine.set_findings([replace(sighting(5, True), reported_s=at(5, minute) + 1)])
    engine.advance(at(5, minute + 1))
    after = engine.snapshots()["R1"]
    for subject in ("stripping", "plan"):
        assert (before[subject]["status"], after[subject]["status"]) == ("ok", "degraded")
        assert after[subject]["value"] == before[subject]["value"]
        assert "called safe" in after[subject]["reason"]
    card = card_of(
        plant(plan=PLAN).reactors[0], after, [], after["time_s"], selection_answered=True
    )
    assert card["next"]["kind"] == "own"
    later = [r for r in engine.advance(at(5, 359)) if isinstance(r, Advice)]
    assert "ok" not in {advice.status for advice in later if advice.subject != "selection"}


def test_turbidity_contradicts_the_twin_too_until_looks_find_no_scum():
    def cloudy_thrice(signal, minute, value):
        return value + 30 * (
            signal == "turbidity" and 1 <= minute // 360 <= 3 and minute % 360 > 25
        )

    looks = [sighting(n, False) for n in (8, 9, 10)]
    config = plant(stripping={"members": 32, "risk_pct": 2})
    run = Run(config, cycles(12, alter=cloudy_thrice), looks)
    statuses = run.column("strip_status")
    assert statuses[-1] == "ok"
    assert "ok" not in statuses[1:8]


def test_degassing_that_the_twin_had_warned_of_breaks_no_promise():
    run = Run(near_its_limit(), cycles(6), [sighting(n, True) for n in range(1, 6)])
    assert not any("called safe" in reason for reason in run.column("strip_reason"))


@pytest.mark.parametrize(
    "error_kpa",
    [lambda late: -1.5 * late, lambda late: 1.5 * late, lambda _: -8.0],
    ids=["drifts down", "drifts up", "fouled"],
)
def test_a_gas_probe_that_strays_is_flagged_and_teaches_no_more(tmp_path, error_kpa):
    def failing(signal, minute, value):
        late = minute / 360 - 9
        return value + error_kpa(late) if signal == "gas_pressure" and 0 < late < 4 else value

    config = plant(PROBED, stripping={"members": 32})
    engine = live(config, cycles(16, shapes=gas(112), alter=failing))
    records = engine.advance(at(12, 320))
    alarm = alarms(engine, tmp_path)["reactor:R1:sensor:gas_pressure"]
    assert "membrane" in alarm.action
    assert engine.snapshots()["R1"]["signals"]["gas_pressure"]["state"] == "suspect"
    rows = [r.values for r in records + engine.finish() if isinstance(r, CycleRecord)]
    flagged = ["gas_pressure: strayed" in (row["faults"] or "") for row in rows]
    assert (any(flagged[:9]), flagged[12], flagged[-1]) == (False, True, False)
    assert rows[12]["n2_measured_mg_l"] is None
    assert rows[13]["n2_at_probe_mg_l"] == pytest.approx(rows[12]["n2_at_probe_mg_l"], abs=0.02)
    assert rows[13]["n2_deficit_mg_l"] == pytest.approx(rows[8]["n2_deficit_mg_l"], abs=0.3)


def test_every_finding_is_said_to_be_used_or_why_not():
    expected = {
        sighting(0, True): "unused",  # no cycle came before that feed
        sighting(1, True): "replaced",
        sighting(1, False, minute=45, reported_min=90): "used",
        sighting(1, True, minute=200, reported_min=200): "unused",  # in the reaction
        sighting(2, False, reported_min=10): "waiting",
        sighting(-1500, False): "unused",
        reading(0, 112): "used",
        reading(1, 112, minute=200): "unused",
    }
    engine = live(plant(), cycles(3), list(expected))
    engine.advance(at(2, 30))
    assert uses(engine) == list(expected.values())
    engine.advance(at(2, 70))
    assert uses(engine)[4] == "used"


def test_findings_outlast_a_rewind_and_do_not_undo_a_reset():
    engine = live(near_its_limit(), cycles(4), [sighting(1, True), reading(0, 118)])
    engine.advance(at(1, 70))
    engine.rewind("R1", engine.reactor("R1").checkpoint(), at(1, 70))
    assert uses(engine) == ["used", "used"]
    engine.reset_learning("R1")
    engine.advance(at(3, 70))
    snapshot = engine.snapshots()["R1"]
    (threshold,) = (each for each in snapshot["learned"] if "threshold" in each["name"])
    assert (uses(engine), snapshot["evidence"]) == (["unused", "unused"], "none")
    assert threshold["value"] <= 0  # the scum had raised it


def test_a_probe_that_reads_more_gas_never_makes_the_twin_bolder():
    less, more = (Run(near_its_limit(PROBED), cycles(4, shapes=gas(kpa))) for kpa in (109, 114))
    assert more.rows[-1]["degassing_risk_pct"] > less.rows[-1]["degassing_risk_pct"]


def test_an_absurd_reading_by_hand_is_not_used_and_confirms_nothing():
    engine = live(plant(), cycles(3), [reading(1, 70.0)])
    engine.advance(at(2, 320))
    assert (uses(engine), engine.snapshots()["R1"]["evidence"]) == (["unused"], "none")
