"""What would lower a risk that no stripping time can hold."""

from dataclasses import replace

import numpy as np

from soft_sensors.nitrogen.ensemble import FeedDeficit
from soft_sensors.nitrogen.forecast import Forecast
from twin.reasons import Reason, because

SHORTEST_WAIT_MIN = 20.0  # assumed: the sludge must still settle


def remedy(forecast: Forecast, strip_min: float) -> Reason:
    """The two changes of operation that would lower the risk most."""
    forecast = forecast.roughly()
    column, members = forecast.column, forecast.members
    half_mg_l = column.nitrate_mg_l.mean() / 2
    wait_min = max(forecast.wait_min - 15, min(SHORTEST_WAIT_MIN, forecast.wait_min))
    halved = column.holding(column.n2_mg_l, column.nitrate_mg_l / 2)
    sooner_min, larger_m = forecast.wait_min - wait_min, 1.25 * forecast.lift_m
    changes = [
        (because("less_nitrate", nitrate_mg_l=half_mg_l), replace(forecast, column=halved)),
        (because("feed_sooner", minutes=sooner_min), replace(forecast, wait_min=wait_min)),
        (because("smaller_batch"), replace(forecast, lift_m=0.75 * forecast.lift_m)),
        (because("larger_batch"), replace(forecast, lift_m=np.minimum(larger_m, column.depth_m))),
    ]
    stripped = forecast.stripped(strip_min)

    def deficit(changed: Forecast) -> FeedDeficit:
        settling = stripped if changed.column is column else changed.stripped(strip_min)
        return FeedDeficit.of(changed.feed_deficits(settling, np.array([strip_min])), members)

    now_mg_l = deficit(forecast).mg_l
    outcomes = [(change, deficit(changed)) for change, changed in changes]
    helpful = [
        because("remedy", change=change, risk_pct=outcome.risk_pct)
        for change, outcome in sorted(outcomes, key=lambda pair: -pair[1].mg_l)[:2]
        if outcome.mg_l > now_mg_l + 0.1
    ]
    return because("would_help", remedies=helpful or [because("more_air")])
