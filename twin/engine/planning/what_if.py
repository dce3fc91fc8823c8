"""A stored cycle's next feed under another stripping time, batch size or temperature."""

from dataclasses import replace
from typing import Any

import numpy as np

from connectors.errors import InputError
from soft_sensors.nitrogen.forecast import STATE_FORMAT
from soft_sensors.nitrogen.frames import Frames
from twin.config.reactor import MAX_EXCHANGE_RATIO, ReactorConfig
from twin.engine.nitrogen.field import nitrogen_field
from twin.engine.planning.endings import Outlook
from twin.engine.planning.stripping import advise_stripping
from twin.views import CycleDetail


def what_if(
    reactor: ReactorConfig,
    detail: CycleDetail,
    *,
    strip_min: float | None = None,
    batch_m3: float | None = None,
    temperature_c: float | None = None,
) -> dict[str, Any]:
    """The forecast from the moment of advice. What is not given stays as advised or expected."""
    if "what_if" not in detail:
        raise InputError("this cycle has no N₂ estimate to vary; choose one that has advice")
    if detail["what_if"]["format"] > STATE_FORMAT:
        raise InputError("this cycle was stored by a later nereda-twin; upgrade this one")
    _require_within("strip_min", strip_min, 180)
    _require_within("batch_m3", batch_m3, MAX_EXCHANGE_RATIO * reactor.volume_m3)
    _require_within("temperature_c", temperature_c, 45)
    state = detail["what_if"]
    outlook = Outlook.from_state(state)
    forecast = outlook.nitrogen
    if temperature_c is not None:
        forecast = forecast.at_temperature(temperature_c)
    if batch_m3 is not None:
        lift_m = max(batch_m3, 1e-3) / reactor.area_m2
        forecast = replace(forecast, lift_m=np.full_like(forecast.lift_m, lift_m))
    outlook, rest_min = replace(outlook, nitrogen=forecast), state.get("rest_min", (0.0, 0.0))
    choice, curve = advise_stripping(outlook, rest_min, reactor, None)
    forecast = outlook.at_stripping(*rest_min)
    advice_min = choice.minutes
    strip_min = advice_min if strip_min is None else strip_min
    deficit, frames = forecast.play(strip_min)
    return {
        "strip_min": strip_min,
        "batch_m3": float(forecast.lift_m.mean()) * reactor.area_m2,
        "temperature_c": forecast.temperature_c,
        "deficit_mg_l": deficit.mg_l,
        "deficit_low_mg_l": deficit.low_mg_l,
        "deficit_high_mg_l": deficit.high_mg_l,
        "risk_pct": deficit.risk_pct,
        "advice_min": advice_min,
        "risk": curve,
        "nitrogen": nitrogen_field(
            Frames.join(frames),
            depth_m=forecast.column.depth_m,
            temperature_c=forecast.temperature_c,
            forecast_from_s=forecast.time_s,
            next_feed_s=forecast.feed_starts_s(strip_min),
        ),
    }


def _require_within(name: str, value: float | None, highest: float) -> None:
    if value is not None and not 0 <= value <= highest:
        raise InputError(f"{name}: {value:g} is impossible; give 0 to {highest:g}")
