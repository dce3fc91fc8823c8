from dataclasses import replace

import numpy as np
import pytest

from soft_sensors.models.granulation import SCENARIOS, SeedSludge, SelectionRamp, run_scenario
from soft_sensors.models.granulation.startup import lag_day

pytestmark = pytest.mark.slow

REFERENCE = SCENARIOS["reference"]


def test_the_reference_case_has_the_published_lag_and_then_granulates():
    # Table 5.3: 90 and 193 days. Few clusters, so this is a coarser check than the validation.
    startup = run_scenario(replace(REFERENCE, days=320), clusters=600)
    reached = startup.milestones
    assert reached.first_small_d == pytest.approx(90, rel=0.2)
    assert reached.lag_d == pytest.approx(193, rel=0.25)
    assert 73 <= reached.granulation_d <= 90  # 4.7 g/L at 0.064 g/L a day, and flocs lost
    assert startup.daily["gini"][reached.lag_d] > 0.95
    assert startup.daily["selection_pressure_m_h"][[0, -1]].tolist() == [3, 6]
    assert startup.daily["large_age_d"][-1] > 10 * startup.daily["flocs_age_d"][-1]


def test_a_granular_seed_skips_the_lag():
    seeded = replace(REFERENCE, days=20, seed_sludge=SeedSludge().with_granules(2))
    reached = run_scenario(seeded, clusters=300).milestones
    assert (reached.first_large_d, reached.lag_d, reached.granulation_d) == (0, 0, None)


def test_without_selection_mixed_wasting_holds_the_sludge():
    startup = run_scenario(replace(SCENARIOS["no-selective-wasting"], days=15), clusters=300)
    assert startup.daily["mlss_g_l"][8:] == pytest.approx(3, abs=0.015)  # one cluster
    assert startup.milestones.lag_d is None


def test_a_passing_peak_does_not_end_the_lag():
    assert lag_day(np.array([2, 3.4, 3.0, 3.4, 3.6]), REFERENCE) == 3


def test_the_ramp_rises_only_with_sludge_enough_and_never_falls():
    cases = [(3, 3.0), (3, 3.1), (5.995, 4), (7, 4)]
    assert [SelectionRamp().next_m_h(*case) for case in cases] == [3, 3.01, 6, 7]
