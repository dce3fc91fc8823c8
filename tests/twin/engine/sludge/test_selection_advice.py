from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from soft_sensors.sizes.trend import trend_of
from tests.twin.engine.sludge.test_sludge import (
    DAY_S,
    FLOCS,
    MATURE,
    START_S,
    analysis,
    operation,
    reactor,
    run,
)
from twin.engine.sludge.tracker import SludgeTracker

FLOCCY = MATURE | {"mass_fractions": [0.4, 0.2, 0.4], "selection_pressure_m_h": 4.0}
FALLING_APART = [
    (1.5, 2.1, 4.6),
    (1.5, 2.2, 4.5),
    (2.1, 1.9, 2.9),
    (2.6, 1.6, 1.7),
    (2.9, 1.2, 0.8),
]
STALLING = [(2.9, 0.2, 0.0), (2.7, 0.2, 0.0), (2.4, 0.25, 0.0), (2.15, 0.3, 0.0), (2.0, 0.3, 0.0)]


def codes(report):
    return {reason["code"] for reason in report.advice.reasons}


def weekly(config, analyses, **cycle):
    """The report on the day after each analysis."""
    tracker = SludgeTracker(config)
    tracker.set_lab([analysis(7 * week + 0.4, g_l) for week, g_l in enumerate(analyses)])
    run(tracker, [0], **cycle)
    return [run(tracker, [28 * week + 4], **cycle) for week in range(len(analyses))]


def test_the_trend_is_the_least_squares_line_of_the_last_month():
    days, levels = np.array([-80.0, -28, -20, -7, 0]), np.array([9.0, 2.1, 2.0, 1.7, 1.75])
    trend = trend_of(days, levels, np.full(5, 0.1))
    line, covariance = np.polyfit(days[1:], levels[1:], 1, w=np.full(4, 10.0), cov="unscaled")
    assert trend == pytest.approx((28, -28 * line[0], 28 * covariance[0, 0] ** 0.5))
    assert trend_of(np.array([-45.0, 0]), np.array([2.0, 1.0]), np.ones(2)).fall == pytest.approx(1)
    assert trend_of(np.array([-0.2, 0]), np.array([2.0, 1.0]), np.ones(2)) is None


def test_a_bed_that_falls_apart_is_not_ok_nor_wasted_harder_nor_forecast_to_recover():
    config = reactor(MATURE | {"selection_pressure_m_h": 3.6}, wasting_depth_m=2.2)
    reports = weekly(config, FALLING_APART)
    assert [report.advice.status for report in reports[:2]] == ["ok", "ok"]
    for report in reports[2:]:
        assert codes(report) & {"bed_may_shrink", "bed_shrinking"}
        assert max(report.advice.value, report.advice.high) <= 3.6
        assert report.values["mixed_wasting_pct_d"] == 0
        assert report.values["selection_settle_min"] <= 40
        for name in ("mlss_g_l", "granule_fraction_pct", "d50_um"):
            expected = report.view["outlook"][name]["mid"]
            assert expected.max() <= 1.001 * expected[0]
    for report in reports[3:]:
        assert report.advice.status != "ok"
        assert report.view["outlook"]["mlss_g_l"]["mid"][-1] < 0.9 * report.values["mlss_g_l"]
    assert "% of its large granules in 28 days" in reports[-1].advice.reason


def test_a_bed_is_spared_while_ammonium_passes_its_limit_and_no_longer():
    def tracked(sludge, over):
        tracker = SludgeTracker(reactor(sludge))
        return tracker, run(tracker, range(4), ammonium_over=over)

    (_, usual), (tracker, short) = tracked(FLOCCY, False), tracked(FLOCCY, True)
    assert usual.advice.value > 4.0 >= short.advice.value
    assert "sludge_needed" in codes(short) - codes(usual)
    assert run(tracker, range(4, 80)).advice.value > 4.0
    usual, short = (tracked(MATURE, over)[1].advice.mixed_wasting_pct_d for over in (False, True))
    assert usual > 0.2 and short == 0


def test_large_granules_that_turn_to_flocs_count_although_mlss_stays():
    report = weekly(reactor(), [(1.4, 2.2, 4.4), (2.6, 2.4, 3.0), (4.2, 2.6, 1.2)])[-1]
    assert report.advice.status != "ok"
    assert report.advice.value <= 5


@pytest.mark.parametrize("depth_m", [None, 1.2, 2.3])  # at the last, the setting fits no cycle
def test_a_start_up_that_loses_sludge_is_held_and_its_outlook_allowed_for_that(depth_m):
    sludge = FLOCS | {"mlss_g_l": 3.1, "selection_pressure_m_h": 2.0}
    reports = weekly(reactor(sludge, wasting_depth_m=depth_m), STALLING)
    assert all(report.advice.value <= 2.0 for report in reports[2:])
    assert all((report.values["selection_settle_min"] or 0) <= 40 for report in reports)
    assert "bed_may_shrink" in codes(reports[2])
    assert {"bed_shrinking", "target_bed_unseen"} <= codes(reports[-1])
    assert reports[-1].advice.status != "ok"
    first = reports[0].view["outlook"]
    low_g_l = np.interp(28, first["day"], first["mlss_g_l"]["low"])
    assert low_g_l < reports[-1].values["mlss_g_l"] < reports[0].values["mlss_low_g_l"]


def test_a_falling_probe_holds_the_pressure_that_a_steady_one_lets_rise():
    def after(daily_loss):
        tracker = SludgeTracker(reactor(FLOCCY))
        return [run(tracker, [8 * n], solids_g_l=8 - 2 * n * daily_loss) for n in range(8)][-1]

    assert after(0.0).advice.value > 4.0 >= after(0.2).advice.value


def test_sludge_beyond_the_target_is_no_loss():
    thick = [tuple(scale * np.array([1.4, 2.2, 4.4])) for scale in (1.5, 1.25, 1.05)]
    report = weekly(reactor(MATURE | {"mlss_g_l": 12}, target_mlss_g_l=8), thick)[-1]
    assert report.advice.status == "ok"
    assert report.values["mixed_wasting_pct_d"] > 0.5


def test_other_sieves_are_no_loss():
    tracker = SludgeTracker(reactor())
    coarse = replace(analysis(8, (1.4, 2.2, 4.4)), sieves_um=(200,), g_l=(1.4, 6.6))
    tracker.set_lab([analysis(1, (1.4, 2.2, 4.4)), coarse])
    assert run(tracker, [0, 36]).advice.status == "ok"


@pytest.mark.parametrize("settle_min", [25, 45])
@pytest.mark.parametrize("depth_m", [None, 1.0, 2.0])
def test_the_advised_time_is_in_the_cycle_and_gives_the_advised_pressure(depth_m, settle_min):
    few_flocs = MATURE | {"mass_fractions": [0.05, 0.3, 0.65], "selection_pressure_m_h": 2.4}
    config = reactor(few_flocs, wasting_depth_m=depth_m, max_step_m_h_d=2)
    report = run(SludgeTracker(config), [0], settle_min=settle_min)
    minutes = report.values["selection_settle_min"]
    assert minutes <= settle_min
    if depth_m:
        assert report.advice.value * minutes / 60 == pytest.approx(depth_m, rel=0.01)


def test_a_short_cycle_skips_its_wasting_and_keeps_the_pressure():
    tracker = SludgeTracker(reactor(wasting_depth_m=2.5))
    usual, short = run(tracker, [0, 8, 16]), run(tracker, [17], settle_min=20)
    assert (usual.values["selection_settle_min"], usual.advice.value) == (30, 5.0)
    assert (short.values["selection_settle_min"], short.advice.value) == (None, 5.0)
    assert "skip_wasting" in codes(short)


def test_an_assumed_depth_never_makes_the_plants_own_setting_impossible():
    tracker = SludgeTracker(reactor(MATURE | {"selection_pressure_m_h": 3.0}))
    run(tracker, [0, 8, 16], settle_min=45)
    assert run(tracker, [17], settle_min=38).values["selection_settle_min"] <= 38


def test_a_cycle_too_short_for_every_allowed_pressure_says_so():
    report = run(SludgeTracker(reactor(wasting_depth_m=4.0)), [0], settle_min=20)
    assert (report.advice.status, report.values["selection_settle_min"]) == ("unreachable", None)
    assert report.advice.value <= 6
    assert "no_time_to_waste" in codes(report)


def test_mixed_wasting_does_not_fade_in_a_bed_that_stands_still():
    # Four batches of 25 % bring 0.2 g/L of substrate a day, which grows 0.064 g/L of granules.
    reports = weekly(reactor(), [(1.36, 2.24, 4.4)] * 12)
    assert reports[-1].values["mixed_wasting_pct_d"] == pytest.approx(100 * 0.064 / 8, rel=0.3)


def grown(surplus_pct_d, *, metered, own_pct_d=None, start_g_l=8.0):
    """MLSS and the advice after five months, of a bed that gains so much without mixed wasting."""
    tracker, lab, mlss_g_l, advised_pct_d = SludgeTracker(reactor()), [], start_g_l, 0.0
    for day in range(0, 147, 7):
        wasted_pct_d = advised_pct_d if own_pct_d is None else own_pct_d
        mlss_g_l *= np.exp(7 * (surplus_pct_d - wasted_pct_d) / 100)
        lab.append(analysis(day + 6.9, tuple(mlss_g_l * np.array(MATURE["mass_fractions"]))))
        tracker.set_lab(lab)
        fraction = wasted_pct_d / 100 / 4 if metered else None
        report = run(tracker, range(4 * day + 1, 4 * day + 29), mixed_wasting_fraction=fraction)
        advised_pct_d = report.values["mixed_wasting_pct_d"]
    return mlss_g_l, advised_pct_d


@pytest.mark.slow
@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize("surplus_pct_d", [0.3, 1.6])  # the configured sewage gives 0.8
def test_a_bed_that_follows_the_advice_settles_at_its_target(surplus_pct_d, metered):
    mlss_g_l, advised_pct_d = grown(surplus_pct_d, metered=metered)
    assert mlss_g_l == pytest.approx(8, rel=0.04)  # about half the error of one weighing
    assert advised_pct_d == pytest.approx(surplus_pct_d, abs=0.15)


@pytest.mark.slow
def test_a_plant_that_keeps_to_its_own_wasting_does_not_drive_the_advice_away():
    assert grown(2.0, metered=True, own_pct_d=2.0)[1] == pytest.approx(2.0, abs=0.2)
    assert 0.8 < grown(0.8, metered=False, own_pct_d=0.8, start_g_l=8.3)[1] < 1.6


def test_a_start_up_gets_the_date_of_its_target_and_a_mature_bed_none():
    seed = FLOCS | {"mlss_g_l": 2, "selection_pressure_m_h": 3.0}
    report = run(SludgeTracker(reactor(seed)), [0], temperature_c=20, settle_min=30)
    low_s, mid_s = (report.values[f"target_bed{end}_at"] for end in ("_low", ""))
    # van Dijk (2022), Table 5.3: a lag of 193 days and 58 of granulation.
    assert (mid_s - START_S) / DAY_S == pytest.approx(251, rel=0.25)
    assert START_S < low_s < mid_s < (report.values["target_bed_high_at"] or np.inf)
    assert report.view["target_bed"]["mid_s"] == mid_s
    assert f"{datetime.fromtimestamp(mid_s, UTC):%Y-%m-%d}" in report.advice.reason
    mature = run(SludgeTracker(reactor()), [0])
    assert mature.values["target_bed_at"] is mature.view["target_bed"] is None


def test_the_interval_for_an_analysis_holds_nine_in_ten():
    report = weekly(reactor(), [(1.36, 2.24, 4.4)])[0]
    random, stems = np.random.default_rng(0), ("flocs", "small", "large")
    own, shown = report.view["g_l"], report.view["analysis_g_l"]
    spread = np.log(own["high"] / own["low"]) / (2 * 1.645)
    found_g_l = own["mid"] * random.lognormal(0, np.hypot(spread, 0.2), (4000, 3))
    columns = [[report.values[f"{s}_lab_{end}_g_l"] for s in stems] for end in ("low", "high")]
    for low, high in ((shown["low"], shown["high"]), columns):
        assert np.mean((low < found_g_l) & (found_g_l < high)) == pytest.approx(0.9, abs=0.04)
    share_pct = 100 * found_g_l[:, 1:].sum(axis=1) / found_g_l.sum(axis=1)
    low, high = (report.values[f"granule_fraction_lab_{end}_pct"] for end in ("low", "high"))
    assert np.mean((low < share_pct) & (share_pct < high)) == pytest.approx(0.9, abs=0.06)


def test_a_loss_that_began_days_ago_is_not_hidden_by_the_steady_weeks_before_it():
    tracker = SludgeTracker(reactor(FLOCCY))
    for number in range(30 * 4):
        lost = max(number / 4 - 24, 0) * 0.06
        report = tracker.advance(operation(number, solids_g_l=8 * (1 - lost)))
    assert report.advice.status != "ok"
    assert "bed_shrinking" in codes(report)


def test_one_result_far_above_the_last_wastes_nothing_until_another_confirms_it():
    usual, slip = (1.4, 2.2, 4.4), (3.0, 4.8, 9.4)
    *_, before, slipped, corrected = weekly(reactor(), [usual, usual, usual, slip, usual])
    assert (slipped.advice.status, slipped.advice.mixed_wasting_pct_d) == ("fallback", None)
    assert "17.2 g/L is far above the 8.0 g/L" in slipped.conditions[0]["message"]
    assert corrected.advice.status == before.advice.status == "ok"
    assert weekly(reactor(), [usual, slip, slip])[-1].advice.mixed_wasting_pct_d > 1


@pytest.mark.parametrize("factor", [0.5, 1.6])
def test_a_probe_that_leaps_is_set_aside_until_the_lab_has_set_its_scale(factor):
    tracker = SludgeTracker(reactor())
    tracker.set_lab([analysis(day, (1.4, 2.2, 4.4)) for day in (0.4, 7.4)])
    assert run(tracker, range(12), solids_g_l=8).advice.status == "ok"
    leapt = run(tracker, range(12, 24), solids_g_l=8 * factor)
    assert (leapt.advice.status, tracker.is_unsettled) == ("fallback", True)
    weighed = run(tracker, range(24, 48), solids_g_l=8 * factor)
    assert (weighed.advice.status, tracker.is_unsettled) == ("ok", False)
    for report in (leapt, weighed):
        assert report.values["mlss_g_l"] == pytest.approx(8, rel=0.05)


def test_a_loss_in_one_cycle_is_followed_once_the_lab_confirms_it():
    tracker = SludgeTracker(reactor())
    tracker.set_lab([analysis(0.4, (1.4, 2.2, 4.4)), analysis(4.4, (0.7, 1.1, 2.2))])
    run(tracker, range(12), solids_g_l=8)
    report = run(tracker, range(12, 28), solids_g_l=4)
    assert "bed_shrinking" in codes(report)
    assert report.values["mlss_g_l"] == pytest.approx(4, rel=0.2)


def test_a_pressure_in_another_unit_is_not_lowered_as_ok():
    report = weekly(reactor(), [(1.4, 2.2, 4.4)], selection_pressure_m_h=3.6 / 0.3048)[-1]
    assert report.advice.status == "degraded"
    assert "pressure_beyond" in codes(report)
