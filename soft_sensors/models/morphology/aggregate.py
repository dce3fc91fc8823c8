"""One aggregate grown from a single cell (Wu, de los Reyes and Ducoste 2020, §2.5).

Nothing here knows of RT: the shape follows from transport, growth, division and detachment.
"""

import math
from dataclasses import dataclass

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.morphology.automaton import detach, exposed_cells, spread
from soft_sensors.models.morphology.conditions import MAX_GROWTH_PER_D, Moment
from soft_sensors.models.morphology.flow import (
    VISCOSITY_PA_S,
    around_circle,
    reynolds_number,
    stress_pattern,
)
from soft_sensors.models.morphology.hydraulic_layer import SECTOR_ANGLES_RAD, film_thickness_m
from soft_sensors.models.morphology.shape import Circle, circularity, envelope
from soft_sensors.models.morphology.substrate import SubstrateField, Surroundings, solve_substrate
from soft_sensors.models.morphology.thiele import concentration_layer_m
from soft_sensors.models.morphology.trials import Trial

_RIM_CELLS = 6  # room for the last division and the substrate grid's margin
_GROWTH_PER_STEP = MAX_GROWTH_PER_D * 6 / 24  # what a well-fed cell gains in the paper's 6 h
_STALL_STEPS = 48  # without a new largest size: detachment has won


@dataclass(frozen=True, slots=True, kw_only=True)
class Aggregate:
    """A grown aggregate. Masses are per metre of the third dimension."""

    trial: Trial
    biomass_mg_l: Array  # per cell
    downstream_rad: float  # where the flow heads on the lattice
    substrate: SubstrateField  # at the end; in a batch, at the start of a cycle
    reached_size: bool  # False if detachment stopped it short
    age_d: Array  # this and the next two: after each step
    diameters_um: Array
    circularities: Array
    seed_g_m: float
    grown_g_m: float  # yield × the substrate that crossed into the stagnant layer
    detached_g_m: float

    @property
    def circularity(self) -> float:
        """Of the final shape."""
        return float(self.circularities[-1])

    @property
    def diameter_um(self) -> float:
        """Of the smallest circle around the final shape."""
        return float(self.diameters_um[-1])

    @property
    def balance_error(self) -> float:
        """Biomass unaccounted for, as a share of all that was seeded and grown."""
        present_g_m = float(self.biomass_mg_l.sum()) * (self.trial.parameters.cell_um * 1e-6) ** 2
        return (present_g_m + self.detached_g_m) / (self.seed_g_m + self.grown_g_m) - 1


def grow_aggregate(trial: Trial) -> Aggregate:
    """Grow until the smallest circle around the biomass has the trial's diameter."""
    environment, parameters = trial.environment, trial.parameters
    growth = _Growth(trial)
    seed_g_m = growth.mass_g_m(growth.biomass)
    history, largest, largest_step = [], 0.0, 0
    while not growth.full_grown and growth.steps - largest_step < _STALL_STEPS:
        growth.step()
        radius = growth.around.radius
        if radius > largest:
            largest, largest_step = radius, growth.steps
        history.append((growth.age_s / 86_400, radius, circularity(growth.biomass > 0)))
    age_d, radii, circularities = np.transpose(history)
    return Aggregate(
        biomass_mg_l=growth.biomass,
        trial=trial,
        downstream_rad=growth.downstream_rad,
        substrate=growth.solve(Moment(environment.substrate_mg_l, environment.velocity_m_s, 1.0)),
        reached_size=growth.full_grown,
        age_d=age_d,
        diameters_um=2 * radii * parameters.cell_um,
        circularities=circularities,
        seed_g_m=seed_g_m,
        grown_g_m=growth.grown_g_m,
        detached_g_m=growth.detached_g_m,
    )


class _Growth:
    """The state between steps. The flow turns about the lattice, so no cell is ever resampled."""

    def __init__(self, trial: Trial) -> None:
        self.environment = trial.environment
        self.parameters = parameters = trial.parameters
        self.rng = np.random.default_rng(trial.seed)
        self.cell_m = parameters.cell_um * 1e-6
        self.final_radius = trial.diameter_um / parameters.cell_um / 2
        middle = math.ceil(2 * self.final_radius) + _RIM_CELLS  # growth may be all to one side
        self.anchor = (middle, middle)
        self.biomass = np.zeros((2 * middle + 1, 2 * middle + 1))
        self.biomass[self.anchor] = parameters.kinetics.biomass_mg_l / 2
        self.around = envelope(self.biomass > 0)
        self.guesses: dict[int, Array] = {}
        self.steps, self.age_s, self.grown_g_m, self.detached_g_m = 0, 0.0, 0.0, 0.0

    @property
    def full_grown(self) -> bool:
        return self.around.radius >= self.final_radius

    @property
    def downstream_rad(self) -> float:
        return -math.radians(self.parameters.rotation_deg * self.steps)

    def mass_g_m(self, biomass_mg_l: Array) -> float:
        return float(biomass_mg_l.sum()) * self.cell_m**2

    def step(self) -> None:
        self._erode()
        solves = self.parameters.solves_per_step
        for part in range(solves):
            self._feed(self.environment.moments(self.steps * solves + part))
            self.biomass = spread(
                self.biomass,
                critical=self.parameters.kinetics.biomass_mg_l,
                final_radius=self.final_radius,
                rng=self.rng,
            )
            self.around = envelope(self.biomass > 0)
            if self.full_grown:
                break
        self.steps += 1

    def solve(self, moment: Moment, guess_mg_l: Array | None = None) -> SubstrateField:
        kinetics = self.parameters.kinetics
        radius_m = self.around.radius * self.cell_m + concentration_layer_m(moment.velocity_m_s)
        film_m = np.zeros_like(SECTOR_ANGLES_RAD)
        if self.parameters.hydraulic_layer:
            film_m = film_thickness_m(radius_m, moment.velocity_m_s, kinetics)
        surroundings = Surroundings(
            border=Circle(self.around.x, self.around.y, radius_m / self.cell_m),
            bulk_mg_l=moment.substrate_mg_l,
            film_m=lambda at: around_circle(film_m, SECTOR_ANGLES_RAD, at - self.downstream_rad),
        )
        return solve_substrate(
            self.biomass,
            surroundings,
            cell_m=self.cell_m,
            kinetics=kinetics,
            diffusivity_ratio=self.parameters.diffusivity_ratio,
            guess_mg_l=guess_mg_l,
        )

    def _feed(self, moments: list[Moment]) -> None:
        """Eq. 5, over the time in which the fastest cell gains its part of a step's growth."""
        uptake_mg_l_s, supply_g_m_s = np.zeros_like(self.biomass), 0.0
        for index, moment in enumerate(moments):
            field = self.solve(moment, self.guesses.get(index))
            self.guesses[index] = field.lattice_mg_l
            uptake_mg_l_s += moment.share * field.uptake_mg_l_s
            supply_g_m_s += moment.share * field.supply_g_m_s
        occupied, biomass_yield = self.biomass > 0, self.parameters.biomass_yield
        fastest_per_s = biomass_yield * np.max(uptake_mg_l_s[occupied] / self.biomass[occupied])
        duration_s = _GROWTH_PER_STEP / self.parameters.solves_per_step / float(fastest_per_s)
        self.biomass = self.biomass + biomass_yield * uptake_mg_l_s * duration_s
        self.grown_g_m += biomass_yield * supply_g_m_s * duration_s
        self.age_s += duration_s

    def _erode(self) -> None:
        """The flow gives the stress its pattern; its mean is viscosity × the given shear rate."""
        if self.environment.shear_per_s == 0:
            return
        torn, angles_rad = exposed_cells(self.biomass > 0, self.around)
        reynolds = reynolds_number(self.around.radius * self.cell_m, self.environment.velocity_m_s)
        mean_pa = VISCOSITY_PA_S * self.environment.shear_per_s
        stress_pa = mean_pa * stress_pattern(reynolds, angles_rad - self.downstream_rad)
        torn[torn.copy()] = stress_pa > self.parameters.strength_pa
        if torn.any():
            kept = detach(self.biomass, torn, self.anchor)
            self.detached_g_m += self.mass_g_m(self.biomass[kept == 0])
            self.biomass, self.around = kept, envelope(kept > 0)
