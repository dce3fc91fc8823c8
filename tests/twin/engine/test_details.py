"""A part of a cycle's detail is built only if it is asked for, and no figure depends on that."""

import pytest

from tests.twin.planned import planned
from twin.engine import ReactorEngine
from twin.engine.recording.cycle_record import Detail
from twin.records import CycleRecord

BUILT_BY = {
    Detail.TRENDS: ["signals.trace.Trace.trends"],
    Detail.DRAWINGS: [
        "recording.entries.nitrogen_field",
        "recording.entries.revised_field",
        "sludge.estimator.SizeEstimate.view",
    ],
    Detail.WHAT_IF | Detail.PLAN_WHAT_IF: ["planning.endings.Outlook.state"],
}


def records_with(details):
    engine = ReactorEngine(planned().config, "R1", live=False, details=details)
    engine.push(planned().block)
    return [record for record in engine.finish() if isinstance(record, CycleRecord)]


@pytest.fixture(scope="module")
def in_full():
    return records_with(Detail.ALL)


@pytest.mark.parametrize(
    ("asked", "parts"),
    [
        (Detail.NONE, set()),
        (Detail.TRENDS, set()),
        (Detail.TRENDS | Detail.DRAWINGS, {"nitrogen", "sizes"}),
        (Detail.TRENDS | Detail.WHAT_IF, {"what_if"}),
        (Detail.TRENDS | Detail.PLAN_WHAT_IF, {"plan_what_if"}),
    ],
)
def test_only_what_is_asked_for_is_built(asked, parts, in_full, monkeypatch):
    def unasked(*_, **__):
        raise AssertionError("this was not asked for")

    for part, builders in BUILT_BY.items():
        for name in () if part & asked else builders:
            monkeypatch.setattr(f"twin.engine.{name}", unasked)
    records = records_with(asked)
    assert [record.values for record in records] == [record.values for record in in_full]
    always = {"phases", "air", "trends", "risk", "plan"} if asked else set()
    assert {name for name, part in (records[0].detail or {}).items() if part} == always | parts
