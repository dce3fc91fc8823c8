"""What has been learned about one reactor from its own signals."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.observations import Observation
from soft_sensors.nitrogen.priors import MEMORY_CYCLES, PRIOR_SD, Constant


@dataclass(frozen=True, slots=True, kw_only=True)
class Calibration:
    """The belief, and how many cycles informed it by each kind. A new one is the prior."""

    belief: Belief = field(default_factory=lambda: Belief.prior(PRIOR_SD))
    cycles: Counter[str] = field(default_factory=Counter)

    def after(self, observations: Sequence[Observation]) -> Self:
        """With what one moment of a cycle showed."""
        if not observations:
            return self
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
        places = [Constant[name] for name in state["constants"]]
        belief = Belief.prior(PRIOR_SD)
        belief.mean[places] = state["mean"]
        belief.covariance[np.ix_(places, places)] = state["covariance"]
        return cls(belief=belief, cycles=Counter(state["lessons"]))
