"""The generated pages show every figure, and an aim only while it is missed."""

from benchmarks.__main__ import rows_table
from benchmarks.timing import Row


def rendered(aims):
    row = Row(work="Replay", measured="2 s", baseline="1 s", result="twice as long", aims=aims)
    return rows_table([row])


def test_an_aim_that_is_met_leaves_no_trace():
    assert rendered({"under 1 GB": True}) == rendered({})


def test_only_the_missed_aim_follows_the_result():
    text = rendered({"no slower": False, "under 1 GB": True})
    assert text.endswith("| Replay | 2 s | 1 s | twice as long (**aim missed:** no slower) |")
