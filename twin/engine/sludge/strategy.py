"""The standing result of the last look-ahead, and when it is due again."""

import math
import zlib
from dataclasses import dataclass, fields
from statistics import fmean
from typing import Any, Self

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.models.morphology.thiele import OUTGROWTH_SETTLING_FACTOR
from soft_sensors.sizes import Aims, Ensemble, Regime, choose
from soft_sensors.sizes.lookahead import Projection, hold
from twin.config import ReactorConfig
from twin.engine.sludge import site
from twin.engine.sludge.estimator import SizeEstimate
from twin.engine.sludge.summary import band
from twin.views import Band, Outlook

# Looking ahead costs as much as a month of cycles, so it waits for a reason.
_VALID_D, _UNSAFE_VALID_D = 7.0, 2.0
_NEAR_TARGET = (0.95, 1.0)  # shares of the target MLSS; assumed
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
    thinning: bool = False
    safe: bool = True
    held_back: bool = False
    expected: Outlook

    @classmethod
    def make(
        cls,
        ensemble: Ensemble,
        regime: Regime,
        aims: Aims,
        *,
        time_s: float,
        basis: str,
        outgrowths: bool,
        blind: bool,
        trust: float = 1.0,
    ) -> Self:
        """Look ahead. A `blind` twin chooses nothing, and expects the present setting to stay.

        The choice and its safety rest on the whole model. Only `trust` of its change is expected.
        """
        present_m_h = regime.conditions.selection_pressure_m_h
        chosen: dict[str, Any] = {"goal_m_h": present_m_h, "low_m_h": None, "high_m_h": None}
        if blind:
            course = hold(ensemble, regime, aims)
        else:
            outgrowth = OUTGROWTH_SETTLING_FACTOR if outgrowths else 1.0
            choice = choose(ensemble, regime, aims, outgrowth=outgrowth)
            chosen = {field.name: getattr(choice, field.name) for field in fields(choice)}
            course = chosen.pop("course")
        mixed_d = _mixed_d(course, aims, thinning=chosen.get("thinning", False))
        shares = course.granules_g_l / course.mlss_g_l
        return cls(
            made_s=time_s,
            basis=basis,
            from_m_h=present_m_h,
            temperature_c=regime.conditions.temperature_c,
            mixed_pct_d=100 * min(mixed_d, aims.max_mixed_d),
            expected=Outlook(
                day=course.day,
                mlss_g_l=_tempered(band(course.mlss_g_l.T), trust),
                granule_fraction_pct=_tempered(band(100 * shares.T), trust),
                d50_um=_tempered(band(course.d50_um.T, median=True), trust),
            ),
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


def _mixed_d(course: Projection, aims: Aims, *, thinning: bool) -> float:
    """The members' mean. Below the target it is phased out: a few heavy members must not set it."""
    nearness = 1.0 if thinning else course.mlss_g_l[0].mean() / aims.mlss_g_l
    return float(np.interp(nearness, _NEAR_TARGET, [0.0, course.mixed_d.mean()]))


def _tempered(course: Band, trust: float) -> Band:
    """Closer to "no change". The interval holds both that and what the model expects."""
    if math.isclose(trust, 1):
        return course
    doubted = (1 - trust) * (course["mid"] - course["mid"][0])
    return Band(
        mid=course["mid"] - doubted,
        low=np.minimum(course["low"], course["low"][0]),
        high=np.maximum(course["high"], course["high"][0]),
    )


def look_ahead(reactor: ReactorConfig, sizes: SizeEstimate, standing: Strategy | None) -> Strategy:
    """The standing strategy while things go as it expected, and else a new one."""
    usual, sieved, blind = sizes.usual, sizes.sieved, sizes.evidence.blind
    settings = zlib.crc32(repr((reactor.sludge, reactor.selection)).encode())
    basis = repr((settings, sieved and (sieved.sampled_s, sieved.g_l), sizes.outgrowths, blind))
    if standing and standing.stands(
        time_s=usual.time_s,
        basis=basis,
        mlss_g_l=float(sizes.ensemble.mlss_g_l.mean()),
        pressure_m_h=fmean(entry.pressure_m_h for entry in sizes.last_day),
        water_c=usual.temperature_c,
    ):
        return standing
    return Strategy.make(
        sizes.ensemble,
        site.regime_of(usual, reactor),
        site.aims_of(reactor),
        time_s=usual.time_s,
        basis=basis,
        outgrowths=sizes.outgrowths,
        blind=blind,
        trust=sizes.evidence.trust,
    )
