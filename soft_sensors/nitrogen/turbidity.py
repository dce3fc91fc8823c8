"""Whether effluent turbidity over one feed shows degassing (van Dijk 2022, Figure 2.3).

Every feed opens with a bump, as the weirs are flushed, and then clears. Degassing does not clear:
turbidity stays high or climbs. Rain also lifts it, by hydraulics, so there it must climb as well.
The limits below are assumed.
"""

from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.small import median, quantiles

# Between these lies a plant's own level, until that is known. The stripped batch averaged 4.9, and
# Utrecht's solids were three times as high without scum baffles as with them (§2.3.6).
USUAL_RANGE_FNU = (6.0, 14.0)
MIN_POINTS = 12
BUMP_SHARE = 0.35  # of the feed; the bump peaks at about a quarter
LATE_SHARE = 0.2
CLEAR_FACTOR, CLEAR_MARGIN_FNU = 1.3, 1.5
RAISED_FACTOR, RAISED_MARGIN_FNU = 1.6, 3.0
CLIMBING_FACTOR = 1.3
FALLING_FACTOR = 0.7


@dataclass(frozen=True, slots=True)
class Verdict:
    """`degassing` is None where the trace does not tell."""

    degassing: bool | None
    late_fnu: float


def judge_feed(turbidity_fnu: Array, *, usual_fnu: float | None = None, rain: bool) -> Verdict:
    """Judge evenly spaced values over one feed, against the usual late level in such weather."""
    count = turbidity_fnu.size
    late_from = count - max(3, round(LATE_SHARE * count))
    middle, late = turbidity_fnu[round(BUMP_SHARE * count) : late_from], turbidity_fnu[late_from:]
    if count < MIN_POINTS or min(np.isfinite(part).mean() for part in (middle, late)) < 0.6:
        return Verdict(None, np.nan)
    middle, late_fnu = middle[np.isfinite(middle)], median(late[np.isfinite(late)])
    middle_fnu, trough_fnu = quantiles(middle, [0.5, 0.2])
    least_fnu, most_fnu = USUAL_RANGE_FNU if usual_fnu is None else (usual_fnu, usual_fnu)
    if late_fnu <= CLEAR_FACTOR * least_fnu + CLEAR_MARGIN_FNU:
        return Verdict(False, late_fnu)
    sustained = late_fnu > (CLIMBING_FACTOR * trough_fnu if rain else FALLING_FACTOR * middle_fnu)
    if late_fnu > RAISED_FACTOR * most_fnu + RAISED_MARGIN_FNU and sustained:
        return Verdict(True, late_fnu)
    return Verdict(None, late_fnu)
