"""Invented records, whose scores can be worked out by hand."""

import numpy as np
import pytest

from twin.engine.backtest import degassing, forecasts, verdict
from twin.engine.cycles.baselines import Baselines
from twin.lab.findings import Experience, Sighting

CYCLE_S = 21_600.0


def cycle(forecast=1.2, before=3.0, reach=0.5, **more):
    """Ammonium comes at 1 mg/L, 40 minutes after its forecast."""
    return {
        "settle_start": 18_000.0,
        "last_forecast_at": 15_600.0,
        "last_forecast_strip_min": 29.0,
        "strip_actual_min": 29.0,
        "nh4_forecast_mg_l": forecast,
        "nh4_forecast_low_mg_l": forecast - reach,
        "nh4_forecast_high_mg_l": forecast + reach,
        "nh4_forecast_from_mg_l": before,
        "nh4_end_mg_l": 1.0,
    } | more


def feeds(count, risk_pct, cloudy=0):
    """With sound forecasts. `cloudy=None` is a plant without a turbidity probe."""
    return [
        cycle(
            end=CYCLE_S * (n + 1),
            degassing_forecast_pct=risk_pct,
            degassing_seen=None if cloudy is None else n < cloudy,
        )
        for n in range(count)
    ]


def looks(count, seen, reactor="R1"):
    times_s = CYCLE_S * np.arange(1, count + 1) + 900
    return [
        Sighting(reactor=reactor, feed_s=at_s, seen=n < seen, reported_s=at_s)
        for n, at_s in enumerate(times_s.tolist())
    ]


def stated(scum):
    """At a quarter of the feeds."""
    period = {"from_s": 0.0, "to_s": 1e9, "reported_s": 0.0}
    return [Experience(reactor="R1", scum=scum, looks_per_week=7, **period)]


def test_the_figures_of_a_score():
    unread, other_stripping = cycle(nh4_end_mg_l=None), cycle(9.0, strip_actual_min=10.0)
    cycles = [cycle(1.2), cycle(0.9), cycle(1.8, before=0.0), unread, other_stripping, {}]
    (score,) = forecasts.backtest("R1", cycles)
    assert score == {
        "reactor": "R1",
        "quantity": "ammonium",
        "unit": "mg/L",
        "issue": "last",
        "lead_min": 40,
        "count": 3,
        "left_out": 1,
        "error": 0.367,
        "no_change_error": 1.667,
        "bias": 0.3,
        "interval_held_pct": 66.7,
        "verdict": "too_few",
    }


@pytest.mark.parametrize(
    ("cycles", "expected"),
    [
        ([cycle()] * 12, "better"),
        ([cycle(2.0, before=1.2, reach=3)] * 11, "too_few"),
        ([cycle(2.0, before=1.2, reach=3)] * 12, "worse"),
        ([cycle(1.8)] * 7 + [cycle()] * 5, "overconfident"),
        ([cycle(1.8)] * 6 + [cycle()] * 6, "better"),
        ([cycle(1.08, before=1.0, reach=0.01)] * 28, "level"),  # within an analyser's error
        ([cycle(1.0, before=1.0)] * 27 + [cycle(15.0, before=1.0)], "level"),  # one odd cycle
    ],
)
def test_a_forecast_fails_only_on_plain_evidence(cycles, expected):
    (score,) = forecasts.backtest("R1", cycles)
    assert score["verdict"] == expected
    assert (forecasts.failure([score]) is not None) == (expected in ("worse", "overconfident"))


def test_a_sound_forecast_that_gains_nothing_hardly_ever_fails_by_chance():
    random, baselines, failed = np.random.default_rng(1), Baselines(), 0
    for forecast, before in random.normal(1.0, 0.4, (600, 2)).tolist():
        baselines = baselines.after(forecasts.for_baselines(cycle(forecast, before, 1.645 * 0.4)))
        failed += forecasts.failure(forecasts.running("R1", baselines)) is not None
    assert failed / 600 < 0.05  # two standard errors, on one side, are passed in 3 % of the tests


def test_the_running_backtest_is_that_of_the_latest_cycles():
    cycles, baselines = [cycle(3.0, before=1.1)] * 20 + [cycle()] * 28, Baselines()
    for each in cycles:
        baselines = baselines.after(forecasts.for_baselines(each))
    assert forecasts.running("R1", baselines) == forecasts.backtest("R1", cycles[-28:])


def test_a_look_counts_for_its_own_feed_and_its_last_word():
    (first,) = looks(1, seen=1)
    corrected = Sighting(reactor="R1", feed_s=first.feed_s + 60, seen=False, reported_s=1e6)
    in_reaction = Sighting(reactor="R1", feed_s=2.6 * CYCLE_S, seen=True, reported_s=1e6)
    found = [corrected, first, in_reaction, *looks(3, seen=3, reactor="R2")]
    (score,) = degassing.backtest("R1", feeds(3, 40.0, cloudy=None), found)
    assert (score["count"], score["expected"], score["seen"]) == (1, 0.4, 0)


@pytest.mark.parametrize(
    ("cycles", "found", "answer", "said"),
    [
        (feeds(95, 80.0, 1), [], "no", "76 of 95 feeds to degas, but turbidity showed it in 1"),
        (feeds(14, 90.0, 0), [], "no", "though a probe that cannot see degassing would show that"),
        (feeds(40, 1.0, 9), [], "no", "the risks are too low"),
        (feeds(40, 1.0, 9), looks(10, 0), "no", "the risks are too low"),
        (feeds(40, 90.0, None), looks(20, 0), "no", "18 of the 20 feeds that were looked at"),
        (feeds(120, 50.0, None), stated("never"), "no", "15 of about 30 looks, but by the stated"),
        (feeds(120, 1.0, None), stated("often"), "no", "seen at about 9. That is a contradiction"),
        (feeds(120, 10.0, None), stated("rarely"), "partly", "nothing confirms its risk"),
        (feeds(40, 50.0, 0), looks(20, 8), "yes", "the probe misses degassing"),
        (feeds(40, 20.0, 6), [], "yes", 'off by 0.20 mg/L where "no change" was off by 2.00'),
        (feeds(40, 5.0, 2), [], "partly", "nothing confirms its risk"),  # false alarms, maybe
        (feeds(40, 1.0, 0), [], "partly", "nothing confirms its risk"),
        (feeds(40, 1.0, None), looks(2, 0), "partly", "nothing confirms its risk"),
        (feeds(6, 1.0, None), [], "too_few", "this period has 6"),
        ([], [], "too_few", "this period has 0"),
        ([cycle(2.0, before=1.2)] * 12, [], "no", "ammonium forecast for 40 min ahead"),
    ],
)
def test_the_answer(cycles, found, answer, said):
    tested = verdict.backtest({"R1": cycles}, found)
    assert tested["answer"] == answer
    assert said in " ".join([tested["sentence"], *tested["problems"]])


def test_one_reactor_neither_hides_nor_confirms_another():
    sound = feeds(40, 20.0, 6)
    wrong = verdict.backtest({"R1": sound, "R2": feeds(40, 80.0, 0)}, [])
    assert wrong["sentence"].startswith("No: on R2, the twin expected 32 of 40 feeds")
    unseen = verdict.backtest({"R1": sound, "R2": feeds(40, 1.0, None)}, [])
    assert (unseen["answer"], unseen["sentence"][-7:]) == ("partly", " on R2.")
