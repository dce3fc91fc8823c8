"""The measurements that teach the N₂ estimator. Signs of degassing are in `signs`.

A new kind is one more class with a `kind` and an `update`. All errors here are assumed. They are
generous, because neighbouring cycles err alike.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.belief import Belief, sensitivities
from soft_sensors.nitrogen.hindcast import Remix, Setting
from soft_sensors.nitrogen.priors import IN_ENSEMBLE, PRIOR_SD, Constant, slopes_of

REMIX_SD_MG_L = 0.5
FEED_REMIX_SD_MG_L = 0.7
FLOOR_SD_MG_L, FLOOR_WIDTH_MG_L = 0.25, 0.15
# Of the lows. So many may pile up because days are alike, and so many only where nitrate runs out.
PILED_SHARES = (0.08, 0.25)
MOVED_CHANCE = 0.1  # that the nitrate probe's bias is no longer the one that was learned
KLA_FIT_SD = 0.4
LAG_SD_MIN = 5.0
GAS_SD_MG_L = 0.3


class Observation(Protocol):
    """Something that a cycle showed."""

    kind: ClassVar[str]

    def update(self, belief: Belief) -> Belief:
        """The belief after it."""


@dataclass(frozen=True, slots=True)
class Prediction:
    """A quantity as a straight line through the ensemble, so that it holds for a later belief."""

    intercept: float
    slopes: Array  # by constant
    scatter: float  # the part of its spread that no learning will remove

    @classmethod
    def of(cls, by_member: Array, setting: Setting, *only: Constant) -> Self:
        """Name the constants on which it can depend, and the others' slopes count as noise."""
        slopes = np.zeros(len(Constant))
        slopes[:IN_ENSEMBLE] = sensitivities(setting.constants, by_member)
        scatter = math.sqrt(max(float(by_member.var()) - setting.belief.variance_of(slopes), 0.0))
        slopes *= slopes_of(*only) if only else 1.0
        return cls(float(by_member.mean() - slopes @ setting.belief.mean), slopes, scatter)

    def plus(self, error: Constant, slope: float = 1.0) -> Self:
        """With the lasting error of one way of observing."""
        return replace(self, slopes=self.slopes + slope * slopes_of(error))

    def mean(self, belief: Belief) -> float:
        """Its value under this belief."""
        return self.intercept + float(self.slopes @ belief.mean)

    def sd(self, belief: Belief) -> float:
        """Its standard deviation under this belief."""
        return math.sqrt(belief.variance_of(self.slopes) + self.scatter**2)

    def measured(self, belief: Belief, value: float, error_sd: float) -> Belief:
        """The belief after it was measured."""
        surprise = value - self.mean(belief)
        return belief.observe(self.slopes, surprise, math.hypot(self.scatter, error_sd))


@dataclass(frozen=True, slots=True)
class RemixedNitrate:
    """Nitrate when mixing resumes. What is missing went in the bed, where no probe saw it go."""

    kind: ClassVar[str] = "nitrate"
    reading: Prediction
    measured_mg_l: float
    error_mg_l: float

    @classmethod
    def of(cls, remix: Remix, measured_mg_l: float, setting: Setting, risen_mg_l: float) -> Self:
        """From what the hindcast expected, and how far the probe's readings have lately risen.

        That rise may be a drift. The probe then reads high, and the bed has had less nitrate to
        take. Such days err alike, so they must not teach a slow rate that would outlast them.
        """
        rates = (Constant.DENITRIFICATION, Constant.INFLUENT_DENITRIFICATION, Constant.THETA)
        probe = (Constant.NITRATE_BIAS, Constant.NITRATE_GAIN)
        read_mg_l = remix.nitrate_mg_l * np.exp(setting.constants[Constant.NITRATE_GAIN])
        read_mg_l += setting.members.nitrate_bias_mg_l
        reading = Prediction.of(read_mg_l, setting, *rates, *probe)
        taken_share = abs(reading.slopes[Constant.DENITRIFICATION]) / measured_mg_l
        shown_share = min(abs(reading.slopes[Constant.NITRATE_BIAS]) + taken_share, 1.0)
        reading = reading.plus(Constant.NITRATE_DRIFT, shown_share * risen_mg_l)
        if remix.after_feed:
            return cls(reading.plus(Constant.FEED_REMIX_ERROR), measured_mg_l, FEED_REMIX_SD_MG_L)
        return cls(reading.plus(Constant.REMIX_ERROR), measured_mg_l, REMIX_SD_MG_L)

    def update(self, belief: Belief) -> Belief:
        """Tells the rate of denitrification, and a little of the probe's bias."""
        return self.reading.measured(belief, self.measured_mg_l, self.error_mg_l)


@dataclass(frozen=True, slots=True)
class NitrateFloor:
    """The lowest reading of each recent cycle. There is no less nitrate than none.

    The lows overlap from one cycle to the next, so this counts once, on top of all that is learned.
    """

    kind: ClassVar[str] = "floor"
    lows_mg_l: list[float]

    def update(self, belief: Belief) -> Belief:
        """Lows that pile up above zero are the probe's bias. Otherwise they only bound it."""
        lows_mg_l, prior_sd = np.sort(self.lows_mg_l), PRIOR_SD[Constant.NITRATE_BIAS]
        floor_mg_l = float(lows_mg_l[1])  # not the lowest, which may be a glitch
        if floor_mg_l > 2 * prior_sd:
            return belief
        belief = _below(belief, floor_mg_l)
        cut = floor_mg_l / prior_sd  # the measurement that would cut the prior off there
        mean = -math.exp(-cut * cut / 2) / math.sqrt(2 * math.pi) / float(ndtr(cut))
        variance = 1 + mean * (cut - mean)
        bounded = _BIAS.measured(
            belief,
            prior_sd * mean / (1 - variance),
            prior_sd * math.sqrt(variance / (1 - variance)),
        )
        if abs(floor_mg_l) <= 0.05:  # a probe may show nothing below zero
            return bounded
        piled = np.mean(lows_mg_l <= floor_mg_l + FLOOR_WIDTH_MG_L) - 2 / lows_mg_l.size
        emptied = _BIAS.measured(belief, floor_mg_l - FLOOR_WIDTH_MG_L, FLOOR_SD_MG_L)
        return bounded.or_else(emptied, float(np.interp(piled, PILED_SHARES, (0, 1))))


_BIAS = Prediction(0.0, slopes_of(Constant.NITRATE_BIAS), 0.0)


def _below(belief: Belief, floor_mg_l: float) -> Belief:
    """Readings below the learned bias show that the probe has moved since, as at a cleaning."""
    moved = belief.without(Constant.NITRATE_BIAS)
    stayed_ln, moved_ln = (
        log_ndtr((floor_mg_l - _BIAS.mean(each)) / _BIAS.sd(each)) for each in (belief, moved)
    )
    return belief.or_else(moved, float(expit(logit(MOVED_CHANCE) + moved_ln - stayed_ln)))


@dataclass(frozen=True, slots=True)
class OxygenStep:
    """True over nominal kLa, and its relative error, from how DO answered a change of airflow."""

    kind: ClassVar[str] = "oxygen"
    factor: float
    error: float

    def update(self, belief: Belief) -> Belief:
        """Tells the transfer of gas."""
        fitted = Prediction(0.0, slopes_of(Constant.KLA, Constant.KLA_ERROR), KLA_FIT_SD)
        return fitted.measured(belief, math.log(self.factor), self.error)


@dataclass(frozen=True, slots=True)
class AnalyserDelay:
    """How much later than configured the ammonium analyser showed the influent."""

    kind: ClassVar[str] = "lag"
    departure_min: float

    def update(self, belief: Belief) -> Belief:
        """Tells the analyser's lag."""
        lag = Prediction(0.0, slopes_of(Constant.LAG), 0.0)
        return lag.measured(belief, self.departure_min, LAG_SD_MIN)


@dataclass(frozen=True, slots=True)
class DissolvedGas:
    """N₂, argon and CO₂ at one depth, as the N₂ that would exert their pressure."""

    kind: ClassVar[str] = "gas"
    reading: Prediction
    measured_mg_l: float
    error_mg_l: float

    def update(self, belief: Belief) -> Belief:
        """Tells how well the air strips, and CO₂. It cannot tell where the bed degasses."""
        error_mg_l = math.hypot(self.error_mg_l, GAS_SD_MG_L)
        return self.reading.measured(belief, self.measured_mg_l, error_mg_l)
