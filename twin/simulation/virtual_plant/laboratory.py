"""What the laboratory reports of one reactor. Its errors and delays are assumed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from connectors.clock import DAY_S
from twin.lab.result import LabResult
from twin.simulation.virtual_plant.faults import WEEK_S
from twin.simulation.virtual_plant.sludge import TrueSludge

_OFFSET_S = 4 * DAY_S + 8 * 3600  # weeks since 1970 start on Thursday; sampled from Monday
_SOLIDS_SD, _NITROGEN_SD = 0.15, 0.07  # in ln


@dataclass(frozen=True, slots=True, kw_only=True)
class Composite:
    """The effluent of one day, sampled in proportion to its flow (van Dijk 2022, §2.2.3)."""

    reactor: str
    start_s: float
    end_s: float
    reported_s: float
    solids_mg_l: float
    total_n_mg_l: float


class Laboratory:
    """Each result is listed once it is sampled, and is known from its `reported_s`."""

    def __init__(
        self,
        reactor: str,
        every_weeks: int,
        start_s: float,
        draw: Callable[..., np.random.Generator],
    ) -> None:
        self.sieves: list[LabResult] = []
        self.composites: list[Composite] = []
        self._reactor, self._every_s, self._draw = reactor, every_weeks * WEEK_S, draw
        self._week = -1
        self._day_s = start_s + (_OFFSET_S - start_s) % self._every_s  # the next one to be sampled
        self._sampled = np.zeros(3)  # m³, and g of solids and of nitrogen

    def sample_sludge(self, sludge: TrueSludge, time_s: float) -> None:
        """If this is the week's first chance."""
        week = int((time_s - _OFFSET_S) // WEEK_S)
        if week > self._week:
            self._week = week
            self.sieves.append(sludge.analyse(self._reactor, time_s, self._draw("lab", week)))

    def sample_effluent(
        self, time_s: float, volume_m3: float, solids_mg_l: float, total_n_mg_l: float
    ) -> None:
        """Of the feed that starts then."""
        if time_s >= self._day_s + DAY_S:
            random = self._draw("composite", int(self._day_s))
            errors = random.lognormal(0, (_SOLIDS_SD, _NITROGEN_SD))
            solids, nitrogen = (errors * self._sampled[1:] / self._sampled[0]).round(1).tolist()
            self.composites.append(
                Composite(
                    reactor=self._reactor,
                    start_s=self._day_s,
                    end_s=self._day_s + DAY_S,
                    reported_s=self._day_s + round(DAY_S * random.uniform(2, 5)),
                    solids_mg_l=solids,
                    total_n_mg_l=nitrogen,
                )
            )
            self._day_s, self._sampled = self._day_s + self._every_s, np.zeros(3)
        if time_s >= self._day_s:
            self._sampled += volume_m3 * np.array([1.0, solids_mg_l, total_n_mg_l])
