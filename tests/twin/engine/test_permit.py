"""The permit's means, on invented records."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from tests.twin.batches import plant
from twin.config.permit import PermitLimit
from twin.engine.permit.means import permit_means
from twin.lab.findings import EffluentSample

DAY_S = 86_400
START_S = datetime(2025, 3, 1, tzinfo=UTC).timestamp()


def records(nitrate_mg_l, batch_m3=(100.0,), reactor="R1", start_s=START_S):
    """Four cycles a day, with 1 mg/L of ammonium and no phosphate probe."""
    return [
        {
            "reactor": reactor,
            "start": start_s + n * DAY_S / 4,
            "end": start_s + (n + 1) * DAY_S / 4 if n + 1 < len(nitrate_mg_l) else None,
            "batch_m3": batch_m3[n % len(batch_m3)],
            "nh4_end_mg_l": 1.0,
            "no3_end_mg_l": mg_l,
            "po4_end_mg_l": None,
            "next_feed_turbidity_fnu": None,
        }
        for n, mg_l in enumerate(nitrate_mg_l)
    ]


def sample(day, reactor="R1", **mg_l):
    noon_s = START_S + (day + 0.5) * DAY_S + 1
    return EffluentSample(reactor=reactor, sampled_s=noon_s, reported_s=noon_s + DAY_S, **mg_l)


def means(cycles, samples=(), *limits):
    config = plant().model_copy(update={"permit": [PermitLimit(**each) for each in limits]})
    return permit_means(cycles, samples, config)


def test_a_cycles_water_weighs_as_much_as_the_feed_that_pushes_it_out():
    cycles = records([2.0, 10.0, 99.0], (50.0, 300.0, 100.0)) + records([6.0, 99.0], reactor="R2")
    (found,) = means(cycles)
    assert found["mean_mg_l"] == pytest.approx((2 * 300 + 10 * 100 + 6 * 100) / 500 + 1 + 1.5 + 0.8)
    assert (found["basis"], found["volume_m3"]) == ("probes and assumed", 500)


def test_the_solids_that_turbidity_shows_carry_nitrogen_and_phosphorus():
    def totals(fnu):
        cycles = [
            c | {"po4_end_mg_l": 0.5, "next_feed_turbidity_fnu": fnu} for c in records([5] * 8)
        ]
        cycles[3]["next_feed_turbidity_fnu"] = None  # this batch keeps its other readings
        found = means(cycles)
        assert found[0]["probed_pct"] == 100
        return [row["mean_mg_l"] for row in found]

    assert totals(25.0) == pytest.approx([6 + 1.5 + 0.08 * 40, 0.5 + 0.03 * 40, 40])
    assert totals(None) == pytest.approx([6 + 1.5 + 0.08 * 10, 0.5 + 0.03 * 10])


def test_the_lab_teaches_what_the_probes_do_not_see():
    cycles = records([5.0] * 240)
    (assumed,) = means(cycles)
    (taught,) = means(cycles, [sample(day, total_n_mg_l=9.0) for day in range(2, 60, 7)])
    assert taught["mean_mg_l"] == pytest.approx(9, abs=0.15)
    assert (
        taught["high_mg_l"] - taught["low_mg_l"] < (assumed["high_mg_l"] - assumed["low_mg_l"]) / 2
    )
    assert (taught["basis"], taught["samples"]) == ("probes and lab", 9)


def test_a_sample_of_the_shared_effluent_counts_once():
    cycles = records([2.0] * 12) + records([8.0] * 12, reactor="R2")
    (found,) = means(cycles, [sample(1, name, total_n_mg_l=8.3) for name in ("R1", "R2")])
    assert (found["samples"], found["mean_mg_l"]) == (1, pytest.approx(8.3))


def test_without_a_probe_the_lab_stands_alone_and_without_either_there_is_no_mean():
    samples = [sample(1, total_p_mg_l=0.6), sample(8, total_p_mg_l=1.0), sample(99, solids_mg_l=5)]
    _, phosphorus = means(records([5.0] * 40), samples)
    assert (phosphorus["basis"], phosphorus["probed_pct"]) == ("lab", 0)
    assert phosphorus["mean_mg_l"] == pytest.approx(0.8, abs=0.02)


def test_each_limit_has_its_own_periods_and_a_winter_runs_through_the_new_year():
    cycles = records([5.0] * 4 * 400)
    limit = {"quantity": "total_n", "mean_over": "season", "months": (10, 3), "limit_mg_l": 15}
    daily = limit | {"mean_over": "day", "months": (7, 7), "limit_mg_l": 3}
    spring, winter, *july = means(cycles, (), limit, daily)
    assert [(row["period"], row["days"], row["period_days"]) for row in (spring, winter)] == [
        ("Oct 2024 to Mar 2025", 31, 182),
        ("Oct 2025 to Mar 2026", 182, 182),
    ]
    assert [row["standing"] for row in (winter, *july)] == ["within", *["above"] * 31]


def test_missing_readings_widen_the_interval():
    whole, gappy = (means(records([2.0, 9.0] * 20 + rest))[0] for rest in ([5.5], [None] * 41))
    assert gappy["probed_pct"] == 50
    assert gappy["high_mg_l"] > whole["high_mg_l"] + 1


def test_the_interval_holds_a_drifting_probes_true_mean_nine_times_in_ten():
    random, held = np.random.default_rng(1), []
    for _ in range(60):
        true = random.uniform(4, 10) + random.normal(0, 1, 240)
        error = random.normal(0, 0.8) + random.normal(0, 0.5) * np.linspace(-1, 1, 240)
        organic = random.uniform(0.8, 2.8)
        samples = [
            sample(day, total_n_mg_l=(true[4 * day :][:4].mean() + 1 + organic) * noise)
            for day, noise in zip(range(3, 59, 14), random.lognormal(0, 0.07, 4), strict=True)
        ]
        (found,) = means(records((true + error).tolist()), samples)
        held.append(found["low_mg_l"] < true[:-1].mean() + 1 + organic < found["high_mg_l"])
    assert 0.8 <= np.mean(held) < 1


def test_a_season_needs_its_months():
    with pytest.raises(ValidationError, match="add months"):
        PermitLimit(quantity="total_p", limit_mg_l=1, mean_over="season")
