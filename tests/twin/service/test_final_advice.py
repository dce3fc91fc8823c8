"""Late data changes what is known of a cycle, and never the advice that was final."""

import numpy as np
import pytest

from tests.twin.feedback_plant import (
    Control,
    assert_final_is_final,
    assert_record_is_what_was_offered,
    config_of,
    history,
)
from tests.twin.service.bench import Bench
from twin.store import Store

LATE = ("R1.ammonium", "R1.nitrate", "R1.phosphate", "R1.airflow")
STEP_S = 300


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 6))]
)
def test_no_final_value_changes_when_analysers_arrive_in_late_packets(tmp_path, seed):
    random = np.random.default_rng(seed)
    control = Control(
        cycle_min=None if seed % 3 == 1 else int(random.integers(300, 420)),
        pause=(int(random.integers(20, 70)), int(random.integers(0, 50))),
        lag_min=int(random.integers(2, 25)),
    )
    block, moments = history(control, 2 + 4 * (seed == 2), seed)
    packet_s = 60 * random.choice([10, 15, 40])
    slow = np.isin(np.array(block.tags)[block.tag_index], LATE)
    arrival_s = np.where(slow, np.ceil(block.time_s / packet_s) * packet_s, block.time_s)
    with Store(tmp_path / "twin.sqlite") as store:
        store._database.read("PRAGMA synchronous = OFF")
        bench, shown = Bench(store, config_of(control), block.time_s[0]), []
        for now_s in np.arange(block.time_s[0], block.time_s[-1], STEP_S):
            bench.wall_s = now_s
            bench.journal(list(block.take((arrival_s > now_s - STEP_S) & (arrival_s <= now_s))))
            bench.wait(100)
            shown += filter(None, (store.advice.latest("R1", s) for s in ("stripping", "plan")))
        issued, cycles = bench.advice("R1"), store.cycles.between()
        assert sum(bench.processor.view.counts[name] for name in ("shifted", "reworked")) > 100
    issued = [advice for advice in issued if advice.subject != "selection"]
    assert any(advice.plan and "aeration" in advice.plan["final"] for advice in issued)
    assert_final_is_final(issued)
    assert [advice for advice in shown if advice not in issued] == []
    for cycle, (_, _, strip_s) in zip(cycles, moments, strict=True):
        assert_record_is_what_was_offered(cycle.values, issued, strip_s)
