"""How a reactor's sludge departs from the settling model, by a bed that was dipped."""

from soft_sensors.nitrogen.bed import SizeClasses
from soft_sensors.nitrogen.dip import Dip, fitted_to
from twin.config.reactor import ReactorConfig
from twin.engine.estimates.sizes.estimator import SizeEstimator


def commissioned_sludge(reactor: ReactorConfig) -> SizeClasses:
    """As configured and dipped. How it departs from the model outlasts changes of its sizes."""
    assume = reactor.assume
    diameters_um, g_l = SizeEstimator(reactor).classes()
    sludge = SizeClasses(diameters_um=diameters_um, g_l=g_l)
    if assume.bed_height_m is None:
        return sludge
    dip = Dip(
        start_m=assume.bed_height_m[0],
        end_m=assume.bed_height_m[1],
        settled_min=assume.settle_min,
        feed_min=assume.feed_min,
        upflow_m_h=reactor.assumed_batch_m3 / reactor.area_m2 * 60 / assume.feed_min,
    )
    water_c = assume.temperature_c if assume.bed_temperature_c is None else assume.bed_temperature_c
    return fitted_to(sludge, dip, depth_m=reactor.depth_m, temperature_c=water_c)
