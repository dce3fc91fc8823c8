import numpy as np
import pytest

from soft_sensors.models.morphology.thiele import RT_THRESHOLD
from twin.config import ReactorConfig
from twin.engine.sludge.morphology import Watch
from twin.engine.sludge.operation import Operation
from twin.engine.sludge.tracker import SludgeTracker
from twin.lab import LabResult
from twin.packing import pack, unpack
from twin.records import CYCLE_COLUMNS

START_S, CYCLE_S, DAY_S = 1.7e9, 21_600, 86_400
MATURE = {"mlss_g_l": 8, "sieves_um": [200, 1000], "mass_fractions": [0.17, 0.28, 0.55]}
FLOCS = {"mlss_g_l": 3, "sieves_um": [200], "mass_fractions": [1, 0]}


def reactor(sludge=MATURE, **selection):
    tables = {"name": "R1", "volume_m3": 1000, "depth_m": 6, "signals": {"phase": "p"}}
    return ReactorConfig.model_validate(
        tables | {"sludge": {"members": 20} | sludge, "selection": {"horizon_d": 30} | selection}
    )


def operation(number, **changes):
    start_s = START_S + number * CYCLE_S
    usual = {"cycle_min": 360, "feed_min": 60, "settle_min": 40, "exchange_ratio": 0.25}
    return Operation(
        **usual | {"start_s": start_s, "time_s": start_s + 19_200, "temperature_c": 15} | changes
    )


def run(tracker, numbers, **changes):
    return [tracker.advance(operation(number, **changes)) for number in numbers][-1]


def analysis(day, g_l, late_d=0):
    sampled_s = START_S + day * DAY_S
    return LabResult(
        reactor="R1",
        sampled_s=sampled_s,
        reported_s=sampled_s + late_d * DAY_S,
        mlss_g_l=sum(g_l),
        sieves_um=(200, 1000),
        g_l=g_l,
    )


def estimate(report):
    return {name: value for name, value in report.values.items() if name.endswith(("g_l", "um"))}


def width(report, stem="large"):
    return report.values[f"{stem}_high_g_l"] - report.values[f"{stem}_low_g_l"]


def test_the_first_cycle_gives_the_configured_sludge_and_every_column():
    tracker = SludgeTracker(reactor())
    assert tracker.report() is None
    assert tracker.classes()[1].sum() == pytest.approx(8)
    report = run(tracker, [0])
    # The bed's height is the one that the N₂ estimate rests on, and comes with that.
    names = [column.name for column in CYCLE_COLUMNS if not column.name.startswith("bed_height")]
    assert set(report.values) == set(
        names[names.index("mlss_g_l") : names.index("morphology_warning") + 1]
    )
    masses = [report.values[f"{stem}_g_l"] for stem in ("flocs", "small", "large")]
    assert masses == pytest.approx([1.36, 2.24, 4.4], rel=0.05)
    assert sum(masses) == pytest.approx(report.values["mlss_g_l"])
    assert report.advice.status == "degraded"
    assert report.advice.reason.startswith("Keep the selection pressure at 5.00 m/h")
    assert "settling, if you waste at the assumed depth of 2.4 m." in report.advice.reason
    assert report.values["selection_settle_min"] == pytest.approx(60 * 2.4 / 5)


@pytest.mark.slow
def test_a_year_without_the_lab_stays_sensible_and_says_so():
    tracker = SludgeTracker(reactor())
    reports = [tracker.advance(operation(number)) for number in range(1460)]
    assert all(6.8 < report.values["mlss_g_l"] < 9.2 for report in reports)
    assert all(70 < report.values["granule_fraction_pct"] < 92 for report in reports)
    assert all(700 < report.values["d50_um"] < 1600 for report in reports)
    assert not any(report.values["morphology_warning"] for report in reports)
    assert width(reports[-1]) > 1.5 * width(reports[0])
    assert (reports[-1].advice.status, reports[-1].advice.value) == ("fallback", 5.0)
    assert "not been measured for 365 days" in reports[-1].advice.reason
    assert [condition["key"] for condition in reports[-1].conditions] == ["sieve-analysis"]
    assert len(pack(tracker.state())) < 150_000


def test_a_late_result_counts_at_its_sampling_time_and_not_before_it_is_known():
    on_time, late, never = (SludgeTracker(reactor()) for _ in range(3))
    on_time.set_lab([analysis(2, (2.0, 2.0, 3.0))])
    late.set_lab([analysis(2, (2.0, 2.0, 3.0), late_d=4)])
    before = [estimate(run(tracker, range(20))) for tracker in (on_time, late, never)]
    after = [estimate(run(tracker, range(20, 28))) for tracker in (on_time, late, never)]
    assert before[0] != before[1] == before[2]
    assert after[0] == after[1] != after[2]


def test_corrections_and_removals_rewind_also_after_a_restart():
    tracker, right, plain = (SludgeTracker(reactor()) for _ in range(3))
    tracker.set_lab([analysis(2, (5.0, 1.0, 1.0))])
    run(tracker, range(20))
    tracker = SludgeTracker.restore(reactor(), unpack(pack(tracker.state())))
    for corrected in (tracker, right):
        corrected.set_lab([analysis(2, (1.0, 1.0, 5.0))])
    assert estimate(run(tracker, [20])) == estimate(run(right, range(21)))
    tracker.set_lab([])
    assert estimate(run(tracker, [21])) == estimate(run(plain, range(22)))


def test_a_correction_reaches_back_through_a_long_outage():
    tracker, right = SludgeTracker(reactor()), SludgeTracker(reactor())
    numbers, result = [0, 1, 600, 601], analysis(70, (1.0, 1.0, 4.0))
    run(tracker, numbers)
    for each in (tracker, right):
        each.set_lab([result])
    run(right, numbers)
    assert estimate(run(tracker, [602])) == estimate(run(right, [602]))


def test_an_outage_ages_the_estimate():
    tracker = SludgeTracker(reactor())
    before, after = run(tracker, [0]), run(tracker, [400])
    assert width(after) > 1.2 * width(before)


def test_a_restart_and_a_look_change_nothing():
    looked_at, plain = SludgeTracker(reactor()), SludgeTracker(reactor())
    for tracker in (looked_at, plain):
        tracker.set_lab([analysis(1, (1.5, 2.0, 4.0), late_d=1)])
        run(tracker, range(6), tn_in_mg_l=50.0)
    looked_at.report(START_S + 9 * DAY_S)
    restored = SludgeTracker.restore(reactor(), unpack(pack(looked_at.state())))
    assert restored.report().values == plain.report().values
    for number in range(6, 12):
        ends = [run(each, [number], tn_in_mg_l=40.0) for each in (looked_at, restored, plain)]
        assert ends[0].values == ends[1].values == ends[2].values


def test_a_new_result_shows_at_once_and_narrows_the_interval():
    tracker = SludgeTracker(reactor())
    before = run(tracker, range(4))
    tracker.set_lab([analysis(1, (1.4, 2.2, 3.4))])
    after = tracker.report()
    assert 3.4 < after.values["large_g_l"] < before.values["large_g_l"] - 0.3
    assert width(after) < width(before)
    assert after.view["lab"]["g_l"] == [1.4, 2.2, 3.4]
    assert after.advice.status == "ok"


@pytest.mark.parametrize(
    ("sludge", "g_l"),
    [(MATURE, (3.0, 0.0, 0.0)), (FLOCS, (2.0, 2.0, 4.0)), (MATURE, (3.0, 4.0, 8.0))],
)
def test_the_estimate_follows_a_lab_that_contradicts_it(sludge, g_l):
    tracker = SludgeTracker(reactor(sludge | {"selection_pressure_m_h": 3.2}))
    tracker.set_lab([analysis(day, g_l) for day in (1, 2, 3)])
    report = run(tracker, range(14))
    found = [report.values[f"{stem}_g_l"] for stem in ("flocs", "small", "large")]
    assert found == pytest.approx(g_l, rel=0.25, abs=0.15)
    assert report.view["g_l"]["low"].min() >= 0


def test_an_analysis_from_before_the_start_replaces_the_guess():
    guessing, told = SludgeTracker(reactor({})), SludgeTracker(reactor({}))
    told.set_lab([analysis(-5, (1.0, 3.0, 2.0))])
    assert run(guessing, [0]).advice.status == "fallback"
    assert run(told, [0]).values["small_g_l"] == pytest.approx(3.0, rel=0.05)


def test_a_probe_is_followed_in_its_changes_and_the_lab_in_its_level():
    tracker = SludgeTracker(reactor())
    mlss = [LabResult(reactor="R1", sampled_s=START_S + d * DAY_S, mlss_g_l=8) for d in range(1, 9)]
    tracker.set_lab(mlss)
    assert run(tracker, range(36), solids_g_l=10.0).values["mlss_g_l"] == pytest.approx(8, rel=0.06)
    for number, g_l in ((36, 8.5), (37, 7.1)):
        run(tracker, [number], solids_g_l=g_l)
    assert run(tracker, range(38, 60), solids_g_l=6.0).values["mlss_g_l"] < 6.0


@pytest.mark.parametrize(
    "changes",
    [
        {"feed_min": 0.0, "settle_min": 0.0, "cycle_min": 0.0},
        {"exchange_ratio": 0.0},
        {"exchange_ratio": 3.0, "feed_min": 2.0, "tn_in_mg_l": -4.0},
        {"temperature_c": float("nan"), "cycle_min": 1e5},
        {"selection_pressure_m_h": 0.0, "mixed_wasting_fraction": 2.0},
        {"selection_pressure_m_h": 30.0, "solids_g_l": -0.1},
    ],
)
def test_odd_cycles_give_finite_numbers(changes):
    report = run(SludgeTracker(reactor()), range(3), **changes)
    assert np.isfinite([v for v in report.values.values() if isinstance(v, float)]).all()
    assert 2 <= report.advice.value <= 6


def test_too_many_flocs_raise_the_pressure_by_one_step_a_day():
    tracker = SludgeTracker(reactor(MATURE | {"mass_fractions": [0.4, 0.2, 0.4]}))
    pressures = [4.0]
    for number in range(12):
        report = run(tracker, [number], selection_pressure_m_h=pressures[-1])
        pressures.append(report.advice.value)
    assert pressures[1::4] == pytest.approx([4.2, 4.4, 4.6])
    assert np.max(np.subtract(pressures[4:], pressures[:-4])) <= 0.2 + 1e-9
    share = report.view["outlook"]["granule_fraction_pct"]["mid"]
    assert share[-1] > share[0] + 5


def test_a_pressure_that_washes_a_start_up_out_is_lowered_and_flagged():
    report = run(SludgeTracker(reactor(FLOCS | {"selection_pressure_m_h": 5.5})), [0])
    assert (report.advice.value, report.advice.status) == (5.3, "unreachable")
    assert "wash-out" in [condition["key"] for condition in report.conditions]


def test_excess_mlss_is_wasted_mixed_within_the_limit():
    advised = [
        run(SludgeTracker(reactor(target_mlss_g_l=target)), [0]).values["mixed_wasting_pct_d"]
        for target in (12, 8, 4)
    ]
    assert advised[0] == 0
    assert 0.2 < advised[1] < 1.2
    assert advised[2] == 3


def test_oversize_granules_are_wasted_mixed():
    coarse = {"mlss_g_l": 8, "sieves_um": [200, 2500], "mass_fractions": [0.1, 0.1, 0.8]}
    strict, lenient = (
        run(SludgeTracker(reactor(coarse, max_oversize_pct=limit)), [0]) for limit in (25, 100)
    )
    assert strict.values["mixed_wasting_pct_d"] > lenient.values["mixed_wasting_pct_d"] + 0.5
    assert "exceed 2500 µm" in strict.advice.reason


def test_weak_sewage_brings_the_morphology_warning_and_a_checked_advice():
    report = run(SludgeTracker(reactor(MATURE | {"cod_mg_l": 120})), range(16))
    assert report.values["rt_modulus"] < RT_THRESHOLD
    assert report.values["morphology_warning"]
    assert report.view["rt_modulus"][1] > report.view["rt_modulus"][2]
    assert "27 % slower" in report.advice.reason
    assert "morphology" in [condition["key"] for condition in report.conditions]


def test_the_warning_does_not_chatter_at_the_threshold():
    watch, states = Watch(), []
    noise = np.random.default_rng(0).lognormal(0, 0.25, 800)
    for rt in noise * np.concatenate((np.full(600, RT_THRESHOLD), np.full(200, 0.2))):
        watch = watch.after(rt, 0.25)
        states.append(watch.warning)
    assert np.count_nonzero(np.diff(states)) == 2
    assert not states[-1]


def test_cycles_out_of_order_are_refused():
    tracker = SludgeTracker(reactor())
    run(tracker, [1])
    with pytest.raises(ValueError, match="order"):
        tracker.advance(operation(0))


def test_a_bed_that_the_lab_finds_unchanged_keeps_its_modulus():
    tracker = SludgeTracker(reactor())
    tracker.set_lab([analysis(day, (1.2, 2.0, 3.8)) for day in range(2, 200, 6)])
    first, last = run(tracker, [0]), run(tracker, range(320, 801, 240))
    assert last.values["rt_modulus"] == pytest.approx(first.values["rt_modulus"], rel=0.25)
