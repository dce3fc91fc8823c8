"""What the effluent of a feed says about degassing."""

import math
from dataclasses import dataclass

from soft_sensors.nitrogen.signs import Turbidity
from soft_sensors.nitrogen.turbidity import judge_feed
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import DRY_BATCH_FACTOR, is_dry
from twin.engine.wording import condition
from twin.reasons import because
from twin.views import Condition

# Both assumed.
PLAUSIBLE_RISK_PCT = 15.0
LEAST_FEEDS = 5  # that show the usual level


@dataclass(frozen=True, slots=True, kw_only=True)
class Effluent:
    """One feed's turbidity. NaN and None are unknown."""

    mean_fnu: float
    late_fnu: float
    degassing: bool | None
    rain: bool
    wet: bool  # also a batch with a little rain, which may wash out fines
    compared: bool  # with the plant's own level; a haze says nothing until that is known

    @property
    def sign(self) -> Turbidity:
        """As the inference takes it."""
        if not math.isfinite(self.late_fnu) or (self.degassing is None and not self.compared):
            return Turbidity.UNKNOWN
        return {False: Turbidity.CLEAR, None: Turbidity.HAZY, True: Turbidity.RAISED}[
            self.degassing
        ]

    def conditions(self) -> list[Condition]:
        """What the operator must hear of."""
        seen = condition("degassing-seen", "degassing", "high", because("degassing_seen"))
        return [seen] if self.degassing else []

    def for_baselines(self, risk_pct: float | None) -> dict[str, float]:
        """Its part in the usual level, given the risk that was estimated for this feed.

        A plant whose effluent is always cloudy must be able to show that this is its norm.
        """
        if self.degassing and (risk_pct is None or risk_pct > PLAUSIBLE_RISK_PCT):
            return {}
        return {"rain_turbidity" if self.rain else "dry_turbidity": self.late_fnu}


def read_effluent(data: CycleData, baselines: Baselines) -> Effluent:
    """The feed that has just ended, against the usual level in such weather."""
    trace, rain = data.trace, data.batch.rain
    feeding = trace.effluent()
    dry_fnu = baselines.median("dry_turbidity", math.nan, least=LEAST_FEEDS)
    usual_fnu = baselines.median("rain_turbidity", dry_fnu, least=LEAST_FEEDS) if rain else dry_fnu
    known_fnu = usual_fnu if math.isfinite(usual_fnu) else None
    verdict = judge_feed(trace["turbidity"][feeding], usual_fnu=known_fnu, rain=rain)
    large = (data.batch.daily_share or 1.0) > DRY_BATCH_FACTOR
    return Effluent(
        mean_fnu=trace.effluent_fnu(feeding),
        late_fnu=verdict.late_fnu,
        degassing=verdict.degassing,
        rain=rain,
        wet=large or not is_dry(data.batch, data.reactor, baselines),
        compared=known_fnu is not None,
    )
