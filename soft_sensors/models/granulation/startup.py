"""A start-up run day by day, and its milestones (van Dijk 2022, Table 5.3)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soft_sensors.compiled import Array
from soft_sensors.models.granulation.column import Grid
from soft_sensors.models.granulation.inequality import gini
from soft_sensors.models.granulation.model import DEFAULT_CLUSTERS, DEFAULT_GRID, ClusterModel
from soft_sensors.models.granulation.parameters import LARGE_FROM_UM, SMALL_FROM_UM, Scenario
from soft_sensors.models.granulation.population import Origin, Population

PRESENT_G_L = 0.05  # assumed: a class has appeared once it holds this much
LAG_EXCESS = 1.1  # §5.3.1: the lag ends 10 % above the MLSS at which the pressure is raised
_REACHED = 0.997  # whole clusters are wasted, so the MLSS hovers around its limit
LORENZ_POINTS = np.linspace(0.0, 1.0, 201)


@dataclass(frozen=True, slots=True, kw_only=True)
class Milestones:
    """Table 5.3's columns. Days are None if that moment never came; sizes are the last day's."""

    first_small_d: int | None
    first_large_d: int | None
    lag_d: int | None
    granulation_d: int | None  # from the end of the lag until the MLSS reaches its limit
    mean_um: float | None  # weighted by mass; None if no sludge is left
    max_um: float | None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class StartUp:
    """A finished run. Series have one value for day 0 and one for the end of each day."""

    daily: dict[str, Array]  # NaN where there is nothing to describe
    lorenz: Array  # by day: the share of the substrate at each of LORENZ_POINTS
    population: Population  # at the end
    milestones: Milestones


class Run:
    """A start-up in progress, under its selection ramp. It can move between processes."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int = 0,
        clusters: int = DEFAULT_CLUSTERS,
        grid: Grid = DEFAULT_GRID,
    ) -> None:
        self.scenario = scenario
        self.day = 0
        self._model = ClusterModel(seed, clusters, scenario.parameters, scenario.seed_sludge, grid)
        self._conditions = scenario.conditions
        self._rows: list[dict[str, float]] = []
        self._curves: list[Array] = []
        self._record()

    def advance(self, days: int) -> Self:
        """Run this many days, or until the scenario's last."""
        for _ in range(min(days, self.scenario.days - self.day)):
            for _ in range(self.scenario.cycles_per_day):
                self._model.cycle(self._conditions)
                pressure_m_h = self.scenario.ramp.next_m_h(
                    self._conditions.selection_pressure_m_h, self._model.mlss_g_l
                )
                self._conditions = replace(self._conditions, selection_pressure_m_h=pressure_m_h)
            self.day += 1
            self._record()
        return self

    def result(self) -> StartUp:
        """The days so far."""
        rows = self._rows
        daily = {name: np.array([row[name] for row in rows], dtype=np.float64) for name in rows[0]}
        return StartUp(
            daily=daily,
            lorenz=np.array(self._curves),
            population=self._model.population,
            milestones=_milestones(daily, self.scenario),
        )

    def _record(self) -> None:
        curve = self._model.lorenz_curve()
        self._curves.append(np.interp(LORENZ_POINTS, *curve))
        self._rows.append(
            {"day": self.day, "selection_pressure_m_h": self._conditions.selection_pressure_m_h}
            | _describe(self._model, self.scenario.cycles_per_day)
            | {"gini": gini(*curve) if self.day else np.nan}
        )


def run_scenario(scenario: Scenario, *, seed: int = 0, clusters: int = DEFAULT_CLUSTERS) -> StartUp:
    """Run a start-up from its first day to its last."""
    return Run(scenario, seed=seed, clusters=clusters).advance(scenario.days).result()


def first_day(happened: NDArray[np.bool_]) -> int | None:
    """The first day on which a daily series is true."""
    return int(happened.argmax()) if happened.any() else None


def lag_day(mlss_g_l: Array, scenario: Scenario) -> int | None:
    """The day from which the MLSS stays more than 10 % above the start-up's working level."""
    above = mlss_g_l > LAG_EXCESS * scenario.ramp.above_mlss_g_l
    return first_day(np.logical_and.accumulate(above[::-1])[::-1])


def _milestones(daily: dict[str, Array], scenario: Scenario) -> Milestones:
    has_granules = daily["small_g_l"] + daily["large_g_l"] > PRESENT_G_L
    lag_d = lag_day(daily["mlss_g_l"] * has_granules, scenario)  # a surplus of flocs ends no lag
    full = daily["mlss_g_l"] >= _REACHED * scenario.conditions.max_mlss_g_l
    alive = daily["mlss_g_l"][-1] > 0
    return Milestones(
        first_small_d=first_day(daily["small_g_l"] > PRESENT_G_L),
        first_large_d=first_day(daily["large_g_l"] > PRESENT_G_L),
        lag_d=lag_d,
        granulation_d=None if lag_d is None else first_day(full[lag_d:]),
        mean_um=float(daily["mean_um"][-1]) if alive else None,
        max_um=float(daily["max_um"][-1]) if alive else None,
    )


def _describe(model: ClusterModel, cycles_per_day: int) -> dict[str, float]:
    sludge = model.population

    def mean(values: ArrayLike, among: ArrayLike = True) -> float:
        weights = sludge.g_l * np.asarray(among)
        return (
            float(np.sum(weights * np.asarray(values)) / weights.sum()) if weights.any() else np.nan
        )

    flocs, small, large = model.mass_between([SMALL_FROM_UM, LARGE_FROM_UM])
    size_class = np.digitize(sludge.diameter_um, [SMALL_FROM_UM, LARGE_FROM_UM])
    age_d = sludge.age_cycles / cycles_per_day
    return {
        "mlss_g_l": model.mlss_g_l,
        "flocs_g_l": flocs,
        "small_g_l": small,
        "large_g_l": large,
        "mean_um": mean(sludge.diameter_um),
        "max_um": sludge.diameter_um.max() if len(sludge) else np.nan,
        "flocs_age_d": mean(age_d, size_class == 0),
        "small_age_d": mean(age_d, size_class == 1),
        "large_age_d": mean(age_d, size_class == 2),
        "from_seed_pct": 100 * mean(sludge.origin == Origin.SEED),
        "from_flocs_pct": 100 * mean(sludge.origin == Origin.FLOC),
        "from_breakage_pct": 100 * mean(sludge.origin == Origin.BREAKAGE),
        "clusters": len(sludge),
    }
