"""What the N₂ estimator takes from a finished feed, and from a finished reaction."""

import math
from collections.abc import Mapping

from soft_sensors.nitrogen.ensemble import FeedDeficit
from soft_sensors.nitrogen.hindcast import Hindcast
from soft_sensors.nitrogen.observations import EffluentVerdict, Observation, Prediction
from twin.engine.cycle_data import CycleData, air_pressure_pa
from twin.engine.nitrogen.evidence import PastFeed, PastSettling
from twin.engine.nitrogen.gas import GasCheck, gas_at
from twin.engine.nitrogen.turbidity import Effluent
from twin.records import Value


def past_feed(
    data: CycleData, past: Hindcast, effluent: Effluent, stripped: Mapping[str, Value]
) -> tuple[PastFeed, FeedDeficit] | None:
    """The feed that has just ended. `stripped` is the record of the cycle before it."""
    if (deficit_mg_l := past.feed_deficit_mg_l) is None:
        return None
    members = past.setting.members
    deficit = FeedDeficit.of(deficit_mg_l, members)
    feed = PastFeed(
        start_s=data.cycle.start_s,
        risk_pct=deficit.risk_pct,
        promised=_promised(stripped, data.reactor.stripping.risk_pct),
        rain=effluent.wet,
        degassed=bool(effluent.degassing),
        clarity=effluent.clarity,
        margin=Prediction.of(deficit_mg_l - members.threshold_mg_l, past.setting),
    )
    return feed, deficit


def feed_observations(feed: PastFeed, effluent: Effluent, sight: float) -> list[Observation]:
    """The verdict of turbidity. Until the probe has proved itself, only its warnings count.

    Nothing offsets those, so they must be beyond chance, or they would add up to endless caution.
    """
    if effluent.degassing is None:
        counts = effluent.often_hazy and not effluent.wet and math.isfinite(effluent.late_fnu)
    else:
        counts = sight > 0 or (effluent.degassing and not effluent.wet)
    return [EffluentVerdict(feed.margin, effluent.degassing, sight, effluent.wet)] * counts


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
