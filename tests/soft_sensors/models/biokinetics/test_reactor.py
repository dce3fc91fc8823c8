import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import biokinetics, biokinetics_scipy
from soft_sensors.models.biokinetics import GranuleReactor, Granules, Kinetics, amounts
from soft_sensors.models.biokinetics.experiments import Experiment, run_cycle, start
from soft_sensors.models.biokinetics.granules import DIFFUSIVITY_M2_S
from soft_sensors.models.biokinetics.solver import diffuse
from soft_sensors.models.biokinetics.stoichiometry import (
    CONTENT,
    NH4,
    PROCESSES,
    SA,
    STOICHIOMETRY,
    STRUCTURE,
    XPHA,
)

INERT = amounts(inert=50_000)


def tank(contents, g_l=8.0, **granule_options):
    granules = Granules(diameters_um=(1000.0,), **granule_options)
    profiles = np.tile(contents[:, None, None], (1, granules.shells, 1))
    return GranuleReactor(
        granules,
        np.array([g_l]),
        profiles,
        kinetics=Kinetics(),
        temperature_c=20,
        depth_m=6,
        dispersion_m2_s=1e-4,
    )


def test_every_process_conserves_cod_nitrogen_and_phosphorus():
    assert STOICHIOMETRY.shape == (19, 14)
    assert np.abs(STOICHIOMETRY @ CONTENT.T).max() < 1e-12


# Carver (2020), Appendix A, which is rounded to two or three digits.
@pytest.mark.parametrize(
    ("process", "published"),
    [
        (
            "growth on fermentables",
            amounts(
                oxygen=-0.6, fermentable=-1.6, ammonium=-0.022, phosphate=-0.004, heterotrophs=1
            ),
        ),
        (
            "anoxic polyphosphate storage",
            amounts(n2=0.07, nitrate=-0.07, phosphate=-1, polyphosphate=1, pha=-0.2),
        ),
        (
            "nitrifier growth",
            amounts(oxygen=-18, ammonium=-4.24, nitrate=4.17, phosphate=-0.02, nitrifiers=1),
        ),
        ("PAO lysis", amounts(ammonium=0.031, phosphate=0.01, inert=0.1, slow=0.9, pao=-1)),
    ],
)
def test_closed_matrix_agrees_with_the_thesis(process, published):
    assert STOICHIOMETRY[PROCESSES.index(process)] == pytest.approx(published, rel=0.003)


@pytest.mark.parametrize(
    "experiment",
    [
        Experiment(),
        Experiment(wasting=True, particles_mg_l=300, anoxic_min=30, clear_nitrate=True, step_s=180),
    ],
)
def test_balances_close_over_a_cycle(experiment):
    reactor = start(experiment)
    before = reactor.inventory()
    run_cycle(reactor, experiment)
    lost = CONTENT @ (reactor.inventory() - before - reactor.ledger.net)
    assert np.abs(lost / (CONTENT @ reactor.ledger.fed)).max() < 1e-9
    assert reactor.cells[STRUCTURE].sum(axis=0) == pytest.approx(50_000)
    assert min(reactor.cells.min(), reactor.water.min()) > -0.05


@pytest.mark.parametrize("thiele", [0.5, 3.0, 10.0])
def test_first_order_uptake_matches_the_analytic_sphere(thiele):
    granules = Granules(diameters_um=(2000.0,), shells=60)
    radius_m, diffusivity = 1e-3, DIFFUSIVITY_M2_S[SA]
    rate_per_s, inside = diffusivity * (thiele / radius_m) ** 2, np.empty(60)
    conductance = granules.conductance_per_s(20, 0, bed=False)[SA].ravel()
    nothing = np.zeros(60)  # without storage the step gives the steady state
    uptake = np.full(60, rate_per_s)
    diffuse(
        inside,
        np.ones(1),
        nothing,
        uptake,
        conductance,
        granules.shell_share,
        np.zeros(1),
        0.0,
        0.0,
    )

    # In still water the Sherwood number is 2, so the Biot number is 1.
    surface = 1 / (1 + (thiele / math.tanh(thiele) - 1))
    r = granules.centres
    assert inside == pytest.approx(
        surface * np.sinh(thiele * r) / (r * math.sinh(thiele)), abs=3e-4
    )
    effectiveness = 3 * (thiele / math.tanh(thiele) - 1) / thiele**2
    assert granules.shell_share @ inside == pytest.approx(surface * effectiveness, rel=1e-3)


def test_pha_storage_runs_at_its_published_rate_and_stops_at_its_ceiling():
    reactor = tank(INERT + amounts(pao=1000, polyphosphate=340, acetate=2000))
    for _ in range(30):
        reactor.stir(60)
    assert reactor.cells[XPHA].mean() == pytest.approx(3 * 1000 / 48, rel=0.08)  # less two Monods
    for _ in range(600):
        reactor.stir(60)
    assert reactor.cells[XPHA].mean() == pytest.approx(500, rel=0.01)


def test_adsorption_lowers_the_dissolved_ammonium():
    reactor = tank(INERT, adsorbed_per_dissolved=2.0)
    reactor.exchange(0.25, amounts(ammonium=40))
    for _ in range(60):
        reactor.stir(60)
    assert reactor.water[NH4, 0] == pytest.approx(10 / (1 + 0.16 * 2), rel=1e-4)


def test_a_fed_front_moves_and_spreads_as_in_the_dispersion_equation():
    reactor, layers = tank(INERT, g_l=1e-6), 60
    for _ in range(60):
        reactor.stand(60, np.full((1, layers), 1e-6), 3.0, amounts(ammonium=1))
    heights_m = 6 - (np.arange(layers) + 0.5) * 0.1
    analytic = [math.erfc((z - 3) / math.sqrt(4 * 1e-4 * 3600)) / 2 for z in heights_m]
    assert reactor.water[NH4] == pytest.approx(analytic, abs=0.01)  # the formula has no inlet


def test_practical_steps_agree_with_short_ones():
    coarse = Experiment(step_s=60, layers=10)
    cycles = [run_cycle(start(e), e) for e in (coarse, replace(coarse, step_s=10))]
    assert cycles[0].stored_pha_mg_l == pytest.approx(cycles[1].stored_pha_mg_l, rel=0.05, abs=0.2)
    assert cycles[0].water[-1] == pytest.approx(cycles[1].water[-1], abs=0.3)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda: Kinetics(oxygen_g_m3=0),
        lambda: Kinetics(hydrolysis=math.nan),
        lambda: Granules(diameters_um=()),
        lambda: tank(INERT, g_l=40),
        lambda: tank(INERT).stir(600),
        lambda: tank(INERT).exchange(0.9, amounts()),
        lambda: tank(INERT).stand(60, np.full((1, 10), 3.0)),
    ],
)
def test_impossible_input_is_refused(wrong):
    with pytest.raises(ValueError, match=r"must|cannot"):
        wrong()


def test_the_kernels_converge_to_scipys_solution_of_the_same_equations():
    case = replace(biokinetics.case(layers=8), dispersion_m2_s=3e-4, aerate_s=7200)
    reference = biokinetics_scipy.cycle(case, rtol=1e-4)
    errors = [np.abs(biokinetics.cycle(case, step_s) - reference).max() for step_s in (60, 3)]
    assert errors[1] < errors[0] / 15  # first order: a step 20 times shorter
    assert errors[1] < 0.005 * reference.max()
