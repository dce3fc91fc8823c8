"""The weekly review, on weeks that are made up."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from tests.twin.engine.sludge.test_selection_advice import FALLING_APART
from tests.twin.engine.sludge.test_sludge import DAY_S, MATURE, analysis, run
from twin.config import ReactorConfig
from twin.engine.planning.options import settled_min, settling_at_min
from twin.engine.sludge.steering import BedChange, Steering
from twin.engine.sludge.tracker import SludgeTracker
from twin.engine.tuning.levers import Step, steps_from
from twin.engine.tuning.review import Tuning
from twin.engine.tuning.showing import standing_view
from twin.packing import pack, unpack

RAN = {"pressure_m_h": 3.6, "wait_min": 8.0, "pause_min": 20.0, "feed_min": 60.0, "mlss_g_l": 8.0}
RESULTS = {"risk": 20.0, "turbidity": 4.0, "air": 150.0, "ammonium": 1.0, "phosphate": 0.4}
SOUND = SimpleNamespace(in_danger=False, tried=lambda *_: BedChange(30, 0.0, 1.0))


def reactor(**selection):
    plan = {"settle_min": 36, "wait_min": [1, 8], "pause_min": [0, 30], "feed_min": [45, 60]}
    return ReactorConfig.model_validate(
        {"name": "R1", "volume_m3": 1000, "depth_m": 6, "signals": {"phase": "p"}, "plan": plan}
        | {"sludge": MATURE | {"members": 20, "selection_pressure_m_h": 3.6}}
        | {"selection": {"horizon_d": 30, "wasting_depth_m": 2.16} | selection}
    )


def effect(gain, **more):
    figures = ("air_pct", "ammonium_mg_l", "nitrate_mg_l", "cycle_min", "no_room", "near_weir")
    same = dict.fromkeys(figures, 0.0)
    return same | {"price": -gain, "usual_risk_pct": 20.0, "risk_pct": -5.0} | more


def week(tuning, effects=None, *, sludge=SOUND, follows=False, dry=28, **ran):
    """Results scatter by 10 %. The state passes through a checkpoint in every cycle."""
    start_s = tuning.week_s or 0.0
    tuning = replace(tuning, week_s=start_s, rehearsals=[effects or {}] * 8)
    random, usual = np.random.default_rng(int(start_s)), RAN | RESULTS | ran
    for number in range(1, 29):
        cycle = usual | {name: usual[name] * random.normal(1, 0.1) for name in RESULTS}
        time_s, cycle = start_s + number * DAY_S / 4, cycle if number <= dry else None
        tuning = tuning.after_cycle(cycle, time_s, reactor(), sludge, follows=follows)
        tuning = Tuning.from_state(unpack(pack(tuning.state())))
    return tuning


def shown(tuning):
    return standing_view(tuning, reactor(), None)


def waiting_less():
    return week(Tuning(), {"shorter_wait": effect(20), "higher_pressure": effect(15)})


def test_one_step_is_offered_with_its_gain_and_cost_and_the_rest_stays():
    view = shown(waiting_less())
    assert [view[name] for name in ("wait_min", "pause_min", "feed_min")] == [4, 20, 60]
    assert view["reason"].startswith("Set the wait after settling from 8 to 4 min. ")
    assert "from 20 % to 15 %" in view["reason"]
    assert "+0.6 mg/L in the effluent" in view["reason"]


def test_steps_end_within_their_bounds_and_a_setting_without_any_stays():
    steps = steps_from(RAN | {"wait_min": 3.0, "feed_min": 46.0}, reactor(max_m_h=3.8))
    assert {name: step.new for name, step in steps.items()} == {
        "higher_pressure": 3.8,
        "shorter_wait": 1,
        "shorter_pause": 12,
        "longer_feed": 51,
    }
    assert "higher_pressure" not in steps_from(RAN, reactor(wasting_depth_m=None))
    assert steps_from(RAN, reactor(mlss_range_g_l=[7.8, 8]))["less_sludge"].new == 7.8
    with pytest.raises(ValidationError, match="lowest target first"):
        reactor(mlss_range_g_l=[8, 7])


@pytest.mark.parametrize(
    ("effects", "said"),
    [
        ({"shorter_wait": effect(2)}, "Keep the settings."),  # its solids cost 1.2
        ({"shorter_wait": effect(50, **{"over:nitrate": 2, "over:ammonium": -9})}, "on nitrate"),
        ({"shorter_pause": effect(50, no_room=0.5)}, "phosphate has no room"),
        ({"shorter_wait": effect(50, near_weir=0.5)}, "too near the weir"),
        ({}, "Too few"),
    ],
)
def test_no_step_is_offered_for_little_or_at_the_cost_of_a_limit(effects, said):
    view = shown(week(Tuning(), effects))
    assert view["step"] is None
    assert said in view["reason"]


@pytest.mark.parametrize("bed", [None, BedChange(30, 0.0, -8.0)])
def test_the_bed_can_outweigh_a_higher_pressure(bed):
    effects = {"shorter_wait": effect(10), "higher_pressure": effect(20)}
    assert week(Tuning(), effects).step.lever == "pressure_m_h"
    sludge = SimpleNamespace(in_danger=False, tried=lambda *_: bed)
    assert week(Tuning(), effects, sludge=sludge).step.lever == "wait_min"


def test_the_wait_is_left_to_a_plan_that_is_followed():
    assert week(Tuning(), {"shorter_wait": effect(20)}, follows=True).step is None


def test_a_step_that_was_not_taken_goes_no_further():
    tuning = week(waiting_less(), {"shorter_wait": effect(20)}, turbidity=9.0)
    assert tuning.step == Step(lever="wait_min", old=8, new=4)
    assert "not seen to set" in shown(tuning)["result"]


def test_a_step_that_did_no_harm_is_followed_by_the_next():
    harmless = {"phosphate": 0.6, "ammonium": 1.6, "risk": 30.0, "air": 190.0}
    tuning = week(waiting_less(), {"shorter_wait": effect(20)}, wait_min=4.0, **harmless)
    assert tuning.step == Step(lever="wait_min", old=4, new=1)
    assert "phosphate went from 0.4" in shown(tuning)["result"]


def test_a_step_waits_for_enough_dry_cycles():
    tuning = week(waiting_less(), {"higher_pressure": effect(20)}, dry=5, wait_min=4.0)
    assert tuning.step == Step(lever="wait_min", old=8, new=4)
    assert "Only 5 dry cycles" in shown(tuning)["result"]


@pytest.mark.parametrize("harm", [{"turbidity": 6.0}, {"phosphate": 0.9}, {"ammonium": 2.1}])
def test_a_step_that_did_harm_is_taken_back_and_rests_for_eight_weeks(harm):
    tempting = {"shorter_wait": effect(20)}
    tuning = week(waiting_less(), tempting, wait_min=4.0, **harm)
    view = shown(tuning)
    assert (view["step"], view["wait_min"]) == ("wait_min", 8)
    assert view["reason"].startswith("Take the last step back")
    assert next(iter(harm)) in view["reason"]
    steps = [(tuning := week(tuning, tempting)).step for _ in range(8)]
    assert [step is not None for step in steps] == [False] * 7 + [True]


def test_a_hint_of_harm_holds_the_next_step_for_one_week():
    tuning = replace(waiting_less(), before=[{"phosphate": mg_l} for mg_l in (0.3, 1.1) * 14])
    tuning = week(tuning, {"shorter_wait": effect(20)}, wait_min=4.0, phosphate=0.85)
    assert (tuning.step.new, "harm from chance" in shown(tuning)["result"]) == (4, True)
    assert week(tuning, {"shorter_wait": effect(20)}, wait_min=4.0, phosphate=0.85).step.new == 1


def test_a_pressure_steers_only_while_it_is_tried_or_kept():
    tried = week(Tuning(), {"higher_pressure": effect(20)})
    assert tried.steered == Steering(least_m_h=4.0)
    assert week(tried).steered == Steering()
    kept = week(tried, pressure_m_h=4.0)
    assert kept.steered == Steering(least_m_h=4.0)
    assert week(tried, pressure_m_h=4.0, turbidity=8.0).steered == Steering(most_m_h=3.6)
    failing = SimpleNamespace(in_danger=True)
    released = kept.after_cycle(None, kept.week_s + 1, reactor(), failing, follows=False)
    assert released.steered == Steering()


def test_settling_is_shorter_only_where_the_pressure_and_the_plant_both_say_so():
    assert settling_at_min(reactor(), 4.0) == pytest.approx(60 * 2.16 / 4)
    assert settling_at_min(reactor(wasting_depth_m=1.2), 4.0) == pytest.approx(36 - (20 - 18))
    assert settled_min(reactor(), 4.0, seen_min=33) == 33
    assert settled_min(reactor(), 4.0, seen_min=44) == 36
    assert settled_min(reactor(), 3.6, seen_min=20) == pytest.approx(36)


@pytest.mark.slow
def test_the_selection_advice_goes_to_the_standing_pressure_in_its_own_steps():
    tracker, pressures_m_h = SludgeTracker(reactor()), [3.6]
    assert run(tracker, [0], selection_pressure_m_h=3.6).advice.value == pytest.approx(3.6)
    assert tracker.tried(Steering(least_m_h=4.0), Steering()).days == pytest.approx(30)
    tracker.steer(Steering(least_m_h=4.0))
    for number in range(1, 13):
        report = run(tracker, [number], selection_pressure_m_h=pressures_m_h[-1])
        pressures_m_h.append(report.advice.value)
    assert pressures_m_h[-1] == pytest.approx(4.0)
    assert np.diff(pressures_m_h).max() <= 0.2 + 1e-9


@pytest.mark.slow
def test_a_bed_that_falls_apart_allows_no_step():
    tracker = SludgeTracker(reactor())
    tracker.set_lab([analysis(7 * n + 0.4, g_l) for n, g_l in enumerate(FALLING_APART)])
    run(tracker, [0, 28, 56, 84, 116])
    assert tracker.in_danger
    assert tracker.tried(Steering(least_m_h=4.0), Steering()) is None
