"""What a controller is offered after late data has changed the running cycle."""

from dataclasses import replace

import pytest

from tests.twin import batches
from tests.twin.service.bench import Bench
from twin.service.published_advice import offers_of
from twin.store import Store

CONFIG = batches.plant(plan={"settle_min": 40})


def at(cycle, minute):
    return batches.START_S + 21_600 * cycle + 60 * minute


@pytest.fixture
def bench(tmp_path):
    with Store(tmp_path / "twin.sqlite") as store:
        yield Bench(store, CONFIG, at(0, 0))


def send(bench, block, until_s, *periods):
    bench.wall_s = until_s
    for from_s, to_s in periods:
        bench.journal(list(block.take((block.time_s >= from_s) & (block.time_s < to_s))))
    bench.wait(40)
    bench.processor.commit(bench.wall_s)
    shown = bench.store.snapshot("R1")
    stripping, _, plan = offers_of(CONFIG, {"R1": shown}, (), bench.wall_s)
    return shown, [(o.cycle, o.value, o.final, o.expires_s > until_s) for o in (stripping, plan)]


def test_final_advice_keeps_its_number_and_stays_valid_when_its_cycles_start_moves(bench):
    block, now_s = batches.cycles(7), at(6, 285)
    rows = [
        replace(s, time_s=s.time_s + 60) for s in block if (s.time_s, s.value) == (at(6, 0), "feed")
    ]
    block = type(block).join([block, type(block).of(rows)]).sorted()
    before, offered = send(bench, block, now_s, (0, at(6, 0)), (at(6, 1), now_s))
    assert offered[0][2:] == offered[1][2:] == (True, True)
    after, again = send(bench, block, now_s + 60, (at(6, 0), at(6, 1)), (now_s, now_s + 60))
    assert after["cycle_start_s"] == before["cycle_start_s"] - 60
    assert again == offered


def test_a_flush_that_joins_two_cycles_uses_no_number_again(bench):
    block, now_s = batches.cycles(5), at(4, 285)
    _, offered = send(bench, block, now_s, (0, at(4, 70)), (at(4, 200), now_s))
    _, again = send(bench, block, now_s + 60, (at(4, 70), at(4, 200)), (now_s, now_s + 60))
    assert again[0][0] > offered[0][0] == 6
