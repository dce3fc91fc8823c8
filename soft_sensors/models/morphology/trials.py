"""One run of the aggregate model, set by its substrate or by its RT."""

import math
from dataclasses import dataclass, field
from typing import Self

from soft_sensors.compiled import Array
from soft_sensors.models.morphology.conditions import (
    AggregateParameters,
    BatchFeeding,
    Environment,
    check_diameter,
    velocity_for_shear_m_s,
)
from soft_sensors.models.morphology.thiele import rt_modulus, substrate_for_rt_mg_l

SWEEP_RT = (0.01, 0.02, 0.035, 0.05, 0.075, 0.105, 0.2, 0.5)
MAX_RT = 100.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    """Everything that decides one aggregate."""

    environment: Environment
    diameter_um: float = 500.0
    seed: int = 0
    parameters: AggregateParameters = field(default_factory=AggregateParameters)

    def __post_init__(self) -> None:
        check_diameter(self.diameter_um)

    @classmethod
    def at_rt(
        cls,
        rt: float,
        *,
        shear_per_s: float = 200.0,  # Wu et al. (2020), Figure 3b
        diameter_um: float = 500.0,
        batch: BatchFeeding | None = None,
        seed: int = 0,
        parameters: AggregateParameters | None = None,
    ) -> Self:
        """With the substrate that gives `rt` at the final size (in a batch: as a cycle starts)."""
        check_diameter(diameter_um)
        parameters = parameters or AggregateParameters()
        velocity_m_s, kinetics = velocity_for_shear_m_s(shear_per_s), parameters.kinetics
        starved = float(rt_modulus(diameter_um, 0.0, velocity_m_s=velocity_m_s, kinetics=kinetics))
        lowest = math.ceil(starved * 1.01e5) / 1e5
        if not lowest <= rt <= MAX_RT:
            raise ValueError(
                f"at this shear and size, RT must be from {lowest:g} to {MAX_RT:g}, got {rt:g}"
            )
        substrate = substrate_for_rt_mg_l(
            diameter_um, rt, velocity_m_s=velocity_m_s, kinetics=kinetics
        )
        environment = Environment(
            substrate_mg_l=float(substrate), shear_per_s=shear_per_s, batch=batch
        )
        return cls(
            environment=environment, diameter_um=diameter_um, seed=seed, parameters=parameters
        )

    @property
    def rt(self) -> float:
        """At the final size."""
        return float(self.rt_at(self.diameter_um))

    def rt_at(self, diameters_um: Array | float) -> Array:
        """RT at these sizes; in a batch, as a cycle starts."""
        return rt_modulus(
            diameters_um,
            self.environment.substrate_mg_l,
            velocity_m_s=self.environment.velocity_m_s,
            kinetics=self.parameters.kinetics,
        )
