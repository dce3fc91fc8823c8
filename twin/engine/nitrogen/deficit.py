"""The hindcast and the forecast of dissolved N₂ for a cycle's data.

The memory of the water is the ensemble at the last settling. All that is later follows from there
and from the signals, so an estimate can be asked for at any moment without changing the next.
"""

import zlib
from dataclasses import replace

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.bed import Bed, SizeClasses
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.ensemble import Draws, draw
from soft_sensors.nitrogen.forecast import GAIN_NODES_MIN, Forecast
from soft_sensors.nitrogen.hindcast import Hindcast, Setting, Water, guessed_water, hindcast
from soft_sensors.nitrogen.other_gases import vapour_pa
from soft_sensors.nitrogen.priors import IN_ENSEMBLE, Priors, build_members, sample_constants
from soft_sensors.small import number_or
from twin.config.reactor import MAX_EXCHANGE_RATIO, ReactorConfig
from twin.engine.aeration.transfer import nominal_kla_per_h
from twin.engine.cycle_data import CycleData, air_pressure_pa
from twin.engine.cycles.baselines import Baselines
from twin.engine.next_feed import NextFeed, lifting_batch
from twin.engine.nitrogen.aeration_periods import aeration_periods

COLD_NITRATE_MG_L = 5.0  # assumed, for a reactor whose nitrate has not been seen
STRIPPING_OXYGEN_MG_L = 2.5  # assumed, until a stripping has been seen
STEADY_OXYGEN_SD = 0.3  # assumed, in ln


def hindcast_nitrogen(
    data: CycleData,
    origin: Water | None,
    setting: Setting,
    until_s: float | None = None,
    earlier: Hindcast | None = None,
) -> Hindcast:
    """Dissolved N₂ from `origin`, the last settling, to the end of the data or an earlier time."""
    start = origin or _cold_start(data, setting)
    periods = aeration_periods(data, start.time_s, data.time_s if until_s is None else until_s)
    return hindcast(start, periods, setting, earlier)


def forecast_nitrogen(
    data: CycleData, past: Hindcast, feed: NextFeed, baselines: Baselines
) -> Forecast:
    """From the end of a hindcast to the end of the next feed, for any stripping time."""
    reactor, members, water_c = data.reactor, past.setting.members, data.batch.temperature_c
    draws = draws_of(reactor)
    # A longer wait than expected acts on the bed much as a faster rate does.
    lateness = np.exp(min(feed.wait_error_min / (feed.wait_min + feed.feed_min), 0.5) * draws.start)
    nitrified = balance.nitrified_mg_l_h(past.ammonium_fall_mg_l_h, members.nitrogen_factor)
    ammonium_mg_l = max(number_or(data.trace.latest("ammonium", past.time_s), 0.0), 0.0)
    rise = baselines.median("strip_nitrate_rise", past.nitrate_rise_mg_l_h, count=9, least=3)
    room_mg_l = balance.nitrified_mg_l_h(ammonium_mg_l, reactor.assume.nitrogen_factor)
    gain_mg_l = np.minimum(max(rise, 0.0) * GAIN_NODES_MIN / 60, room_mg_l)
    oxygen_mg_l = baselines.median("strip_oxygen", STRIPPING_OXYGEN_MG_L, count=9)
    steady_mg_l = baselines.median("strip_steady_oxygen", STRIPPING_OXYGEN_MG_L, count=9)
    return Forecast(
        time_s=past.time_s,
        column=past.column,
        members=replace(members, denitrification_mg_g_h=members.denitrification_mg_g_h * lateness),
        sludge=past.setting.sludge,
        temperature_c=water_c,
        kla_o2_per_h=members.kla_factor * nominal_kla_per_h(reactor, data.stripping_nm3_h, water_c),
        source_mg_l_h=balance.n2_source_mg_l_h(
            nitrified * balance.nitrifying_share(ammonium_mg_l), max(rise, past.nitrate_rise_mg_l_h)
        ),
        absorbed_share=past.setting.absorbed_share(oxygen_mg_l),
        oxygen_mg_l=number_or(data.trace.latest("oxygen", past.time_s), 0.0)
        * (past.just_fed is None),
        steady_oxygen_mg_l=steady_mg_l * np.exp(-STEADY_OXYGEN_SD * draws.ahead),
        nitrate_gain_mg_l=np.outer(gain_mg_l, np.ones_like(lateness)),
        ammonium_mg_l=float(ammonium_mg_l),
        wait_min=feed.wait_min,
        feed_min=feed.feed_min,
        lift_m=_lift_m(feed.batch_m3(draws.next_batch), reactor),
    )


def draws_of(reactor: ReactorConfig) -> Draws:
    """The reactor's members keep these for good."""
    return draw(zlib.crc32(reactor.name.encode()), reactor.stripping.members, IN_ENSEMBLE)


def setting_of(
    data: CycleData, belief: Belief, sludge: SizeClasses, last: Setting | None
) -> Setting:
    """The members for this data. Those of the `last` one serve, if nothing has changed."""
    reactor, batch, draws = data.reactor, data.batch, draws_of(data.reactor)
    # These are means over the cycle so far. To the last digit that a plant's instruments can vouch
    # for, they mostly stay the same from one moment to the next.
    water_c, depth_m = round(batch.temperature_c, 1), round(batch.depth_m, 2)
    surface_pa = round(air_pressure_pa(data)[0], -2) - vapour_pa(water_c)
    priors = Priors(
        denitrification_mg_g_h=reactor.assume.denitrification_mg_g_h,
        nitrogen_factor=reactor.assume.nitrogen_factor,
        temperature_c=water_c,
        depth_m=depth_m,
        temperature_assumed="temperature" in batch.assumed,
        bed_dipped=reactor.assume.bed_height_m is not None,
        airflow_assumed="airflow" in batch.assumed,
    )
    batch_m3, batch_sd = fed = lifting_batch(batch)
    given = (priors, surface_pa, sludge, fed)
    if (
        last
        and last.belief is belief
        and given == (last.priors, last.surface_pa, last.sludge, last.batch)
    ):
        return last
    constants = sample_constants(belief, draws, priors)
    members = build_members(constants, draws, priors)
    return Setting(
        depth_m=depth_m,
        probe_m=reactor.assume.gas_depth_m,
        temperature_c=water_c,
        surface_pa=surface_pa,
        air_m_per_transfer=1 / float(nominal_kla_per_h(reactor, reactor.area_m2, water_c)),
        belief=belief,
        priors=priors,
        batch=fed,
        constants=constants,
        members=members,
        sludge=sludge,
        bed=Bed.of(sludge, members, depth_m=depth_m, temperature_c=water_c),
        lift_m=_lift_m(batch_m3 * np.exp(batch_sd * draws.batch), reactor),
    )


def _lift_m(batch_m3: Array, reactor: ReactorConfig) -> Array:
    return np.minimum(batch_m3, MAX_EXCHANGE_RATIO * reactor.volume_m3) / reactor.area_m2


def _cold_start(data: CycleData, setting: Setting) -> Water:
    cycle, reactor = data.cycle, data.reactor
    seen_mg_l = data.trace.values("nitrate", data.trace.between(cycle.start_s))
    nitrate_mg_l = float(seen_mg_l[0]) if seen_mg_l.size else COLD_NITRATE_MG_L
    settled_s = 60 * reactor.assume.settle_min if cycle.has("feed") else 0.0
    return guessed_water(cycle.start_s - settled_s, nitrate_mg_l, setting, draws_of(reactor).start)
