"""What is expected of the sludge: the model's course, as far as this plant bears it out."""

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.sizes.discrepancy import DRIFT_MEMORY_D, LEVEL_SD_PER_ROOT_D
from soft_sensors.sizes.lookahead import Projection
from twin.engine.sludge.decline import Decline
from twin.engine.sludge.summary import band, widened
from twin.views import Band, Outlook

# The interval reaches this share of the model's change: the prior trust's 5 % quantile for flocs.
_TURN = -1 / 3


def outlook_of(course: Projection, trust: float, decline: Decline) -> Outlook:
    """The trusted share of the model's change, or else a loss that goes on and fades."""
    shares_pct = 100 * course.granules_g_l / course.mlss_g_l
    fading_d = -DRIFT_MEMORY_D * np.expm1(-course.day / DRIFT_MEMORY_D)
    mlss_per_d = decline.fall_per_d("mlss", "probe")

    # Flocs come and go within weeks, for reasons that the model leaves out.
    unrest = (1 - shares_pct[0].mean() / 100) * LEVEL_SD_PER_ROOT_D * np.sqrt(fading_d)

    def expected(modelled: Band, fall_per_d: float, sd: Array | float = 0.0) -> Band:
        tempered = widened(_tempered(modelled, trust), sd, 1e-9)
        if not decline.suspected:
            return tempered
        return _falling(tempered, np.exp(-max(fall_per_d, 0.0) * fading_d), shown=decline.shown)

    shares = expected(band(shares_pct.T), decline.fall_per_d("granules") - mlss_per_d)
    return Outlook(
        day=course.day,
        mlss_g_l=expected(band(course.mlss_g_l.T), mlss_per_d, unrest),
        granule_fraction_pct=shares | {"high": np.minimum(shares["high"], 100.0)},
        d50_um=expected(
            band(course.d50_um.T, median=True), decline.fall_per_d("large") - mlss_per_d
        ),
    )


def _tempered(course: Band, trust: float) -> Band:
    """Closer to "no change". The interval holds the model's course, a stall and a small turn."""
    start, low, high = course["mid"][0], course["low"], course["high"]
    turned = (np.maximum(course["mid"], 1e-9) / max(start, 1e-9)) ** _TURN
    return Band(
        mid=start + trust * (course["mid"] - start),
        low=np.minimum(low, low[0] * np.minimum(turned, 1.0)),
        high=np.maximum(high, high[0] * np.maximum(turned, 1.0)),
    )


def _falling(course: Band, left: Array, *, shown: bool) -> Band:
    """With a loss that leaves this share. Unless it is `shown`, the estimate stands still."""
    mid, low = course["mid"], course["low"]
    return Band(
        mid=np.minimum(mid, mid[0] * (left if shown else 1.0)),
        low=np.minimum(low, low[0] * left),
        high=course["high"],
    )
