"""The lasting error of a bed's estimated margin over its threshold, as a posterior on a grid.

Signs of degassing say only "above" or "below", and all feeds share most of their error. The
posterior is therefore lopsided, or has two peaks, and a normal belief that took the signs one by
one would lose its tail. The constants move all margins nearly alike, so one axis is enough.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from soft_sensors.compiled import Array, kernel
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.ensemble import STRUCTURAL_SD_MG_L
from soft_sensors.nitrogen.priors import Constant, slopes_of
from soft_sensors.nitrogen.signs import PLAIN_EXCESS_MG_L, PROBE_PRIOR, PROBE_SEES

STEP_MG_L = 0.25
ERRORS_MG_L = np.arange(-40, 33) * STEP_MG_L  # the true margin less the estimated one
# All assumed.
DRIFT_CYCLES = 400.0  # in which the error forgets itself, as the sludge changes
CHANGE_CYCLES = 2000.0  # between sudden changes of the plant, or of its turbidity probe
WRONG_SHARE, WRONG_SD_MG_L = 0.02, 4.0  # of plants, on which the model is far off
EXPLAINED_SD = 2.0  # the constants explain so much of an error; the threshold takes the rest
NARROWEST_SHARE = 0.15  # of the prior's standard deviation
TAIL = 0.01  # the chance at which the normal belief is made to agree with the grid
RECENT_FEEDS = 120


@dataclass(frozen=True, slots=True, kw_only=True)
class Margins:
    """Past feeds under one belief, oldest first: mean + gain × lasting error ± scatter."""

    belief: Belief
    direction: Array  # the recent feeds' mean slopes, by constant
    sd_mg_l: float  # of the lasting error, before any sign
    mean_mg_l: Array
    gain: Array
    scatter_mg_l: Array

    @classmethod
    def of(cls, belief: Belief, intercept: Array, slopes: Array, scatter: Array) -> Self:
        """From each feed's straight line through the constants."""
        direction = slopes[-RECENT_FEEDS:].mean(axis=0)
        variance, spread = belief.variance_of(direction), slopes @ belief.covariance
        gain = spread @ direction / variance
        rest = np.maximum((spread * slopes).sum(axis=1) - gain**2 * variance, 0.0)
        return cls(
            belief=belief,
            direction=direction,
            sd_mg_l=math.sqrt(variance),
            mean_mg_l=intercept + slopes @ belief.mean,
            gain=gain,
            scatter_mg_l=np.sqrt(scatter**2 + rest + STRUCTURAL_SD_MG_L**2),
        )

    @property
    def usual_scatter_mg_l(self) -> float:
        """Of a recent feed."""
        return float(np.median(self.scatter_mg_l[-RECENT_FEEDS:]))

    def grades(self) -> Array:
        """The chance of no, slight and plain degassing, as [feed, node, grade]."""
        margin_mg_l = self.mean_mg_l[:, np.newaxis] + np.outer(self.gain, ERRORS_MG_L)
        scatter_mg_l = self.scatter_mg_l[:, np.newaxis]
        some = ndtr(-margin_mg_l / scatter_mg_l)
        plain = ndtr(-(margin_mg_l + PLAIN_EXCESS_MG_L) / scatter_mg_l)
        return np.stack([1 - some, some - plain, plain], axis=2)

    def prior(self) -> Array:
        """By node."""
        usual, wrong = (
            np.exp(-((ERRORS_MG_L / sd) ** 2) / 2) / sd for sd in (self.sd_mg_l, WRONG_SD_MG_L)
        )
        chances = (1 - WRONG_SHARE) * usual + WRONG_SHARE * wrong
        return np.asarray(chances / chances.sum())

    def after(self, likelihood: Array) -> "Posterior":
        """As the last feed ends, given the chance of its signs as [feed, node, kind of probe]."""
        prior = self.prior()
        rate = min(self.sd_mg_l**2 / (DRIFT_CYCLES * STEP_MG_L**2), 0.2)
        up = 2 * rate * prior[1:] / (prior[1:] + prior[:-1])  # this leaves the prior as it is
        joint = _filtered(np.ascontiguousarray(likelihood), prior, PROBE_PRIOR, up, 2 * rate - up)
        return Posterior(self, joint.sum(axis=1), float(joint[:, PROBE_SEES].sum()))


@kernel
def _filtered(likelihood: Array, prior: Array, probes: Array, up: Array, down: Array) -> Array:
    feeds, nodes, kinds = likelihood.shape
    now, moved = np.empty((nodes, kinds)), np.empty((nodes, kinds))
    for node in range(nodes):
        for kind in range(kinds):
            now[node, kind] = prior[node] * probes[kind]
    by_kind, by_node, change = np.empty(kinds), np.empty(nodes), 1 / CHANGE_CYCLES
    for feed in range(feeds):
        by_kind[:] = 0.0
        by_node[:] = 0.0
        for node in range(nodes):
            for kind in range(kinds):
                by_kind[kind] += now[node, kind]
                by_node[node] += now[node, kind]
        for node in range(nodes):
            for kind in range(kinds):
                changed = prior[node] * by_kind[kind] + by_node[node] * probes[kind]
                moved[node, kind] = (1 - 2 * change) * now[node, kind] + change * changed
        for node in range(nodes - 1):
            for kind in range(kinds):
                flow = up[node] * now[node, kind] - down[node] * now[node + 1, kind]
                moved[node, kind] -= flow
                moved[node + 1, kind] += flow
        total = 0.0
        for node in range(nodes):
            for kind in range(kinds):
                now[node, kind] = moved[node, kind] * likelihood[feed, node, kind]
                total += now[node, kind]
        for node in range(nodes):
            for kind in range(kinds):
                now[node, kind] /= total
    return now


@dataclass(frozen=True, slots=True)
class Posterior:
    """What the signs have told."""

    margins: Margins
    chances: Array  # by node
    sight: float  # the chance that the turbidity probe shows degassing

    def error_mg_l(self, share: float) -> float:
        """A quantile of the lasting error."""
        return float(np.interp(share, self.chances.cumsum(), ERRORS_MG_L + STEP_MG_L / 2))

    def belief(self) -> Belief:
        """The normal belief that gives the grid's risk where that is 1 %, and where it is 50 %.

        An ensemble is drawn from it. Matching moments would misstate the tail that advice rests on.
        """
        margins, scatter_mg_l = self.margins, self.margins.usual_scatter_mg_l
        own, prior_mg_l = margins.belief, margins.sd_mg_l
        tail, middle = _safe_margins_mg_l(self.chances, scatter_mg_l)
        prior_tail, prior_middle = _safe_margins_mg_l(margins.prior(), scatter_mg_l)
        per_sd = (prior_tail - prior_middle) / math.hypot(prior_mg_l, scatter_mg_l)
        variance = ((tail - middle) / per_sd) ** 2 - scatter_mg_l**2
        variance = max(variance, (NARROWEST_SHARE * prior_mg_l) ** 2)
        shift_mg_l, reach_mg_l = prior_middle - middle, EXPLAINED_SD * prior_mg_l
        explained_mg_l = min(max(shift_mg_l, -reach_mg_l), reach_mg_l)
        along = own.covariance @ margins.direction / prior_mg_l**2
        threshold, widened = slopes_of(Constant.THRESHOLD), variance - prior_mg_l**2
        axis = threshold if widened > 0 else along
        return replace(
            own,
            mean=own.mean + explained_mg_l * along - (shift_mg_l - explained_mg_l) * threshold,
            covariance=own.covariance + widened * np.outer(axis, axis),
        )


def _safe_margins_mg_l(chances: Array, scatter_mg_l: float) -> list[float]:
    """The estimated margins at which the risk is `TAIL` and one half."""
    margins_mg_l = np.arange(14.0, -10.0, -STEP_MG_L)
    risks = ndtr(-np.add.outer(margins_mg_l, ERRORS_MG_L) / scatter_mg_l) @ chances
    found: list[float] = np.interp(
        np.log([TAIL, 0.5]), np.log(risks + 1e-300), margins_mg_l
    ).tolist()
    return found
