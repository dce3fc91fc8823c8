"""Whether a series of weighings shows a loss, by the measurements alone."""

from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array

_WINDOW_D = 30.0  # before the last weighing; assumed
_LEAST_SPAN_D = 1.0  # samples of one day repeat each other


class Trend(NamedTuple):
    """A straight line through ln(mass), by least squares."""

    days: float
    fall: float  # of ln(mass), over those days
    fall_sd: float

    @property
    def lost(self) -> float:
        """As a share of what there was."""
        return float(-np.expm1(-self.fall))

    @property
    def fall_per_d(self) -> float:
        """Of ln(mass)."""
        return self.fall / self.days


def trend_of(
    days: Array, levels: Array, errors: Array, window_d: float = _WINDOW_D
) -> Trend | None:
    """Over the last days of these ln(masses), or back to the one before if that is older."""
    earlier_d = days[days <= days.max(initial=-np.inf) - _LEAST_SPAN_D]
    if not earlier_d.size:
        return None
    used = days >= min(days.max() - window_d, earlier_d.max())
    days, weights = days[used], errors[used] ** -2.0
    apart_d, span_d = days - np.average(days, weights=weights), float(np.ptp(days))
    information = float(weights @ apart_d**2)
    slope = float((weights * apart_d) @ levels[used]) / information
    return Trend(span_d, -slope * span_d, span_d / information**0.5)
