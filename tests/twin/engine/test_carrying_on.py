"""Work that is taken over from an earlier moment is not done again, and gives the same results."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from soft_sensors.nitrogen import carrying, hindcast
from soft_sensors.nitrogen.priors import Constant
from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed, until
from tests.twin.planned import planned
from twin.engine import ReactorEngine
from twin.engine.nitrogen import deficit as nitrogen
from twin.packing import plain, unpack
from twin.replay import segment

ANOXIC_END = {  # the air is off from minute 230 until stripping starts
    "airflow": (
        [0, 79.9, 80, 230, 230.1, 279.9, 280, 310, 310.1],
        [0, 0, 600, 600, 0, 0, 600, 600, 0],
    ),
    "oxygen": ([0, 79.9, 80, 230, 235, 280, 283, 310, 315], [0.1, 0.1, 2, 2, 0.1, 0.1, 2, 2, 0.1]),
}


def late_nitrate(signal, minute, value):
    """A fault that shows only after stripping has started, in minutes that were followed."""
    return 6.3 if signal == "nitrate" and 245 <= minute % 360 <= 300 else value


@pytest.fixture
def spells_followed(monkeypatch):
    periods = []
    for name in ("_stand", "_aerate"):

        def counted(past, spell, begun, follow=getattr(hindcast, name)):  # noqa: B008
            periods.append(spell.period)
            return follow(past, spell, begun)

        monkeypatch.setattr(hindcast, name, counted)
    return periods


def from_the_start(monkeypatch, config, block):
    monkeypatch.setattr(nitrogen, "latest_that_holds", lambda *_: None)
    return replayed(config, block)


@pytest.mark.parametrize("shapes", [None, ANOXIC_END], ids=["aerated", "anoxic"])
def test_the_ensemble_goes_through_each_minute_once(shapes, spells_followed):
    replayed(plant(), cycles(4, shapes=shapes))
    assert spells_followed[0][0] < START_S
    assert spells_followed[-1][1] == START_S + 60 * (3 * 360 + 310)
    assert all(one[1] == following[0] for one, following in pairwise(spells_followed))


@pytest.mark.parametrize("case", ["aerated", "anoxic", "six signals", "planned"])
def test_a_hindcast_that_is_carried_on_agrees_with_one_from_the_start(case, monkeypatch):
    config = plant(SIX if case == "six signals" else ALL)
    block = cycles(4, shapes=ANOXIC_END if case == "anoxic" else None)
    if case == "planned":
        config, block = planned().config, planned().block
    carried, afresh = replayed(config, block), from_the_start(monkeypatch, config, block)
    # An eighth of the model's own error. The two differ in their steps and in hindsight.
    for column, tolerance in (("n2_deficit_mg_l", 0.03), ("strip_advice_min", 1)):
        expected = [values[column] for values in afresh]
        assert expected[0] is not None
        assert [values[column] for values in carried] == pytest.approx(expected, abs=tolerance)


def test_a_stretch_is_done_again_if_its_signals_turn_out_to_be_faulty(spells_followed):
    _, second = replayed(plant(), cycles(2, alter=late_nitrate))
    assert "nitrate: flat" in second["faults"]
    fed_s = START_S + 60 * (360 + 60)
    assert [start_s for start_s, _ in spells_followed].count(fed_s) == 2


def test_what_is_learned_after_the_feed_moves_the_water_as_a_new_hindcast_would():
    engine = ReactorEngine(plant(), "R1", live=False)
    engine.push(until(cycles(2), 425))
    engine.advance(START_S + 60 * 425)
    memory, fed_s = engine._memory, START_S + 60 * 420
    data, (waypoint,) = memory.validate(engine._tracker.cycle, fed_s), memory.waypoints
    before = memory.setting(data)
    mean = before.belief.mean.copy()
    mean[Constant.DENITRIFICATION] += 0.2
    after = nitrogen.setting_of(data, replace(before.belief, mean=mean), before.sludge, None)
    exact = nitrogen.hindcast_nitrogen(data, memory.origin, (), after).column
    unmoved, moved = (carrying.taken_up(waypoint.kept, each).column for each in (before, after))
    for name in ("n2_mg_l", "nitrate_mg_l"):
        missed, left = (
            np.abs((getattr(column, name) - getattr(exact, name)).mean(axis=1)).max()
            for column in (unmoved, moved)
        )
        assert left < missed / 5 and missed > 0.03


def test_an_engine_that_was_kept_warm_goes_on_as_a_restored_one():
    block = cycles(4)
    early = block.time_s < np.median(block.time_s)
    first = segment.Segment(
        config=plant(),
        lab=[],
        checkpoint=None,
        block=block.take(early),
        until_s=float(block.time_s[early][-1]),
        stored=True,
        fixed_min=(),
    )
    checkpoint, engine = segment.run_segment(first).checkpoint, segment._paused[-1].engine
    rest = replace(first, checkpoint=checkpoint, block=block.take(~early), until_s=None)
    assert segment._engine_for(replace(rest, config=plant(depth_m=6)), tolerant=True) is not engine
    warm = segment.run_segment(rest)
    assert engine not in [paused.engine for paused in segment._paused]
    restored = segment.run_segment(rest)
    assert [cycle.values for cycle in warm.cycles] == [cycle.values for cycle in restored.cycles]
    for start_s, packed in warm.details.items():
        assert plain(unpack(packed), 12) == plain(unpack(restored.details[start_s]), 12)
