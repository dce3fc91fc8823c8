"""Sightings and gas readings, from a watched sheet to the engine."""

from datetime import UTC, datetime

import pytest

from tests.twin.service.rig import small_config
from tests.twin.service.test_lab_files import settle
from tests.twin.service.test_processor import START_S, Bench
from twin.service.lab_files import LabWatch
from twin.store import Store


@pytest.fixture
def bench(tmp_path):
    """Two cycles have run, and a watched sheet has a sighting for the second and for none."""
    with Store(tmp_path / "twin.sqlite") as store:
        running = Bench(store, small_config(max_gap_min=60))
        running.send(0, 460)
        feeds_s = (START_S - 86_400, store.snapshot("R1")["cycle_start_s"] + 1800)
        rows = [f"{datetime.fromtimestamp(s, UTC):%Y-%m-%d %H:%M},seen\n" for s in feeds_s]
        (tmp_path / "scum.csv").write_text("time,scum\n" + "".join(rows))
        running.watch = LabWatch(store, running.config, tmp_path / "scum.csv")
        settle(running.watch)
        running.wait(5)
        yield running


def uses(bench, reactor="R1"):
    return [found["use"] for found in bench.store.snapshot(reactor).get("findings", [])]


def test_findings_are_used_at_once_and_after_a_restart_until_their_rows_go(bench, tmp_path):
    assert uses(bench) == ["unused", "used"]
    bench.crash()
    bench.wait(5)
    assert uses(bench) == ["unused", "used"]
    (tmp_path / "scum.csv").write_text("time,scum\n")
    settle(bench.watch)
    bench.wait(5)
    assert uses(bench) == []
    assert [entry["details"]["rows"] for entry in bench.store.audit.recent()] == [2, 2]


def test_a_reset_stays_a_reset_after_a_restart(bench):
    bench.store.ask_reset("R1", "Ann", "new diffusers")
    bench.wait(5)
    bench.crash()
    bench.wait(5)
    assert uses(bench) == ["unused", "unused"]


def test_findings_follow_a_reactor_that_is_renamed(bench):
    reactor = bench.config.reactors[0].model_copy(update={"name": "North", "former_name": "R1"})
    bench.config = bench.config.model_copy(update={"reactors": (reactor,)})
    assert bench.store.rename_reactor("R1", "North")
    bench.crash()
    bench.wait(5)
    assert uses(bench, "North") == ["unused", "used"]
