import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soft_sensors.models.settling import (
    CHAPTER_3,
    CHAPTER_5,
    TWIN,
    bed_height_m,
    settling_properties,
    solids_history,
    utrecht,
)
from soft_sensors.nitrogen.priors import PRIOR_SD, Constant
from validation.settling import fluidised_voidage, profile_errors
from validation.settling_fit import Measurements, bed_height_sd, from_published_g_l, twins_set


def one_size(diameter_um, g_l, minutes, upflow_m_h=0.0):
    column = {"depth_m": 6, "temperature_c": 20, "layers": 120, "upflow_m_h": upflow_m_h}
    return solids_history([diameter_um], [g_l], times_min=[minutes], **column)[0, 0]


def test_the_blanket_of_one_size_falls_at_its_hindered_velocity():
    _, fluidising_m_h, index = settling_properties(500, 20)
    fallen_m = fluidising_m_h * (1 - 4 / 50) ** (index - 1) * 10 / 60
    upper_half = one_size(500, 4.0, 10)[:60]
    assert 3 * (1 - upper_half.mean() / 4) == pytest.approx(fallen_m, rel=1e-3)
    assert np.count_nonzero((upper_half > 0.4) & (upper_half < 3.6)) <= 5  # and stays sharp


def test_granules_end_as_a_packed_bed():
    profile = one_size(2000, 5.0, 120)
    assert profile[-24:] == pytest.approx(25.0, rel=1e-3)
    assert bed_height_m(profile, 6) == pytest.approx(0.95 * 6 * 5 / 25, rel=1e-3)


def test_a_fluidised_bed_expands_until_it_falls_as_fast_as_the_water_rises():
    _, fluidising_m_h, index = settling_properties(600, 20)
    voidage = (4 / fluidising_m_h) ** (1 / index)  # Richardson and Zaki
    assert one_size(600, 5.0, 600, 4.0)[-30:] == pytest.approx(50 * (1 - voidage), rel=0.01)


def test_each_upflow_holds_until_its_time():
    column = {"depth_m": 6, "temperature_c": 20, "layers": 30, "times_min": [60, 120]}
    still = solids_history([300], [3], upflow_m_h=[0, 0], **column)
    fed = solids_history([300], [3], upflow_m_h=[0, 4], **column)
    assert np.array_equal(still[0], fed[0])
    assert bed_height_m(fed[1, 0], 6) > bed_height_m(still[1, 0], 6) + 1


@given(
    mix=st.lists(st.tuples(st.floats(30, 6000), st.floats(0, 1)), min_size=1, max_size=8),
    mlss_g_l=st.floats(0.2, 25),
    depth_m=st.floats(1, 15),
    upflow_m_h=st.floats(0, 10),
    layers=st.integers(1, 40),
    parameters=st.sampled_from([TWIN, CHAPTER_3, CHAPTER_5]),
)
def test_any_mix_keeps_its_mass_between_empty_and_packed(
    mix, mlss_g_l, depth_m, upflow_m_h, layers, parameters
):
    diameters_um, weights = np.array(mix).T
    g_l = mlss_g_l * weights / max(weights.sum(), 1e-3)
    history = solids_history(
        diameters_um,
        g_l,
        depth_m=depth_m,
        temperature_c=12,
        times_min=[0, 30, 30, 90],
        upflow_m_h=[0, 0, 0, upflow_m_h],
        layers=layers,
        parameters=parameters,
    )
    assert history.mean(axis=2) == pytest.approx(np.tile(g_l, (4, 1)), abs=1e-10)
    assert history.min() >= 0
    assert history.sum(axis=1).max() <= 25 + 1e-9


def test_the_bed_converges_with_the_layers():
    beds_m = [
        bed_height_m(utrecht.settling_test([10, 30, 60], layers=layers).sum(axis=1), 7)
        for layers in (28, 112, 448)
    ]
    coarse_m, fine_m = (np.abs(bed_m - beds_m[-1]).max() for bed_m in beds_m[:2])
    assert coarse_m < 7 / 28  # the bed's edge lies somewhere within a layer
    assert fine_m < coarse_m / 2


def test_bed_height_interpolates_within_a_layer():
    profiles = [[1, 1, 1, 1], [0, 0, 0, 8], [0, 0, 0, 0], [1, 0, 0, 9]]
    assert bed_height_m(profiles, 4) == pytest.approx([3.8, 0.95, 0, 3.5])


@pytest.mark.parametrize(
    "change",
    [{"g_l": [-1]}, {"g_l": [np.nan]}, {"g_l": [1, 2]}, {"times_min": [5, 2]}, {"depth_m": 0}],
)
def test_impossible_columns_are_refused(change):
    column = {"g_l": [1], "depth_m": 6, "temperature_c": 20, "times_min": [5], "layers": 9}
    with pytest.raises(ValueError):
        solids_history([500], upflow_m_h=0, **column | change)


@pytest.mark.usefixtures("shared_data")
def test_the_utrecht_profiles_are_reproduced():
    assert profile_errors(CHAPTER_3)["to_published"].mean() < 0.1
    assert profile_errors(TWIN)["to_measured"].mean() < 0.42  # the published model: 0.53


@pytest.mark.usefixtures("shared_data")
def test_the_measured_fluidised_bed_is_reproduced():
    for upflow_m_h, voidage in Measurements.read().voidages.to_numpy():
        height = (1 - voidage) / (1 - fluidised_voidage(upflow_m_h, TWIN))
        assert height == pytest.approx(1, abs=0.15)


def test_the_later_bed_stays_near_the_published_model():
    assert from_published_g_l(TWIN) < 0.16  # a free fit: 0.44


@pytest.mark.usefixtures("shared_data")
def test_the_twins_set_is_what_the_measurements_give():
    assert twins_set(Measurements.read()) == TWIN
    assert bed_height_sd(Measurements.read()) < PRIOR_SD[Constant.BED_HEIGHT]
