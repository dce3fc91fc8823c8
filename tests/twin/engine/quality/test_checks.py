import math

import pytest

from connectors.samples import Quality, SampleBlock
from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed, until
from twin.engine import ReactorEngine


def spoil(name, start, end, reading):
    return lambda signal, minute, value: (
        reading if signal == name and start <= minute < end else value
    )


@pytest.mark.parametrize(
    ("alter", "fault", "status"),
    [
        (spoil("nitrate", 0, 360, None), "nitrate: absent", "fallback"),
        (spoil("ammonium", 200, 360, None), "ammonium: stale", "fallback"),
        (spoil("ammonium", 150, 190, None), "ammonium: stale", "degraded"),
        (spoil("nitrate", 200, 360, math.nan), "nitrate: bad", "fallback"),
        (spoil("nitrate", 200, 360, "Calibrating"), "nitrate: bad", "fallback"),
        (spoil("nitrate", 200, 360, -9999.0), "nitrate: range", "fallback"),
        (spoil("nitrate", 200, 360, 3.0), "nitrate: flat", "fallback"),
        (spoil("ammonium", 0, 360, 0.0), "ammonium: flat", "fallback"),
        (spoil("nitrate", 0, 360, 0.3), "nitrate: flat", "fallback"),
        (spoil("nitrate", 0, 360, 0.0), "nitrate: flat", "fallback"),
        (spoil("n2o_offgas", 0, 360, 0.4), "n2o_offgas: flat", "ok"),
        (spoil("oxygen", 0, 360, 2.0), "oxygen: flat", "degraded"),
        (spoil("nitrate", 200, 202, 14.0), "nitrate: spike", "degraded"),
        (spoil("ammonium", 200, 210, 25.0), "ammonium: spike", "degraded"),
        (spoil("temperature", 0, 360, None), "temperature: absent", "degraded"),
        (spoil("n2o_offgas", 0, 360, None), "n2o_offgas: absent", "ok"),
        (spoil("turbidity", 100, 360, None), None, "ok"),
    ],
)
def test_each_fault_is_named_and_has_its_effect(alter, fault, status):
    count = 2 if status == "ok" else 1  # a first cycle is never that
    block = cycles(count, alter=lambda signal, minute, value: alter(signal, minute % 360, value))
    row = replayed(plant(), block)[-1]
    assert (row["faults"], row["strip_status"]) == (fault, status)
    assert "not yet been checked" not in row["strip_reason"]
    if status == "fallback":
        assert (row["strip_advice_min"], row["n2_deficit_mg_l"]) == (29, None)
        assert fault.split(":")[0] in row["strip_reason"]


def test_nitrate_may_stay_at_zero_where_oxygen_is_kept_low():
    shapes = {"nitrate": ([0], [0]), "oxygen": ([0, 79.9, 80, 310, 315], [0.1, 0.1, 0.8, 0.8, 0.1])}
    _, row = replayed(plant(), cycles(2, shapes=shapes))
    assert (row["faults"], row["strip_status"]) == (None, "ok")


def test_a_spike_does_not_become_the_peak():
    (row,) = replayed(plant(), cycles(alter=spoil("ammonium", 200, 210, 25.0)))
    assert row["nh4_peak_mg_l"] == pytest.approx(9, abs=0.05)


def test_a_spike_just_as_stripping_starts_does_not_move_the_advice():
    clean, spiked = (
        replayed(plant(), cycles(alter=a)) for a in (None, spoil("nitrate", 279, 281, 30))
    )
    assert spiked[0]["strip_advice_risk_pct"] == pytest.approx(
        clean[0]["strip_advice_risk_pct"], abs=1
    )


def test_more_nitrate_than_ammonium_removed_is_a_fault_of_both():
    (row,) = replayed(plant(), cycles(shapes={"nitrate": ([0, 88, 310], [4, 2, 30])}))
    assert (row["faults"], row["strip_status"]) == (
        "ammonium: balance; nitrate: balance",
        "fallback",
    )


def test_an_analysers_hold_and_a_still_surface_are_no_flat_line():
    held = {}

    def alter(signal, minute, value):
        if signal == "ammonium" and (minute == 0 or (minute > 85 and minute % 15 == 0)):
            held["ammonium"] = value
        return held.get(signal, value)

    assert replayed(plant(), cycles(alter=alter))[0]["faults"] is None


def test_the_maintenance_flag_sets_the_probes_aside():
    flag = {"maintenance": ([0, 249.9, 250, 300, 300.1], [0, 0, 1, 1, 0])}
    (row,) = replayed(plant([*ALL, "maintenance"]), cycles(shapes=flag))
    assert "nitrate: maintenance" in row["faults"]
    assert row["strip_status"] == "fallback"


def test_without_oxygen_and_airflow_there_is_no_advice():
    (row,) = replayed(plant(SIX), cycles(alter=spoil("oxygen", 0, 360, None)))
    assert (row["strip_status"], row["aerated_min"]) == ("fallback", None)


def test_a_number_with_bad_quality_is_never_shown_as_measured():
    block, engine = until(cycles(), 200), ReactorEngine(plant(), "R1")
    block.quality[block.time_s > START_S + 60 * 190] = Quality.BAD
    engine.push(block)
    engine.advance(START_S + 60 * 200)
    nitrate = engine.snapshot()["signals"]["nitrate"]
    assert (nitrate["state"], nitrate["value"]) == ("bad", None)


def test_a_flagged_value_is_kept_for_display():
    engine = ReactorEngine(plant(), "R1")
    engine.push(until(cycles(alter=spoil("nitrate", 200, 202, 14.0)), 250))
    engine.advance(START_S + 60 * 250)
    trends = engine.snapshot()["trends"]
    assert trends["values"]["nitrate"][trends["flagged"]["nitrate"]].tolist() == [14, 14]


def test_silence_is_noticed_without_new_data():
    engine = ReactorEngine(plant(), "R1")
    engine.push(until(cycles(), 200))
    advice = engine.advance(START_S + 60 * 240)[-1]
    snapshot = engine.snapshot()
    assert (advice.status, snapshot["signals"]["nitrate"]["state"]) == ("fallback", "stale")
    assert "sensor:nitrate" in [condition["key"] for condition in snapshot["conditions"]]


def test_a_shifted_zero_is_found_and_teaches_nothing_about_degassing():
    def fouled(signal, minute, value):
        return value + 20 if signal == "turbidity" and minute > 13 * 360 + 200 else value

    rows = replayed(plant(), cycles(15, alter=fouled))
    assert [row["faults"] for row in rows[-3:]] == [None, "turbidity: zero", "turbidity: zero"]
    assert [row["degassing_seen"] for row in rows[-3:-1]] == [False, None]


@pytest.mark.parametrize(("late_mg_l", "alarmed"), [(0.1, False), (1.0, True)])
def test_oxygen_is_not_blamed_in_mid_reaction_for_a_low_that_is_yet_to_come(late_mg_l, alarmed):
    lingering = {"oxygen": ([0, 240, 245, 270, 275], [2, 2, late_mg_l, late_mg_l, 2])}
    usual = {"oxygen": ([0, 240, 245, 270, 275], [2, 2, 0.1, 0.1, 2])}
    engine = ReactorEngine(plant(), "R1", live=False)
    engine.push(cycles(13, shapes=usual))
    engine.push(until(cycles(2, shapes=lingering, first=13), 14 * 360 + 200))
    engine.advance(START_S + 60 * (14 * 360 + 200))
    conditions = engine.snapshot()["conditions"]
    messages = [c["message"] for c in conditions if c["key"] == "sensor:oxygen"]
    assert ["still uses this" in message for message in messages] == [True] * alarmed


@pytest.mark.parametrize("level", [0.0, 0.29, 0.4])
@pytest.mark.parametrize("length_min", [1, 10])
def test_the_fall_from_a_spike_is_no_dropout(level, length_min):
    shapes = {"ammonium": ([0, 90, 94, 200, 249, 250], [1, 1, 9, level, level, min(level, 0.29)])}
    alter = spoil("ammonium", 245, 245 + length_min, 8.0)
    (row,) = replayed(plant(), cycles(shapes=shapes, alter=alter))
    assert (row["faults"], row["strip_status"]) == ("ammonium: spike", "degraded")


def test_a_blip_does_not_revive_a_probe_that_has_dropped_out():
    def alter(signal, minute, value):
        return 0.0 if signal == "nitrate" and minute > 200 and minute != 240 else value

    (row,) = replayed(plant(), cycles(alter=alter))
    assert "dropped to zero" in row["strip_reason"]


def test_oxygen_that_never_leaves_its_setpoint_shows_no_zero():
    steady = {"oxygen": ([0, 79, 90, 280, 310], [6, 5, 1.5, 1.5, 6])}
    block = SampleBlock.join([cycles(14), cycles(3, first=14, shapes=steady)])
    assert not any("zero" in (row["faults"] or "") for row in replayed(plant(), block))


@pytest.mark.parametrize(("mg_l", "foreign"), [(11, False), (2, True)])
def test_nitrate_may_rise_in_still_water_by_as_much_as_its_oxygen_can_form(mg_l, foreign):
    left_mg_l = [0.7 * mg_l, 0.2 * mg_l, 0.1, 2, 2, mg_l, mg_l, 0.7 * mg_l]
    shapes = {
        "nitrate": ([0, 60, 80, 88, 310, 360], [4.3, 6, 6, 2, 4, 4.3]),
        "oxygen": ([0, 60, 79.9, 80, 280, 300, 310, 360], left_mg_l),
    }
    faults = replayed(plant(), cycles(2, shapes=shapes))[1]["faults"]
    assert ("nitrate: foreign" in (faults or "")) == foreign
