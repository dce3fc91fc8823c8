"""What has been learned about one reactor from its own signals."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.observations import Observation
from soft_sensors.nitrogen.priors import (
    INFLUENT_DENITRIFICATION_MG_G_H,
    MEMORY_CYCLES,
    PRIOR_SD,
    Constant,
)

# Format 1 stored its constants in this order, and no names.
_FORMAT_1 = (
    *(constant.name for constant in Constant if constant <= Constant.THRESHOLD),
    *("LAG", "REMIX_ERROR", "FEED_REMIX_ERROR", "KLA_ERROR"),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Calibration:
    """The belief, and how many cycles informed it by each kind. A new one is the prior."""

    belief: Belief = field(default_factory=lambda: Belief.prior(PRIOR_SD))
    cycles: Counter[str] = field(default_factory=Counter)

    def after(self, observations: Sequence[Observation]) -> Self:
        """With what one moment of a cycle showed."""
        belief = self.belief
        for observation in observations:
            belief = observation.update(belief)
        kinds = Counter({observation.kind for observation in observations})
        return replace(self, belief=belief, cycles=self.cycles + kinds)

    def aged(self) -> Self:
        """One cycle later."""
        return replace(self, belief=self.belief.aged(MEMORY_CYCLES))

    def rebased(self, moves: Mapping[Constant, float]) -> Self:
        """After the configured values of these constants have moved by so much."""
        by_constant = np.array([moves.get(constant, 0.0) for constant in Constant])
        return replace(self, belief=self.belief.rebased(by_constant))

    def without(self, constant: Constant) -> Self:
        """With one constant back at its prior."""
        return replace(self, belief=self.belief.without(constant))

    def lag_min(self, configured_min: float) -> float:
        """How far the ammonium analyser trails the reactor."""
        return max(configured_min + float(self.belief.mean[Constant.LAG]), 0.0)

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {
            "constants": [constant.name for constant in Constant],
            "mean": self.belief.mean,
            "covariance": self.belief.covariance,
            "lessons": dict(self.cycles),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`. A constant that it lacks starts from its prior."""
        places = [Constant[name] for name in state.get("constants", _FORMAT_1)]
        belief = Belief.prior(PRIOR_SD)
        belief.mean[places] = state["mean"]
        belief.covariance[np.ix_(places, places)] = state["covariance"]
        if "constants" not in state:
            _migrate_format_1(belief)
        return cls(belief=belief, cycles=Counter(state["lessons"]))


def _migrate_format_1(belief: Belief) -> None:
    """It held the influent's rate as a factor on 1 mg/g/h, and took a clear effluent as proof."""
    fed = Constant.INFLUENT_DENITRIFICATION
    rate_mg_g_h = math.exp(belief.mean[fed])
    belief.mean[fed] = rate_mg_g_h - INFLUENT_DENITRIFICATION_MG_G_H
    scale = min(rate_mg_g_h, PRIOR_SD[fed] / math.sqrt(belief.covariance[fed, fed]))
    belief.covariance[fed] *= scale
    belief.covariance[:, fed] *= scale
    # What turbidity alone had taught is kept where it calls for caution.
    for constant, cautious in (
        (Constant.BED_HEIGHT, max),
        (Constant.THRESHOLD, max),
        (Constant.OFFSET, min),
    ):
        belief.mean[constant] = cautious(belief.mean[constant], 0.0)
        belief.covariance[constant] = belief.covariance[:, constant] = 0.0
        belief.covariance[constant, constant] = PRIOR_SD[constant] ** 2
