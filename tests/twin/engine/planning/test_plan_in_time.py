"""A plan rests on earlier data alone, and on what the controller announces."""

import numpy as np
import pytest

from connectors.samples import Sample, SampleBlock
from tests.twin import batches
from tests.twin.planned import START_S, planned, plans
from twin.config import Config
from twin.engine import ReactorEngine


def reviews(block, config=None):
    engine = ReactorEngine(config or planned().config, "R1", live=False, details=False)
    engine.push(block)
    return plans(engine.finish())


@pytest.fixture(scope="module")
def whole():
    found = reviews(planned().block)
    assert len(found) >= 9
    assert {advice.final for advice in found} == {True, False}
    return found


@pytest.mark.slow
def test_cutting_the_data_leaves_the_earlier_plans_unchanged(whole):
    block, random = planned().block, np.random.default_rng(0)
    at_reviews_s = random.choice([advice.issued_s for advice in whole], 3, replace=False)
    for cut_s in [*at_reviews_s, *random.uniform(whole[0].issued_s, planned().now_s, 3)]:
        engine = ReactorEngine(planned().config, "R1", live=False, details=False)
        engine.push(block.take(block.time_s <= cut_s))
        assert plans(engine.advance(cut_s)) == [a for a in whole if a.issued_s <= cut_s]


@pytest.mark.slow
def test_chunks_and_restarts_do_not_change_the_plans(whole):
    config, block, random = planned().config, planned().block, np.random.default_rng(1)
    engine, records, done_s = ReactorEngine(config, "R1"), [], -np.inf
    around_s = [advice.issued_s + random.choice([-1, 0, 1]) for advice in whole[:-1]]
    for cut_s in np.sort([*random.uniform(START_S, block.time_s[-1], 10), *around_s]):
        rows = np.flatnonzero((block.time_s > done_s) & (block.time_s <= cut_s))
        engine.push(block.take(random.permutation(rows)))
        engine = ReactorEngine.restore(config, "R1", engine.checkpoint())
        records += engine.advance(done_s := cut_s)
    engine.push(block.take(block.time_s > done_s))
    assert plans(records + engine.advance(planned().now_s)) == plans(planned().records)


def test_a_live_twin_gives_the_reviews_of_a_replay_and_repeats_them_in_between(whole):
    live = plans(planned().records)
    assert [advice for advice in whole if advice not in live] == []
    assert len(live) > 2 * len(whole)
    for advice in live:
        last = [a for a in whole if a.issued_s <= advice.issued_s][-1]
        assert (advice.reason, advice.plan["final"]) == (last.reason, last.plan["final"])
        if "aeration" not in advice.plan["final"] and advice not in whole:
            assert advice.plan["advised"]["aeration_end_s"] > advice.issued_s


def test_the_last_cycles_plan_has_expired_when_the_next_reaction_starts():
    block, engine = planned().block, ReactorEngine(planned().config, "R1")
    engine.push(block)
    time_s = planned().truth[0].end_s
    while engine.snapshot()["phase"] != "react":
        engine.advance(time_s := time_s + 300)
        if (shown := engine.snapshot())["phase"] == "feed" and time_s < shown[
            "cycle_start_s"
        ] + 900:
            assert shown["plan"]["expires_s"] > time_s  # it still says how long to feed
    assert shown["plan"]["cycle_start_s"] == shown["cycle_start_s"] or (
        shown["plan"]["expires_s"] <= shown["phase_since_s"]
    )


def announcing(signal, value_at):
    """The reviews of the first cycle, with a controller that gives this signal each minute."""
    tables = planned().config.model_dump(exclude_unset=True)
    tables["reactors"][0]["signals"][signal] = "announced"
    block, end_s = planned().block, planned().truth[0].end_s
    said = [Sample("announced", t, value_at(t)) for t in np.arange(START_S, end_s, 60.0).tolist()]
    block = SampleBlock.join([block.take(block.time_s < end_s), SampleBlock.of(said)])
    return reviews(block, Config.model_validate(tables))


@pytest.mark.parametrize("later_min", [-30, 45])
def test_an_announced_feed_time_takes_the_place_of_the_forecast(whole, later_min):
    feed_s = planned().truth[0].end_s + 60 * later_min
    first = announcing("next_feed", lambda time_s: max(feed_s - time_s, 0) / 60)[0]
    assert first.plan["advised"]["next_feed_s"] == pytest.approx(feed_s, abs=60)
    assert first.plan["own"]["next_feed_s"] == pytest.approx(feed_s, abs=60)


def test_an_announced_batch_takes_the_place_of_the_forecast():
    # A larger batch lifts the bed further, where the water holds less N₂.
    volume_m3 = planned().config.reactors[0].volume_m3
    small, large = (
        announcing("next_batch", lambda _, share=share: share * volume_m3)[0].plan["own"]
        for share in (0.05, 0.6)
    )
    assert small["risk_pct"] != large["risk_pct"]


@pytest.mark.parametrize("signal", ["next_feed", "next_batch"])
@pytest.mark.parametrize("value", [0.0, -5.0, None])
def test_an_announcement_that_says_nothing_leaves_the_forecast(whole, signal, value):
    first = announcing(signal, lambda _: value)[0]
    # A faulty signal is a doubt, which changes the rule by which other endings lose.
    assert first.plan | {"runners_up": []} == whole[0].plan | {"runners_up": []}


def test_an_alarm_never_tells_another_stripping_time_than_the_plan():
    tables = planned().config.model_dump(exclude_unset=True)
    tables["reactors"][0]["stripping"] |= {"fixed_min": 3, "max_min": 4}  # far too short
    often = {"from": "2000-01-01", "to": "2100-01-01", "scum": "often", "looks_per_week": 28}
    tables["reactors"][0]["experience"] = [often]
    tables["reactors"][0]["assume"]["bed_height_m"] = [5.0, 5.0]
    engine = ReactorEngine(Config.model_validate(tables), "R1")
    engine.push(planned().block)
    *_, plan = plans(engine.advance(planned().truth[1].strip_start_s))
    (alarm,) = (c for c in engine.snapshot()["conditions"] if c["key"] == "degassing")
    assert alarm["action"] == plan.reason


def test_air_that_the_clock_has_ended_is_not_expected_to_go_on():
    """Ammonium never reads its setpoint, and the plant keeps its last hour free of air."""
    air = [0, 79.9, 80, 220, 220.1, 279.9, 280, 310, 310.1]
    shapes = {
        "ammonium": ([0, 90, 94, 228, 288, 318], [4, 4, 12, 5, 5, 4]),
        "nitrate": ([0, 80, 88, 220, 280, 310], [4, 4, 2, 5, 3, 4]),
        "oxygen": (air, [0.1, 0.1, 2, 2, 0.1, 0.1, 2, 2, 0.1]),
        "n2o_offgas": (air, [0, 0, 10, 10, 0, 0, 10, 10, 0]),
        "airflow": (air, [0, 0, 600, 600, 0, 0, 600, 600, 0]),
    }
    own = {"settle_min": 40, "own_ammonium_mg_l": 2, "own_anoxic_min": 60}
    engine = ReactorEngine(batches.plant(plan=own), "R1", details=False)
    engine.push(batches.cycles(8, shapes=shapes))
    ended_s = batches.START_S + 7 * 21_600 + 220 * 60
    engine.advance(ended_s + 300)
    since = plans(engine.advance(ended_s + 55 * 60))
    assert len(since) > 3
    for advice in since:
        assert advice.plan["advised"]["aeration_end_s"] == pytest.approx(ended_s, abs=120)
        assert "aeration" not in advice.plan["final"]
