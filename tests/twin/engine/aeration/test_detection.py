"""When air flows, without an airflow signal."""

import numpy as np
import pytest

from tests.twin.batches import SIX, cycles, plant, replayed

# Air from 80 to 200, and for stripping from 280 to 310.
NUTRIENTS = {
    "ammonium": ([0, 90, 94, 208], [1, 1, 9, 2]),
    "nitrate": ([0, 80, 88, 200], [4, 4, 2, 6]),
}
SLOW_OXYGEN = ([0, 79.9, 82, 200, 204, 280, 284, 310], [0.1, 0.1, 2.5, 2.5, 1.8, 1.7, 4, 4])
NO_OXYGEN = ([0, 79.9, 82, 200, 203, 280, 284, 310], [0.1, 0.1, 2.5, 2.5, 0.1, 0.1, 4, 4])


def aerated_min(oxygen, offgas=None, nutrients=NUTRIENTS):
    """In the second cycle, which has seen the hood empty."""
    shapes = nutrients | {"oxygen": oxygen} | ({"n2o_offgas": offgas} if offgas else {})
    signals = SIX if offgas else SIX[:-1]
    return replayed(plant(signals), cycles(2, shapes=shapes))[1]["aerated_min"]


def hood(*spans, emptying_min=2):
    minutes = [m for on, off in spans for m in (on, on + 2, off, off + emptying_min)]
    return minutes, np.tile([0.3, 20, 20, 0.3], len(spans))


@pytest.mark.parametrize("offgas", [None, hood((80, 200), (280, 310))])
def test_oxygen_that_falls_slowly_after_the_air_is_not_air(offgas):
    assert aerated_min(SLOW_OXYGEN, offgas) == pytest.approx(120 + 30, abs=5)


def test_the_hood_shows_air_that_leaves_no_oxygen():
    pulses = hood((80, 200), (220, 226), (250, 256), (280, 310))
    assert aerated_min(NO_OXYGEN, pulses) == pytest.approx(120 + 12 + 30, abs=4)
    assert aerated_min(NO_OXYGEN, hood((80, 310))) == pytest.approx(230, abs=3)


def test_a_hood_that_keeps_its_gas_does_not_pass_for_air():
    slow = hood((80, 200), (280, 310), emptying_min=45)
    assert aerated_min(NO_OXYGEN, slow) == pytest.approx(aerated_min(NO_OXYGEN), abs=1)


def test_an_off_gas_analyser_that_drops_to_zero_does_not_end_the_air():
    steady = ([0, 79.9, 80, 310, 315], [0.1, 0.1, 2, 2, 0.1])
    assert aerated_min(steady, hood((80, 150)), {}) == pytest.approx(230, abs=3)
