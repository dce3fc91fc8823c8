import math
from dataclasses import replace

import numpy as np
import pytest

from soft_sensors.models.morphology import (
    RT_THRESHOLD,
    MonodUptake,
    rt_modulus,
    substrate_for_rt_mg_l,
)

KINETICS = MonodUptake(
    max_uptake_per_s=5e-5, half_saturation_mg_l=4, biomass_mg_l=4e4, water_diffusivity_m2_s=1e-9
)


@pytest.mark.parametrize("velocity", [0, 1e-7, 1e-3, 0.05])
def test_matches_the_printed_equations(velocity):
    # Wu et al. (2020), eq. 1 and 7 to 10, term by term. The first two cases are held by eq. 9.
    r, c, d = 250e-6, 30.0, 1e-9
    layer = (200 + 800 * math.exp(-200 * velocity)) * 1e-6
    stagnant = 2 * math.pi * r * d * c / layer
    hydraulic = 2 * math.pi * r * velocity * c + 2 * math.pi * r * d * c / 4.8e-3
    reaction = math.pi * r**2 * 5e-5 * c / (4 + c) * 4e4
    rt = rt_modulus(500, c, velocity_m_s=velocity, kinetics=KINETICS)
    assert rt == pytest.approx(min(stagnant, hydraulic) / reaction)


def test_broadcasts_and_inverts():
    diameters, substrate = np.array([[300.0], [2000.0]]), np.array([0.0, 20.0, 200.0])
    back = substrate_for_rt_mg_l(diameters, rt_modulus(diameters, substrate))
    np.testing.assert_allclose(back, [substrate, substrate], atol=1e-9)


def test_unknown_substrate_stays_unknown():
    assert np.isnan(rt_modulus(1000, math.nan))


def test_large_granules_pass_with_plug_flow_but_not_with_mixed_feeding():
    # 200 mg/L in the influent and an exchange of 25 %: van Dijk (2022), §5.3.1.
    assert rt_modulus(3000, 200) > RT_THRESHOLD > rt_modulus(3000, 200 * 0.25)


@pytest.mark.parametrize(
    "impossible",
    [
        lambda: rt_modulus(0, 10),
        lambda: rt_modulus(500, -1),
        lambda: rt_modulus(500, 10, velocity_m_s=math.nan),
        lambda: replace(KINETICS, biomass_mg_l=0),
    ],
)
def test_refuses_the_impossible(impossible):
    with pytest.raises(ValueError, match="must be"):
        impossible()
