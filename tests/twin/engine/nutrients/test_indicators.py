from datetime import UTC

import pytest

from tests.twin.batches import ALL, cycles, plant, replayed
from twin.engine import n2o_totals

HIGH_N2O = {"n2o_offgas": ([0, 79.9, 80, 200, 310, 310.1], [0, 0, 30, 30, 190, 0])}


def test_figures_of_an_ideal_cycle_by_hand():
    (row,) = replayed(plant(), cycles())
    load_kg = (9 - 0.75) / 0.25 * 1.79 * 250 / 1000
    emitted_kg = 600 * 10e-6 * 28.01 / 0.022414 * 230 / 60 / 1000
    fall, rise = 8 / 224 * 60, 2 / 222 * 60
    expected = {
        "exchange_ratio_pct": 25,
        "aerated_min": 230,
        "tn_in_mg_l": load_kg / 0.25,
        "snd_pct": 100 * (1 - 2 / (1.79 * 9 - 1.29 - 1.5)),
        "nitrification_mg_l_h": fall,
        "denitrification_mg_l_h": 1.79 * 0.75 * fall - rise,
        "po4_release_mg_l_h": 8 / (80 / 60),
        "po4_uptake_mg_l_h": 4,
        "n2o_emitted_kg_n": emitted_kg,
        "n2o_emission_factor_pct": 100 * emitted_kg / load_kg,
        "n2o_co2e_kg": emitted_kg * 44 / 28 * 273,
        "n2o_ipcc_kg_n": 0.016 * load_kg,
        "turbidity_fnu": (10 * 5.5 + 10 * 7 + 40 * 4.5) / 60,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=0.02)
    assert (row["weather"], row["faults"], row["n2o_hint"]) == ("dry", None, None)


@pytest.mark.parametrize("standing_fnu", [1, 8])
def test_the_water_that_stands_until_the_weir_runs_is_no_effluent(standing_fnu):
    shape = ([0, 19.9, 20, 60], [standing_fnu, standing_fnu, 8, 8])
    first, second = replayed(plant(), cycles(2, shapes={"turbidity": shape}))
    assert first["next_feed_turbidity_fnu"] == second["turbidity_fnu"] == pytest.approx(8, rel=0.01)


def test_other_units_give_the_same_cycle():
    config = plant().model_dump(exclude_defaults=True)
    signals = config["reactors"][0]["signals"]
    signals["temperature"]["unit"], signals["ammonium"]["unit"] = "°F", "mg NH4/L"
    theirs = {"temperature": lambda c: 1.8 * c + 32, "ammonium": lambda n: n * 18.039 / 14.007}
    block = cycles(alter=lambda signal, _, value: theirs.get(signal, float)(value))
    assert replayed(type(plant()).model_validate(config), block) == replayed(plant(), cycles())


def test_the_liquid_probe_stands_in_for_the_offgas():
    block = cycles(shapes={"n2o_liquid": ([0], [0.05])})
    (row,) = replayed(plant([*ALL[:5], *ALL[6:], "n2o_liquid"]), block)
    assert row["n2o_source"] == "liquid"
    # Between nothing and what kLa alone would strip into unlimited air.
    assert 0.01 < row["n2o_emitted_kg_n"] < 4.3 * 0.05 * 230 / 60


def test_hints_name_low_oxygen_and_what_stripping_blows_out():
    low_oxygen = {"oxygen": ([0, 79.9, 80, 190, 200, 310, 315], [0.1, 0.1, 2, 2, 0.6, 0.6, 0.1])}
    hint = replayed(plant(), cycles(shapes=HIGH_N2O))[0]["n2o_hint"]
    assert "before stripping" in hint
    assert "DO" not in hint
    assert (
        "Keep DO above 1" in replayed(plant(), cycles(shapes=HIGH_N2O | low_oxygen))[0]["n2o_hint"]
    )


def test_totals_say_how_much_they_cover():
    block = cycles(4, alter=lambda s, minute, v: None if s == "n2o_offgas" and minute > 1070 else v)
    rows = replayed(plant(), block)
    (year,) = n2o_totals(rows, UTC, "year")
    assert (year["period"], year["cycles"], year["coverage_pct"]) == ("2023", 4, 75)
    assert year["emitted_kg_n"] == pytest.approx(3 * rows[0]["n2o_emitted_kg_n"])
    assert year["ipcc_kg_n"] == pytest.approx(3 * rows[0]["n2o_ipcc_kg_n"])


def test_oxygen_that_lingers_at_a_still_surface_is_not_air():
    lingering = {
        "ammonium": ([0, 90, 94, 208], [1, 1, 9, 2]),
        "nitrate": ([0, 80, 88, 200], [4, 4, 2, 6]),
        "oxygen": ([0, 79.9, 82, 200, 280, 284, 310], [0.1, 0.1, 2.5, 2.5, 2.2, 4, 4]),
    }
    (row,) = replayed(plant(ALL[:6]), cycles(shapes=lingering))
    assert row["aerated_min"] == pytest.approx(120 + 30, abs=15)


@pytest.mark.parametrize("lingering_mg_l", [2, 5])
def test_the_nitrate_drop_dates_air_that_lingering_oxygen_hides(lingering_mg_l):
    oxygen = ([0, 80, 84, 280, 310], [lingering_mg_l, lingering_mg_l, 2, 2, lingering_mg_l])
    rows = replayed(plant(ALL[:6]), cycles(8, shapes={"oxygen": oxygen}))
    assert [row["aerated_min"] for row in rows] == pytest.approx([230] * 8, abs=2)


@pytest.mark.parametrize("late_min", [0, 10, 20])
def test_a_jump_that_an_analyser_shows_late_is_no_part_of_the_rate(late_min):
    ammonium = ([0, 90 + late_min, 94 + late_min, 214 + late_min], [2, 2, 8, 2])
    air = {"airflow": ([0, 79.9, 80, 200, 200.1, 279.9, 280, 310], [0, 0, 600, 600, 0, 0, 0, 0])}
    shapes = air | {"ammonium": ammonium, "oxygen": ([0, 79.9, 80, 200, 205], [0, 0, 2, 2, 0])}
    steps = [("feed", 0), ("react", 60), ("settle", 310)]
    (row,) = replayed(plant(), cycles(steps=steps, shapes=shapes))
    assert row["nitrification_mg_l_h"] == pytest.approx(3, rel=0.05)
