"""The ensemble driven through what the reactor really did, by its measured nitrogen balance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array
from soft_sensors.nitrogen import balance
from soft_sensors.nitrogen.bed import LAYERS, Bed, SizeClasses
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.column import Column, aerate
from soft_sensors.nitrogen.ensemble import Members
from soft_sensors.nitrogen.frames import Frames
from soft_sensors.nitrogen.gas import (
    KLA_N2_PER_O2,
    N2_IN_AIR,
    PUBLISHED_KLA_O2_PER_H,
    n2_saturation_mg_l,
    o2_saturation_mg_l,
)
from soft_sensors.nitrogen.other_gases import absorbed_share
from soft_sensors.nitrogen.priors import Constant, Priors
from soft_sensors.small import known_or, number_or

AERATED_STEP_S = 60.0
STEADY_STEPS = 10  # over which the latest airflow of the reaction is averaged
NITRATE_SD_MG_L, NITRATE_SD_SHARE = 0.2, 0.04  # assumed error of the probe
UNSEEN_NITRIFICATION_MG_L_H = 1.5  # assumed, until a reaction has shown its own
# Assumed, for a reactor whose last cycle is unknown. Hours of aeration wash this guess out.
COLD_EXCESS_MG_L, COLD_SD_MG_L = 2.0, 1.5
_NO_AIR = 1e-36  # still has a logarithm


@dataclass(frozen=True, slots=True, kw_only=True)
class Setting:
    """Everything but the signals that one cycle's estimate rests on."""

    depth_m: float
    probe_m: float  # the depth at which dissolved gas is measured
    temperature_c: float
    surface_pa: float  # air pressure less water vapour
    air_m_per_transfer: float  # superficial air velocity over the nominal kLa that it gives
    belief: Belief
    priors: Priors
    batch: tuple[float, float]  # its volume in m³, and the standard deviation of that in ln
    constants: Array  # drawn from the belief, as [constant, member]
    members: Members
    sludge: SizeClasses
    bed: Bed
    lift_m: Array  # by member: the batch over the footprint

    def column(self, n2_mg_l: Array, nitrate_mg_l: Array) -> Column:
        """These profiles in this reactor."""
        return Column(
            depth_m=self.depth_m,
            temperature_c=self.members.temperature_c,
            n2_mg_l=n2_mg_l,
            nitrate_mg_l=nitrate_mg_l,
            surface_pa=self.surface_pa,
        )

    def absorbed_share(self, oxygen_mg_l: Array | float) -> Array:
        """Of the bubbles' volume, by DO and member. Airflow cancels, as kLa grows with it."""
        drive_mg_l = o2_saturation_mg_l(self.temperature_c, self.depth_m) - np.asarray(oxygen_mg_l)
        factor = self.members.kla_factor * self.members.absorption_factor
        transfer_g_m2_h = drive_mg_l[..., np.newaxis] * factor * self.depth_m
        return absorbed_share(transfer_g_m2_h, self.air_m_per_transfer)


@dataclass(frozen=True, slots=True, kw_only=True)
class Water:
    """The ensemble's profiles at one moment, as [layer, member]."""

    time_s: float
    n2_mg_l: Array
    nitrate_mg_l: Array


@dataclass(frozen=True, slots=True, kw_only=True)
class StillPeriod:
    """A stretch without air. NaN is not measured."""

    period: tuple[float, float]
    feeds: list[tuple[float, float]]
    oxygen_mg_l: float  # at its start
    surface_nitrate_mg_l: float  # at its end


@dataclass(frozen=True, slots=True, kw_only=True)
class AeratedPeriod:
    """A stretch under air. Arrays hold at its `step_times_s`. NaN is not measured."""

    period: tuple[float, float]
    ammonium_fall_mg_l_h: Array
    nitrate_rise_mg_l_h: Array
    ammonium_mg_l: float  # at its start
    n2o_mg_l_h: float
    kla_o2_per_h: Array  # nominal, from the airflow, except where it is `balanced`
    balanced: NDArray[np.bool_]  # the oxygen balance has given the transfer, for want of a meter
    oxygen_mg_l: Array
    stripping: NDArray[np.bool_]
    pulse: bool  # it only mixes, and says nothing of the reaction's airflow
    final_nitrate_mg_l: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Remix:
    """An aerated period, and the nitrate that each member expects it to mix up."""

    period: tuple[float, float]
    nitrate_mg_l: Array
    after_feed: bool  # since nitrate was last read; a short mixing may lie in between


@dataclass(frozen=True, slots=True, kw_only=True)
class Air:
    """A steady aeration, by member."""

    kla_o2_per_h: Array
    absorbed_share: Array


@dataclass(frozen=True, slots=True, kw_only=True)
class PeriodEnd:
    """What a gas probe would have met as a period ended."""

    period: tuple[float, float]
    n2_mg_l: Array  # by member
    aerated: bool
    fed: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Hindcast:
    """The ensemble at `time_s`, and what it met on the way."""

    setting: Setting
    time_s: float
    column: Column
    frames: tuple[Frames, ...] = ()
    remixes: tuple[Remix, ...] = ()
    ends: tuple[PeriodEnd, ...] = ()
    feed_deficit_mg_l: Array | None = None  # the smallest in the bed during the feed, by member
    just_fed: bool | None = None  # whether the last period held a feed; None if it was aerated
    feed_unread: bool = False  # the nitrate still rests on what the model made of a feed
    # The latest conversions under air.
    ammonium_fall_mg_l_h: float = UNSEEN_NITRIFICATION_MG_L_H
    nitrate_rise_mg_l_h: float = UNSEEN_NITRIFICATION_MG_L_H
    reaction: Air | None = None  # as the last aeration of the reaction ended
    transfer_units: float = 0.0  # kLa over time: a measure of all the air so far
    before: "tuple[Hindcast, StillPeriod | AeratedPeriod] | None" = None  # what led here

    @property
    def probed_mg_l(self) -> Array:
        """N₂ at the gas probe's depth, by member."""
        return np.asarray(self.column.n2_mg_l[self.column.layer_at(self.setting.probe_m)])

    @property
    def water(self) -> Water:
        """What the next hindcast can start from."""
        column = self.column
        return Water(time_s=self.time_s, n2_mg_l=column.n2_mg_l, nitrate_mg_l=column.nitrate_mg_l)


def hindcast(
    start: Water,
    periods: Sequence[StillPeriod | AeratedPeriod],
    setting: Setting,
    earlier: Hindcast | None = None,
) -> Hindcast:
    """Take the water through these periods, each of which begins where the last one ended.

    An `earlier` hindcast saves the work of the periods that it shares, and changes no result.
    """
    past, done = _shared(start, periods, setting, earlier)
    for stretch in periods[done:]:
        before = past, stretch
        past = (
            _aerate(past, stretch) if isinstance(stretch, AeratedPeriod) else _stand(past, stretch)
        )
        aerated, fed = past.just_fed is None, bool(past.just_fed)
        end = PeriodEnd(period=stretch.period, n2_mg_l=past.probed_mg_l, aerated=aerated, fed=fed)
        past = replace(past, ends=(*past.ends, end), before=before)
    return past


def _shared(
    start: Water,
    periods: Sequence[StillPeriod | AeratedPeriod],
    setting: Setting,
    earlier: Hindcast | None,
) -> tuple[Hindcast, int]:
    """The hindcast after the first periods that `earlier` went through too, and their number."""
    way: list[tuple[StillPeriod | AeratedPeriod, Hindcast]] = []
    while earlier and earlier.before:
        way.insert(0, (earlier.before[1], earlier))
        earlier = earlier.before[0]
    if not (earlier and earlier.setting is setting and _same(earlier.water, start)):
        column = setting.column(start.n2_mg_l, start.nitrate_mg_l)
        return Hindcast(setting=setting, time_s=start.time_s, column=column), 0
    done = 0
    while done < min(len(way), len(periods)) and _same(way[done][0], periods[done]):
        done += 1
    return way[done - 1][1] if done else earlier, done


def _same(one: Water | StillPeriod | AeratedPeriod, other: object) -> bool:
    """To the last bit, so that NaN equals NaN."""
    return type(one) is type(other) and all(
        np.asarray(getattr(one, name)).tobytes() == np.asarray(getattr(other, name)).tobytes()
        for name in one.__slots__
    )


def guessed_water(time_s: float, nitrate_mg_l: float, setting: Setting, draws: Array) -> Water:
    """A start for a reactor whose last cycle is unknown."""
    members = setting.members
    aired_mg_l = N2_IN_AIR * n2_saturation_mg_l(members.temperature_c, setting.depth_m / 2)
    return Water(
        time_s=time_s,
        n2_mg_l=np.tile(aired_mg_l + COLD_EXCESS_MG_L + COLD_SD_MG_L * draws, (LAYERS, 1)),
        nitrate_mg_l=np.tile(with_probe_error(nitrate_mg_l, setting), (LAYERS, 1)),
    )


def step_times_s(period: tuple[float, float]) -> Array:
    """The middle of each step of an aerated period."""
    steps = math.ceil((period[1] - period[0]) / AERATED_STEP_S)
    return period[0] + (period[1] - period[0]) / steps * (np.arange(steps) + 0.5)


def dispersion_m2_s(members: Members, kla_o2_per_h: Array) -> Array:
    """Mixing by air. Assumed to grow with the cube root of airflow, as in bubble columns."""
    # In single precision NumPy takes the root on vectors, and this law is far rougher than that.
    share = np.maximum(kla_o2_per_h / PUBLISHED_KLA_O2_PER_H, _NO_AIR).astype(np.float32)
    return np.asarray(members.aerated_dispersion_m2_s * np.exp(np.log(share) / 3))


def with_probe_error(nitrate_mg_l: float, setting: Setting) -> Array:
    """What each member takes the nitrate to be."""
    members, gain = setting.members, np.exp(setting.constants[Constant.NITRATE_GAIN])
    error_mg_l = math.hypot(NITRATE_SD_MG_L, NITRATE_SD_SHARE * nitrate_mg_l)
    true_mg_l = nitrate_mg_l - members.nitrate_bias_mg_l + error_mg_l * members.nitrate_error
    return np.asarray(np.maximum(true_mg_l, 0.0) / gain)


def _stand(past: Hindcast, stretch: StillPeriod) -> Hindcast:
    setting = past.setting
    still = setting.bed.stillness(stretch.period, stretch.feeds, setting.lift_m)
    oxygen_mg_l = number_or(stretch.oxygen_mg_l, 0.0)
    stood = still.run(past.column, setting.members, setting.lift_m, oxygen_mg_l)
    column, deficit_mg_l, fed = stood.column, past.feed_deficit_mg_l, bool(still.feeding.any())
    if fed:
        deficit_mg_l = stood.feed_deficit_mg_l
    elif math.isfinite(stretch.surface_nitrate_mg_l):
        # If mixers kept the sludge suspended, the probe saw more nitrate go than a bed would take.
        nitrate = column.nitrate_mg_l
        seen_mg_l = with_probe_error(stretch.surface_nitrate_mg_l, setting)
        gone = nitrate * np.maximum(1 - seen_mg_l / (nitrate.mean(axis=0) + 1e-9), 0.0)
        column = column.holding(column.n2_mg_l + gone, nitrate - gone)
    return replace(
        past,
        time_s=stretch.period[1],
        column=column,
        frames=(*past.frames, Frames(still.time_s, stood.mean_n2_mg_l, still.bed_height_m)),
        feed_deficit_mg_l=deficit_mg_l,
        just_fed=fed,
        feed_unread=fed or past.feed_unread,
    )


def _conversions_mg_l_h(past: Hindcast, stretch: AeratedPeriod) -> tuple[Array, Array]:
    """Ammonium's fall and nitrate's rise. Where one was not seen, the last one holds.

    A stripping is often over before the analyser shows it, and ammonium may have run out by then.
    Both have then slowed, as far as nitrate shows it or else by the ammonium that was left.
    """
    fall, rise = stretch.ammonium_fall_mg_l_h, stretch.nitrate_rise_mg_l_h
    last_fall, last_rise = past.ammonium_fall_mg_l_h, past.nitrate_rise_mg_l_h
    shown = rise / last_rise if last_rise > 0 else np.nan * rise
    left = balance.nitrifying_share(number_or(stretch.ammonium_mg_l, math.inf))
    share = np.where(stretch.stripping, known_or(shown, left).clip(0.0, 1.0), 1.0)
    return known_or(fall, share * last_fall), known_or(rise, share * last_rise)


def _aerate(past: Hindcast, stretch: AeratedPeriod) -> Hindcast:
    (start_s, end_s), members, remixes = stretch.period, past.setting.members, past.remixes
    if past.just_fed is not None:
        mixed_mg_l = past.column.nitrate_mg_l.mean(axis=0)
        remixes += (
            Remix(period=stretch.period, nitrate_mg_l=mixed_mg_l, after_feed=past.feed_unread),
        )
    fall, rise = _conversions_mg_l_h(past, stretch)
    step_s = (end_s - start_s) / fall.size
    nitrified = balance.nitrified_mg_l_h(fall[:, np.newaxis], members.nitrogen_factor)
    factors = np.array([members.kla_factor, members.reaction_air_factor])
    kla_per_h = stretch.kla_o2_per_h[:, np.newaxis] * factors[stretch.balanced.astype(np.intp)]
    absorbed = past.setting.absorbed_share(known_or(stretch.oxygen_mg_l, 1.0))
    reaction, latest = past.reaction, np.flatnonzero(~stretch.stripping)[-STEADY_STEPS:]
    if latest.size == STEADY_STEPS and not stretch.pulse:
        reaction = Air(
            kla_o2_per_h=kla_per_h[latest].mean(axis=0),
            absorbed_share=absorbed[latest].mean(axis=0),
        )
    passage = aerate(
        past.column,
        steps=fall.size,
        step_s=step_s,
        kla_n2_per_h=KLA_N2_PER_O2 * kla_per_h,
        source_mg_l_h=balance.n2_source_mg_l_h(nitrified, rise[:, np.newaxis], stretch.n2o_mg_l_h),
        dispersion_m2_s=dispersion_m2_s(members, kla_per_h),
        absorbed_share=absorbed,
        onset_mg_l=members.onset_mg_l,
    )
    if math.isfinite(stretch.final_nitrate_mg_l):
        nitrate_mg_l = with_probe_error(stretch.final_nitrate_mg_l, past.setting)
    else:  # too short for the probe to have caught up
        nitrate_mg_l = passage.column.nitrate_mg_l[0] + rise.sum() * step_s / 3600
    return replace(
        past,
        time_s=end_s,
        column=passage.column.with_nitrate(nitrate_mg_l),
        frames=(*past.frames, Frames.mixed(start_s, step_s, passage.mean_n2_mg_l)),
        remixes=remixes,
        just_fed=None,
        feed_unread=past.feed_unread and not math.isfinite(stretch.final_nitrate_mg_l),
        reaction=reaction,
        transfer_units=past.transfer_units + float(kla_per_h.mean()) * (end_s - start_s) / 3600,
        ammonium_fall_mg_l_h=float(fall[-1]),
        nitrate_rise_mg_l_h=float(rise[-1]),
    )
