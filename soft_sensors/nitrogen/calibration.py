"""What has been learned about one reactor, and how each kind of observation adds to it.

A new kind of observation is one more class with a `kind` and an `update`.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.belief import Belief, sensitivities
from soft_sensors.nitrogen.ensemble import STRUCTURAL_SD_MG_L
from soft_sensors.nitrogen.hindcast import Remix, Setting
from soft_sensors.nitrogen.priors import IN_ENSEMBLE, MEMORY_CYCLES, PRIOR_SD, Constant, slopes_of

# Errors of one observation, all assumed. They are generous, because neighbouring cycles err alike.
REMIX_SD_MG_L = 0.5
FEED_REMIX_SD_MG_L = 0.7
KLA_FIT_SD = 0.4
LAG_SD_MIN = 5.0
# Slight degassing does not show in the effluent. Without this allowance the twin would learn to
# work where degassing has begun but cannot yet be seen.
VISIBLE_EXCESS_MG_L = 0.4
# The chance of each verdict (degassing, unclear, clear) if the excess is visible, and if it is not.
SIGHTINGS = {True: (0.75, 0.01), None: (0.2, 0.04), False: (0.05, 0.95)}


class Observation(Protocol):
    """Something that a cycle showed."""

    kind: ClassVar[str]

    def update(self, belief: Belief, setting: Setting, moved: Array) -> Belief:
        """The belief after it. Its mean has `moved` since the setting's members were drawn."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Calibration:
    """The belief, and how many cycles informed it by each kind. A new one is the prior."""

    belief: Belief = field(default_factory=lambda: Belief.prior(PRIOR_SD))
    cycles: Counter[str] = field(default_factory=Counter)

    def after(self, observations: Sequence[Observation], setting: Setting) -> Self:
        """With what one hindcast showed. `setting` must have been drawn from this belief."""
        belief = self.belief
        for observation in observations:
            belief = observation.update(belief, setting, belief.mean - self.belief.mean)
        kinds = Counter({observation.kind for observation in observations})
        return replace(self, belief=belief, cycles=self.cycles + kinds)

    def aged(self) -> Self:
        """One cycle later."""
        return replace(self, belief=self.belief.aged(MEMORY_CYCLES))

    def rebased(self, moves: Mapping[Constant, float]) -> Self:
        """After the configured values of these constants have moved by so much."""
        by_constant = np.array([moves.get(constant, 0.0) for constant in Constant])
        return replace(self, belief=self.belief.rebased(by_constant))

    def lag_min(self, configured_min: float) -> float:
        """How far the ammonium analyser trails the reactor."""
        return max(configured_min + float(self.belief.mean[Constant.LAG]), 0.0)

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        belief = self.belief
        return {"mean": belief.mean, "covariance": belief.covariance, "lessons": dict(self.cycles)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        belief = Belief(prior_sd=PRIOR_SD, mean=state["mean"], covariance=state["covariance"])
        return cls(belief=belief, cycles=Counter(state["lessons"]))


@dataclass(frozen=True, slots=True)
class RemixedNitrate:
    """Nitrate when mixing resumes. What is missing went in the bed, where no probe saw it go."""

    kind: ClassVar[str] = "nitrate"
    remix: Remix
    measured_mg_l: float

    def update(self, belief: Belief, setting: Setting, moved: Array) -> Belief:
        """Tells the rate of denitrification."""
        remix = self.remix
        slopes, scatter_mg_l = _dependence(belief, setting, remix.nitrate_mg_l)
        error = Constant.FEED_REMIX_ERROR if remix.after_feed else Constant.REMIX_ERROR
        # Nitrate says nothing of the other constants; their slopes are the regression's noise.
        slopes *= slopes_of(
            Constant.DENITRIFICATION, Constant.INFLUENT_DENITRIFICATION, Constant.THETA
        )
        predicted_mg_l = float(remix.nitrate_mg_l.mean() + slopes @ moved + belief.mean[error])
        return belief.observe(
            slopes + slopes_of(error),
            self.measured_mg_l - predicted_mg_l,
            math.hypot(scatter_mg_l, FEED_REMIX_SD_MG_L if remix.after_feed else REMIX_SD_MG_L),
        )


@dataclass(frozen=True, slots=True)
class OxygenStep:
    """True over nominal kLa, and its relative error, from how DO answered a change of airflow."""

    kind: ClassVar[str] = "oxygen"
    factor: float
    error: float

    def update(self, belief: Belief, setting: Setting, moved: Array) -> Belief:
        """Tells the transfer of gas."""
        slopes = slopes_of(Constant.KLA, Constant.KLA_ERROR)
        return _measured(belief, slopes, math.log(self.factor), math.hypot(self.error, KLA_FIT_SD))


@dataclass(frozen=True, slots=True)
class AnalyserDelay:
    """How much later than configured the ammonium analyser showed the influent."""

    kind: ClassVar[str] = "lag"
    departure_min: float

    def update(self, belief: Belief, setting: Setting, moved: Array) -> Belief:
        """Tells the analyser's lag."""
        return _measured(belief, slopes_of(Constant.LAG), self.departure_min, LAG_SD_MIN)


@dataclass(frozen=True, slots=True)
class EffluentVerdict:
    """Whether the effluent showed the bed degassing, at the members' smallest deficit."""

    kind: ClassVar[str] = "turbidity"
    deficit_mg_l: Array
    degassed: bool | None

    def update(self, belief: Belief, setting: Setting, moved: Array) -> Belief:
        """Tells whatever the deficit depends on, and the threshold."""
        margin_mg_l = self.deficit_mg_l - setting.members.threshold_mg_l
        slopes, scatter_mg_l = _dependence(belief, setting, margin_mg_l)
        return belief.observe_sign(
            slopes,
            float(margin_mg_l.mean() + slopes @ moved) + VISIBLE_EXCESS_MG_L,
            math.hypot(scatter_mg_l, STRUCTURAL_SD_MG_L),
            chances=SIGHTINGS[self.degassed],
        )


def _measured(belief: Belief, slopes: Array, value: float, error_sd: float) -> Belief:
    return belief.observe(slopes, value - float(slopes @ belief.mean), error_sd)


def _dependence(belief: Belief, setting: Setting, predicted: Array) -> tuple[Array, float]:
    """A prediction's slopes, and the part of its spread that no learning will remove."""
    slopes = np.zeros(len(Constant))
    slopes[:IN_ENSEMBLE] = sensitivities(setting.constants, predicted)
    lasting = belief.variance_of(slopes)
    return slopes, math.sqrt(max(float(predicted.var()) - lasting, 0.0))
