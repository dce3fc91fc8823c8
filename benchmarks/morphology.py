"""Growing one aggregate, and the substrate solution that takes most of that time."""

import tracemalloc

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.timing import Row, median_s
from soft_sensors.compiled import Array
from soft_sensors.models.morphology import flow, hydraulic_layer
from soft_sensors.models.morphology.aggregate import Aggregate, grow_aggregate
from soft_sensors.models.morphology.conditions import BatchFeeding
from soft_sensors.models.morphology.substrate import Surroundings, solve_substrate
from soft_sensors.models.morphology.trials import Trial

AIM_S = 60.0


def _from_scratch(trial: Trial) -> Aggregate:
    """As a single command does it: no flow field is known yet."""
    flow._solve_rung.cache_clear()
    hydraulic_layer.surface_gradient.cache_clear()
    return grow_aggregate(trial)


def _uniform_uptake(aggregate: Aggregate) -> float:
    """The baseline: fine cells throughout the stagnant layer, Newton's method and SuperLU."""
    parameters, border = aggregate.trial.parameters, aggregate.substrate.border
    kinetics, bulk = parameters.kinetics, aggregate.trial.environment.substrate_mg_l
    pad = int(border.radius)
    density = np.pad(aggregate.biomass_mg_l, pad)
    x, y = np.indices(density.shape) - pad
    inside = (np.hypot(x - border.x, y - border.y) < border.radius).ravel()
    half = 0.5 / np.where(density > 0, parameters.diffusivity_ratio, 1.0).ravel()
    line = sparse.eye_array(len(density), format="csr")
    step = line[1:] - line[:-1]
    faces = sparse.vstack([sparse.kron(step, line), sparse.kron(line, step)], format="csr")
    links = 1 / np.asarray(abs(faces) @ half)
    diffusion = (faces.T @ sparse.diags_array(links) @ faces).tocsr()[inside]
    inflow, diffusion = -diffusion @ (bulk * ~inside), diffusion[:, inside]
    capacity = kinetics.max_uptake_per_s * density.ravel()[inside]
    scaled = capacity * (parameters.cell_um * 1e-6) ** 2 / kinetics.water_diffusivity_m2_s
    substrate: Array = np.zeros(inflow.size)
    while True:
        saturation = kinetics.half_saturation_mg_l + substrate
        slope = sparse.diags_array(scaled * kinetics.half_saturation_mg_l / saturation**2)
        factors = splu(sparse.csc_array(diffusion + slope), permc_spec="MMD_AT_PLUS_A")
        previous = substrate
        substrate = factors.solve(inflow - scaled * (substrate / saturation) ** 2)
        if np.all((np.abs(substrate - previous) < 0.02 * saturation)[capacity > 0]):
            return float(capacity @ (substrate / (kinetics.half_saturation_mg_l + substrate)))


def _graded_uptake(aggregate: Aggregate) -> float:
    parameters = aggregate.trial.parameters
    surroundings = Surroundings(
        border=aggregate.substrate.border,
        bulk_mg_l=aggregate.trial.environment.substrate_mg_l,
        film_m=np.zeros_like,
    )
    field = solve_substrate(
        aggregate.biomass_mg_l,
        surroundings,
        cell_m=parameters.cell_um * 1e-6,
        kinetics=parameters.kinetics,
        diffusivity_ratio=parameters.diffusivity_ratio,
    )
    return float(field.uptake_mg_l_s.sum())


def _growth_row(work: str, trial: Trial) -> Row:
    seconds = median_s(lambda: _from_scratch(trial), repeats=1)
    tracemalloc.start()
    aggregate = _from_scratch(trial)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return Row(
        work=work,
        measured=f"{seconds:.1f} s, {peak_mb:.0f} MB of arrays",
        baseline="none; the paper gives no time",
        result=f"biomass balances within {abs(aggregate.balance_error):.0e}",
        aims={f"under {AIM_S:.0f} s": seconds < AIM_S},
    )


def _substrate_row(shear_per_s: float) -> Row:
    aggregate = grow_aggregate(Trial.at_rt(0.02, shear_per_s=shear_per_s))
    graded_s = median_s(lambda: _graded_uptake(aggregate))
    uniform_s = median_s(lambda: _uniform_uptake(aggregate), repeats=3)
    gap = abs(_graded_uptake(aggregate) / _uniform_uptake(aggregate) - 1)
    return Row(
        work=f"Substrate in and around a 0.5 mm floc, shear {shear_per_s:g}/s",
        measured=f"{1000 * graded_s:.0f} ms",
        baseline=f"uniform 10 µm grid with SuperLU: {1000 * uniform_s:.0f} ms",
        result=f"{uniform_s / graded_s:.1f} times as fast, uptake within {100 * gap:.1f} %",
        aims={"faster than the baseline": graded_s < uniform_s, "uptake within 2 %": gap < 0.02},
    )


def measure() -> list[Row]:
    """Flocs are the slow case: they take the most steps."""
    return [
        _growth_row("One 0.5 mm aggregate at RT 0.02, flow included", Trial.at_rt(0.02)),
        _growth_row(
            "One 0.5 mm aggregate fed in batches from RT 0.02, flow included",
            Trial.at_rt(0.02, batch=BatchFeeding()),
        ),
        _substrate_row(200),
    ]
