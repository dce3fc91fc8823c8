"""The calibration as an engineer would recognise it."""

import math

import numpy as np

from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.ensemble import Z_90
from soft_sensors.nitrogen.priors import REFERENCE_C, Constant, bed_height_share, slopes_of
from twin.config.reactor import Assumptions
from twin.views import Learned

_ALSO = {Constant.BED_HEIGHT: ("blanket", "dip"), Constant.NITRATE_BIAS: ("floor",)}  # teach these


def learned_values(
    calibration: Calibration, assume: Assumptions, nominal_kla_per_h: float
) -> list[Learned]:
    """Each constant that has a meaning on the plant, beside where it started."""
    rate = assume.denitrification_mg_g_h
    basis = "what the dip gives" if assume.bed_height_m else "the settling model"
    shown = (
        (f"Denitrification in the bed at {REFERENCE_C} °C", "mg/g/h", rate, "nitrate"),
        (
            f"Oxygen transfer in stripping at {REFERENCE_C} °C",
            "1/h",
            nominal_kla_per_h,
            "oxygen",
        ),
        (f"Bed height, against {basis}", "%", 100.0, "turbidity"),
        ("Degassing threshold, shift from its starting value", "mg/L", 0.0, "turbidity"),
        ("Bias of the nitrate probe", "mg N/L", 0.0, "nitrate"),
        ("Lag of the ammonium analyser", "min", assume.analyser_lag_min, "lag"),
    )
    factors = (Constant.DENITRIFICATION, Constant.KLA, Constant.BED_HEIGHT)
    views = []
    for constant, (name, unit, prior, kind) in zip(
        (*factors, Constant.THRESHOLD, Constant.NITRATE_BIAS, Constant.LAG), shown, strict=True
    ):
        sd = math.sqrt(calibration.belief.variance_of(slopes_of(constant)))
        ends = calibration.belief.mean[constant] + np.array([0, -Z_90, Z_90]) * sd
        if constant is Constant.BED_HEIGHT:
            ends *= bed_height_share(assume.bed_height_m is not None)
        ends = prior * np.exp(ends) if constant in factors else prior + ends
        value, low, high = (np.maximum(ends, 0) if constant is Constant.LAG else ends).tolist()
        cycles = max(calibration.cycles[each] for each in (kind, *_ALSO.get(constant, ())))
        views.append(
            Learned(
                name=name,
                unit=unit,
                prior=prior,
                value=value,
                low=low,
                high=high,
                cycles=cycles,
            )
        )
    return views
