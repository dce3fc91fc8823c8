from dataclasses import asdict

import numpy as np
import pytest

from connectors.samples import SampleBlock
from tests.servers import wait_until
from tests.twin.service import rig
from twin.simulation.demo.scenario import DemoPlant, dry_seed
from twin.simulation.demo.show import SCENARIO
from twin.simulation.virtual_plant.playback import Playback, Setting
from twin.store import Store

pytestmark = pytest.mark.slow

NAMES = ("<b>R1</b>", "R2")


class Demo(rig.Twin):
    """A kept demo of a summer's day. In winter the advice can be the fixed time for days."""

    arguments = ("demo", "--speed", "600")

    def __init__(self, folder):
        scenario = DemoPlant(reactors=NAMES, seed=5, history_days=0.5, opens_s=1_751_245_560.0)
        super().__init__(folder, "")
        self.data.mkdir()
        with Store(self.data / "twin.sqlite") as store:
            store.save_document(SCENARIO, asdict(scenario))


def followed(twin):
    """Cycles that did not strip for the plant's own 29 minutes, or not stand for its 40."""
    assert twin.process.poll() is None, twin.log
    with twin.store() as store:
        cycles = [record.values for record in store.cycles.between()]
    own_min = {"strip_actual_min": 29, "settle_min": 40}
    return [c for c in cycles if any(c[k] and abs(c[k] - own) > 0.5 for k, own in own_min.items())]


def test_playback_gives_the_plants_own_samples_in_order_at_any_pace():
    scenario = DemoPlant(reactors=NAMES, seed=0, history_days=0.25, opens_s=1.7e9)
    playback, until_s = Playback(scenario.plant()), scenario.start_s + 40_000
    times_s = np.linspace(scenario.start_s, until_s, 30)
    paced = SampleBlock.join([playback.skip(time_s, lambda _: Setting()) for time_s in times_s])
    whole = scenario.plant().run_until(until_s + 1)
    assert np.all(np.diff(paced.time_s) >= 0)
    assert set(paced) == set(whole.take(whole.time_s <= until_s))


def test_the_default_seed_passes_over_rain():
    def rained(seed, opens_s):
        plant = DemoPlant(reactors=("R1",), seed=seed, history_days=0.75, opens_s=opens_s).plant()
        plant.run_until(opens_s + 64_800)
        return any(cycle.rain for cycle in plant.reactors["R1"].truth)

    opens_s = 1_751_245_560.0
    *passed_over, chosen = (rained(seed, opens_s) for seed in range(dry_seed(opens_s) + 1))
    assert any(passed_over)
    assert not chosen


def test_the_demo_opens_on_history_and_the_plant_follows_the_plan(tmp_path):
    with Demo(tmp_path) as demo:
        assert [reactor["name"] for reactor in demo.get("api/reactors").json()] == list(NAMES)
        with demo.store() as store:
            assert store.config().plant.simulated
            assert min(store.cycles.counts()[name] for name in NAMES) >= 2
        # The other reactor has ended its air by its own setpoint before the page opens.
        cycle, *_ = wait_until(
            lambda: [c for c in followed(demo) if c["end"] and c["reactor"] == "R2"]
        )
        with demo.store() as store:
            issued = store.advice.of_cycle(cycle["reactor"], cycle["start"])
            *_, plan = (advice for advice in issued if advice.subject == "plan")
            assert cycle["strip_actual_min"] == pytest.approx(plan.value, abs=0.3)
            still_min = plan.plan["advised"]["settle_min"] + plan.plan["advised"]["wait_min"]
            assert cycle["settle_min"] == pytest.approx(still_min, abs=0.3)
            assert cycle["plan_followed"]
            assert store.alarms.all()
            assert store.journal.gaps() == []
            assert store.health()["counts"]["too_late"] == 0
        assert demo.terminate() == 0
        assert "SIMULATED" in demo.log
        assert "Traceback" not in demo.log


@pytest.mark.long
def test_a_killed_demo_goes_on_with_the_same_plant(tmp_path):
    with Demo(tmp_path) as demo:
        first, *_ = wait_until(lambda: followed(demo))
        demo.kill()
        demo.start()
        cycles = wait_until(lambda: followed(demo)[2:] and followed(demo))
        assert cycles[0]["start"] == first["start"]
        assert all(cycle["complete"] for cycle in cycles)


def test_the_demo_leaves_a_real_plants_store_alone(tmp_path, cli):
    with Store(tmp_path / "twin.sqlite") as store:
        store.save_config(rig.small_config())
    done = cli("demo", "--data", tmp_path)
    assert (done.returncode, "holds a real plant's data" in done.stderr) == (2, True)
