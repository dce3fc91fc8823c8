"""The sectional granulation model: the six mechanisms of van Dijk (2022), ch. 5, on a size grid."""

from dataclasses import dataclass

import numpy as np

from soft_sensors.models.granulation.parameters import (
    PUBLISHED,
    CycleConditions,
    GranulationParameters,
)
from soft_sensors.sizes.classes import Tables, tables
from soft_sensors.sizes.cycle import Step, advance_all, feed_all
from soft_sensors.sizes.feeding import MIXED, PLUG_FLOW, UNSELECTIVE, Hydraulics
from soft_sensors.sizes.grid import SizeGrid
from soft_sensors.sizes.state import MassLedger, Meals, Sludge, Traits, Wasting

MAX_CYCLES = 8  # in one step; beyond it, wasting and hindrance start to chase each other
_FEEDING = {"plug-flow": PLUG_FLOW, "mixed": MIXED, "unselective": UNSELECTIVE}
_GRID = SizeGrid()


@dataclass(frozen=True, kw_only=True)
class SectionalModel:
    """Constants and resolution. The methods leave their arguments untouched."""

    parameters: GranulationParameters = PUBLISHED
    grid: SizeGrid = _GRID
    layers: int = 20
    steps: int = 45  # of feeding

    def __post_init__(self) -> None:
        if self.layers < 4 or self.steps < 6:
            raise ValueError("the feeding needs at least 4 layers and 6 steps")

    def feed(self, sludge: Sludge, traits: Traits, conditions: CycleConditions) -> Meals:
        """Settle and feed every member's sludge once."""
        self._check(sludge, *traits)
        step = self._step(conditions, 1.0, 1.0)
        return Meals(*feed_all(sludge.g_l, traits, step, *self._setting(conditions)))

    def advance(
        self,
        sludge: Sludge,
        traits: Traits,
        conditions: CycleConditions,
        *,
        cycle_h: float = 6.0,
        cycles: float = 1.0,
        meals: Meals | None = None,
        wasting: Wasting | None = None,
    ) -> tuple[Sludge, MassLedger]:
        """Waste selectively, feed, grow, break and waste mixed, for one or a few cycles.

        `meals` saves solving the feeding again. `wasting` replaces the selection pressure, the
        wasting depth and the largest MLSS of `conditions`.
        """
        if not (0 < cycles <= MAX_CYCLES and cycle_h > 0):
            raise ValueError(f"give up to {MAX_CYCLES} cycles of a positive length")
        members = len(sludge.g_l)
        meals = meals or self.feed(sludge, traits, conditions)
        wasting = wasting or Wasting(
            pressure_m_h=np.full(members, float(conditions.selection_pressure_m_h)),
            ceiling_g_l=np.full(members, float(conditions.max_mlss_g_l)),
            depth_m=float(conditions.wasting_depth_m),
        )
        self._check(sludge, *traits, *meals, wasting.pressure_m_h, wasting.ceiling_g_l)
        step = self._step(conditions, cycles, cycles * cycle_h / 24)
        after = Sludge(sludge.g_l.copy(), sludge.age_d.copy())
        account = advance_all(after, traits, meals, wasting, step, *self._setting(conditions))
        return after, MassLedger(*account)

    def _check(self, sludge: Sludge, *by_member: np.ndarray) -> None:
        shape = (len(sludge.g_l), self.grid.diameters_um.size)
        if not sludge.g_l.shape == sludge.age_d.shape == shape:
            raise ValueError(f"the sludge needs {shape[1]} sections for each member")
        if any(len(array) != shape[0] for array in by_member):
            raise ValueError(f"give one value for each of the {shape[0]} members")

    def _setting(self, conditions: CycleConditions) -> tuple[Hydraulics, Tables]:
        batch = Hydraulics(
            depth_m=float(conditions.depth_m),
            exchange_ratio=float(conditions.exchange_ratio),
            feed_h=conditions.feed_min / 60,
            settle_h=conditions.settle_min / 60,
            feeding=_FEEDING[conditions.feeding],
            layers=self.layers,
            steps=self.steps,
        )
        upflow_m_h = conditions.upflow_m_h
        return batch, tables(self.grid, self.parameters, conditions.temperature_c, upflow_m_h)

    def _step(self, conditions: CycleConditions, cycles: float, days: float) -> Step:
        return Step(
            cycles=float(cycles),
            days=days,
            gfs_mg_l=float(conditions.gfs_mg_l),
            cod_mg_l=float(conditions.gfs_mg_l + conditions.ngfs_mg_l),
            gfs_yield=float(self.parameters.gfs_yield_g_g),
            ngfs_yield=float(self.parameters.ngfs_yield_g_g),
            mixed_fraction=float(conditions.mixed_wasting_fraction),
            breakage_um=float(self.parameters.breakage_um),
            breakage_width_um=float(self.parameters.breakage_width_um),
        )
