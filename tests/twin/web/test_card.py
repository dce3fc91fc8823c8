"""What a card leads with, through one made-up cycle on a clock. Times are in minutes."""

import pytest

from tests.twin.batches import plant
from twin.reasons import because
from twin.web.card import card_of

STEPS = (("feed", 0), ("react", 60), ("strip", 300), ("settle", 312))
OWN = {
    "ammonium_setpoint_mg_l": 1.5,
    "aeration_end_s": 60 * 220,
    "anoxic_min": 55,
    "strip_min": 29,
    "settle_min": 38,
    "wait_min": 8,
    "feed_min": 60,
}
ADVISED = OWN | {"ammonium_setpoint_mg_l": 1.8, "aeration_end_s": 60 * 200, "anoxic_min": 100}
ADVISED |= {"strip_min": 12, "wait_min": 1}
RECORD = {"start": 0, "end": None, "degassing_risk_pct": 0.7, "mlss_g_l": None}


def card(minute, final=(), cycles=(), *, advised=ADVISED, followed=True, answered=True, **changes):
    advice = {"cycle_start_s": 0, "expires_s": 60 * 450, "status": "ok", "reasons": []}
    advice |= {"plan": None, "final": False, "value": 20, "plant_setting": 29, "risk_pct": 0.9}
    plan = {"advised": advised, "own": OWN, "final": ["setpoints", *final]}
    phases = [{"phase": phase, "start_s": 60 * at} for phase, at in STEPS if at <= minute]
    snapshot = {
        "time_s": 60 * minute,
        "cycle_start_s": 0,
        "phase": phases[-1]["phase"],
        "phases": phases,
        "stripping": advice,
        "strip_expected_s": 60 * 275,
        "plan": advice | {"plan": plan, "risk_pct": 0.2} | changes.pop("plan", {}),
        "selection": advice | {"value": 3.25, "plant_setting": 3.0},
        "evidence": "none",
        "conditions": [],
    } | changes
    (reactor,) = plant(plan={"settle_min": 38, "followed": followed}).reactors
    return card_of(reactor, snapshot, cycles, 60 * minute, selection_answered=answered)


@pytest.mark.parametrize(
    ("minute", "final", "text", "by_min"),
    [
        (130, [], "Aerate until ammonium reads 1.8 mg/L", 200),
        (205, [], "Aerate until ammonium reads 1.8 mg/L", None),  # its reading is late
        (225, [], "Strip for 12 min", 275),
        (205, ["aeration"], "Strip for 12 min", 275),  # when the plant itself would start
        (305, ["aeration"], "Strip for 12 min", 312),
        (320, ["aeration"], "Wait 1 min after settling", 351),
        (355, ["aeration"], "Nothing to set", None),
        (450, ["aeration"], "Use the plant's own settings", None),
    ],
)
def test_the_next_step_moves_on_with_the_cycle(minute, final, text, by_min):
    step = card(minute, final)["next"]
    assert (step["text"], step["by_s"]) == (text, by_min and 60 * by_min)


def test_only_what_differs_is_to_be_set_or_set_back():
    assert [step["text"] for step in card(130)["next"]["then"]] == [
        "Strip for 12 min",
        "Wait 1 min after settling",
    ]
    assert card(130, advised=OWN)["next"]["kind"] == "nothing"
    before = RECORD | {"start": -21_600, "plan_strip_min": 12}
    assert (
        card(130, cycles=[before], advised=OWN)["next"]["text"] == "Go back to 29 min of stripping"
    )
    ignored = before | {"strip_actual_min": 28.6}
    assert card(130, cycles=[ignored], advised=OWN)["next"]["kind"] == "nothing"
    unanswered = card(130, advised=OWN, answered=False)["next"]
    assert unanswered["text"] == "Set the selection pressure to 3.25 m/h"


def test_setpoints_that_stay_are_never_set_to_the_twins_guess_but_may_be_returned_to():
    kept = ADVISED | {"ammonium_setpoint_mg_l": 1.5, "keep_setpoints": True}
    assert card(130, advised=kept)["next"]["text"] == "Strip for 12 min"
    before = RECORD | {"start": -21_600, "plan_nh4_setpoint_mg_l": 1.8}
    step = card(130, cycles=[before], advised=kept)["next"]
    assert step["text"] == "Go back to your own setpoints"
    guessed_before = before | {"plan_keep_setpoints": True}
    assert card(130, cycles=[guessed_before], advised=kept)["next"]["text"] == "Strip for 12 min"
    assert card(225, cycles=[before], advised=kept)["next"]["text"] == "Strip for 12 min"


def test_a_plant_that_does_not_follow_its_plan_sees_only_the_stripping_advice():
    shown = card(130, followed=False)
    assert (shown["next"]["text"], shown["next"]["by_s"]) == ("Strip for 20 min", 60 * 275)
    assert (shown["next"]["then"], shown["risk"]["pct"]) == ([], 0.9)


def test_one_risk_stands_for_a_feed_until_that_has_ended():
    assert card(305, cycles=[RECORD])["risk"] == {
        "pct": 0.2,
        "basis": "advised",
        "cycle_start_s": 0,
    }
    stripped = {"pct": 0.7, "basis": "stripped", "cycle_start_s": 0}
    assert card(320, cycles=[RECORD])["risk"] == stripped
    following = {"cycles": [RECORD | {"end": 21_600}], "cycle_start_s": 21_600, "phases": []}
    assert card(370, phase="feed", **following)["risk"] == stripped
    assert card(430, phase="react", **following)["risk"] is None


def test_a_fallback_and_a_breach_are_said():
    fallback = because("own_fallback", cause=because("phase_unknown"))
    step = card(130, plan={"status": "fallback", "reasons": [fallback], "plan": None})["next"]
    assert (step["kind"], step["why"]) == ("own", "The phase is not known.")
    breach = because("breach", limit="nitrate", mg_l=9.26, limit_mg_l=8)
    assert card(130, plan={"status": "degraded", "reasons": [breach]})["breaches"] == [
        "Nitrate is expected at 9.3 mg/L, which is above its limit of 8."
    ]


def test_the_weakest_thing_is_said_of_the_estimate():
    reasons = [because("breach", limit="nitrate", mg_l=9, limit_mg_l=8)]
    assert card(130, plan={"reasons": reasons})["sure"].startswith("Nothing has confirmed")
    reasons += [because("in_doubt", doubt=because("signal_spike", signal="nitrate"))]
    assert card(130, plan={"reasons": reasons})["sure"] == "Less certain: nitrate shows spikes"
    reasons += [because("cannot_tell")]
    assert "cannot tell yet" in card(130, plan={"reasons": reasons})["sure"]


def test_a_cycle_without_advice_is_not_called_fine():
    assert card(70, followed=False, stripping=None)["next"]["kind"] == "nothing"
    assert card(305, followed=False, stripping=None)["next"]["kind"] == "own"
    assert card(130, phase="unknown")["next"]["kind"] == "own"


def test_the_trend_is_the_change_since_the_first_estimate_of_the_week():
    now = {"estimates": {"mlss_g_l": 8.0}}
    week = [RECORD | {"start": -d * 86_400, "mlss_g_l": g_l} for d, g_l in ((7, None), (6, 8.5))]
    assert card(130, cycles=week, sludge=now)["sludge"] == {
        "mlss_g_l": {"value": 8.0, "change": -0.5, "days": 6}
    }
