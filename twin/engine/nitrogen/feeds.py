"""What the N₂ estimator takes from a finished feed, and from a finished reaction."""

import math
from collections.abc import Mapping
from datetime import tzinfo

import numpy as np

from soft_sensors.nitrogen.ensemble import FeedDeficit
from soft_sensors.nitrogen.hindcast import Hindcast
from soft_sensors.nitrogen.observations import Prediction
from twin.engine.cycle_data import CycleData, air_pressure_pa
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
    feed = PastFeed(
        start_s=data.cycle.start_s,
        promised=_promised(stripped, data.reactor.stripping.risk_pct),
        wet=effluent.wet,
        manned=is_manned(data.cycle.start_s, zone),
        turbidity=effluent.sign,
        bed_ln=_bed_ln(past, data.cycle.start_s),
        margin=Prediction.of(deficit_mg_l - members.threshold_mg_l, past.setting),
    )
    return feed, deficit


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
    advised_min, actual_min, risk_pct = (
        value if isinstance(value := values.get(name), float) else math.nan
        for name in ("strip_advice_min", "strip_actual_min", "degassing_risk_pct")
    )
    return (
        (values.get("plan_status") == "ok" and bool(values.get("plan_followed")))
        or (values.get("strip_status") == "ok" and abs(actual_min - advised_min) <= 1)
        or risk_pct <= accepted_pct
    )
