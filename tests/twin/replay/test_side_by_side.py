import os
from dataclasses import asdict, replace
from functools import partial

import pytest

from connectors.samples import SampleBlock
from tests.twin.batches import STEPS, cycles, plant
from tests.twin.planned import planned
from twin.companion import Companion, JobError
from twin.engine.memory import Memory
from twin.engine.planning.reviews import review
from twin.packing import plain, unpack
from twin.replay.segment import Segment, companion, dismiss_companion, run_segment

pytestmark = pytest.mark.xdist_group("companion")


@pytest.fixture(scope="module")
def other():
    assert companion().is_idle(wait_s=300)
    yield companion()
    dismiss_companion()


def segment_of(config, block, until_s=None):
    settings = {"lab": [], "checkpoint": None, "stored": True, "fixed_min": (10.0,)}
    return Segment(config=config, block=block, until_s=until_s, **settings)


def leaves(tree, path=""):
    if isinstance(tree, dict | list):
        branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
        return {k: v for key, sub in branches for k, v in leaves(sub, f"{path}/{key}").items()}
    return {path: tree}


def all_of(outcome):
    advice = sorted(outcome.advice, key=lambda advice: (advice.subject, advice.issued_s))
    parts = {
        "cycles": [[cycle.values, cycle.fixed_risk_pct] for cycle in outcome.cycles],
        "advice": [asdict(each) for each in advice],
        "stored": {start_s: unpack(packed) for start_s, packed in outcome.details.items()},
        "kept": [outcome.checkpoint and unpack(outcome.checkpoint), outcome.snapshot],
    }
    return leaves(plain(parts, 17))


def assert_same(found, expected):
    """A kernel that a process compiled itself may round its last bit unlike one that it loaded."""
    assert found.keys() == expected.keys()
    differing = [path for path, value in expected.items() if found[path] != value]
    assert {p: found[p] for p in differing} == pytest.approx(
        {p: expected[p] for p in differing}, abs=1e-5, rel=0
    )


def irregular():
    """Stripping is repeated, skipped, and cut off by a silence; and settling is skipped."""
    again = (*STEPS[:2], ("strip", 200), ("react", 220), *STEPS[2:])
    kinds = [STEPS, again, (*STEPS[:2], STEPS[3]), STEPS[:3], STEPS, None, STEPS, STEPS]
    return SampleBlock.join([cycles(steps=s, first=n) for n, s in enumerate(kinds) if s]).sorted()


@pytest.mark.parametrize("case", ["irregular", "interrupted", "planned", "irregular plans"])
def test_two_processes_give_the_same_as_one(other, monkeypatch, case):
    segment = segment_of(plant(), block := irregular())
    if case == "interrupted":
        segment = replace(segment, until_s=block.time_s[0] + 60 * (360 + 320))
    elif case == "planned":
        segment = segment_of(planned().config, planned().block)
    elif case == "irregular plans":
        segment = replace(segment, config=plant(plan={"settle_min": 30}))
    expected = all_of(run_segment(segment))
    assert expected["/cycles/0/0/strip_status"] != "fallback"
    assert ("plan" in case) == (expected["/cycles/0/0/plan_strip_min"] is not None)

    def not_here(*_):
        raise AssertionError("the advice was worked out in the first process")

    def early_only(*given, stripping):
        return not_here() if stripping else review(*given, stripping=stripping)

    monkeypatch.setattr("twin.engine.steps.advise_stripping", not_here)
    monkeypatch.setattr("twin.engine.planning.reviews.review", early_only)
    assert_same(all_of(run_segment(segment, side_by_side=True)), expected)


def test_a_failing_model_costs_the_same_and_spares_the_companion(other, monkeypatch):
    forecast, segment = Memory.forecast, segment_of(plant(), cycles(3))

    def failing(self, scene, past, feed):
        if scene.cycle.settle_s and scene.cycle.start_s == segment.block.time_s[0]:
            raise ArithmeticError("provoked")
        return forecast(self, scene, past, feed)

    monkeypatch.setattr(Memory, "forecast", failing)
    expected = all_of(run_segment(segment))
    assert "model failed" in expected["/cycles/0/0/warnings"]
    assert_same(all_of(run_segment(segment, side_by_side=True)), expected)
    assert other.is_idle(wait_s=60)
    assert other.start(os.getpid)() != os.getpid()


def test_jobs_stay_at_home_while_the_companion_is_busy_or_gone():
    own = Companion(os.getpid)
    try:
        assert own.is_idle(wait_s=60)
        first, second = own.start(os.getpid), own.start(os.getpid)
        assert first() != second() == os.getpid()
        with pytest.raises(JobError, match="ValueError"):
            own.start(partial(int, "x"))()
        with pytest.raises(JobError, match="has ended"):
            own.start(partial(os._exit, 1))()
        own.abandon()
        assert own.start(os.getpid)() == os.getpid()
    finally:
        own.close()


def test_the_parts_of_a_job_come_one_by_one_and_can_be_abandoned(other):
    assert other.is_idle(wait_s=60)
    part = other.start_in_parts(partial(map, int, "12"), 2)
    assert (part(), other.is_idle(), part(), other.is_idle()) == (1, False, 2, True)
    part = other.start_in_parts(partial(map, int, "1x3"), 3)
    assert part() == 1
    with pytest.raises(JobError, match="ValueError"):
        part()
    other.start_in_parts(partial(map, int, "45"), 2)
    other.abandon()
    assert other.is_idle(wait_s=60)
    assert other.start(os.getpid)() not in (4, 5, os.getpid())
