from operator import attrgetter

import numpy as np
import pytest

from connectors.errors import InputError
from twin.simulation.virtual_plant import PLANTS, VirtualPlant
from twin.simulation.virtual_plant.population import random_plant
from twin.simulation.virtual_plant.settings import SETTABLE, changed, plant_named


def test_a_seed_is_one_plant_and_the_population_has_every_kind():
    plants = [random_plant(seed) for seed in range(200)]
    assert plant_named("random", 7) == plants[7] != plants[8]
    kinds = [
        (p.instruments.floating_fnu <= 3, p.control.strip_air < 0.4, p.control.paced)
        for p in plants
    ]
    assert np.mean(kinds, axis=0) == pytest.approx([0.25, 0.25, 0.33], abs=0.09)  # 3 sd
    biases_mg_l = [p.instruments.nitrate_bias_mg_l for p in plants]
    assert (min(biases_mg_l), max(biases_mg_l)) == pytest.approx((-1.5, 1.5), abs=0.1)


@pytest.mark.parametrize("seed", [2, 4, 7])  # weak stripping, paced DO, neither
def test_a_drawn_plant_treats_its_sewage_and_can_be_given_a_twin(seed):
    plant = VirtualPlant(random_plant(seed), seed=seed, start_s=1_750_000_000)
    reactor = plant.reactors["R1"]
    reactor.run_cycle()
    (cycle,) = reactor.truth
    assert cycle.nh4_end_mg_l + cycle.no3_end_mg_l < 0.3 * cycle.tn_in_mg_l
    assert plant.twin_config().reactor("R1").depth_m == plant.spec.depth_m


def test_each_setting_changes_its_own_value_and_no_other():
    spec = PLANTS["demo"]
    for key, (_, highest) in SETTABLE.items():
        other = changed(spec, [f" {key} = {highest}"])
        assert attrgetter(key)(other) == highest
        assert [k for k in SETTABLE if attrgetter(k)(other) != attrgetter(k)(spec)] == [key]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("physics.kla_o2=4", "did you mean physics.kla_o2_per_h"),
        ("zzz", "use one of: physics"),
        ("control.strip_air", "give a number"),
        ("control.strip_air=0,5", "give a number"),
        ("control.strip_air=nan", "give 0.02 to 1"),
        ("physics.bubble_n2_share=82", "give 0.7 to 0.95"),
    ],
)
def test_a_wrong_setting_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        changed(PLANTS["demo"], [setting])
