"""The N₂ column against SciPy's BDF on the same grid, which is also a check of the kernels."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from benchmarks.timing import Row, median_s
from soft_sensors.compiled import Array
from soft_sensors.nitrogen import experiment
from soft_sensors.nitrogen.column import (
    AERATED_DISPERSION_M2_S,
    FEEDING_DISPERSION_M2_S,
    layer_depths_m,
)
from soft_sensors.nitrogen.gas import (
    KLA_N2_PER_O2,
    N2_IN_AIR,
    PUBLISHED_KLA_O2_PER_H,
    n2_saturation_mg_l,
)

LAYERS, MEMBERS, STEP_S, RTOL = 70, 64, 20.0, 1e-3
TEMPERATURE_C, STRIP_MIN, UPFLOW_M_H, RATE_MG_G_H = 13.5, 30.0, 4.0, 0.25
SWITCH_WIDTH_MG_L = 0.01  # BDF needs the tenfold transfer to set in smoothly


def by_bdf(rtol: float, layers: int = LAYERS) -> Array:
    """N₂ after stripping and feeding, by central differences and an analytic sparse Jacobian."""
    depth_m = layer_depths_m(experiment.DEPTH_M, layers)
    layer_m, saturation = 2 * depth_m[0], n2_saturation_mg_l(TEMPERATURE_C, depth_m)
    difference = sparse.eye_array(layers - 1, layers, k=1) - sparse.eye_array(layers - 1, layers)
    laplacian = sparse.csc_array(-(difference.T @ difference)) / layer_m**2
    mixing, kla = AERATED_DISPERSION_M2_S * laplacian, KLA_N2_PER_O2 * PUBLISHED_KLA_O2_PER_H / 3600

    def boost(n2: Array) -> Array:
        return 1 + 9 * np.clip((n2 - saturation) / SWITCH_WIDTH_MG_L, 0, 1)

    def jacobian(_: float, n2: Array) -> sparse.csc_array:
        switching = (n2 > saturation) & (n2 < saturation + SWITCH_WIDTH_MG_L)
        slope = boost(n2) + 9 * switching * (n2 - N2_IN_AIR * saturation) / SWITCH_WIDTH_MG_L
        return sparse.csc_array(mixing - sparse.diags_array(kla * slope))

    stripped = solve_ivp(
        lambda _, n2: mixing @ n2 + kla * boost(n2) * (N2_IN_AIR * saturation - n2),
        (0, 60 * STRIP_MIN),
        saturation,
        method="BDF",
        jac=jacobian,
        rtol=rtol,
    ).y[:, -1]

    rate = UPFLOW_M_H / 3600 / layer_m
    half, ends = np.full(layers - 1, 0.5), np.zeros(layers)
    ends[[0, -1]] = -0.5
    rising = np.diag(-half, -1) + np.diag(ends) + np.diag(half, 1)
    transport = sparse.csc_array(FEEDING_DISPERSION_M2_S * laplacian + rate * rising)
    in_bed = depth_m > experiment.DEPTH_M - experiment.BED_HEIGHT_M
    source = RATE_MG_G_H * experiment.BED_SOLIDS_G_L / 3600 * in_bed
    source[-1] += rate * N2_IN_AIR * float(n2_saturation_mg_l(TEMPERATURE_C, 0.0))
    fed = solve_ivp(
        lambda _, n2: transport @ n2 + source,
        (0, 60 * experiment.FEED_MIN),
        stripped,
        method="BDF",
        jac=transport,
        rtol=rtol,
    )
    return np.asarray(fed.y[:, -1], dtype=np.float64)


def by_kernel(members: int = MEMBERS, layers: int = LAYERS, step_s: float = STEP_S) -> Array:
    """The same by the product, which also carries nitrate and finds the smallest deficit."""
    return experiment.strip_and_feed(
        temperature_c=np.full(members, TEMPERATURE_C),
        strip_min=STRIP_MIN,
        upflow_m_h=UPFLOW_M_H,
        denitrification_mg_g_h=RATE_MG_G_H,
        layers=layers,
        step_s=step_s,
    ).after_feed_mg_l[:, 0]


def measure() -> list[Row]:
    """Errors are against BDF on a grid eight times as fine."""
    finest = 8 * LAYERS
    exact = by_bdf(1e-8, finest)

    def error_mg_l(profile: Array) -> float:
        return float(np.abs(profile - exact.reshape(profile.size, -1).mean(axis=1)).max())

    # BDF keeps its default tolerance; the kernel takes the cheapest grid that is as accurate.
    their_error = error_mg_l(by_bdf(RTOL))
    grids = [
        (layers, step_s) for layers in (LAYERS, 80, 112, 140) for step_s in (60, 30, 20, 10, 5)
    ]
    layers, step_s = min(
        (grid for grid in grids if error_mg_l(by_kernel(1, *grid)) <= their_error),
        key=lambda grid: grid[0] / grid[1],
    )
    ours_s = median_s(lambda: by_kernel(MEMBERS, layers, step_s), 21) / MEMBERS
    theirs_s = median_s(lambda: by_bdf(RTOL), 9)
    row = Row(
        work="N₂ column, 30 min of stripping and 60 of feeding, per member",
        measured=f"{1e6 * ours_s:.0f} µs ({layers} layers, {step_s} s)",
        baseline=f"SciPy BDF, sparse Jacobian, {LAYERS} layers: {1e3 * theirs_s:.1f} ms",
        result=(
            f"{theirs_s / ours_s:.0f} times faster; largest error "
            f"{error_mg_l(by_kernel(1, layers, step_s)):.3f} against {their_error:.3f} mg/L"
        ),
        aims={"200 times faster": theirs_s / ours_s >= 200},
    )
    return [row]
