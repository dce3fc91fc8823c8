"""What a reactor's finished cycles teach about its rates."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from soft_sensors.nutrients.hindcast import Hindcast, Knowledge, hindcast
from soft_sensors.nutrients.oxygen import OxygenHabit
from soft_sensors.nutrients.quantities import CYCLE_SD, PRIOR_MEAN, REACTOR_SD, STATES, Row
from soft_sensors.nutrients.readings import Reaction
from soft_sensors.nutrients.track_record import TrackRecord

# All assumed.
MEMORY_CYCLES = 400  # without data, the belief returns to the prior in about this many
REACH_SD = 3.0  # no constant leaves its prior by more than this
LARGEST_STEP_SD = 4.0  # of what was known; one faulty cycle moves a constant no further
DEPARTURES, CYCLE_SD_RANGE = 2.0, (0.25, 2.5)  # the old size weighs as this many clear cycles
FIRST_ROUGHNESS, ROUGHNESS_RANGE, ROUGHNESS_SAMPLES = 1.25, (0.5, 4.0), 80
TELLING_STRIP_S = 720.0  # in a shorter one, the probes show mostly how the water is mixed again
_STRIP_FACTORS = np.array([Row.STRIP_GAIN, Row.STRIP_DENITRIFYING, Row.STRIP_UPTAKE]) - STATES


def _prior() -> Knowledge:
    return Knowledge(
        mean=PRIOR_MEAN,
        covariance=np.diag(REACTOR_SD**2),
        roughness=np.full(4, FIRST_ROUGHNESS),
        cycle_sd=CYCLE_SD.copy(),
        oxygen=OxygenHabit(),
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class LearnedRates:
    """One reactor's rates. Each update returns a new value."""

    known: Knowledge = field(default_factory=_prior)
    cycles: int = 0
    records: tuple[TrackRecord, TrackRecord] = (TrackRecord(), TrackRecord())  # NH₄ and PO₄

    def after(self, reaction: Reaction) -> Self:
        """After a finished reaction."""
        known, past = self.known, hindcast(reaction, self.known)
        misfit = (past.misfit + ROUGHNESS_SAMPLES) / (past.samples + ROUGHNESS_SAMPLES)
        start_s, end_s = reaction.air.stripping or (0.0, 0.0)
        learned = replace(
            _corrected(known, past, with_stripping=end_s - start_s >= TELLING_STRIP_S),
            roughness=np.clip(known.roughness * np.sqrt(misfit), *ROUGHNESS_RANGE),
            oxygen=known.oxygen.after(past.aerated_oxygen_mg_l),
        )
        return replace(self, known=learned, cycles=self.cycles + 1)

    def state(self) -> dict[str, Any]:
        """As plain values and arrays."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        oxygen = OxygenHabit(**state["known"]["oxygen"])
        ammonium, phosphate = (TrackRecord(**record) for record in state["records"])
        known = replace(Knowledge(**state["known"]), oxygen=oxygen)
        return replace(cls(**state), known=known, records=(ammonium, phosphate))


def _corrected(known: Knowledge, past: Hindcast, *, with_stripping: bool) -> Knowledge:
    """The cycle's constants are the reactor's plus a departure of their own.

    So only a part of what the cycle shows is passed on, as in a smoother. The size of such
    departures is learned too, from how large they turn out beside what was expected.
    """
    spread = known.covariance + np.diag(known.cycle_sd**2)
    inverse = np.linalg.inv(spread)
    pull = inverse @ (past.mean[STATES:] - known.mean)
    information = inverse @ (spread - past.covariance[STATES:, STATES:]) @ inverse
    largest = LARGEST_STEP_SD * np.sqrt(known.covariance.diagonal())
    mean = known.mean + np.clip(known.covariance @ pull, -largest, largest)
    covariance = known.covariance - known.covariance @ information @ known.covariance
    expected = known.cycle_sd**2 * np.maximum(information.diagonal(), 0.0)
    found = np.minimum((known.cycle_sd * pull) ** 2, LARGEST_STEP_SD**2 * expected)
    cycle_sd = known.cycle_sd * np.sqrt((found + DEPARTURES) / (expected + DEPARTURES))
    if not with_stripping:  # Schmidt's update: they are allowed for, but not learned
        rows, block = _STRIP_FACTORS, np.ix_(_STRIP_FACTORS, _STRIP_FACTORS)
        mean[rows], cycle_sd[rows] = known.mean[rows], known.cycle_sd[rows]
        covariance[block] = known.covariance[block]
    kept, reach = math.exp(-1 / MEMORY_CYCLES), REACH_SD * REACTOR_SD
    renewed = np.diag((1 - kept**2) * REACTOR_SD**2)
    return replace(
        known,
        mean=PRIOR_MEAN + kept * np.clip(mean - PRIOR_MEAN, -reach, reach),
        covariance=kept**2 * (covariance + covariance.T) / 2 + renewed,
        cycle_sd=np.clip(cycle_sd, *np.outer(CYCLE_SD_RANGE, CYCLE_SD)),
    )
