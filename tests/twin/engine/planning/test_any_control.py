"""The plan on plants that pause, end on setpoints, or have no code for stripping."""

import numpy as np
import pytest

from tests.twin.feedback_plant import (
    Control,
    assert_final_is_final,
    assert_record_is_what_was_offered,
    config_of,
    history,
)
from twin.engine import ReactorEngine
from twin.records import Advice, CycleRecord


def run(control, cycles, *, seed=0, live=False, **settings):
    block, moments = history(control, cycles, seed)
    engine = ReactorEngine(config_of(control, **settings), "R1", live=live, details=False)
    engine.push(block)
    records = engine.finish()
    issued = [r for r in records if isinstance(r, Advice) and r.subject != "selection"]
    values = list({r.start_s: r.values for r in records if isinstance(r, CycleRecord)}.values())
    return block, moments, issued, values


def test_only_a_reading_makes_the_end_of_aeration_final_and_never_a_pause():
    block, _, issued, values = run(Control(pause=(50, 45), cycle_min=400), 6, live=True)
    ammonium = block.take(block.tag_index == block.tags.index("R1.ammonium"))
    ended = [a.plan["advised"] for a in issued if a.plan and "aeration" in a.plan["final"]]
    assert len({advised["aeration_end_s"] for advised in ended}) == len(values)
    for advised in ended:
        read_mg_l = np.interp(advised["aeration_end_s"], ammonium.time_s, ammonium.value)
        assert read_mg_l <= advised["ammonium_setpoint_mg_l"] <= 2.0


def test_the_expected_end_of_aeration_allows_for_the_plants_usual_pause():
    _, _, issued, _ = run(Control(pause=(45, 60), cycle_min=440), 6)
    first, *_, last = (
        a.plan for a in issued if a.plan and a.cycle_start_s == issued[-1].cycle_start_s
    )
    assert "aeration" not in first["final"]
    ends_s = [plan["advised"]["aeration_end_s"] for plan in (first, last)]
    assert abs(ends_s[0] - ends_s[1]) < 60 * 25


def test_a_free_cycle_has_no_feed_time_and_gives_its_minutes_as_capacity():
    _, _, issued, values = run(Control(cycle_min=None), 8)
    assert np.ptp([row["react_min"] for row in values]) > 30
    plans = [a.plan for a in issued if a.plan]
    assert {plan["advised"]["next_feed_s"] for plan in plans} == {None}
    assert all(plan["capacity_m3_d"] > 0 for plan in plans if plan["spare_min"] > 0)
    assert any(plan["spare_min"] for plan in plans)


def test_the_plants_own_control_is_learned_from_its_cycles():
    control = Control(ammonium_mg_l=1.3, cycle_min=None, nitrate_mg_l=2.5, strip_min=12)
    _, _, issued, values = run(control, 6, told=False)
    assert values[0]["strip_status"] != "ok" and "not known yet" in values[0]["strip_reason"]
    assert (issued[0].plant_setting, issued[-1].plant_setting) == (None, 12)
    own = issued[-1].plan["own"]
    assert own["ammonium_setpoint_mg_l"] == pytest.approx(1.3, abs=0.1)
    assert own["nitrate_setpoint_mg_l"] == pytest.approx(2.5, abs=0.1)


def test_a_fallback_invents_no_stripping_time():
    block, _ = history(Control(), 2)
    engine = ReactorEngine(config_of(Control(), told=False), "R1", live=False)
    engine.push(block.take(block.tag_index != block.tags.index("R1.nitrate")))
    finals = [r for r in engine.finish() if getattr(r, "subject", "") == "stripping" and r.final]
    assert [(a.status, a.value) for a in finals] == [("fallback", None), ("fallback", 15)]


def test_once_the_clock_has_proved_itself_advice_is_final_with_notice():
    _, moments, issued, _ = run(Control(), 8)
    start_s, _, strip_s = moments[-1]
    (final,) = (a for a in issued if a.cycle_start_s == start_s and a.subject == "stripping")
    assert final.final and 10 <= (strip_s - final.issued_s) / 60 <= 30
    assert len([a for a in issued if a.cycle_start_s == start_s and a.subject == "plan"]) == 3


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.slow) for s in range(4, 16))]
)
def test_no_final_value_changes_and_the_record_holds_what_was_offered(seed):
    random = np.random.default_rng(seed)
    control = Control(
        ammonium_mg_l=random.uniform(1.0, 2.8),
        cycle_min=None if random.random() < 0.4 else int(random.integers(260, 480)),
        pause=(int(random.integers(15, 90)), int(random.integers(0, 70))),
        strip_min=int(random.integers(5, 35)),
        lag_min=int(random.integers(1, 28)),
        coded=seed % 4 != 3,
    )
    _, moments, issued, values = run(
        control, 7, seed=seed, live=True, told=seed % 3 != 2 or not control.coded
    )
    assert_final_is_final(issued)
    for row, (_, _, strip_s) in zip(values, moments, strict=True):
        # Without a code, advice of the very minute whose sample shows the air comes too late.
        assert_record_is_what_was_offered(row, issued, strip_s - (not control.coded))
    assert run(control, 7, seed=seed, told=seed % 3 != 2 or not control.coded)[3] == values


def test_without_a_code_a_shorter_stripping_is_not_taken_for_a_blower_that_failed():
    block, _ = history(Control(strip_min=12, coded=False), 3)
    config = config_of(Control(strip_min=29, coded=False))
    engine = ReactorEngine(config, "R1", live=False, details=False)
    engine.push(block)
    rows = [r.values for r in engine.finish() if isinstance(r, CycleRecord)]
    assert len(rows) == 3
    assert not any("no air" in (row["warnings"] or "") for row in rows)
