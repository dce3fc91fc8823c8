"""Oxygen transfer, from how DO answers a change of airflow."""

import math

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.reaction_air import OXYGEN_HALF_MG_L

PROBE_RESPONSE_MIN = 1.0  # assumed; of a fouled optical probe
MIN_TRANSFER_POINTS = 12


def fit_transfer(
    oxygen_mg_l: Array, nominal_kla_per_h: Array, saturation_mg_l: float
) -> tuple[float, float] | None:
    """True over nominal kLa and its relative error, from minute values around a change of airflow.

    Fits the oxygen balance, integrated so that noise is not differentiated:
    DO = DO₀ + factor ∫ kLa (saturation − DO) − uptake ∫ DO / (K + DO).
    """
    if oxygen_mg_l.size < MIN_TRANSFER_POINTS or not np.isfinite(oxygen_mg_l).all():
        return None
    level = np.maximum((oxygen_mg_l[1:] + oxygen_mg_l[:-1]) / 2, 0.0)
    # The probe shows a change of airflow late, and would otherwise make it look weak.
    lag = math.exp(-1 / PROBE_RESPONSE_MIN)
    change = nominal_kla_per_h[:-1] - nominal_kla_per_h[0]
    response = (1 - lag) * lag ** np.arange(change.size)
    felt = nominal_kla_per_h[0] + np.convolve(change, response)[: change.size]
    supplied = np.cumsum(felt * (saturation_mg_l - level)) / 60
    consumed = np.cumsum(level / (OXYGEN_HALF_MG_L + level)) / 60
    design = np.column_stack([supplied, -consumed, np.ones(level.size)])
    if not np.isfinite(design).all() or np.linalg.cond(design) > 1e5:
        return None
    inverse = np.linalg.inv(design.T @ design)
    fitted = inverse @ design.T @ oxygen_mg_l[1:]
    residual = oxygen_mg_l[1:] - design @ fitted
    if fitted[0] <= 0 or fitted[1] <= 0:
        return None
    error = math.sqrt(residual @ residual / (level.size - 3) * inverse[0, 0])
    return float(fitted[0]), error / float(fitted[0])
