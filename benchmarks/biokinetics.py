"""Granule biokinetics beside SciPy, and two reactor-years of the virtual plant."""

import time

import numpy as np

from benchmarks import biokinetics_scipy
from benchmarks.biokinetics_scipy import Case
from benchmarks.timing import Row, median_s
from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import GranuleReactor, Granules, Kinetics, amounts
from soft_sensors.models.biokinetics.stoichiometry import STRUCTURE, XI
from twin.parallel import run_tasks
from twin.simulation.virtual_plant import PLANTS, VirtualPlant

_STEP_S, _SHORT_STEPS_S = 60.0, (30.0, 20.0, 15.0, 10.0, 7.5, 6.0, 5.0, 2.0, 1.0)
_REFERENCE_RTOL = 1e-5
_TOLERANCES = (0.5, 0.2, 0.1, 0.03, 0.01, 0.003)
_START_S, _YEAR_S = 1_735_689_600.0, 365 * 86_400.0


def case(layers: int = 20) -> Case:
    """The virtual plant's grid: four sizes of six shells, segregated in the lower half."""
    granules = Granules(diameters_um=(120.0, 420.0, 1000.0, 2000.0), shells=6)
    active = amounts(heterotrophs=6000, pao=10_000, nitrifiers=500, polyphosphate=1500, slow=500)
    profiles = active[:, None, None] * np.exp(-granules.depth_um / 250)
    profiles[XI] = 50_000 - profiles[STRUCTURE].sum(axis=0)
    profiles += amounts(oxygen=0.1, ammonium=1, nitrate=5, phosphate=2)[:, None, None]
    depth = (np.arange(layers) + 0.5) / layers
    bed = np.maximum(0.3 - np.abs(depth - np.array([[0.6], [0.7], [0.8], [0.9]])), 0) * (
        depth > 0.5
    )
    return Case(
        granules=granules,
        profiles=profiles,
        solids_g_l=np.array([[1.3], [1.0], [2.5], [3.2]]) * bed / bed.mean(axis=1, keepdims=True),
        influent=amounts(acetate=60, fermentable=100, ammonium=50, phosphate=20),
    )


def cycle(case: Case, step_s: float = _STEP_S) -> Array:
    """As `biokinetics_scipy.cycle`, with the project's kernels."""
    reactor = GranuleReactor(
        case.granules,
        case.solids_g_l.mean(axis=1),
        case.profiles,
        kinetics=Kinetics(),
        temperature_c=20.0,
        depth_m=case.depth_m,
        dispersion_m2_s=case.dispersion_m2_s,
    )
    water = []
    for time_s in np.arange(step_s, case.feed_s + case.aerate_s + 1, step_s).tolist():
        if time_s <= case.feed_s:
            reactor.stand(step_s, case.solids_g_l, case.upflow_m_h, case.influent)
        else:
            reactor.stir(step_s, case.kla_per_h, case.saturation_g_m3)
        if time_s % case.output_s == 0:
            water.append(reactor.mean_water())
    return np.array(water)


def _against_scipy() -> list[Row]:
    example = case()
    reference = biokinetics_scipy.cycle(example, _REFERENCE_RTOL)

    def error_mg_l(water: Array) -> float:
        return float(np.sqrt(np.mean((water - reference) ** 2)))

    ours_mg_l = error_mg_l(cycle(example))
    trials = []
    for rtol in _TOLERANCES:
        began = time.process_time()
        trial_mg_l = error_mg_l(biokinetics_scipy.cycle(example, rtol))
        trials.append((trial_mg_l > ours_mg_l, time.process_time() - began, rtol, trial_mg_l))
    *_, rtol, theirs_mg_l = min(trials)  # the fastest that is at least as accurate
    theirs_s = median_s(lambda: biokinetics_scipy.cycle(example, rtol), repeats=3)

    def row(work: str, step_s: float, aim: str) -> Row:
        ours_s = median_s(lambda: cycle(example, step_s), repeats=21)
        return Row(
            work=work,
            measured=f"{1000 * ours_s:.1f} ms, in steps of {step_s:g} s",
            baseline=f"SciPy `solve_ivp` (BDF, sparse Jacobian) at its fastest setting that is no "
            f"worse than steps of {_STEP_S:g} s, rtol {rtol:g}: {theirs_s:.2f} s",
            result=f"{theirs_s / ours_s:.0f} times faster; RMS error of the solutes "
            f"{error_mg_l(cycle(example, step_s)):.3f} against {theirs_mg_l:.3f} mg/L",
            aims={f"30 times faster {aim}": theirs_s / ours_s >= 30},
        )

    short_s = next(s for s in _SHORT_STEPS_S if error_mg_l(cycle(example, s)) <= theirs_mg_l)
    return [
        row("Granule biokinetics, a cycle (4 sizes, 6 shells, 20 layers)", _STEP_S, "as it is run"),
        row(
            "Granule biokinetics, a cycle in steps short enough to be as accurate as SciPy",
            short_s,
            "at equal accuracy",
        ),
    ]


def reactor_year(plant: str) -> int:
    """Everything included: sensors, N₂, granule sizes and the lab. Returns the cycles run."""
    reactor = VirtualPlant(PLANTS[plant], seed=0, start_s=_START_S).reactors["R1"]
    while reactor.time_s < _START_S + _YEAR_S:
        reactor.run_cycle()
    return len(reactor.truth)


def _two_reactor_years() -> Row:
    began = time.perf_counter()
    cycles = sum(run_tasks(reactor_year, ["low-oxygen", "ammonium-ended"], workers=2))
    took_s = time.perf_counter() - began
    return Row(
        work="Virtual plant, two reactor-years on two cores (one run)",
        measured=f"{took_s:.0f} s",
        baseline="none",
        result=f"{cycles} cycles; the grid's error is on the virtual plant's validation page",
        aims={"at most 20 minutes": took_s <= 1200},
    )


def measure() -> list[Row]:
    """The kernel is of first order, so its lead shrinks as more accuracy is asked for."""
    return [*_against_scipy(), _two_reactor_years()]
