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
from soft_sensors.nitrogen.ensemble import FAR_OFF_FACTOR, FAR_OFF_SHARE, STRUCTURAL_SD_MG_L
from soft_sensors.nitrogen.priors import Constant, slopes_of
from soft_sensors.nitrogen.signs import PLAIN_EXCESS_MG_L, PROBE_PRIOR, PROBE_SEES
from soft_sensors.small import median

STEP_MG_L = 0.25
ERRORS_MG_L = np.arange(-40, 33) * STEP_MG_L  # the true margin less the estimated one
# All assumed.
DRIFT_CYCLES = 400.0  # in which the error forgets itself, as the sludge changes
CHANGE_CYCLES = 2000.0  # between sudden changes of the plant, or of its turbidity probe
PROVED = 0.9  # the chance that the turbidity probe sees, from which it counts as proved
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
        squared = (ERRORS_MG_L / self.sd_mg_l) ** 2
        far_off = np.exp(squared / (-2 * FAR_OFF_FACTOR**2)) / FAR_OFF_FACTOR
        chances = (1 - FAR_OFF_SHARE) * np.exp(squared / -2) + FAR_OFF_SHARE * far_off
        return np.asarray(chances / chances.sum())

    def after(self, grades: Array, signs: Array, logs: Array | None = None) -> "Posterior":
        """As the last feed ends.

        `signs` is the chance of what each feed showed, as [feed, grade, kind of probe]. `logs` is
        its share of the log-likelihood of what several feeds showed together, as [feed, node].
        """
        prior, rate = self.prior(), min(self.sd_mg_l**2 / (DRIFT_CYCLES * STEP_MG_L**2), 0.2)
        shared = np.ones((1, prior.size)) if logs is None else np.exp(logs)
        by_grade = np.ascontiguousarray(grades.swapaxes(1, 2))
        joint = _filtered(by_grade, np.ascontiguousarray(signs), shared, prior, PROBE_PRIOR, rate)
        blind = joint[~PROBE_SEES].sum(axis=0)
        return Posterior(
            self, prior, joint.sum(axis=0), blind / blind.sum(), 1 - float(blind.sum())
        )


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
def _filtered(
    grades: Array, signs: Array, shared: Array, prior: Array, probes: Array, rate: float
) -> Array:
    """As [kind, node], from `grades` as [feed, grade, node]."""
    feeds, kinds, nodes = len(grades), probes.size, prior.size
    up, down = np.empty(nodes - 1), np.empty(nodes - 1)
    for node in range(nodes - 1):  # this drift leaves the prior as it is
        up[node] = 2 * rate * prior[node + 1] / (prior[node + 1] + prior[node])
        down[node] = 2 * rate - up[node]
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
        total, graded, also = 0.0, grades[feed], shared[min(feed, len(shared) - 1)]
        for kind in range(kinds):
            own, of_kind = now[kind], 0.0
            for node in range(nodes):
                of_kind += own[node]
            for node in range(nodes - 1):
                flow[node + 1] = up[node] * own[node] - down[node] * own[node + 1]
            none, slight, plain = signs[feed, 0, kind], signs[feed, 1, kind], signs[feed, 2, kind]
            for node in range(nodes):
                likely = none * graded[0, node] + slight * graded[1, node] + plain * graded[2, node]
                changed = prior[node] * of_kind + by_node[node] * probes[kind]
                moved = (1 - 2 * change) * own[node] + change * changed
                own[node] = (moved + flow[node] - flow[node + 1]) * likely * also[node]
                total += own[node]
        for kind in range(kinds):
            for node in range(nodes):
                now[kind, node] /= total
    return now


@dataclass(frozen=True, slots=True)
class Posterior:
    """What the signs have told."""

    margins: Margins
    prior: Array  # by node
    chances: Array
    if_blind: Array  # the same, if the turbidity probe shows no degassing
    sight: float  # the chance that the turbidity probe shows degassing

    @property
    def proved(self) -> bool:
        """Whether the turbidity probe has shown that it sees degassing here."""
        return self.sight >= PROVED

    def belief(self) -> Belief:
        """The normal belief that gives the grid's risk where that is 1 %, and where it is 50 %.

        An ensemble is drawn from it. Matching moments would misstate the tail that advice rests on.
        A probe that is blind stays quiet in every cycle, so until it is proved, its silence may
        lower a large risk but never makes a small one.
        """
        margins, scatter_mg_l = self.margins, self.margins.usual_scatter_mg_l
        own, prior_mg_l = margins.belief, margins.sd_mg_l
        tail, middle, prior_tail, prior_middle = (
            _safe_margin_mg_l(chances, scatter_mg_l, risk)
            for chances in (self.chances, self.prior)
            for risk in (TAIL, 0.5)
        )
        if not self.proved:
            tail = max(tail, _safe_margin_mg_l(self.if_blind, scatter_mg_l, TAIL))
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


@kernel
def _safe_margin_mg_l(chances: Array, scatter_mg_l: float, wanted: float) -> float:
    """The estimated margin at which the risk is the wanted one, by bisection."""
    low_mg_l, high_mg_l = -10.0, 14.0
    for _ in range(24):
        margin_mg_l, risk = (low_mg_l + high_mg_l) / 2, 0.0
        for node in range(chances.size):
            risk += chances[node] * _below(-(margin_mg_l + ERRORS_MG_L[node]) / scatter_mg_l)
        if risk > wanted:
            low_mg_l = margin_mg_l
        else:
            high_mg_l = margin_mg_l
    return (low_mg_l + high_mg_l) / 2
