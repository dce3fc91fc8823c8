import copy

import pytest

from connectors.errors import InputError
from twin.simulation.virtual_plant import PLANTS, VirtualPlant
from twin.simulation.virtual_plant.process_faults import process_fault

START_S = 1_736_118_000.0


def test_a_loss_grows_evenly_and_stays():
    fault = process_fault("R1:nitrifiers:10:20:50", START_S)
    assert [fault.left(START_S + 3600 * h) for h in (0, 10, 20, 30, 99)] == [1, 1, 0.75, 0.5, 0.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("R1:nitrifiers:10", "as R1:nitrifiers:480:120:50"),
        ("R1:nitrifiers:nan:1:50", "as R1:nitrifiers:480:120:50"),
        ("R1:pumps:1:1:50", "use one of: granules"),
        ("R1:granules:1:1:100", "at most 95 %"),
        ("R1:granules:1:-1:50", "0 hours or more"),
        ("R9:granules:1:1:50", "there is no reactor 'R9'"),
    ],
)
def test_a_wrong_fault_is_named(text, words):
    with pytest.raises(InputError, match=words):
        VirtualPlant(PLANTS["demo"], seed=1, start_s=START_S, faults=[process_fault(text, START_S)])


@pytest.fixture(scope="module")
def after():
    """The second cycle of a reactor that has lost half of one part."""
    sound = VirtualPlant(PLANTS["demo"], seed=1, start_s=START_S).reactors["R1"]
    sound.run_cycle()

    def run(part=None):
        reactor = copy.deepcopy(sound)
        if part:
            reactor.process_faults.injected.append(process_fault(f"R1:{part}:0:0:50", START_S))
        reactor.run_cycle()
        return reactor

    return run


@pytest.mark.slow
def test_each_loss_does_what_its_name_says(after):
    sound = after()
    granules_g_l = after("granules").sludge.classes_g_l[1:].sum()
    assert granules_g_l == pytest.approx(sound.sludge.classes_g_l[1:].sum() / 2, rel=0.05)
    assert after("diffusers").tank.full_kla_per_h == pytest.approx(sound.tank.full_kla_per_h / 2)
    assert after("nitrifiers").truth[-1].nh4_end_mg_l > 1.3 * sound.truth[-1].nh4_end_mg_l
    assert after("phosphate").truth[-1].po4_end_mg_l > 1.3 * sound.truth[-1].po4_end_mg_l
