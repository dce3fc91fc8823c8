"""The standing result of the last look-ahead, and when it is due again."""

import zlib
from dataclasses import dataclass, fields, replace
from statistics import fmean
from typing import Any, Self

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.models.morphology.thiele import OUTGROWTH_SETTLING_FACTOR
from soft_sensors.sizes import Aims, Regime, choose
from soft_sensors.sizes.arrival import LONGEST_D, arrival
from soft_sensors.sizes.lookahead import hold
from twin.config import ReactorConfig
from twin.engine.sludge import site
from twin.engine.sludge.estimator import SizeEstimate
from twin.engine.sludge.mixed_wasting import Balance, mixed_wasting
from twin.engine.sludge.outlook import outlook_of
from twin.views import Band, Outlook, TargetBed

# Looking ahead costs as much as a month of cycles, so it waits for a reason.
_VALID_D, _UNSAFE_VALID_D = 7.0, 2.0
_MLSS_SURPRISE, _PRESSURE_SURPRISE_M_H, _TEMPERATURE_SURPRISE_C = 0.06, 0.2, 2.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Strategy:
    """Where to take the selection pressure, and what is expected of that."""

    made_s: float
    basis: str  # whatever else it rests on; another basis needs another strategy
    from_m_h: float
    temperature_c: float
    goal_m_h: float
    low_m_h: float | None
    high_m_h: float | None
    mixed_pct_d: float
    balance: Balance | None = None  # once the bed has come to its target
    thinning: bool = False
    safe: bool = True
    held_back: bool = False
    expected: Outlook
    target_bed: TargetBed | None  # of a start-up

    @classmethod
    def make(
        cls, reactor: ReactorConfig, sizes: SizeEstimate, basis: str, last: Balance | None
    ) -> Self:
        """Look ahead. A blind twin chooses nothing, and expects the present setting to stay.

        The choice and its safety rest on the whole model, whatever share of it is expected.
        """
        ensemble, evidence, usual = sizes.ensemble, sizes.evidence, sizes.usual
        present_m_h = _possible_m_h(usual.pressure_m_h, reactor, sizes)
        regime = site.regime_of(usual._replace(pressure_m_h=present_m_h), reactor)
        aims = _allowed(reactor, sizes, present_m_h)
        chosen: dict[str, Any] = {"goal_m_h": present_m_h, "low_m_h": None, "high_m_h": None}
        if evidence.blind:
            course = hold(ensemble, regime, aims)
        else:
            outgrowth = OUTGROWTH_SETTLING_FACTOR if sizes.outgrowths else 1.0
            choice = choose(ensemble, regime, aims, outgrowth=outgrowth)
            chosen = {field.name: getattr(choice, field.name) for field in fields(choice)}
            course = chosen.pop("course")
        goal_g_l = chosen.pop("goal_g_l", aims.mlss_g_l)
        mixed_d, balance = mixed_wasting(
            sizes, float(course.surplus_d.mean()), goal_g_l, aims.max_mixed_d, last
        )
        return cls(
            made_s=usual.time_s,
            basis=basis,
            from_m_h=present_m_h,
            temperature_c=usual.temperature_c,
            mixed_pct_d=100 * mixed_d,
            balance=balance,
            thinning=goal_g_l < aims.mlss_g_l,
            expected=outlook_of(course, evidence.trust, evidence.decline),
            target_bed=_target_bed(reactor, sizes, regime),
            **chosen,
        )

    def stands(
        self, *, time_s: float, basis: str, mlss_g_l: float, pressure_m_h: float, water_c: float
    ) -> bool:
        """Whether things still go as it expected. `pressure_m_h` is the last day's mean."""
        age_d, expected = (time_s - self.made_s) / DAY_S, self.expected
        expected_g_l = np.interp(age_d, expected["day"], expected["mlss_g_l"]["mid"])
        lowest_m_h, highest_m_h = sorted((self.from_m_h, self.goal_m_h))
        astray_m_h = max(lowest_m_h - pressure_m_h, pressure_m_h - highest_m_h)
        return bool(
            basis == self.basis
            and age_d < (_VALID_D if self.safe else _UNSAFE_VALID_D)
            and abs(mlss_g_l / expected_g_l - 1) < _MLSS_SURPRISE
            and (age_d < 1 or astray_m_h < _PRESSURE_SURPRISE_M_H)
            and abs(water_c - self.temperature_c) < _TEMPERATURE_SURPRISE_C
        )

    def outlook(self, time_s: float) -> Outlook:
        """What is still ahead, in days from `time_s`."""
        day = self.expected["day"] - (time_s - self.made_s) / DAY_S
        ahead = np.concatenate(([0.0], day[day > 0]))

        def rest(whole: Band) -> Band:
            series = (whole["mid"], whole["low"], whole["high"])
            mid, low, high = (np.interp(ahead, day, values) for values in series)
            return Band(mid=mid, low=low, high=high)

        return Outlook(
            day=ahead,
            mlss_g_l=rest(self.expected["mlss_g_l"]),
            granule_fraction_pct=rest(self.expected["granule_fraction_pct"]),
            d50_um=rest(self.expected["d50_um"]),
        )


def _possible_m_h(pressure_m_h: float, reactor: ReactorConfig, sizes: SizeEstimate) -> float:
    """No lower than the usual cycle allows."""
    return max(pressure_m_h, site.least_pressure_m_h(sizes.usual, reactor))


def _fitting(reactor: ReactorConfig, sizes: SizeEstimate) -> Aims:
    """The configured aims, with only the pressures that the usual cycle can give."""
    aims = site.aims_of(reactor)
    least_m_h = _possible_m_h(aims.min_m_h, reactor, sizes)
    return replace(aims, min_m_h=least_m_h, max_m_h=max(aims.max_m_h, least_m_h))


def _allowed(reactor: ReactorConfig, sizes: SizeEstimate, present_m_h: float) -> Aims:
    """Those, with no more wasting of a bed that shrinks, or that treatment needs."""
    aims, decline = _fitting(reactor, sizes), sizes.evidence.decline
    if not sizes.evidence.spared:
        return aims
    return replace(
        aims,
        min_m_h=min(aims.min_m_h, present_m_h),
        max_m_h=min(aims.max_m_h, present_m_h),
        max_mixed_d=0.0 if decline.shown else aims.max_mixed_d,
    )


def _target_bed(reactor: ReactorConfig, sizes: SizeEstimate, regime: Regime) -> TargetBed | None:
    """None but for a start-up that is measured. One that shrinks has no date in sight."""
    ensemble, evidence = sizes.ensemble, sizes.evidence
    if evidence.blind or not site.is_start_up(reactor, float(ensemble.granules_g_l.mean())):
        return None
    if evidence.decline.shown:
        return TargetBed(mid_s=None, low_s=None, high_s=None)
    mid_s, low_s, high_s = (
        sizes.usual.time_s + days * DAY_S if days <= LONGEST_D else None
        for days in arrival(ensemble, regime, _fitting(reactor, sizes))
    )
    return TargetBed(mid_s=mid_s, low_s=low_s, high_s=high_s)


def look_ahead(reactor: ReactorConfig, sizes: SizeEstimate, standing: Strategy | None) -> Strategy:
    """The standing strategy while things go as it expected, and else a new one."""
    usual, sieved, decline = sizes.usual, sizes.sieved, sizes.evidence.decline
    settings = zlib.crc32(repr((reactor.sludge, reactor.selection)).encode())
    warnings = sizes.outgrowths, sizes.evidence.blind, sizes.evidence.spared, decline.shown
    basis = repr((settings, sieved and (sieved.sampled_s, sieved.g_l), warnings))
    applied_m_h = fmean(entry.pressure_m_h for entry in sizes.last_day)
    if standing and standing.stands(
        time_s=usual.time_s,
        basis=basis,
        mlss_g_l=float(sizes.ensemble.mlss_g_l.mean()),
        pressure_m_h=_possible_m_h(applied_m_h, reactor, sizes),
        water_c=usual.temperature_c,
    ):
        return standing
    return Strategy.make(reactor, sizes, basis, standing.balance if standing else None)
