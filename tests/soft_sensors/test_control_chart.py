import math

import numpy as np
import pytest

from soft_sensors.control_chart import Chart, Design, Reading

DESIGN = Design(
    smoothing=0.15,
    least=(0.1, 0.12),
    scatter=(0.08, 0.05),
    first=20,
    guard=28,
    most=1460,
    slopes=((0.04, 0.025),),
)


def charted(shares, temperatures_c=15.0, sisters=math.nan, noise=0.04):
    """A rate that doubles in ten degrees, which is not the slope that the design expects."""
    chart, charts, random = Chart(), [], np.random.default_rng(1)
    for at, (share, warmth, other) in enumerate(np.broadcast(shares, temperatures_c, sisters)):
        value = math.log(3 * share * 2 ** (warmth / 10)) + random.normal(0, noise)
        charts.append(chart := chart.after(DESIGN, Reading(at, value, (warmth,), other)))
    return charts


def warned(charts):
    return [at for at, chart in enumerate(charts) if chart.warning]


def test_the_smoothed_track_is_the_textbook_ewma():
    charts = charted([1.0] * 40 + [0.9] * 5, noise=0)
    assert charts[-1].smoothed[0] == pytest.approx(math.log(0.9) * (1 - 0.85**5))


def test_a_step_is_warned_of_with_its_size_and_its_start_until_it_is_over():
    charts = charted([1.0] * 100 + [0.75] * 300 + [1.0] * 30)
    assert 100 < warned(charts)[0] <= 106 and 400 <= warned(charts)[-1] < 420
    assert 100 <= charts[399].since_s <= 102
    assert math.exp(charts[399].value - charts[399].normal) == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize("season", [0, 1, 2, 3])
def test_the_seasons_raise_nothing(season):
    warmth = 15 + 7 * np.sin(2 * np.pi * (np.arange(2000) / 1460 + season / 4))
    assert warned(charted(1.0, warmth)) == []


@pytest.mark.parametrize("readings", [400, 6000], ids=["in 100 days", "in four years"])
def test_a_slow_decline_does_not_become_normal(readings):
    shares = np.concatenate([np.ones(100), np.linspace(1, 0.6, readings)])
    charts = charted(shares)
    assert shares[warned(charts)[0]] > 0.75 and charts[-1].warning


def test_a_fall_from_a_level_that_was_gained_is_warned_of():
    shares = [*[1.0] * 300, *np.linspace(1, 2, 100), *[2.0] * 300, *[1.45] * 12]
    assert warned(charted(shares))[0] >= 700


def test_one_wild_reading_raises_nothing_and_hides_nothing():
    shares = [1.0] * 60 + [0.01] + [1.0] * 20 + [100.0] + [1.0] * 60 + [0.75] * 10
    assert warned(charted(shares))[0] > 142


def test_sisters_uncover_a_fall_that_the_sewage_hides():
    at = np.arange(422)
    sewage = 0.12 * np.sin(at / 8)
    shares = np.exp(sewage) * np.where(at < 406, 1, 0.8)
    compared, single = charted(shares, sisters=sewage, noise=0.07), charted(shares, noise=0.07)
    assert warned(compared)[0] > 406 and compared[-1].shared is False
    assert warned(single) == []


def test_a_fall_with_the_sisters_is_shared_and_their_rise_is_no_fall():
    step = np.where(np.arange(130) < 100, 0, 0.4)
    last = charted(np.exp(-step), sisters=-step)[-1]
    assert last.warning and last.shared
    assert warned(charted(np.ones(130), sisters=step)) == []
