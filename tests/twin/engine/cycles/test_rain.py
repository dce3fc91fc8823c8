import pytest

from connectors.samples import Sample, SampleBlock
from tests.twin.batches import SIX, START_S, cycles, plant, replayed


def rains(lengths_min, flow_m3_h=None, **assume):
    samples, start_s = [], START_S
    for length_min in lengths_min:
        steps = {0: "feed", 60: "react", length_min - 30: "settle"}
        for minute in range(0, length_min, 10):
            samples.append(Sample("R1.flow", start_s + 60 * minute, flow_m3_h or 0.0))
            phase = steps[max(begin for begin in steps if begin <= minute)]
            samples.append(Sample("R1.phase", start_s + 60 * minute, phase))
        start_s += 60 * length_min
    signals = ("phase", "flow") if flow_m3_h else ("phase",)
    config = plant(signals, assume=assume, stripping={"fixed_min": 3})
    return [row["weather"] == "rain" for row in replayed(config, SampleBlock.of(samples))]


@pytest.mark.parametrize("flow_m3_h", [None, 500])
def test_short_cycles_and_large_batches_are_no_rain_where_they_are_usual(flow_m3_h):
    assert rains([130] * 6, flow_m3_h) == [False] * 6


def test_a_cycle_that_is_short_for_this_plant_is_rain():
    assert rains([200, 200, 200, 200, 130, 200]) == [False] * 4 + [True, False]
    assert rains([130] * 2, cycle_min=200, settle_min=30) == [True] * 2


def test_a_short_cycle_is_no_rain_where_lengths_vary_anyway():
    assert rains([250, 190, 370, 230, 420, 180, 300, 210] * 2) == [False] * 16


def last_of_nine(**changes):
    block = SampleBlock.join([cycles(8), cycles(first=8, **changes)])
    return replayed(plant(SIX), block)[-1]


def test_without_a_meter_a_longer_feed_or_thinner_nitrate_is_rain():
    longer = [("feed", 0), ("react", 78), ("strip", 280), ("settle", 310)]
    thinner = {"nitrate": ([0, 80, 88, 310], [4, 4, 1.1, 4])}
    assert last_of_nine(steps=longer)["weather"] == "rain"
    assert last_of_nine(shapes=thinner)["weather"] == "rain"


def test_two_long_feeds_in_a_young_history_are_both_rain():
    longer = [("feed", 0), ("react", 120), ("strip", 280), ("settle", 310)]
    block = SampleBlock.join([cycles(2), cycles(2, first=2, steps=longer)])
    assert [row["weather"] for row in replayed(plant(SIX), block)] == ["dry"] * 2 + ["rain"] * 2


def test_a_weak_ammonium_peak_alone_is_a_doubt():
    row = last_of_nine(shapes={"ammonium": ([0, 90, 94, 318], [1, 1, 5, 1])})
    assert (row["weather"], row["strip_status"]) == ("dry", "degraded")
    assert "may hold rain" in row["strip_reason"]
