"""What a reactor's finished cycles teach about its rates."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from soft_sensors.nutrients.hindcast import Knowledge, hindcast
from soft_sensors.nutrients.quantities import CYCLE_SD, PRIOR_MEAN, REACTOR_SD, STATES
from soft_sensors.nutrients.readings import Reaction

# All assumed.
MEMORY_CYCLES = 400  # without data, the belief returns to the prior in about this many
REACH_SD = 3.0  # no constant leaves its prior by more than this
LARGEST_STEP_SD = 4.0  # of what was known; one faulty cycle moves a constant no further
FIRST_ROUGHNESS, ROUGHNESS_RANGE, ROUGHNESS_SAMPLES = 1.5, (0.5, 4.0), 80
REMIXED_S, SHORTEST_RISE_S = 600.0, 300.0  # nitrate first drops, as stripping mixes the bed in
RISE_MG_L_H, RISES_KEPT, LEAST_RISES = 0.4, 12, 3


def _prior() -> Knowledge:
    return Knowledge(
        mean=PRIOR_MEAN,
        covariance=np.diag(REACTOR_SD**2),
        roughness=np.full(4, FIRST_ROUGHNESS),
        oxygen_mg_l=1.5,
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class LearnedRates:
    """One reactor's rates. Each update returns a new value."""

    known: Knowledge = field(default_factory=_prior)
    cycles: int = 0
    strip_rises_mg_l_h: list[float] = field(default_factory=list)  # of nitrate, as measured

    @property
    def strip_nitrate_rises(self) -> bool:
        """Whether the probe itself has shown, more than now and then, a rise while stripping."""
        return sum(rise > RISE_MG_L_H for rise in self.strip_rises_mg_l_h) >= LEAST_RISES

    def after(self, reaction: Reaction) -> Self:
        """After a finished reaction.

        The cycle's constants are the reactor's plus a departure of their own. So only a part of
        what the cycle shows is passed on, as in a smoother.
        """
        known, past = self.known, hindcast(reaction, self.known)
        spread = known.covariance + np.diag(CYCLE_SD**2)
        gain = np.linalg.solve(spread, known.covariance).T
        largest, reach = (
            LARGEST_STEP_SD * np.sqrt(known.covariance.diagonal()),
            REACH_SD * REACTOR_SD,
        )
        step = np.clip(gain @ (past.mean[STATES:] - known.mean), -largest, largest)
        covariance = known.covariance - gain @ (spread - past.covariance[STATES:, STATES:]) @ gain.T
        kept = math.exp(-1 / MEMORY_CYCLES)
        misfit = (past.misfit + ROUGHNESS_SAMPLES) / (past.samples + ROUGHNESS_SAMPLES)
        oxygen_mg_l, aerated = known.oxygen_mg_l, past.aerated_oxygen_mg_l
        if aerated.size:
            oxygen_mg_l += (float(aerated.mean()) - oxygen_mg_l) / min(self.cycles + 1, 4)
        rises = [*self.strip_rises_mg_l_h, *_strip_rise_mg_l_h(reaction)][-RISES_KEPT:]
        learned = Knowledge(
            mean=PRIOR_MEAN + kept * np.clip(known.mean + step - PRIOR_MEAN, -reach, reach),
            covariance=kept**2 * (covariance + covariance.T) / 2
            + (1 - kept**2) * np.diag(REACTOR_SD**2),
            roughness=np.clip(known.roughness * np.sqrt(misfit), *ROUGHNESS_RANGE),
            oxygen_mg_l=oxygen_mg_l,
        )
        return replace(self, known=learned, cycles=self.cycles + 1, strip_rises_mg_l_h=rises)

    def state(self) -> dict[str, Any]:
        """As plain values and arrays."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any] | None) -> Self:
        """The inverse of `state`. Without one, the priors."""
        return replace(cls(**state), known=Knowledge(**state["known"])) if state else cls()


def _strip_rise_mg_l_h(reaction: Reaction) -> list[float]:
    """The slope of nitrate in the last stripping, if that was long enough to show one."""
    start_s, end_s = max(reaction.strip_spans, default=(0.0, 0.0))
    time_s = reaction.nitrate.time_s
    inside = (time_s >= start_s + REMIXED_S) & (time_s <= end_s)
    if not inside.any() or np.ptp(time_s[inside]) < SHORTEST_RISE_S:
        return []
    hours = (time_s[inside] - time_s[inside].mean()) / 3600
    return [float(hours @ reaction.nitrate.mg_l[inside] / (hours @ hours))]
