"""The ensemble over what is not known, and the risk of degassing that it implies."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from soft_sensors.compiled import Array, kernel
from soft_sensors.spread import by_case, moments, moments_by_case, normal_share

Z_90 = 1.645
STRUCTURAL_SD_MG_L = 0.25  # assumed: what one dimension and lumped kinetics miss in a cycle
# Assumed: on this share of plants the model is far off, by so many times its stated error.
FAR_OFF_SHARE, FAR_OFF_FACTOR = 0.02, 3.0
FEW_MEMBERS = 32  # enough for a search
_SHRINK = 0.8


@dataclass(frozen=True, slots=True, kw_only=True)
class Draws:
    """A standard normal number per member for each unknown. A member keeps its own for good."""

    learned: Array  # [constant, member], for the constants that are learned
    nitrate: Array
    temperature: Array
    batch: Array
    next_batch: Array
    start: Array
    ahead: Array  # of the nitrate that the rest of the cycle will leave


@lru_cache(maxsize=128)
def draw(seed: int, members: int, learned: int) -> Draws:
    """Draws with exactly zero mean, unit variance and no correlation, so few members suffice.

    From `2 * FEW_MEMBERS` on, that also holds for the first `FEW_MEMBERS` by themselves.
    """
    names = [field.name for field in fields(Draws)[1:]]
    generator = np.random.default_rng(seed)
    parts = []
    for count in (FEW_MEMBERS, members - FEW_MEMBERS) if members >= 2 * FEW_MEMBERS else (members,):
        strata = ndtri((np.arange(count) + 0.5) / count)
        sample = np.array([generator.permutation(strata) for _ in range(learned + len(names))])
        left, _, right = np.linalg.svd(sample, full_matrices=False)
        parts.append(math.sqrt(count) * left @ right)
    whitened = np.hstack(parts)
    return Draws(learned=whitened[:learned], **dict(zip(names, whitened[learned:], strict=True)))


@dataclass(frozen=True, slots=True, kw_only=True)
class Members:
    """Each member's constants for one cycle."""

    temperature_c: Array
    kla_factor: Array
    reaction_air_factor: Array  # on aeration inferred from oxygen demand
    aerated_dispersion_m2_s: Array  # at the published kLa
    still_dispersion_m2_s: Array
    denitrification_mg_g_h: Array  # at the member's temperature
    influent_denitrification_mg_g_h: Array  # on top of that, in pure influent
    nitrogen_factor: Array
    bed_height_factor: Array
    nitrate_error: Array  # in standard deviations of the probe
    nitrate_bias_mg_l: Array  # what the probe reads too high
    absorption_factor: Array  # on the oxygen that a bubble gives up
    onset_mg_l: Array  # the over-saturation at which the air's transfer is tenfold
    other_gases_mg_l: Array  # argon and CO₂, as the N₂ that would exert their pressure
    offset_mg_l: Array  # lasting error of the model's deficit
    threshold_mg_l: Array  # the deficit below which this plant degasses

    def first(self, count: int) -> Self:
        """So many of the members."""
        return type(self)(**{name: getattr(self, name)[:count] for name in self.__slots__})


def deficit_summary(deficit_mg_l: Array) -> tuple[Array, Array]:
    """Mean and standard deviation over the last axis, the model's own error included."""
    (mean_mg_l, sd_mg_l), shape = moments_by_case(by_case(deficit_mg_l)), deficit_mg_l.shape[:-1]
    return mean_mg_l.reshape(shape), np.hypot(sd_mg_l, STRUCTURAL_SD_MG_L).reshape(shape)


def degassing_risk(deficit_mg_l: Array, members: Members) -> Array:
    """Chance that the deficit falls below the plant's threshold.

    Members are drawn towards their mean and widened to normal curves, which keeps the variance
    and the skew, and lets small risks resolve below one member's share. No member stands for a
    plant that is far off, so that chance is added. It decides the smallest risks.
    """
    margin_mg_l = deficit_mg_l - members.threshold_mg_l
    return _chance_below_zero(by_case(margin_mg_l)).reshape(margin_mg_l.shape[:-1])


@kernel
def _chance_below_zero(margin_mg_l: Array) -> Array:
    cases, members = margin_mg_l.shape
    chance = np.empty(cases)
    for case in range(cases):
        (mean, sd), summed = moments(margin_mg_l[case]), 0.0
        blur_mg_l = math.hypot(math.sqrt(1 - _SHRINK**2) * sd, STRUCTURAL_SD_MG_L)
        for m in range(members):
            summed += normal_share(-(mean + _SHRINK * (margin_mg_l[case, m] - mean)) / blur_mg_l)
        far_off = normal_share(-mean / (FAR_OFF_FACTOR * math.hypot(sd, STRUCTURAL_SD_MG_L)))
        chance[case] = (1 - FAR_OFF_SHARE) * summed / members + FAR_OFF_SHARE * far_off
    return chance


class FeedDeficit(NamedTuple):
    """The smallest deficit in the bed during one feed, with its 90 % interval."""

    mg_l: float
    low_mg_l: float
    high_mg_l: float
    risk_pct: float

    @classmethod
    def of(cls, deficit_mg_l: Array, members: Members) -> Self:
        """From the members' values."""
        mean, sd = map(float, deficit_summary(deficit_mg_l))
        risk_pct = 100 * float(degassing_risk(deficit_mg_l, members))
        return cls(mean, mean - Z_90 * sd, mean + Z_90 * sd, risk_pct)
