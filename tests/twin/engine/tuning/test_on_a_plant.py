"""A simulated plant that degasses often, and follows no live advice."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from connectors.clock import DAY_S
from tests.twin.planned import START_S
from twin.engine import ReactorEngine
from twin.records import CycleRecord
from twin.simulation.loop.following import with_all_levers
from twin.simulation.virtual_plant import VirtualPlant
from twin.simulation.virtual_plant.settings import plant_named

pytestmark = pytest.mark.slow


def cycles_in(records):
    return [record.values for record in records if isinstance(record, CycleRecord)]


@pytest.fixture(scope="module")
def run():
    spec = replace(plant_named("random", 3), reactors=("R1",))
    plant = VirtualPlant(spec, seed=3, start_s=START_S)
    config = with_all_levers(plant.twin_config(planned=True), spec)
    engine = ReactorEngine(config, "R1", live=False, details=False)
    engine.push(plant.run_until(START_S + 8.2 * DAY_S))
    early = cycles_in(engine.advance(START_S + 6.5 * DAY_S))
    checkpoint, rehearsals = engine.checkpoint(), engine._memory.tuning.rehearsals
    late = cycles_in(engine.advance(START_S + 8.2 * DAY_S))
    return SimpleNamespace(**locals())


def test_a_bed_that_stands_for_less_time_is_expected_to_degas_less(run):
    assert len(run.rehearsals) >= 6
    for move in ("higher_pressure", "shorter_wait"):
        assert sum(each[move]["risk_pct"] for each in run.rehearsals) < 0


def test_the_first_review_comes_after_a_week_and_knows_the_plants_timetable(run):
    assert {cycle["standing_at"] for cycle in run.early} == {None}
    last, table, view = run.late[-1], run.spec.timetable, run.engine.snapshot()["standing"]
    assert (last["standing_reason"], last["standing_step"]) == (view["reason"], view["step"])
    assert last["standing_reason"].startswith("Set the ")
    for lever in {"wait_min", "pause_min", "feed_min"} - {view["step"]}:
        assert view[lever] == pytest.approx(getattr(table, lever), abs=1)


def test_the_review_is_the_same_after_a_checkpoint(run):
    engine = ReactorEngine.restore(run.config, "R1", run.checkpoint, live=False, details=False)
    assert cycles_in(engine.advance(START_S + 8.2 * DAY_S)) == run.late
