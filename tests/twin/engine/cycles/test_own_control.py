"""What the cycles show of the plant's own control."""

import math

import pytest

from tests.twin.batches import plant
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.own_control import OwnControl, clock_signs


def on_clock(lengths_min, anoxic_min):
    baselines = Baselines()
    for length, anoxic in zip(lengths_min, anoxic_min, strict=True):
        signs = clock_signs(baselines, length_min=length, anoxic_min=anoxic, feed_due_s=math.nan)
        baselines = baselines.after(signs)
    return OwnControl.of(plant().reactors[0], baselines).on_clock


@pytest.mark.parametrize(
    ("lengths_min", "anoxic_min", "expected"),
    [
        ([360, 360], [40, 90], None),
        ([360, 360, 360], [40, 90, 60], True),
        ([360] * 6, [45] * 6, True),  # it paces its air, and ends it at the same time
        ([360, 360, 296, 360, 360, 360], [40, 90, 0, 70, 30, 80], True),  # rain came next
        ([310, 290, 335], [56, 39, 73], False),
        ([340, 340, 341, 323, 340, 340, 339, 356], [90] * 8, False),  # its steps reach their bounds
    ],
)
def test_only_a_length_that_is_kept_shows_a_clock(lengths_min, anoxic_min, expected):
    assert on_clock(lengths_min, anoxic_min) is expected


def test_learned_setpoints_have_a_plans_digits_so_that_they_compare_equal_to_it():
    seen = {"own_ammonium_mg_l": [1.7666] * 3, "own_nitrate_mg_l": [4.1234] * 3}
    own = OwnControl.of(plant().reactors[0], Baselines(seen))
    assert (own.ammonium_mg_l, own.nitrate_mg_l) == (1.77, 4.12)
