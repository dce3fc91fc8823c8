"""The published column experiment: strip a saturated reactor, then feed it (van Dijk, §2.3.3)."""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.column import Column, aerate, layer_depths_m, stand
from soft_sensors.nitrogen.gas import KLA_N2_PER_O2, PUBLISHED_KLA_O2_PER_H, n2_saturation_mg_l

DEPTH_M = 7.0  # §2.2.1
BED_HEIGHT_M = 4.0  # §2.2.7
BED_SOLIDS_G_L = 17.5  # 10 g/L gathered in the bed
FEED_MIN = 60.0
_AMPLE_NITRATE_MG_L = 1e5  # the published model does not run out


@dataclass(frozen=True, slots=True, kw_only=True)
class ColumnProfiles:
    """Profiles as [layer, member], and the deficit by member."""

    depth_m: Array
    after_strip_mg_l: Array
    after_feed_mg_l: Array
    min_bed_deficit_mg_l: Array


def strip_and_feed(
    *,
    temperature_c: Array | float,
    strip_min: float,
    upflow_m_h: float,
    denitrification_mg_g_h: float,
    layers: int = 140,
    step_s: float = 5.0,
) -> ColumnProfiles:
    """Run the experiment, for one member per temperature given."""
    temperatures_c = np.atleast_1d(np.asarray(temperature_c, dtype=np.float64))
    depth_m = layer_depths_m(DEPTH_M, layers)
    saturated = n2_saturation_mg_l(temperatures_c, depth_m[:, np.newaxis])
    column = Column(
        depth_m=DEPTH_M,
        temperature_c=temperatures_c,
        n2_mg_l=saturated,
        nitrate_mg_l=np.full_like(saturated, _AMPLE_NITRATE_MG_L),
    )
    if steps := math.ceil(60 * strip_min / step_s):
        kla_per_h = KLA_N2_PER_O2 * PUBLISHED_KLA_O2_PER_H
        column = aerate(
            column, steps=steps, step_s=60 * strip_min / steps, kla_n2_per_h=kla_per_h
        ).column
    bed_top_m, steps = DEPTH_M - BED_HEIGHT_M, math.ceil(60 * FEED_MIN / step_s)
    fed = stand(
        column,
        steps=steps,
        step_s=60 * FEED_MIN / steps,
        upflow_m_h=upflow_m_h,
        denitrification_mg_g_h=denitrification_mg_g_h,
        solids_g_l=BED_SOLIDS_G_L * np.clip((depth_m - bed_top_m) / column.layer_m + 0.5, 0, 1),
        bed_top_m=bed_top_m,
        influent_nitrate_mg_l=_AMPLE_NITRATE_MG_L,
    )
    return ColumnProfiles(
        depth_m=depth_m,
        after_strip_mg_l=column.n2_mg_l,
        after_feed_mg_l=fed.column.n2_mg_l,
        min_bed_deficit_mg_l=fed.bed_deficit_mg_l.min(axis=0),
    )
