"""Experience, dips and effluent samples as evidence; doubt and danger; and requests for a look."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from soft_sensors.nitrogen.observations import Prediction
from soft_sensors.nitrogen.priors import Constant, slopes_of
from soft_sensors.nitrogen.signs import Turbidity
from tests.twin.batches import START_S, cycles, plant
from tests.twin.engine.nitrogen.test_evidence import at, live, uses
from tests.twin.engine.nitrogen.test_learning import Run, near_its_limit, sighting
from twin.engine import PlantEngine
from twin.engine.nitrogen.ledger import Ledger, PastFeed
from twin.lab.findings import DipReading, EffluentSample, Experience

EVER = {"from": "2000-01-01", "to": "2100-01-01", "scum": "never", "looks_per_week": 28}
HIGH = {"bed_height_m": [5.5, 5.9]}


def stated(scum, reported_s=START_S):
    period = {"from_s": START_S, "to_s": at(100, 0), "reported_s": reported_s}
    return Experience(reactor="R1", scum=scum, looks_per_week=28, **period)


def risks(config, findings=(), count=5):
    return Run(config, cycles(count), findings).column("degassing_risk_pct")


def test_a_statement_counts_for_each_feed_as_it_passes():
    plain, never = (risks(near_its_limit(experience=given)) for given in ([], [EVER]))
    assert never[0] == plain[0]
    assert never[3] / plain[3] < never[1] / plain[1] < 1
    assert risks(near_its_limit(experience=[EVER | {"to": "2001-01-01"}])) == plain


def test_a_statement_that_is_entered_later_counts_from_then_for_past_feeds_too():
    plain, early, late = (
        risks(near_its_limit(), found)
        for found in ([], [stated("never")], [stated("never", at(4, 100))])
    )
    assert late[:4] == plain[:4]
    assert late[4] == pytest.approx(early[4], rel=0.25)


def test_the_newer_of_two_statements_counts_and_configured_ones_outlast_a_restart():
    config = near_its_limit(experience=[EVER])
    engine = live(config, cycles(3), [stated("often")])
    engine.advance(at(2, 70))
    assert uses(engine) == ["replaced", "used"]
    assert uses(PlantEngine.restore(config, engine.checkpoint())) == ["used"]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([EVER | {"to": "1999-01-01"}], "lies before"),
        ([EVER, EVER | {"from": "2050-01-01"}], "two statements cover 2050-01-01"),
        ([EVER | {"scum": "no"}], "rarely"),
        ([EVER | {"from": 2025}], "give a date"),
        ([EVER | {"looks_per_week": 0}], "greater than 0"),
    ],
)
def test_a_bad_statement_is_refused_with_its_cause(given, cause):
    with pytest.raises(ValidationError, match=cause):
        plant(experience=given)


def test_the_bed_height_that_is_reported_follows_either_kind_of_dip():
    undipped = plant(assume={"bed_height_m": None})
    modelled_m = Run(undipped, cycles(2)).rows[-1]["bed_height_m"]
    configured = Run(plant(assume={"bed_height_m": [3.2, 3.5]}), cycles(2)).rows[-1]
    assert configured["bed_height_low_m"] < 3.2 < configured["bed_height_high_m"]
    run = Run(undipped, cycles(2))
    true_m = 1.35 * np.exp(run.engine._memory.ledger.column("bed_ln")[0])
    dip = DipReading(
        reactor="R1", feed_s=at(1, 0), start_m=true_m, end_m=true_m, reported_s=at(1, 70)
    )
    before, after = Run(undipped, cycles(2), [dip]).rows
    assert after["bed_height_m"] / modelled_m == pytest.approx(1.33, rel=0.07)
    assert before["bed_height_m"] == run.rows[0]["bed_height_m"]


def test_a_configured_dip_leaves_what_past_feeds_showed_in_place():
    def margin(engine):
        memory = engine.reactor("R1")._memory
        intercept, slopes, _ = memory.ledger.lines()
        return intercept[-1] + slopes[-1] @ memory.calibration.belief.mean

    low, high = (plant(assume={"bed_height_m": [m, m]}) for m in (2.5, 3.0))
    engines = [live(config, cycles(2)) for config in (low, high)]
    for engine in engines:
        engine.advance(at(1, 70))
    moved = margin(PlantEngine.restore(high, engines[0].checkpoint()))
    assert abs(moved - margin(engines[1])) < (margin(engines[0]) - margin(engines[1])) / 2


def test_a_clean_effluent_lowers_the_risk_once_the_lab_has_reported():
    sample = EffluentSample(
        reactor="R1", sampled_s=at(2, 180), solids_mg_l=5, reported_s=at(5, 100)
    )
    plain, clean, dirty = (
        risks(near_its_limit(), found, 6)
        for found in ([], [sample], [replace(sample, solids_mg_l=45)])
    )
    assert clean[:5] == plain[:5]
    assert clean[5] < plain[5] < dirty[5]


def test_a_high_risk_is_doubt_until_something_has_shown_degassing():
    def after(findings):
        engine = live(plant(assume=HIGH), cycles(6), findings)
        engine.advance(at(5, 300))
        snapshot = engine.snapshots()["R1"]
        return snapshot["stripping"], [c["priority"] for c in snapshot["conditions"]]

    doubt, alarms = after([])
    assert (doubt["status"], doubt["risk_pct"] > 20, alarms) == ("degraded", True, [])
    for words in ("cannot tell yet", "last 5 feeds", "largest doubt", "State how often"):
        assert words in doubt["reason"]
    danger, alarms = after([sighting(n, True) for n in range(1, 6)])
    assert (danger["status"], alarms) == ("unreachable", ["high"])


def test_a_cycle_like_all_before_it_ranks_with_them_though_its_batch_is_not_known_yet():
    config = near_its_limit(stripping={"min_min": 29, "max_min": 30})
    *_, fed, last = Run(config, cycles(7), [sighting(1, False)]).rows
    assert last["strip_advice_risk_pct"] > 1.5 * fed["degassing_risk_pct"]
    assert "6 feeds had about the same risk" in last["strip_reason"]


def test_an_effluent_that_is_always_a_little_cloudy_neither_proves_the_probe_nor_shows_danger():
    run = Run(plant(assume=HIGH), cycles(8, shapes={"turbidity": ([0, 30, 60], [15, 17, 16])}))
    assert set(run.column("evidence")) == {"none"}
    assert set(run.column("strip_status")) == {"degraded"}
    assert not any(run.column("degassing_seen"))


def test_the_twin_asks_for_one_or_two_looks_on_each_working_day_until_they_are_answered():
    engine, asked = live(near_its_limit(stripping={"members": 32}), cycles(30)), []
    for number in range(29):
        engine.advance(at(number, 340))
        if feed_s := engine.snapshots()["R1"]["certainty"]["look_feed_s"]:
            assert feed_s == pytest.approx(at(number + 1, 0), abs=600)
            asked.append(datetime.fromtimestamp(feed_s + 1800, UTC))
            engine.advance(at(number + 1, 40))
            engine.set_findings([sighting(number + 1, False, reported_min=30)])
            assert engine.snapshots()["R1"]["certainty"]["look_feed_s"] is None
    assert {when.weekday() for when in asked} == {0, 1, 2, 3, 4}
    assert all(7 <= when.hour < 17 for when in asked)


def test_a_dip_that_is_withdrawn_leaves_the_bed_as_it_was():
    run = Run(plant(), cycles(2))
    before = run.belief.mean[Constant.BED_HEIGHT]
    dip = DipReading(reactor="R1", feed_s=at(1, 0), start_m=2.4, end_m=2.4, reported_s=at(1, 70))
    for findings, moved in (([dip], True), ([], False)):
        run.engine.set_findings(findings)
        assert (run.belief.mean[Constant.BED_HEIGHT] > before) == moved


def test_the_ledger_keeps_three_months_and_older_proofs_and_no_feed_twice():
    def after(ledger, number, turbidity=Turbidity.CLEAR):
        margin = Prediction(1.0, slopes_of(Constant.THRESHOLD), 0.5)
        return ledger.after_feed(
            PastFeed(at(number, 0), False, False, True, turbidity, 1.0, 0.0, 0.0, margin)
        )

    ledger = after(Ledger(), 0, Turbidity.RAISED)
    for number in range(1, 400):
        ledger = after(ledger, number)
    assert ledger.column("start_s").tolist() == [at(n, 0) for n in (0, *range(40, 400))]
    assert ledger.kept_s == at(40, 0)
    again = after(ledger, 100)  # the clock was set back
    assert (again.feed_at(at(100, 30)), again.feed_at(at(399, 30))) == (359, 358)
