from dataclasses import replace

import pytest

from connectors.samples import SampleBlock
from twin.simulation.loop.operating import operate
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import JudgedCycle, Trial
from twin.simulation.virtual_plant.control import Orders

TRIAL = Trial(plant="post-denitrification", seed=2, start_s=1_749_740_800, days=1.5)
LEVERS = Orders(
    pause_min=5,
    ammonium_mg_l=2,
    reserve_min=30,
    strip_min=18,
    settle_min=25,
    wait_min=1,
    feed_min=45,
)


@pytest.fixture(scope="module")
def runs():
    trial = replace(TRIAL, settings=("instruments.faults_per_week=1", "sewage.rain_chance=1"))
    policies = ("fixed", "rule", "timetable", "stripping", "plan")
    return {policy: operate(replace(trial, policy=policy), timetable=LEVERS) for policy in policies}


@pytest.mark.slow
def test_every_policy_meets_the_same_weather_load_and_faults(runs):
    def given(run):
        truths = [cycle.truth for cycle in run.cycles[:6]]
        return [(c.batch_m3, c.temperature_c, c.tn_in_mg_l, c.rain) for c in truths], run.faults

    assert any(cycle.truth.rain for cycle in runs["fixed"].cycles)
    assert runs["fixed"].faults
    for run in runs.values():
        assert given(run) == given(runs["fixed"])
        assert None not in [cycle.truth.degassed for cycle in run.cycles]


def test_a_timetable_is_kept_and_its_freed_time_goes_to_the_reaction(runs):
    own, other = (runs[policy].cycles[1].truth for policy in ("fixed", "timetable"))
    assert (other.strip_min, other.wait_min, other.feed_min / own.feed_min) == (18, 1, 0.75)
    assert other.end_s == own.end_s
    assert other.strip_start_s - own.strip_start_s == 60 * (29 - 18 + 30 - 25 + 10 - 1)


def test_the_plant_strips_as_long_as_the_twin_advised(runs):
    followed = [cycle for cycle in runs["stripping"].cycles if cycle.status != "fallback"]
    assert len(followed) >= 4
    for cycle in followed:
        assert cycle.truth.strip_min == cycle.record.values["strip_advice_min"]


def test_the_air_is_what_the_meter_shows():
    reactor = TRIAL.build().reactors["R1"]
    block = SampleBlock.join([reactor.run_cycle(), reactor.run_cycle()])
    metered_nm3 = block.value[block.tag_index == block.tags.index("R1.airflow")].sum() / 60
    # The meter's gain is off by 3 % as one standard deviation.
    assert sum(cycle.air_nm3 for cycle in reactor.truth) == pytest.approx(metered_nm3, rel=0.08)


def test_a_setting_changes_the_plant_and_not_what_the_twin_is_told():
    weak = replace(TRIAL, settings=("control.strip_air=0.2",))
    assert weak.build().spec.control.strip_air == 0.2
    assert weak.build().twin_toml() == TRIAL.build().twin_toml()


def test_the_score_counts_from_the_truth(runs):
    model = next(c for c in runs["stripping"].cycles if c.record.values["n2_deficit_mg_l"])

    def cycle(status, degassed, ammonium, phosphate, error):
        ends = {"nh4_end_mg_l": ammonium, "po4_end_mg_l": phosphate, "air_nm3": 100}
        true_mg_l = model.record.values["n2_deficit_mg_l"] - error
        truth = replace(model.truth, degassed=degassed, min_bed_deficit_mg_l=true_mg_l, **ends)
        return JudgedCycle(truth=truth, record=model.record, status=status)

    cases = [("ok", True, 3, 2, 1), ("ok", False, 2, 1, -1), ("unreachable", True, 1, 3, 5)]
    score = Score.of([cycle(*case) for case in cases])
    assert (score.degassed, score.ok_cycles, score.ok_degassed, score.unreachable) == (2, 2, 1, 1)
    assert (score.ammonium_over, score.phosphate_over, score.either_over) == (1, 2, 2)
    assert (score.ammonium_mg_l, score.air_nm3, score.deficit_rms_mg_l) == pytest.approx(
        (2, 300, 3)
    )


def test_advice_is_heard_and_recorded_where_steps_start_between_two_milliseconds(monkeypatch):
    monkeypatch.setattr("twin.simulation.virtual_plant.population.UNCODED_SHARE", 0)
    trial = Trial(plant="random", seed=57005, start_s=1_740_873_600, days=4, control="setpoints")
    cycles = operate(replace(trial, policy="stripping")).cycles
    assert any(round(c.truth.strip_start_s, 3) > c.truth.strip_start_s for c in cycles)
    for cycle in cycles:
        assert cycle.status == cycle.record.values["strip_status"]
