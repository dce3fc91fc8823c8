"""The sludge's own way through a cycle: estimate the sizes, look ahead, advise on wasting."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from soft_sensors.compiled import Array
from twin.config import ReactorConfig
from twin.config.sludge import SludgeConfig
from twin.engine.sludge.estimator import SizeEstimate, SizeEstimator
from twin.engine.sludge.operation import Operation
from twin.engine.sludge.selection import advise, conditions
from twin.engine.sludge.site import is_start_up
from twin.engine.sludge.steering import BedChange, Steering
from twin.engine.sludge.strategy import Strategy, look_ahead
from twin.lab import LabResult
from twin.records import Advice, Value
from twin.views import Condition, SizeView


@dataclass(frozen=True, kw_only=True)
class SludgeReport:
    """The estimate and the advice at one moment."""

    values: dict[str, Value]  # the cycle columns from `mlss_g_l` to `morphology_warning`
    advice: Advice
    conditions: list[Condition]
    assumed: list[str]
    estimate: SizeEstimate
    strategy: Strategy
    settings: SludgeConfig

    @cached_property
    def view(self) -> SizeView:
        """For the page, and worked out only for that."""
        outlook = self.strategy.outlook(self.estimate.last_day[-1].time_s)
        ahead = self.estimate.view(self.settings) | {"outlook": outlook}
        return ahead | {"target_bed": self.strategy.target_bed}


class SludgeTracker:
    """One reactor's size estimate, and the strategy that stands."""

    def __init__(self, reactor: ReactorConfig) -> None:
        self._reactor = self._steered = reactor
        self._sizes = SizeEstimator(reactor)
        self._strategy: Strategy | None = None
        self._shown: SludgeReport | None = None
        self._classes: tuple[Array, Array] | None = None

    def advance(self, operation: Operation) -> SludgeReport:
        """Run one cycle, and any that were missed since the last."""
        self._classes = None
        estimate = self._sizes.advance(operation)
        standing = None if estimate.first else self._strategy
        self._strategy = look_ahead(self._steered, estimate, standing)
        return self._show(estimate, self._strategy)

    @property
    def lab_from_s(self) -> float:
        """Once there is a report: a result that was sampled earlier changes nothing."""
        return self._sizes.lab_from_s

    def steer(self, steering: Steering) -> None:
        """Aim at this from the next cycle on. The pressure gets there in its usual daily steps."""
        self._steered = steering.applied(self._reactor)

    @property
    def in_danger(self) -> bool:
        """Whether the last cycle found the bed shrinking, or at risk of washing out."""
        estimate, strategy = self._sizes.concluded(), self._strategy
        return bool(
            estimate and strategy and (estimate.evidence.decline.shown or not strategy.safe)
        )

    @property
    def is_unsettled(self) -> bool:
        """Whether the last cycle found a leap or a loss in the measurements of the bed."""
        estimate = self._sizes.concluded()
        return bool(estimate and (estimate.evidence.jump or estimate.evidence.decline.shown))

    def tried(self, steering: Steering, instead_of: Steering) -> BedChange | None:
        """None unless the bed is mature, measured and sound, and is sure to be kept."""
        if (estimate := self._sizes.concluded()) is None:
            return None
        evidence, granules_g_l = estimate.evidence, float(estimate.ensemble.granules_g_l.mean())
        if evidence.blind or evidence.spared or is_start_up(self._reactor, granules_g_l):
            return None
        new, old = (
            look_ahead(aims.applied(self._reactor), estimate, self._strategy)
            for aims in (steering, instead_of)
        )
        if not new.safe:
            return None
        ahead, usual = (each.outlook(estimate.usual.time_s) for each in (new, old))
        days = float(min(ahead["day"][-1], usual["day"][-1]))
        mlss_g_l, granules_pct = (
            np.interp(days, ahead["day"], ahead[name]["mid"])
            - np.interp(days, usual["day"], usual[name]["mid"])
            for name in ("mlss_g_l", "granule_fraction_pct")
        )
        return BedChange(days, float(mlss_g_l), float(granules_pct))

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All current results. Each counts at its sampling time, once it has been reported."""
        self._sizes.set_lab(results)

    def report(self, now_s: float | None = None) -> SludgeReport | None:
        """The present estimate, with the results known by `now_s` or by the next cycle."""
        if (estimate := self._sizes.present(now_s)) is None:
            return None
        if self._shown and self._shown.estimate is estimate:
            return self._shown
        return self._show(estimate, look_ahead(self._steered, estimate, self._strategy))

    def classes(self) -> tuple[Array, Array]:
        """Diameters [µm] and mean masses [g/L] of a few classes, as of the last cycle."""
        self._classes = self._classes or self._sizes.classes()
        return self._classes

    def state(self) -> dict[str, Any]:
        """Everything, for `twin.packing`."""
        return self._sizes.state() | {"plan": self._strategy and asdict(self._strategy)}

    @classmethod
    def restore(cls, reactor: ReactorConfig, state: dict[str, Any]) -> Self:
        """The tracker that `state` described. Changed settings apply from the next cycle."""
        tracker = cls(reactor)
        tracker._sizes = SizeEstimator.restore(reactor, state)
        tracker._strategy = state["plan"] and Strategy(**state["plan"])
        return tracker

    def _show(self, estimate: SizeEstimate, strategy: Strategy) -> SludgeReport:
        advice, advised = advise(self._reactor, strategy, estimate)
        self._shown = SludgeReport(
            values=estimate.values | advised,
            advice=advice,
            conditions=conditions(strategy, estimate),
            assumed=estimate.assumed,
            estimate=estimate,
            strategy=strategy,
            settings=self._reactor.sludge,
        )
        return self._shown
