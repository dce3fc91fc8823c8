"""The report's part on the plan."""

from dataclasses import replace

import numpy as np
import pytest

from tests.twin.planned import planned
from twin.engine.planning import fixed_timetables as fixed
from twin.engine.planning.plan_what_if import plan_what_if
from twin.packing import unpack
from twin.replay.planning import best_timetable, summarise_plans
from twin.replay.segment import Segment, run_segment


@pytest.fixture(scope="module")
def result():
    run = planned()
    segment = Segment(
        config=run.config,
        lab=[],
        checkpoint=None,
        block=run.block,
        until_s=None,
        stored=True,
        fixed_min=(5.0, 40.0),
    )
    return run_segment(segment)


@pytest.fixture
def reactor():
    return planned().config.reactors[0]


def test_the_summary_agrees_with_the_columns_of_the_cycles(result):
    summary = summarise_plans(result.cycles)
    for column, found in {
        "plan_risk_pct": summary.advised.risk_pct,
        "plan_own_risk_pct": summary.own.risk_pct,
        "plan_air_pct": summary.advised.air_pct,
        "plan_nh4_mg_l": summary.advised.ammonium_mg_l,
    }.items():
        assert found == pytest.approx(np.mean([c.values[column] for c in result.cycles]), abs=1e-3)
    aired_min = np.median([cycle.values["plan_aeration_min"] for cycle in result.cycles])
    assert summary.times_min["Aerate"][2] == pytest.approx(aired_min)


def test_a_fixed_stripping_time_is_played_from_the_stored_forecast(result):
    risks_pct = result.cycles[0].fixed_risk_pct
    assert risks_pct[5.0] > risks_pct[40.0]


def test_the_timetables_keep_the_bounds_and_start_with_the_plants_own(reactor):
    own, *others = fixed.fixed_timetables(reactor)
    plan = reactor.plan
    assert own == (plan.own_ammonium_mg_l, plan.own_anoxic_min, 29, plan.wait_min[1])
    assert len(others) > 100
    for table in others:
        assert reactor.stripping.min_min <= table.strip_min <= reactor.stripping.max_min
        assert plan.wait_min[0] <= table.wait_min <= plan.wait_min[1]


def test_a_timetables_outcome_is_that_of_the_same_ending_played_in_full(result, reactor):
    # Without a setpoint and with a fixed time free of air, the ending can be worked out by hand.
    reactor = reactor.model_copy(
        update={"plan": reactor.plan.model_copy(update={"own_ammonium_mg_l": None})}
    )
    detail = unpack(result.details[result.cycles[0].start_s])
    detail["plan_what_if"] = detail["plan_what_if"]["first"]
    tables = fixed.fixed_timetables(reactor)
    outcomes = fixed.timetable_outcomes(reactor, detail, rain=False)
    feed_s, first_s = (
        detail["plan"]["plan"]["own"]["next_feed_s"],
        detail["plan_what_if"]["first_air_s"],
    )
    for case in (0, tables.index((None, 70, 14, 1))):
        _, anoxic_min, strip_min, wait_min = tables[case]
        tail_min = anoxic_min + strip_min + reactor.plan.settle_min + wait_min
        played = plan_what_if(
            reactor,
            detail,
            aeration_min=(feed_s - first_s) / 60 - tail_min,
            anoxic_min=anoxic_min,
            strip_min=strip_min,
            wait_min=wait_min,
            feed_min=reactor.assume.feed_min,
        )["tried"]["ending"]
        assert outcomes[fixed.NITRATE_MG_L, case] == pytest.approx(played["nitrate_mg_l"], abs=0.02)
        # The search reads the risk from a table, with fewer members.
        assert outcomes[fixed.RISK_PCT, case] == pytest.approx(played["risk_pct"], abs=10)


# Each is risk, air, the chances of ammonium and phosphate over their limits, ammonium and nitrate.
@pytest.mark.parametrize(
    ("own", "others", "best"),
    [
        ((5, 10, 2, 2, 1, 5), [(0.5, 9, 2, 2, 1, 5), (0.1, 11, 2, 2, 1, 5)], 1),  # least air
        ((5, 10, 2, 2, 1, 5), [(3, 5, 2, 2, 1, 5), (0.9, 14, 2, 2, 1, 5)], 2),  # the risk first
        ((5, 10, 2, 2, 1, 5), [(0.1, 5, 9, 2, 1, 5), (0.1, 5, 2, 9, 1, 5)], 0),  # the limits first
        ((5, 10, 100, 2, 4, 5), [(0.1, 5, 100, 2, 6, 5)], 0),  # a breach must not grow
        ((0.5, 10, 2, np.nan, 1, 5), [(0.5, 9.9, 2, np.nan, 1, 5)], 0),  # not for a trifle
        ((30, 10, 2, np.nan, 1, 5), [(20, 11, 2, np.nan, 1, 5), (31, 2, 2, np.nan, 1, 5)], 1),
    ],
)
def test_the_best_timetable_holds_the_limits_then_the_risk_then_saves_air(
    result, reactor, own, others, best
):
    cycle = replace(result.cycles[0], timetables=np.array([own, *others], dtype=np.float16).T)
    found = best_timetable(reactor, [cycle, replace(cycle, timetables=None), cycle])
    assert (found.table, found.cycles) == (fixed.fixed_timetables(reactor)[best], 2)
    assert (found.expected.phosphate_over_pct is None) == bool(np.isnan(own[3]))


def test_the_report_names_a_timetable_and_doubts_an_unstated_yardstick(replay, plant, tmp_path):
    replay(plant(more="[reactors.plan]\nsettle_min = 20"))
    page = (tmp_path / "out" / "report.html").read_text()
    assert "The best fixed timetable" in page
    assert " of them." in page.partition("stripped as planned in ")[2][:15]
    assert "does not say how the plant ends its aeration" in page
