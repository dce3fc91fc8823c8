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

from soft_sensors.compiled import Array, inner, kernel
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.ensemble import STRUCTURAL_SD_MG_L
from soft_sensors.nitrogen.priors import Constant, slopes_of
from soft_sensors.nitrogen.signs import PLAIN_EXCESS_MG_L, PROBE_PRIOR, PROBE_SEES
from soft_sensors.small import median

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
_FAR_SD, _PER_SD = 8.5, 200
_NORMAL = ndtr(np.arange(2 * _FAR_SD * _PER_SD + 2) / _PER_SD - _FAR_SD)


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
        return median(self.scatter_mg_l[-RECENT_FEEDS:])

    def grades(self) -> Array:
        """The chance of no, slight and plain degassing, as [feed, node, grade]."""
        return _grades(self.mean_mg_l, self.gain, self.scatter_mg_l).swapaxes(1, 2)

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
        by_kind = np.ascontiguousarray(likelihood.swapaxes(1, 2))
        joint = _filtered(by_kind, prior, PROBE_PRIOR, up, 2 * rate - up)
        return Posterior(self, joint.sum(axis=0), float(joint[PROBE_SEES].sum()))


@kernel
def _grades(mean_mg_l: Array, gain: Array, scatter_mg_l: Array) -> Array:
    """As [feed, grade, node]. Loops are fastest with the long axis last."""
    grades = np.empty((gain.size, 3, ERRORS_MG_L.size))
    for feed in range(gain.size):
        for node in range(ERRORS_MG_L.size):
            margin_mg_l = mean_mg_l[feed] + gain[feed] * ERRORS_MG_L[node]
            some = _below(-margin_mg_l / scatter_mg_l[feed])
            plain = _below(-(margin_mg_l + PLAIN_EXCESS_MG_L) / scatter_mg_l[feed])
            grades[feed, 0, node], grades[feed, 1, node] = 1 - some, some - plain
            grades[feed, 2, node] = plain
    return grades


@inner
def _below(z: float) -> float:
    """The share of a normal curve, to 1e-6. Every feed needs it at every node in every cycle."""
    place = (min(z, _FAR_SD) + _FAR_SD) * _PER_SD if z > -_FAR_SD else 0.0
    lower = int(place)
    return float(_NORMAL[lower] + (place - lower) * (_NORMAL[lower + 1] - _NORMAL[lower]))


@kernel
def _filtered(likelihood: Array, prior: Array, probes: Array, up: Array, down: Array) -> Array:
    """As [kind, node], from [feed, kind, node]."""
    feeds, kinds, nodes = likelihood.shape
    now, by_node, flow = np.empty((kinds, nodes)), np.empty(nodes), np.zeros(nodes + 1)
    for kind in range(kinds):
        for node in range(nodes):
            now[kind, node] = prior[node] * probes[kind]
    change = 1 / CHANGE_CYCLES
    for feed in range(feeds):
        for node in range(nodes):
            by_node[node] = 0.0
        for kind in range(kinds):
            for node in range(nodes):
                by_node[node] += now[kind, node]
        total = 0.0
        for kind in range(kinds):
            own, of_kind = now[kind], 0.0
            for node in range(nodes):
                of_kind += own[node]
            for node in range(nodes - 1):
                flow[node + 1] = up[node] * own[node] - down[node] * own[node + 1]
            for node in range(nodes):
                changed = prior[node] * of_kind + by_node[node] * probes[kind]
                moved = (1 - 2 * change) * own[node] + change * changed
                own[node] = (moved + flow[node] - flow[node + 1]) * likelihood[feed, kind, node]
                total += own[node]
        for kind in range(kinds):
            for node in range(nodes):
                now[kind, node] /= total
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
    # Margins and errors share their step, so their sums take few values.
    falls_mg_l = STEP_MG_L * np.arange(margins_mg_l.size + ERRORS_MG_L.size - 1)
    by_sum = ndtr((falls_mg_l - margins_mg_l[0] - ERRORS_MG_L[-1]) / scatter_mg_l)
    risks = np.convolve(by_sum, chances, "valid")
    found: list[float] = np.interp(
        np.log([TAIL, 0.5]), np.log(risks + 1e-300), margins_mg_l
    ).tolist()
    return found
