"""The shortest stripping time that holds the accepted risk and the limits, and the reason."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from soft_sensors.nitrogen.ensemble import Z_90, FeedDeficit, deficit_summary, degassing_risk
from soft_sensors.nitrogen.forecast import Forecast
from twin.config.reactor import ReactorConfig, StrippingConfig
from twin.engine.planning.endings import Outlook
from twin.engine.planning.limits import overstep
from twin.engine.wording import sentences
from twin.reasons import Reason, because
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
    reasons: list[Reason]
    low_min: float | None = None
    high_min: float | None = None
    risk_pct: float | None = None

    @property
    def reason(self) -> str:
        """In words."""
        return sentences(self.reasons)


def advise_stripping(
    outlook: Outlook,
    reaction_min: tuple[float, float],
    reactor: ReactorConfig,
    doubt: Reason | None,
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
    unwatched = None if nutrients.has_phosphate else because("phosphate_unwatched")
    status: Status = "degraded" if doubt and choice.status == "ok" else choice.status
    reasons = [*choice.reasons, *filter(None, (doubt, unwatched))]
    return replace(choice, status=status, reasons=reasons), curve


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


def fall_back(limits: StrippingConfig, cause: Reason) -> StrippingChoice:
    """The plant's own setting, for want of trustworthy data."""
    return StrippingChoice(
        minutes=limits.fixed_min,
        status="fallback",
        reasons=[because("fixed_fallback", minutes=limits.fixed_min, cause=cause)],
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
    why: tuple[Reason | None, ...]
    if risk_pct.min() <= limits.risk_pct:
        status, chosen = "ok", shortest_under(limits.risk_pct)
        shorter = in_bounds & (curve["strip_min"] < minutes[chosen])
        for_effluent = (curve["risk_pct"][shorter] <= limits.risk_pct).any()
        code = "bed_undersaturated" if deficit_mg_l[chosen] >= 0 else "bed_oversaturated"
        why = (
            because(code, mg_l=abs(deficit_mg_l[chosen]), risk_pct=risk_pct[chosen]),
            because("air_for_effluent") if for_effluent else None,
        )
    else:
        status = "unreachable"
        chosen = _least_bad(minutes, risk_pct, deficit_mg_l, limits, rise_learned=rise_learned)
        worse = minutes[chosen] < limits.fixed_min
        why = (
            because(
                "no_time_safe",
                accepted_pct=limits.risk_pct,
                risk_pct=risk_pct[chosen],
                longer=because("longer_is_worse" if worse else "longer_gains_little"),
            ),
            _against_shorter(curve, in_bounds, float(risk_pct[chosen]), rise_learned=rise_learned),
            _remedy(forecast, float(minutes[chosen])),
        )
    return StrippingChoice(
        minutes=float(minutes[chosen]),
        status=status,
        reasons=[action(minutes[chosen], limits.fixed_min), *filter(None, why)],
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
) -> Reason | None:
    """What forbids a shorter time that the curve shows as clearly safer."""
    safest = int(np.where(in_bounds, curve["risk_pct"], np.inf).argmin())
    if risk_pct - curve["risk_pct"][safest] <= max(CLEARLY_SAFER_SHARE * risk_pct, 1.0):
        return None
    if not curve.get("within_limits", in_bounds)[safest]:
        return because("shorter_breaches")
    return None if rise_learned else because("shorter_unproved")


def action(minutes: float, fixed_min: float) -> Reason:
    """What to do about the stripping time."""
    return because("keep_fixed" if minutes == fixed_min else "strip", minutes=minutes)


def _remedy(forecast: Forecast, strip_min: float) -> Reason:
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
