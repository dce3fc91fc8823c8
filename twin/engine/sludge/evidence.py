"""What a size estimate rests on, and how far that lets it be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from connectors.clock import DAY_S
from soft_sensors.sizes.skill import Skill
from twin.engine.sludge.decline import Decline
from twin.lab import LabResult
from twin.reasons import Reason, because

_FAIR_TRIAL, _NO_SKILL = 4, 0.15  # forecasts, and trust; assumed
_BLIND_AFTER = 4  # times `lab_valid_d` without any measurement of the sludge
_MOST_RISE, _MOST_GROWTH_D = 1.4, 0.02  # assumed: by the lab's errors, and by growth in a day


@dataclass(frozen=True, slots=True, kw_only=True)
class SizeEvidence:
    """What the estimate rests on. Ages count from the twin's start if nothing was measured."""

    sieved: bool  # a sieve analysis has been counted
    sizes_given: bool  # by that, or by the configuration
    sieve_age_d: float
    measured_age_d: float  # of any lab result or probe reading
    valid_d: float
    assumed: tuple[str, ...]  # of "batch" and "temperature"
    trust: float = 1.0  # the share of the model's changes that is believed
    skill: Skill | None = None
    decline: Decline = field(default_factory=Decline)
    needed: bool = False  # ammonium has lately passed its limit, so treatment can spare no sludge
    jump: Reason | None = None  # a measurement that leapt, and that nothing has confirmed

    @property
    def spared(self) -> bool:
        """Whether the bed must not be wasted any harder."""
        return self.needed or self.decline.suspected

    @property
    def unproven(self) -> bool:
        """Whether the model has had its chance on this plant, and has shown no skill."""
        return bool(self.skill and self.skill.forecasts >= _FAIR_TRIAL and self.trust < _NO_SKILL)

    @property
    def blind(self) -> bool:
        """Whether too little is known to advise any change."""
        unmeasured = self.measured_age_d > _BLIND_AFTER * self.valid_d
        return not self.sizes_given or unmeasured or self.jump is not None

    @property
    def doubt(self) -> Reason | None:
        """The main reason for distrust."""
        if not self.sizes_given:
            return because("sizes_guessed")
        if self.blind:
            return self.jump or because("sludge_unmeasured", days=self.measured_age_d)
        if not self.sieved:
            return because("sizes_configured")
        if self.sieve_age_d > self.valid_d:
            return because("sieve_old", days=self.sieve_age_d)
        if self.unproven:
            return because("model_unproven")
        if len(self.assumed) > 1:
            return because("two_assumed", name=self.assumed[0], other=self.assumed[1])
        return because("one_assumed", name=self.assumed[0]) if self.assumed else None


def jump_in(weighed: Sequence[LabResult]) -> Reason | None:
    """If the last result holds more than can have grown. Only another tells seeding from a slip."""
    if len(weighed) < 2:
        return None
    before, last = weighed[-2:]
    grown = math.exp(_MOST_GROWTH_D * (last.sampled_s - before.sampled_s) / DAY_S)
    jumped = last.total_g_l > _MOST_RISE * grown * before.total_g_l
    return (
        because("lab_jumped", g_l=last.total_g_l, before_g_l=before.total_g_l) if jumped else None
    )
