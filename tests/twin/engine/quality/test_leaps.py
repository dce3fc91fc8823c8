"""Signals and entries that die, leap or cannot be, on the side that would look safe."""

import pytest

from tests.twin.batches import ALL, START_S, cycles, plant, replayed
from twin.engine import ReactorEngine
from twin.lab import LabResult
from twin.records import CycleRecord


def test_a_temperature_tag_that_is_dead_at_zero_gives_no_ok():
    block = cycles(4, alter=lambda signal, _, value: 0.0 if signal == "temperature" else value)
    assert replayed(plant(), cycles(4))[2]["strip_status"] == "ok"
    for cycle in replayed(plant(), block):
        assert (cycle["strip_status"], cycle["faults"]) == ("degraded", "temperature: range")


def test_an_outage_that_was_filled_with_a_line_teaches_nothing_about_later_cycles():
    def filled(signal, minute, value):
        lost = signal == "nitrate" and 1060 <= minute < 1440
        return 4 + (minute - 1060) / 2000 if lost else value

    clean, spoilt = (replayed(plant(), cycles(10, alter=alter)) for alter in (None, filled))
    assert spoilt[3]["strip_status"] == "fallback"
    assert spoilt[8]["n2_deficit_mg_l"] == pytest.approx(clean[8]["n2_deficit_mg_l"], abs=0.1)


FROM_MIN = 6 * 360 + 300
LEAPS = {
    "temperature": lambda value: 5.0,
    "flow": lambda value: value / 2,
    "solids": lambda value: value / 2,
    "next_batch": lambda value: value / 3,
}


@pytest.mark.parametrize("leaping", [None, *LEAPS])
def test_an_optional_signal_that_leaps_to_the_safe_side_gives_no_ok_while_it_stays(leaping):
    def alter(signal, minute, value):
        return LEAPS[signal](value) if signal == leaping and minute > FROM_MIN else value

    shapes = {"solids": ([0], [5]), "next_batch": ([0], [250])}
    rows = replayed(plant((*ALL, *shapes)), cycles(13, shapes=shapes, alter=alter))
    assert rows[5]["strip_status"] == "ok"
    assert {row["strip_status"] for row in rows[8:]} == {"degraded" if leaping else "ok"}


def test_a_lab_result_that_halves_the_bed_gives_no_ok():
    engine = ReactorEngine(plant(), "R1", live=False)
    results = ((1, 5.0), (5, 2.5))
    engine.set_lab(
        [
            LabResult(reactor="R1", sampled_s=START_S + 21_600 * n, mlss_g_l=g_l)
            for n, g_l in results
        ]
    )
    engine.push(cycles(8))
    rows = [record.values for record in engine.finish() if isinstance(record, CycleRecord)]
    assert (rows[4]["strip_status"], rows[7]["strip_status"]) == ("ok", "degraded")


def test_a_dip_that_the_sludge_cannot_explain_gives_no_ok():
    row = replayed(plant(assume={"bed_height_m": [0.2, 0.2]}), cycles(4))[2]
    assert row["strip_status"] == "degraded"
    assert "check assume.bed_height_m" in row["strip_reason"]
