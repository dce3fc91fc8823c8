import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc

from benchmarks.nitrogen import by_bdf, by_kernel
from soft_sensors.nitrogen.column import Column, aerate, layer_depths_m, n2_after_each_mg_l, stand
from soft_sensors.nitrogen.experiment import strip_and_feed
from soft_sensors.nitrogen.gas import N2_IN_AIR, PUBLISHED_KLA_O2_PER_H, n2_saturation_mg_l
from soft_sensors.nitrogen.hindcast import dispersion_m2_s
from validation.nitrogen import REFERENCE, STRIP_MIN


def uniform(n2=20.0, nitrate=5.0, layers=32, depth_m=7.0, temperature_c=(13.5,)):
    shape = (layers, len(temperature_c))
    return Column(
        depth_m=depth_m,
        temperature_c=np.array(temperature_c),
        n2_mg_l=np.full(shape, n2),
        nitrate_mg_l=np.full(shape, nitrate),
    )


def experiment(strip_min, upflow_m_h=4.0, **grid):
    return strip_and_feed(
        temperature_c=13.5,
        strip_min=strip_min,
        upflow_m_h=upflow_m_h,
        denitrification_mg_g_h=0.25,
        **grid,
    )


# Hamme and Emerson (2004), fresh water. 3 %: one temperature coefficient, and no water vapour.
@pytest.mark.parametrize(("temperature_c", "published"), [(10, 18.3), (13.5, 17.0), (20, 15.1)])
def test_air_saturation_matches_published_values(temperature_c, published):
    assert N2_IN_AIR * n2_saturation_mg_l(temperature_c, 0.0) == pytest.approx(published, rel=0.03)


@pytest.mark.parametrize("case", range(len(STRIP_MIN)))
def test_experiment_matches_an_independent_implementation(case):
    for upflow_m_h in (4.0, 2.8):
        outcome = experiment(STRIP_MIN[case], upflow_m_h)
        assert outcome.after_strip_mg_l.mean() == pytest.approx(REFERENCE["mean"][case], abs=0.3)
        assert outcome.min_bed_deficit_mg_l[0] == pytest.approx(
            REFERENCE[upflow_m_h][case], abs=0.3
        )


def test_an_hour_of_stripping_matches_the_published_profile(shared_data):
    profiles = pd.read_csv(shared_data / "nitrogen/published_profiles.csv")
    published = profiles.query("case == 'stripping' and minute == 60")
    outcome = experiment(60)
    ours = np.interp(published.depth_m, outcome.depth_m, outcome.after_strip_mg_l[:, 0])
    # The figure was drawn with a slightly different Henry constant and gas fraction.
    assert np.sqrt(np.mean((ours - published.n2_mg_l) ** 2)) < 0.2


def test_refining_the_grid_converges():
    grids = [(14, 120.0), (56, 7.5), (224, 0.5), (448, 0.125)]
    outcomes = [experiment(10, layers=layers, step_s=step_s) for layers, step_s in grids]
    for quantity in (lambda o: o.after_strip_mg_l.mean(), lambda o: o.min_bed_deficit_mg_l[0]):
        errors = [abs(quantity(o) - quantity(outcomes[-1])) for o in outcomes[:-1]]
        assert errors[0] > 2 * errors[1] > 4 * errors[2]
        assert errors[2] < 0.005


@pytest.mark.parametrize("steps", [1, 4, 40])
def test_a_stirred_tank_relaxes_exponentially_at_any_step(steps):
    start, source, kla, hours = 15.0, 2.0, 3.0, 0.1
    passage = aerate(
        uniform(start),
        steps=steps,
        step_s=3600 * hours / steps,
        kla_n2_per_h=kla,
        source_mg_l_h=source,
        dispersion_m2_s=1e3,
    )
    steady = N2_IN_AIR * n2_saturation_mg_l(13.5, 3.5) + source / kla
    expected = steady + (start - steady) * np.exp(-kla * hours)
    assert passage.column.n2_mg_l == pytest.approx(expected, abs=1e-3)


def test_the_influent_front_spreads_as_the_analytic_solution():
    column, upflow_m_h, dispersion = uniform(nitrate=1.0, layers=280), 4.0, 1e-4
    passage = stand(
        column,
        steps=900,
        step_s=3.0,
        upflow_m_h=upflow_m_h,
        denitrification_mg_g_h=0.0,
        solids_g_l=np.zeros(280),
        bed_top_m=3.0,
    )
    height_m = 7.0 - layer_depths_m(7.0, 280)
    expected = 1 - 0.5 * erfc((height_m - 3.0) / (2 * np.sqrt(dispersion * 2700)))
    assert passage.column.nitrate_mg_l[:, 0] == pytest.approx(expected, abs=0.01)


def test_denitrification_stops_when_the_nitrate_is_gone():
    passage = stand(
        uniform(n2=20.0, nitrate=2.0),
        steps=120,
        step_s=120.0,
        upflow_m_h=0.0,
        denitrification_mg_g_h=2.0,
        solids_g_l=np.full(32, 15.0),
        bed_top_m=3.0,
    )
    assert passage.column.n2_mg_l == pytest.approx(22.0, abs=1e-6)
    assert passage.bed_deficit_mg_l[-1, 0] == pytest.approx(n2_saturation_mg_l(13.5, 3.0) - 22.0)


@given(
    n2=st.floats(10, 40),
    nitrate=st.floats(0, 20),
    kla=st.floats(0, 30),
    source=st.floats(0, 20),
    upflow=st.floats(0, 15),
    rate=st.floats(0, 5),
    step_s=st.floats(5, 300),
)
def test_n2_and_nitrate_balances_close(n2, nitrate, kla, source, upflow, rate, step_s):
    start = uniform(n2, nitrate, temperature_c=(8.0, 15.0, 25.0))
    before = start.n2_mg_l.copy()
    aired = aerate(start, steps=20, step_s=step_s, kla_n2_per_h=kla, source_mg_l_h=source)
    fed = stand(
        aired.column,
        steps=20,
        step_s=step_s,
        upflow_m_h=upflow,
        denitrification_mg_g_h=rate,
        solids_g_l=np.linspace(0, 25, 32),
        bed_top_m=3.0,
    )
    gained = sum(p.n2_formed_mg_l - p.n2_lost_mg_l for p in (aired, fed))
    assert fed.column.n2_mg_l.mean(axis=0) == pytest.approx(n2 + gained, abs=1e-8)
    left = nitrate - fed.n2_formed_mg_l - fed.nitrate_lost_mg_l
    assert fed.column.nitrate_mg_l.mean(axis=0) == pytest.approx(left, abs=1e-8)
    assert fed.column.nitrate_mg_l.min() > -1e-12
    assert np.array_equal(start.n2_mg_l, before)


def test_the_command_prints_the_experiment(cli):
    done = cli("simulate", "stripping", "--strip-min", 15, "--upflow-m-h", 2.8, "--json")
    result = json.loads(done.stdout)
    assert result["mean_n2_after_strip_mg_l"] == pytest.approx(24.04, abs=0.3)
    assert result["min_bed_deficit_mg_l"] == pytest.approx(-1.34, abs=0.3)


@pytest.mark.parametrize("value", ["-1", "nan"])
def test_the_command_refuses_an_impossible_time(cli, value):
    done = cli("simulate", "stripping", "--strip-min", value)
    assert done.returncode == 2
    assert "--strip-min" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_kernels_agree_with_scipys_stiff_solver():
    assert by_kernel(1, 140, 2.0) == pytest.approx(by_bdf(1e-6, 140), abs=0.01)


def test_cases_side_by_side_give_what_each_gives_alone():
    column, oxygen = uniform(temperature_c=np.linspace(8, 25, 11)), np.array([[0.0], [2.0], [0.5]])
    n2 = np.array([18.0, 24, 21])[:, None, None] * np.ones_like(column.n2_mg_l)
    nitrate, watched = np.array([[1.0], [9.0], [4.0]]), np.arange(20) >= 12
    period = {"steps": 20, "step_s": 120, "upflow_m_h": 3.0, "denitrification_mg_g_h": 0.5}
    period |= {"solids_g_l": np.linspace(0, 25, 32), "bed_top_m": 3.0}
    together = stand(column.cases(n2, nitrate), oxygen_mg_l=oxygen, watched=watched, **period)
    for case in range(3):
        own = column.holding(n2[case], column.nitrate_mg_l).with_nitrate(nitrate[case])
        alone = stand(own, oxygen_mg_l=oxygen[case], **period)
        assert together.bed_deficit_mg_l[case] == pytest.approx(alone.bed_deficit_mg_l[12:])
        assert together.column.n2_mg_l[case] == pytest.approx(alone.column.n2_mg_l)
        assert together.n2_formed_mg_l[case] == pytest.approx(alone.n2_formed_mg_l)


def test_spans_in_a_row_give_what_one_aeration_of_their_length_gives():
    column, one = uniform(n2=30.0), np.ones(1)
    rates = {"kla_n2_per_h": 5 * one, "source_mg_l_h": one, "dispersion_m2_s": 0.01 * one}
    rates |= {"absorbed_share": 0.05 * one, "onset_mg_l": one}
    profiles = n2_after_each_mg_l(column, [(4, 60.0), (7, 60.0)], **rates)
    for profile, steps in zip(profiles, (0, 4, 11), strict=True):
        assert profile == pytest.approx(
            aerate(column, steps=steps, step_s=60, **rates).column.n2_mg_l
        )


def test_mixing_grows_with_the_cube_root_of_the_air():
    members = SimpleNamespace(aerated_dispersion_m2_s=np.array([0.01, 0.03]))
    roots = np.array([[0.0], [0.01], [0.5], [1.0], [3.0]])
    found = dispersion_m2_s(members, PUBLISHED_KLA_O2_PER_H * roots**3)
    assert found == pytest.approx(roots * [0.01, 0.03], rel=1e-6, abs=1e-12)
