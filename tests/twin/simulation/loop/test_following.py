"""The controller beside an engine that is scripted here, so that every kind of advice occurs."""

import math
from dataclasses import replace

import pytest

from twin.records import Advice, CycleRecord
from twin.simulation.loop.finals import changed_finals
from twin.simulation.loop.operating import operate
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import Trial

START_S = 1_751_245_200.0  # a Monday
TRIAL = Trial(
    plant="demo",
    seed=1,
    start_s=START_S,
    days=0.4,
    policy="plan",
    settings=("sewage.rain_chance=0",),
)
ADVISED = {"ammonium_setpoint_mg_l": 6.0, "nitrate_setpoint_mg_l": None, "aeration_end_s": 0.0}
ADVISED |= {"anoxic_min": 0, "strip_min": 12, "settle_min": 25, "wait_min": 2, "feed_min": 60}


def advice(minute, valid_min=600, subject="plan", value=12.0, parts=(), status="ok", **advised):
    plan = {"advised": ADVISED | advised, "final": list(parts)}
    return Advice(
        reactor="R1",
        subject=subject,
        cycle_start_s=START_S,
        issued_s=START_S + 60 * minute,
        expires_s=START_S + 60 * (minute + valid_min),
        final=subject != "plan",
        value=value,
        low=None,
        high=None,
        unit="min",
        plant_setting=29,
        status=status,
        reason="",
        risk_pct=20.0,
        plan=plan if subject == "plan" and status != "fallback" else None,
    )


class Scripted:
    def __init__(self, script):
        self.script, self.findings, self.now_s = list(script), [], 0.0
        self.push = self.set_lab = lambda _: None
        self.finish = list
        self.look_wanted_s = lambda: None

    def set_findings(self, findings):
        self.findings.append((self.now_s, findings))

    def next_review_s(self):
        return self.script[0].issued_s if self.script else math.inf

    def advance(self, time_s):
        due = [each for each in self.script if each.issued_s <= time_s]
        self.script, self.now_s = self.script[len(due) :], time_s
        return due


@pytest.fixture
def follow(monkeypatch):
    def follow(*script, **changes):
        engine = follow.engine = Scripted(script)
        monkeypatch.setattr("twin.simulation.loop.following.ReactorEngine", lambda *_, **__: engine)
        return operate(replace(TRIAL, **changes)).cycles

    return follow


def tail(cycle):
    return cycle.truth.strip_min, cycle.truth.settle_min, cycle.truth.wait_min


def test_early_advice_is_followed_to_the_end_of_its_cycle_and_no_further(follow):
    first, second = cycles = follow(advice(130, strip_min=20), advice(280))
    assert (tail(first), tail(second)) == ((12, 25, 2), (29, 30, 10))
    assert first.truth.end_s == START_S + 360 * 60
    assert first.truth.anoxic_min == pytest.approx(360 - 39 - 85 - 75, abs=1)  # the shortest air
    score = Score.of(cycles)
    assert (score.expected_degassed, score.fallback, score.final_changed) == (0.2, 1, 0)


@pytest.mark.parametrize(
    "script", [[advice(130, valid_min=20)], [advice(130), advice(150, status="fallback")]]
)
def test_without_valid_advice_the_plant_returns_to_its_own_settings(follow, script):
    cycle, own = follow(*script)[0], follow()[0]
    assert (tail(cycle), cycle.status) == ((29, 30, 10), "fallback")
    assert cycle.truth.anoxic_min == pytest.approx(own.truth.anoxic_min, abs=1)


def test_stripping_advice_alone_does_not_move_the_start_of_stripping(follow):
    cycle = follow(advice(280, subject="stripping"), policy="stripping")[0]
    assert tail(cycle) == (12, 30, 10)
    assert cycle.truth.strip_start_s == START_S + 60 * (360 - 69)


def test_only_the_policy_twin_follows_the_selection_pressure_by_its_settling_time(follow):
    script = (advice(100, 2000, "selection", 5.4), advice(130))
    assert [c.truth.settle_min for c in follow(*script)] == [25, 30]
    planned, unplanned = map(tail, follow(*script, policy="twin"))
    assert planned + unplanned == pytest.approx((12, 20, 7, 29, 20, 10))


@pytest.mark.parametrize(("policy", "wait_min"), [("twin", 6), ("plan", 10)])
def test_only_the_policy_twin_takes_a_standing_step(follow, monkeypatch, policy, wait_min):
    values = {"mixed_wasting_pct_d": None, "standing_step": "wait_min", "standing_wait_min": 6.0}
    record = CycleRecord(reactor="R1", start_s=0.0, values=values)
    monkeypatch.setattr(Scripted, "advance", lambda *_: [record])
    assert [tail(cycle) for cycle in follow(policy=policy)] == [(29, 30, wait_min)] * 2


def test_a_shorter_standing_pause_brings_the_air_forward(follow, monkeypatch):
    own = follow(policy="twin")[1].truth
    values = {"mixed_wasting_pct_d": None, "standing_step": "pause_min", "standing_pause_min": 5.0}
    record = CycleRecord(reactor="R1", start_s=0.0, values=values)
    monkeypatch.setattr(Scripted, "advance", lambda *_: [record])
    assert follow(policy="twin")[1].truth.anoxic_min > own.anoxic_min + 10


def test_watched_days_are_neither_followed_nor_scored_but_their_looks_count(follow):
    cycles = follow(advice(130), start_s=START_S + 86_400, watch_days=1, looks_per_week=5)
    assert cycles[0].truth.start_s == START_S + 86_400
    (before_s, (sighting,)), *_ = follow.engine.findings
    assert sighting.feed_s < sighting.reported_s < START_S + 86_400
    own = operate(replace(TRIAL, policy="fixed", days=1.4)).cycles
    assert cycles[0].truth.nh4_peak_mg_l == own[4].truth.nh4_peak_mg_l
    assert before_s > sighting.feed_s


def test_a_final_order_that_changes_is_counted_and_an_expectation_is_not():
    final = advice(130, parts=["aeration"])
    assert changed_finals([final, advice(140, aeration_end_s=999, strip_min=5)]) == 0
    assert changed_finals([final, *[advice(140, ammonium_setpoint_mg_l=5)] * 2]) == 1
    assert changed_finals([advice(130, subject="stripping", value=v) for v in (9, 9, 12)]) == 1
