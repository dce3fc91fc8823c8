"""Each way of learning, on invented cycles. They test directions, which hold for any priors."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from soft_sensors.nitrogen.observations import NitrateFloor
from soft_sensors.nitrogen.priors import PRIOR_SD, Constant, slopes_of
from tests.twin.batches import ALL, START_S, cycles, plant
from twin.engine import ReactorEngine
from twin.engine.aeration.transfer import nominal_kla_per_h
from twin.lab.findings import GasReading, Sighting
from twin.records import CycleRecord

CLOUDY = {"turbidity": ([0, 10, 20, 60], [2, 9, 20, 40])}
PROBED = (*ALL, "gas_pressure", "air_pressure")


class Run:
    """A reactor after some cycles."""

    def __init__(self, config, block, findings=()):
        self.engine = ReactorEngine(config, "R1", live=False)
        self.engine.set_findings(findings)
        self.engine.push(block)
        self.rows = [r.values for r in self.engine.finish() if isinstance(r, CycleRecord)]

    @property
    def belief(self):
        return self.engine._memory.evidence(np.inf).calibration.belief

    def learned(self, constant):
        """In standard deviations of its prior."""
        return self.belief.mean[constant] / PRIOR_SD[constant]

    def column(self, name):
        return [row[name] for row in self.rows]


def near_its_limit(signals=ALL, **settings):
    """A bed so high that degassing is neither ruled out nor certain."""
    return plant(signals, assume={"bed_height_m": [4.5, 4.9]}, **settings)


def sighting(number, seen, *, minute=0, reported_min=60):
    at_s = START_S + 21_600 * number
    return Sighting(
        reactor="R1", feed_s=at_s + 60 * minute, seen=seen, reported_s=at_s + 60 * reported_min
    )


def reading(number, kpa, *, minute=315):
    at_s = START_S + 21_600 * number + 60 * minute
    return GasReading(
        reactor="R1",
        sampled_s=at_s,
        reported_s=at_s,
        gas_pressure_kpa=kpa,
        oxygen_mg_l=2.0,
        air_pressure_kpa=101.325,
    )


def gas(kpa):
    return {"gas_pressure": ([0], [kpa]), "air_pressure": ([0], [101.325])}


def test_nitrate_that_is_missing_when_mixing_resumes_raises_the_rate_in_the_bed():
    little, much = (
        Run(plant(), cycles(3, shapes={"nitrate": ([0, 80, 88, 310], [4, 4, left, 4])}))
        for left in (2.8, 0.8)
    )
    assert much.learned(Constant.DENITRIFICATION) > little.learned(Constant.DENITRIFICATION) + 0.2


def test_a_floor_under_the_nitrate_readings_is_taken_for_the_probes_bias():
    # The low point lies late in the reaction, so that both runs remix alike.
    zero, raised = (
        Run(plant(), cycles(10, shapes={"nitrate": ([0, 80, 88, 140, 180, 310], shape)}))
        for shape in ([4, 4, 2, 2, 0.02, 4], [4, 4, 2, 2, 1.0, 4])
    )
    assert raised.learned(Constant.NITRATE_BIAS) > zero.learned(Constant.NITRATE_BIAS) + 0.3


def test_days_in_which_the_nitrate_probe_drifts_leave_nothing_behind():
    def drifting(signal, minute, value):
        cycle = minute / 360
        return value + 0.8 * (cycle - 10) * (signal == "nitrate" and 10 < cycle < 16)

    shapes = {"nitrate": ([0, 80, 88, 140, 310], [1, 1, 0.02, 3, 1])}
    sound, drifted = (
        Run(plant(), cycles(19, shapes=shapes, **alter)) for alter in ({}, {"alter": drifting})
    )
    deficits_mg_l = [run.column("n2_deficit_mg_l")[-2] for run in (sound, drifted)]
    assert deficits_mg_l[1] == pytest.approx(deficits_mg_l[0], abs=0.15)
    for constant in (Constant.NITRATE_BIAS, Constant.DENITRIFICATION):
        assert drifted.learned(constant) == pytest.approx(sound.learned(constant), abs=0.2)


def test_a_drift_that_hides_among_lows_that_vary_teaches_little_that_lasts(monkeypatch):
    def bolder_mg_l():
        def probe(signal, minute, value, drift):
            cycle = minute / 360
            if signal != "nitrate":
                return value
            scale = np.interp(cycle % 4, range(5), [1, 1.6, 2.2, 1.6, 1])
            return value * scale + drift * (cycle - 8) * (8 < cycle < 20)

        config = near_its_limit(stripping={"members": 32})
        shapes = {"nitrate": ([0, 80, 88, 310], [4, 4, 2, 4])}
        sound, drifted = (
            Run(config, cycles(24, shapes=shapes, alter=partial(probe, drift=drift))).rows[-2]
            for drift in (0.0, 0.35)
        )
        return drifted["n2_deficit_mg_l"] - sound["n2_deficit_mg_l"]

    allowed_mg_l = bolder_mg_l()
    monkeypatch.setattr("twin.engine.nitrogen.observations._risen_mg_l", lambda _: 0.0)
    assert abs(allowed_mg_l) < min(0.8 * bolder_mg_l(), 0.3)


def test_doubt_about_the_nitrate_probes_gain_grows_with_the_nitrate_that_the_bed_takes():
    def slope(mg_l):
        shapes = {"nitrate": ([0, 80, 88, 310], [mg_l, mg_l, mg_l / 2, mg_l])}
        ledger = Run(plant(), cycles(2, shapes=shapes)).engine._memory.ledger
        return ledger.lines()[1][-1, Constant.NITRATE_GAIN]

    assert slope(4.0) > 1.5 * slope(1.0) > 0  # a probe that shows too little hides N₂


def test_readings_below_a_learned_bias_undo_it():
    """As after a probe that had read high for months is cleaned."""
    bias = Constant.NITRATE_BIAS
    learned = Calibration().belief.observe(slopes_of(bias), 1.3, 0.2)
    kept, cleaned = (
        NitrateFloor([1.4] * 57 + [low_mg_l] * 3).update(learned) for low_mg_l in (1.4, 0.0)
    )
    assert kept.mean[bias] == pytest.approx(1.2, abs=0.1)
    assert cleaned.mean[bias] < 0
    assert cleaned.covariance[bias, bias] > 2 * learned.covariance[bias, bias]


@pytest.mark.parametrize("factor", [0.6, 1.6])
def test_the_answer_of_do_to_more_air_tells_the_transfer(factor):
    config, saturation_mg_l = plant(), o2_saturation_mg_l(12, 7)
    before, after = factor * nominal_kla_per_h(config.reactors[0], np.array([300, 600]), 12)
    uptake_mg_l_h = before * (saturation_mg_l - 2) * (0.7 + 2) / 2  # which holds DO at 2 mg/L

    def balance(_, state):
        oxygen, shown = state
        net = after * (saturation_mg_l - oxygen) - uptake_mg_l_h * oxygen / (0.7 + oxygen)
        return [net / 60, oxygen - shown]  # the probe trails by a minute

    minutes = np.arange(280, 311)
    shown = solve_ivp(balance, (280, 310), [2, 2], t_eval=minutes).y[1]
    shapes = {
        "airflow": ([0, 79.9, 80, 279.9, 280, 310, 310.1], [0, 0, 300, 300, 600, 600, 0]),
        "oxygen": ([0, 79.9, 80, *minutes, 315], [0.1, 0.1, 2, *shown, 0.1]),
    }
    run = Run(config, cycles(4, shapes=shapes))
    assert 0.25 < run.belief.mean[Constant.KLA] / np.log(factor) < 1.1  # of the way to the truth


def test_an_analyser_that_shows_the_influent_late_is_given_a_longer_lag():
    prompt, late = (
        Run(plant(), cycles(4, shapes={"ammonium": ([0, at, at + 4, 318], [1, 1, 9, 1])}))
        for at in (86, 98)
    )
    longer_min = late.rows[-1]["analyser_lag_min"] - prompt.rows[-1]["analyser_lag_min"]
    assert 6 < longer_min <= 12


def test_a_cloudy_effluent_raises_the_risk_and_the_evidence():
    clear, cloudy = (Run(near_its_limit(), cycles(4, shapes=shapes)) for shapes in (None, CLOUDY))
    assert cloudy.learned(Constant.THRESHOLD) > 0.1
    assert cloudy.rows[-1]["degassing_risk_pct"] > clear.rows[-1]["degassing_risk_pct"] + 10
    assert (clear.rows[-1]["evidence"], cloudy.rows[-1]["evidence"]) == ("none", "turbidity")


def test_a_clear_effluent_counts_for_more_once_the_probe_has_shown_degassing():
    def gain_pct(cloudy_feeds):
        def shown(signal, minute, value, dark=False):
            if signal != "turbidity":
                return value
            cloudy = minute // 360 in cloudy_feeds and 25 < minute % 360 < 65
            return None if dark and minute > 1150 else value + 30 * cloudy

        dark, clear = (
            Run(near_its_limit(), cycles(8, alter=partial(shown, dark=dark))).rows[-1]
            for dark in (True, False)
        )
        return dark["degassing_risk_pct"] - clear["degassing_risk_pct"]

    assert gain_pct((1, 2)) > 3 * gain_pct(()) > 0


def test_sightings_move_the_risk_both_ways_where_turbidity_shows_nothing():
    seen, unasked, not_seen = (
        Run(near_its_limit(), cycles(3), findings).rows[-1]["degassing_risk_pct"]
        for findings in ([sighting(1, True)], [], [sighting(1, False)])
    )
    assert seen - 5 > unasked > not_seen + 1


def test_a_withdrawn_finding_leaves_no_trace():
    run = Run(near_its_limit(), cycles(2))
    before = run.belief
    run.engine.set_findings([sighting(1, True), reading(0, 118)])
    assert run.belief.mean[Constant.THRESHOLD] > before.mean[Constant.THRESHOLD]
    run.engine.set_findings([])
    assert np.array_equal(run.belief.mean, before.mean)
    assert np.array_equal(run.belief.covariance, before.covariance)


def test_a_sighting_that_stood_for_some_cycles_leaves_next_to_nothing():
    never, run = (Run(near_its_limit(), cycles(5), found) for found in ([], [sighting(1, True)]))
    moved = np.abs((run.belief.mean - never.belief.mean) / PRIOR_SD).max()
    run.engine.set_findings([])
    # Later cycles were linearised about another belief.
    assert np.abs((run.belief.mean - never.belief.mean) / PRIOR_SD).max() < 0.2 * moved


def test_more_gas_at_the_probe_means_weaker_stripping_and_the_estimate_follows_it():
    less, more = (Run(plant(PROBED), cycles(3, shapes=gas(kpa))) for kpa in (109, 114))
    assert more.learned(Constant.KLA) < less.learned(Constant.KLA) - 0.2
    for run in (less, more):
        off_mg_l = [abs(row["n2_measured_mg_l"] - row["n2_at_probe_mg_l"]) for row in run.rows]
        assert off_mg_l[-1] < off_mg_l[0] / 2
    assert more.column("evidence") == ["none", "gas", "gas"]
    # The first estimate has seen no gas. 5 kPa of N₂ is 1.1 mg/L at 12 °C, by Henry's law.
    first = [run.rows[0] for run in (less, more)]
    assert first[0]["n2_at_probe_mg_l"] == first[1]["n2_at_probe_mg_l"]
    apart_mg_l = first[1]["n2_measured_mg_l"] - first[0]["n2_measured_mg_l"]
    assert apart_mg_l == pytest.approx(1.1, abs=0.05)


def test_a_reading_by_hand_does_the_same_and_is_shown_beside_an_estimate_without_it():
    less, more = (Run(plant(), cycles(2), [reading(0, kpa)]) for kpa in (108, 116))
    assert more.learned(Constant.KLA) < less.learned(Constant.KLA) - 0.2
    assert more.column("evidence") == ["none", "gas"]
    spots = []
    for kpa in (108, 116):
        less.engine.set_findings([reading(0, kpa)])
        spots.append(less.engine.snapshot()["findings"][0]["spot"])
    assert spots[0]["estimated_mg_l"] == spots[1]["estimated_mg_l"]
    assert spots[1]["measured_mg_l"] - spots[0]["measured_mg_l"] == pytest.approx(1.76, abs=0.08)


def test_findings_teach_nothing_where_learning_is_switched_off():
    config = near_its_limit(stripping={"learn": False})
    assert not Run(config, cycles(2), [sighting(1, True), reading(0, 118)]).belief.mean.any()


def test_the_dip_sets_the_beds_height_and_narrows_the_interval():
    low, high, undipped = (
        Run(plant(assume={"bed_height_m": heights_m}), cycles(2)).rows[0]
        for heights_m in ([2.0, 2.2], [3.0, 3.2], None)
    )
    # A metre of water is 9.8 kPa, in which 2.1 mg/L of N₂ dissolves at 12 °C.
    assert low["n2_deficit_mg_l"] - high["n2_deficit_mg_l"] == pytest.approx(2.1, rel=0.4)
    widths = [row["n2_deficit_high_mg_l"] - row["n2_deficit_low_mg_l"] for row in (high, undipped)]
    assert widths[0] < widths[1]


def test_the_next_batch_is_learned_from_the_last_ones():
    def large_and_small(signal, minute, value):
        return value * (1.3 if minute // 360 % 2 else 0.8) if signal == "flow" else value

    config = plant(stripping={"members": 32})
    engine = ReactorEngine(config, "R1", live=False)
    engine.push(cycles(19, alter=large_and_small))
    records = [record for record in engine.finish() if isinstance(record, CycleRecord)]
    first_m3, last_m3 = (
        record.detail["what_if"]["nitrogen"]["lift_m"] * 1000 / 7 for record in records[::18]
    )
    assert np.median(first_m3) == pytest.approx(200, rel=0.1)  # as large as the last one
    assert np.median(last_m3) == pytest.approx(325, rel=0.1)
    assert last_m3.std() < first_m3.std() / 2


def test_an_unmeasured_batch_follows_the_ammonium_of_the_same_hour_on_earlier_days():
    def daily(signal, minute, value):
        high = signal == "ammonium" and minute // 360 % 4 == 1
        return 1 + (value - 1) * (1.8 if high else 1.0) if signal == "ammonium" else value

    config = plant([name for name in ALL if name != "flow"], stripping={"members": 32})
    engine = ReactorEngine(config, "R1", live=False)
    engine.push(cycles(14, alter=daily))
    records = [record for record in engine.finish() if isinstance(record, CycleRecord)]
    lifts_m = [np.median(record.detail["what_if"]["nitrogen"]["lift_m"]) for record in records]
    assert lifts_m[0] == pytest.approx(lifts_m[1])
    assert 1.25 < lifts_m[12] / lifts_m[13] < 1.8  # each is of the feed that follows


@pytest.mark.parametrize(("mixed_min", "after_feed"), [(4, [True, True]), (30, [True, False])])
def test_a_remix_carries_the_feeds_error_until_nitrate_has_been_read(
    mixed_min, after_feed, monkeypatch
):
    off, on = 80 + mixed_min, 110 + mixed_min
    minutes = [0, 79.9, 80, off, off + 0.1, on - 0.1, on, 310, 310.1]
    aired = np.array([0, 0, 1, 1, 0, 0, 1, 1, 0])
    shapes = {"airflow": (minutes, 300 * aired), "oxygen": (minutes, 0.1 + 1.9 * aired)}
    seen = []

    def noting(data, past, *_, **__):
        seen.append([remix.after_feed for remix in past.remixes])
        return []

    monkeypatch.setattr("twin.engine.learning.reaction_observations", noting)
    Run(plant(), cycles(2, shapes=shapes))
    assert seen[-1] == after_feed
