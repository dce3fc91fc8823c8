"""The shortest stripping time that holds the accepted risk and the limits, and the reason."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from soft_sensors.nitrogen.ensemble import Z_90, FeedDeficit, deficit_summary, degassing_risk
from soft_sensors.nitrogen.forecast import Forecast
from twin.config.reactor import ReactorConfig, StrippingConfig
from twin.engine.planning.endings import Outlook
from twin.engine.planning.limits import overstep
from twin.engine.wording import PHOSPHATE_UNWATCHED, percent, sentences, stripping_action
from twin.records import Status
from twin.views import Numbers, RiskCurve

NO_GAIN_MG_L = 0.2  # assumed: a deficit this near the best is as good as the best
CLEARLY_SAFER_PCT, CLEARLY_SAFER_SHARE = 10.0, 0.2  # assumed: lower by either
SHORTEST_WAIT_MIN = 20.0  # assumed: the sludge must still settle


@dataclass(frozen=True, slots=True, kw_only=True)
class StrippingChoice:
    """A stripping time. Interval and risk are unknown if it is the fallback."""

    minutes: float
    status: Status
    reason: str
    low_min: float | None = None
    high_min: float | None = None
    risk_pct: float | None = None


def advise_stripping(
    outlook: Outlook, reaction_min: tuple[float, float], reactor: ReactorConfig, doubt: str | None
) -> tuple[StrippingChoice, RiskCurve]:
    """For stripping that starts after these minutes with air and without."""
    forecast, nutrients = outlook.at_stripping(*reaction_min), outlook.nutrients
    curve = risk_curve(forecast, reactor.stripping)
    water = nutrients.ahead(*np.broadcast_arrays(*reaction_min, curve["strip_min"])).stripped
    own = int(np.searchsorted(curve["strip_min"], reactor.stripping.fixed_min))
    curve["within_limits"] = overstep(water, own, reactor.limits) <= 1
    choice = choose(
        forecast, curve, reactor.stripping, rise_learned=nutrients.learned_strip_nitrate
    )
    unwatched = None if nutrients.has_phosphate else PHOSPHATE_UNWATCHED
    status: Status = "degraded" if doubt and choice.status == "ok" else choice.status
    return replace(choice, status=status, reason=sentences(choice.reason, doubt, unwatched)), curve


def risk_curve(forecast: Forecast, limits: StrippingConfig) -> RiskCurve:
    """Risk and deficit for every whole minute up to the longest allowed."""
    settings_min = [limits.min_min, limits.fixed_min, limits.max_min]
    strip_min = np.union1d(np.arange(0.0, limits.max_min), settings_min)
    deficits_mg_l = forecast.deficits(strip_min)
    mean_mg_l, sd_mg_l = deficit_summary(deficits_mg_l)
    return RiskCurve(
        strip_min=strip_min,
        risk_pct=100 * degassing_risk(deficits_mg_l, forecast.members),
        deficit_mg_l=mean_mg_l,
        deficit_low_mg_l=mean_mg_l - Z_90 * sd_mg_l,
        deficit_high_mg_l=mean_mg_l + Z_90 * sd_mg_l,
        accepted_risk_pct=limits.risk_pct,
    )


def fall_back(limits: StrippingConfig, cause: str) -> StrippingChoice:
    """The plant's own setting, for want of trustworthy data."""
    return StrippingChoice(
        minutes=limits.fixed_min,
        status="fallback",
        reason=f"Keep the plant's fixed {limits.fixed_min:g} min: {cause}.",
    )


def choose(
    forecast: Forecast, curve: RiskCurve, limits: StrippingConfig, *, rise_learned: bool = False
) -> StrippingChoice:
    """The advice. `rise_learned` says that this reactor's nitrate is known to rise as it strips."""
    in_bounds = curve["strip_min"] >= limits.min_min
    allowed = in_bounds & curve.get("within_limits", in_bounds)
    minutes, risk_pct = curve["strip_min"][allowed], curve["risk_pct"][allowed]
    deficit_mg_l = curve["deficit_mg_l"][allowed]

    def shortest_under(level_pct: float) -> int:
        under = risk_pct <= level_pct
        return int(np.argmax(under)) if under.any() else minutes.size - 1

    status: Status
    why: tuple[str | None, ...]
    if risk_pct.min() <= limits.risk_pct:
        status, chosen = "ok", shortest_under(limits.risk_pct)
        shorter = in_bounds & (curve["strip_min"] < minutes[chosen])
        for_effluent = (curve["risk_pct"][shorter] <= limits.risk_pct).any()
        why = (
            f"the bed then stays {_margin(deficit_mg_l[chosen])} through the next feed "
            f"({percent(risk_pct[chosen])} risk of degassing)",
            "the bed needs less, but the effluent needs this air" if for_effluent else None,
        )
    else:
        status = "unreachable"
        chosen = _least_bad(minutes, risk_pct, deficit_mg_l, limits, rise_learned=rise_learned)
        longer = (
            "longer is worse, as the air also forms nitrate"
            if minutes[chosen] < limits.fixed_min
            else "longer gains little"
        )
        why = (
            f"no allowed time brings the risk of degassing under {limits.risk_pct:g} %: it is "
            f"{percent(risk_pct[chosen])}, and {longer}",
            _against_shorter(curve, in_bounds, float(risk_pct[chosen]), rise_learned=rise_learned),
            _remedy(forecast, float(minutes[chosen])),
        )
    return StrippingChoice(
        minutes=float(minutes[chosen]),
        status=status,
        reason=sentences(stripping_action(minutes[chosen], limits.fixed_min), *why),
        low_min=float(minutes[min(shortest_under(95), chosen)]),
        high_min=float(minutes[max(shortest_under(5), chosen)]),
        risk_pct=float(risk_pct[chosen]),
    )


def _least_bad(
    minutes: Numbers,
    risk_pct: Numbers,
    deficit_mg_l: Numbers,
    limits: StrippingConfig,
    *,
    rise_learned: bool,
) -> int:
    """Where more air gains next to nothing, from the plant's own time on.

    Less than that only if it is clearly safer: stripping also nitrifies, which feeds the bed.
    """
    fixed = int(np.searchsorted(minutes, limits.fixed_min))
    longer_pct = risk_pct[fixed:].min()
    clearly_pct = min(CLEARLY_SAFER_PCT, CLEARLY_SAFER_SHARE * longer_pct)
    if rise_learned and risk_pct[:fixed].min(initial=100.0) < longer_pct - clearly_pct:
        return int(np.argmin(risk_pct))
    longer_mg_l = deficit_mg_l[fixed:]
    return fixed + int(np.argmax(longer_mg_l >= longer_mg_l.max() - NO_GAIN_MG_L))


def _against_shorter(
    curve: RiskCurve, in_bounds: NDArray[np.bool_], risk_pct: float, *, rise_learned: bool
) -> str | None:
    """What forbids a shorter time that the curve shows as clearly safer."""
    safest = int(np.where(in_bounds, curve["risk_pct"], np.inf).argmin())
    if risk_pct - curve["risk_pct"][safest] <= max(CLEARLY_SAFER_SHARE * risk_pct, 1.0):
        return None
    if not curve.get("within_limits", in_bounds)[safest]:
        return "a shorter time would be safer for the bed, but the effluent needs this air"
    unproved = "a shorter time looks safer, but only if nitrate rises as this reactor strips"
    return None if rise_learned else f"{unproved}, and that has not yet been seen"


def _margin(deficit_mg_l: float) -> str:
    side = "under" if deficit_mg_l >= 0 else "over"
    return f"{abs(deficit_mg_l):.1f} mg/L {side} N₂ saturation"


def _remedy(forecast: Forecast, strip_min: float) -> str:
    """The two changes of operation that would lower the risk most."""
    forecast = forecast.roughly()
    column, members = forecast.column, forecast.members
    half_mg_l = column.nitrate_mg_l.mean() / 2
    wait_min = max(forecast.wait_min - 15, min(SHORTEST_WAIT_MIN, forecast.wait_min))
    changes = {
        f"ending the reaction at {half_mg_l:.1f} mg/L nitrate": replace(
            forecast, column=column.holding(column.n2_mg_l, column.nitrate_mg_l / 2)
        ),
        f"feeding {forecast.wait_min - wait_min:.0f} min sooner": replace(
            forecast, wait_min=wait_min
        ),
        "a batch a quarter smaller": replace(forecast, lift_m=0.75 * forecast.lift_m),
        "a batch a quarter larger": replace(
            forecast, lift_m=np.minimum(1.25 * forecast.lift_m, column.depth_m)
        ),
    }
    stripped = forecast.stripped(strip_min)

    def deficit(changed: Forecast) -> FeedDeficit:
        settling = stripped if changed.column is column else changed.stripped(strip_min)
        return FeedDeficit.of(changed.feed_deficits(settling, np.array([strip_min])), members)

    now_mg_l = deficit(forecast).mg_l
    outcomes = {words: deficit(changed) for words, changed in changes.items()}
    ranked = sorted(outcomes, key=lambda words: -outcomes[words].mg_l)
    helpful = [
        f"{words} ({percent(outcomes[words].risk_pct)} risk)"
        for words in ranked[:2]
        if outcomes[words].mg_l > now_mg_l + 0.1
    ]
    return f"what would help is {' or '.join(helpful) or 'more air while stripping'}"
