"""How a reactor's sludge departs from the settling model, by a bed that was dipped."""

import numpy as np

from soft_sensors.nitrogen.bed import SizeClasses
from soft_sensors.nitrogen.dip import DIP_SD, Dip, fitted_to, heights_m
from twin.config.reactor import ReactorConfig
from twin.engine.sludge.estimator import SizeEstimator
from twin.engine.wording import clause
from twin.reasons import Reason, because

UNEXPLAINED_SD = 3.0  # assumed: a dip that the fitted model misses by more has another cause


def commissioned_sludge(reactor: ReactorConfig) -> SizeClasses:
    """As configured and dipped. How it departs from the model outlasts changes of its sizes."""
    diameters_um, g_l = SizeEstimator(reactor).classes()
    sludge, dip = SizeClasses(diameters_um=diameters_um, g_l=g_l), _dip(reactor)
    return fitted_to(sludge, dip, **_tank(reactor)) if dip else sludge


def bed_rise_ln(reactor: ReactorConfig, earlier_m: list[float]) -> float:
    """How much higher the bed is than with an earlier configured dip, or with none."""
    assume = reactor.assume.model_copy(update={"bed_height_m": tuple(earlier_m) or None})
    earlier = reactor.model_copy(update={"assume": assume})
    dip = _dip(reactor) or _dip(earlier)
    assert dip
    now_m, then_m = (
        heights_m(commissioned_sludge(each), dip, **_tank(reactor)) for each in (reactor, earlier)
    )
    return float(np.log(now_m / then_m).mean())


def dip_warnings(reactor: ReactorConfig) -> list[str]:
    """For whoever commissions the twin."""
    doubt = _dip(reactor) and dip_doubt(reactor, commissioned_sludge(reactor))
    return [clause(doubt) + "."] if doubt else []


def dip_doubt(reactor: ReactorConfig, commissioned: SizeClasses) -> Reason | None:
    """If the configured sludge cannot form the dipped bed, one of the two is wrong."""
    if (dip := _dip(reactor)) is None:
        return None
    used_m = heights_m(commissioned, dip, **_tank(reactor))
    if np.abs(np.log(used_m / (dip.start_m, dip.end_m))).max() <= UNEXPLAINED_SD * DIP_SD:
        return None
    heights = {"start_m": dip.start_m, "end_m": dip.end_m}
    heights |= {"used_start_m": float(used_m[0]), "used_end_m": float(used_m[1])}
    return because("dip_unexplained", reactor=reactor.name, **heights)


def _dip(reactor: ReactorConfig) -> Dip | None:
    assume = reactor.assume
    if assume.bed_height_m is None:
        return None
    return Dip(
        start_m=assume.bed_height_m[0],
        end_m=assume.bed_height_m[1],
        settled_min=assume.settle_min,
        feed_min=assume.feed_min,
        upflow_m_h=reactor.assumed_batch_m3 / reactor.area_m2 * 60 / assume.feed_min,
    )


def _tank(reactor: ReactorConfig) -> dict[str, float]:
    assume = reactor.assume
    water_c = assume.temperature_c if assume.bed_temperature_c is None else assume.bed_temperature_c
    return {"depth_m": reactor.depth_m, "temperature_c": water_c}
