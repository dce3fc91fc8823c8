from itertools import groupby

import numpy as np
import pytest
from scipy.ndimage import median_filter

from tests.twin.batches import ALL, START_S, plant
from twin.engine.quality.patterns import SPIKES
from twin.engine.quality.readings import KINDS, read_period
from twin.engine.signals.held import HeldSamples
from twin.engine.signals.scans import bridged

REACTOR = plant((*ALL, "maintenance")).reactors[0]
LEVELS = [4.0, 5.0, 14.0, 0.0, np.nan, -9999.0]


def troubled_samples(seed):
    rng, samples = np.random.default_rng(seed), HeldSamples()
    for name in ("ammonium", "nitrate", "oxygen", "flow"):
        gaps_s = rng.choice([7.0, 45.0, 130.0, 9000.0], 400, p=[0.3, 0.5, 0.19, 0.01])
        values = rng.choice(LEVELS, 400, p=[0.37, 0.37, 0.06, 0.1, 0.05, 0.05])
        samples.extend(name, (START_S + 600 + gaps_s.cumsum(), values))
    samples.extend("maintenance", (START_S + np.array([0.0, 9000, 9900]), np.array([0.0, 1, 0])))
    return samples


@pytest.mark.parametrize("seed", range(5))
def test_carried_readings_equal_fresh_ones_at_later_and_earlier_moments(seed):
    samples, rng, known, met = troubled_samples(seed), np.random.default_rng(seed), None, set()
    for start_s in (START_S + 25, START_S + 7000):
        for length_s in (0.0, 3.0, *rng.uniform(0, 40_000, 20)):
            period = (start_s, start_s + length_s)
            known = read_period(samples, REACTOR, period, known)
            np.testing.assert_equal(tuple(known), tuple(read_period(samples, REACTOR, period)))
            met |= {k for f in known.faults().values() for k, where in f.items() if where.any()}
    assert met == set(KINDS)


@pytest.mark.parametrize("seed", range(5))
def test_patterns_that_are_found_minute_by_minute_are_those_of_the_whole_stretch(seed):
    samples, known = troubled_samples(seed), None
    for length_s in np.arange(0, 20_000, 170.0):
        known = read_period(samples, REACTOR, (START_S, START_S + length_s), known)
    for name in ("ammonium", "nitrate", "oxygen"):
        row, (window, amount, share) = known.names.index(name), SPIKES[name]
        filled = bridged(known.usable[row])
        level = median_filter(filled, window, mode="nearest")
        spikes = np.abs(filled - level) > amount + share * np.abs(level)
        np.testing.assert_equal(
            known.faults()[name]["spike"], spikes & np.isfinite(known.usable[row])
        )
        unchanged = [n for _, run in groupby(known.values[row]) for n, _ in enumerate(run)]
        assert known.unchanged_min[row] == max(unchanged)
        assert known.still_min[row] == max(unchanged * (known.values[row] > 0.5))


def test_minutes_that_are_known_are_not_read_again():
    samples = HeldSamples()
    samples.extend("nitrate", (START_S + 60.0 * np.arange(11), np.full(11, 4.0)))
    known = read_period(samples, REACTOR, (START_S, START_S + 300))
    samples.forget(["nitrate"])
    later = read_period(samples, REACTOR, (START_S, START_S + 600), known)
    np.testing.assert_equal(later.values[later.names.index("nitrate")], [4.0] * 5 + [np.nan] * 6)


@pytest.mark.parametrize("seed", range(10))
def test_forgetting_older_samples_changes_no_dropout(seed):
    rng, whole, trimmed = np.random.default_rng(seed), HeldSamples(), HeldSamples()
    values = np.repeat(rng.choice([0.0, 0.2, 0.5, 4, 9, np.nan], 120), rng.integers(1, 25, 120))
    time_s, lost = START_S + 70.0 * np.arange(values.size), 0
    for samples in (whole, trimmed):
        samples.extend("nitrate", (time_s, values))
    for start_s in time_s[::17]:
        trimmed.forget_before(start_s - 60)
        found, true = (read_period(s, REACTOR, (start_s, start_s + 3000)) for s in (trimmed, whole))
        np.testing.assert_equal(found.faulty, true.faulty)
        lost += "dropout" in true.faults().get("nitrate", {})
    assert lost
    assert trimmed.series("nitrate", np.inf)[0].size < 150
