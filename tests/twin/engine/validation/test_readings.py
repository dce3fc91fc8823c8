import numpy as np
import pytest

from tests.twin.batches import START_S, plant
from twin.engine.signals.held import HeldSamples
from twin.engine.validation.readings import KINDS, read_period

REACTOR = plant().reactors[0]


def troubled_samples(seed):
    rng, samples = np.random.default_rng(seed), HeldSamples()
    for name in ("ammonium", "nitrate", "oxygen", "flow"):
        gaps_s = rng.choice([7.0, 45.0, 130.0, 9000.0], 400, p=[0.3, 0.5, 0.19, 0.01])
        values = rng.choice([4.0, 5.0, 0.0, np.nan, -9999.0], 400, p=[0.4, 0.4, 0.1, 0.05, 0.05])
        samples.extend(name, (START_S + 600 + gaps_s.cumsum(), values))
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


def test_minutes_that_are_known_are_not_read_again():
    samples = HeldSamples()
    samples.extend("nitrate", (START_S + 60.0 * np.arange(11), np.full(11, 4.0)))
    known = read_period(samples, REACTOR, (START_S, START_S + 300))
    samples.forget(["nitrate"])
    later = read_period(samples, REACTOR, (START_S, START_S + 600), known)
    np.testing.assert_equal(later.values[later.names.index("nitrate")], [4.0] * 5 + [np.nan] * 6)
