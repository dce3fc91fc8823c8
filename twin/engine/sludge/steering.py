"""What the standing settings ask of the selection advice, which alone moves the pressure."""

from dataclasses import dataclass
from typing import NamedTuple

from twin.config import ReactorConfig
from twin.engine.sludge.site import target_mlss_g_l


class BedChange(NamedTuple):
    """What other aims would have changed after so many days."""

    days: float = 0.0
    mlss_g_l: float = 0.0
    granules_pct: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Steering:
    """None leaves the configured value."""

    least_m_h: float | None = None
    most_m_h: float | None = None
    mlss_g_l: float | None = None

    def applied(self, reactor: ReactorConfig) -> ReactorConfig:
        """The reactor with these aims, as far as its configured bounds allow."""
        limits, aims = reactor.selection, {}
        for key, m_h in (("min_m_h", self.least_m_h), ("max_m_h", self.most_m_h)):
            if m_h:
                aims[key] = min(max(m_h, limits.min_m_h), limits.max_m_h)
        if self.mlss_g_l and (bounds := limits.mlss_range_g_l):
            aims["target_mlss_g_l"] = min(max(self.mlss_g_l, bounds[0]), bounds[1])
        if not aims:
            return reactor
        return reactor.model_copy(update={"selection": limits.model_copy(update=aims)})

    def presses(self, reactor: ReactorConfig) -> bool:
        """Whether it may make the plant waste more than the sludge alone would ask for."""
        thinner = target_mlss_g_l(self.applied(reactor)) < target_mlss_g_l(reactor)
        return thinner or self.least_m_h is not None
