"""What the N₂ estimator takes from a finished feed, and from a finished reaction."""

import math
from collections.abc import Mapping
from datetime import tzinfo

import numpy as np

from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.ensemble import STRUCTURAL_SD_MG_L, Z_90, FeedDeficit
from soft_sensors.nitrogen.hindcast import Hindcast
from soft_sensors.nitrogen.observations import Prediction
from twin.engine.cycle_data import CycleData, air_pressure_pa
from twin.engine.nitrogen.certainty import risk_z
from twin.engine.nitrogen.gas import GasCheck, gas_at
from twin.engine.nitrogen.ledger import PastFeed, PastSettling
from twin.engine.nitrogen.looks import is_manned
from twin.engine.nitrogen.turbidity import Effluent
from twin.records import Value


def past_feed(
    data: CycleData, past: Hindcast, effluent: Effluent, stripped: Mapping[str, Value], zone: tzinfo
) -> tuple[PastFeed, FeedDeficit] | None:
    """The feed that has just ended. `stripped` is the record of the cycle before it."""
    if (deficit_mg_l := past.feed_deficit_mg_l) is None:
        return None
    members = past.setting.members
    deficit = FeedDeficit.of(deficit_mg_l, members)
    margin = Prediction.of(deficit_mg_l - members.threshold_mg_l, past.setting)
    ahead_mg_l, ahead_sd_mg_l = _ahead_mg_l(stripped, deficit, margin, past.setting.belief)
    feed = PastFeed(
        start_s=data.cycle.start_s,
        promised=_promised(stripped, data.reactor.stripping.risk_pct),
        wet=effluent.wet,
        manned=is_manned(data.cycle.start_s, zone),
        turbidity=effluent.sign,
        bed_ln=_bed_ln(past, data.cycle.start_s),
        ahead_mg_l=ahead_mg_l,
        ahead_sd_mg_l=ahead_sd_mg_l,
        margin=margin,
    )
    return feed, deficit


def _ahead_mg_l(
    stripped: Mapping[str, Value], found: FeedDeficit, margin: Prediction, belief: Belief
) -> tuple[float, float]:
    """The shift and the further doubt with which this margin gives the risk of its advice."""
    mg_l, high_mg_l, risk_pct = _numbers(
        stripped, "n2_deficit_mg_l", "n2_deficit_high_mg_l", "strip_advice_risk_pct"
    )
    variance = ((high_mg_l - mg_l) ** 2 - (found.high_mg_l - found.mg_l) ** 2) / Z_90**2
    if not math.isfinite(variance + risk_pct):
        return 0.0, 0.0
    sd_mg_l = math.sqrt(max(variance, 0.0))
    whole_mg_l = math.hypot(margin.sd(belief), STRUCTURAL_SD_MG_L, sd_mg_l)
    return -risk_z(risk_pct) * whole_mg_l - margin.mean(belief), sd_mg_l


def _numbers(values: Mapping[str, Value], *names: str) -> list[float]:
    return [value if isinstance(value := values.get(name), float) else math.nan for name in names]


def _bed_ln(past: Hindcast, feed_s: float) -> float:
    """The hindcast has the bed as it is now believed to be, and ends with the feed."""
    frames = past.frames[-1]
    heights_m = np.interp([feed_s, past.time_s], frames.time_s, frames.bed_height_m)
    return float(np.log(heights_m / past.setting.bed.height_factor).mean())


def past_settling(
    data: CycleData, past: Hindcast, feed_s: float, gas: GasCheck | None
) -> PastSettling:
    """The water that settles until about `feed_s`, for a reading by hand that may still come."""
    return PastSettling(
        start_s=data.time_s,
        until_s=feed_s,
        temperature_c=data.batch.temperature_c,
        air_pa=air_pressure_pa(data)[0],
        probed=gas is not None and not gas.suspect,
        gas=gas_at(past.probed_mg_l, past.setting),
    )


def _promised(values: Mapping[str, Value], accepted_pct: float) -> bool:
    """Whether the cycle followed advice that was `ok`, or was run as safely without it."""
    advised_min, actual_min, risk_pct = _numbers(
        values, "strip_advice_min", "strip_actual_min", "degassing_risk_pct"
    )
    return (
        (values.get("plan_status") == "ok" and bool(values.get("plan_followed")))
        or (values.get("strip_status") == "ok" and abs(actual_min - advised_min) <= 1)
        or risk_pct <= accepted_pct
    )
