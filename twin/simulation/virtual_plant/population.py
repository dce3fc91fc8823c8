"""Plants drawn by seed, over ranges wider than the twin's priors. Every range is assumed."""

import math
from dataclasses import replace

import numpy as np

from twin.simulation.virtual_plant.chance import stream
from twin.simulation.virtual_plant.plants import FIELD_KINETICS, PLANTS, granulation
from twin.simulation.virtual_plant.spec import (
    Control,
    ControlKind,
    Instruments,
    Physics,
    PlantSpec,
    Sewage,
    Timetable,
)

BLIND_SHARE = 0.25  # of plants, whose turbidity hardly shows degassing
WEAK_SHARE = 0.25  # of plants, whose "stripping" only finishes the treatment, as at Dinxperlo
UNCODED_SHARE = 0.25  # of plants, that have no code for stripping
DRAINING_SHARE = UNTOLD_SHARE = 1 / 3  # that lower the level; whose aeration the twin is not told
_O2_G_NM3_AIR, _SATURATION_G_M3 = 299.0, 12.0


def random_plant(seed: int) -> PlantSpec:
    """The plant of this seed."""
    random = stream(seed, "population")
    depth_m = round(random.uniform(5.5, 9.0), 1)
    volume_m3 = round(_factor(random, 1000, 9000), -1)
    control, physics = _control(random), _physics(random)
    transfer_per_m = random.uniform(0.05, 0.075)  # the share of its oxygen that a bubble gives up
    air_m_h = physics.kla_o2_per_h * _SATURATION_G_M3 / (_O2_G_NM3_AIR * transfer_per_m)
    strip_kla_per_h = physics.kla_o2_per_h * control.strip_air**physics.kla_airflow_exponent
    spec = PlantSpec(
        name=f"random-{seed}",
        reactors=tuple(f"R{i + 1}" for i in range(random.integers(3, 5))),
        volume_m3=volume_m3,
        depth_m=depth_m,
        full_airflow_nm3_h=round(air_m_h * volume_m3 / depth_m, -1),
        design_kla_o2_per_h=round(strip_kla_per_h * _factor(random, 0.6, 1.8), 1),
        coldest_c=random.uniform(6.5, 12.0),
        warmest_c=random.uniform(19.0, 26.0),
        sewage=_sewage(random),
        timetable=Timetable(
            largest_exchange_ratio=random.uniform(0.4, 0.5),
            pause_min=float(random.integers(5, 31)),
            settle_min=float(random.integers(28, 43)),
            wait_min=float(random.integers(4, 13)),
            wait_phase=("idle", "waste")[random.integers(2)],
        ),
        control=control,
        physics=physics,
        instruments=_instruments(random),
    )
    return _with_habits(spec, stream(seed, "habits"))


def _with_habits(spec: PlantSpec, random: np.random.Generator) -> PlantSpec:
    drains, uncoded, untold = random.random(3) < (DRAINING_SHARE, UNCODED_SHARE, UNTOLD_SHARE)
    # The operator knows that the analyser lags, and adds what falls meanwhile to the setpoint.
    late_min = spec.instruments.analyser_lag_min + spec.instruments.analyser_hold_min / 2 + 3
    ammonium_mg_l = spec.control.ammonium_mg_l + late_min * (0.04 if spec.control.paced else 0.06)
    return replace(
        spec,
        timetable=replace(
            spec.timetable,
            drain_min=float(random.integers(4, 9) * drains),
            uncoded=("strip",) if uncoded else (),
        ),
        control=replace(spec.control, told=not untold, ammonium_mg_l=round(ammonium_mg_l, 1)),
        physics=replace(
            spec.physics,
            bed_hindrance=_factor(random, 0.93, 1.48),
            floating_mg_l=random.uniform(15, 40),
        ),
        instruments=replace(spec.instruments, composite_every_weeks=int(random.integers(1, 3))),
    )


def under_control(spec: PlantSpec, kind: ControlKind) -> PlantSpec:
    """A plant with a fixed clock, rebuilt for this kind of control. Its name sets the draws."""
    if kind == "clock":
        return spec
    own, table, random = spec.control, spec.timetable, stream(0, spec.name, kind)
    control = replace(own, kind=kind, paced=False, nitrate_mg_l=0.0, shortest_anoxic_min=0.0)
    if kind == "setpoints":  # around Utrecht's: van Dijk (2022), §2.2.1
        # The operator has chosen the setpoint by what this probe shows.
        nitrate_mg_l = random.uniform(3.0, 5.5) + spec.instruments.nitrate_bias_mg_l
        control = replace(
            control,
            oxygen_mg_l=random.uniform(0.7, 1.6),
            longest_anoxic_min=float(10 * random.integers(8, 13)),
            nitrate_mg_l=round(nitrate_mg_l, 1),
            pulse_every_min=float(random.integers(10, 16)),
        )
        return replace(spec, control=control)
    first = ((5.0, 20.0),) * (random.random() < 1 / 3)  # mix the batch in, and denitrify on it
    between = (5.0 * float(random.integers(5, 11)), 5.0 * float(random.integers(6, 10)))
    control = replace(
        control,
        oxygen_mg_l=random.uniform(0.8, 1.6),
        pauses_min=(*first, between),
        pulse_every_min=min(own.pulse_every_min, 20.0),
    )
    uncoded = table.uncoded + ("anoxic",) * (spec.name not in PLANTS and random.random() < 1 / 3)
    pause_min = 0.0 if first else table.pause_min
    return replace(
        spec, control=control, timetable=replace(table, uncoded=uncoded, pause_min=pause_min)
    )


def _factor(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _sewage(random: np.random.Generator) -> Sewage:
    strength = random.uniform(0.85, 1.15)
    return Sewage(
        exchange_ratio=random.uniform(0.17, 0.26),
        acetate_mg_l=strength * random.uniform(25, 65),
        fermentable_mg_l=strength * random.uniform(65, 100),
        slow_mg_l=strength * random.uniform(240, 320),
        ammonium_mg_l=strength * random.uniform(33, 43),
        phosphate_mg_l=strength * random.uniform(2.5, 4.2),
        rain_chance=random.uniform(0.08, 0.22),
    )


def _control(random: np.random.Generator) -> Control:
    """A third pace their DO. The others hold a setpoint until ammonium is low enough."""
    paced, weak = random.random() < 1 / 3, random.random() < WEAK_SHARE
    return Control(
        paced=paced,
        oxygen_mg_l=0.8 if paced else random.uniform(1.2, 2.6),
        ammonium_mg_l=round(random.uniform(1.2, 1.9 if weak or paced else 2.9), 1),
        shortest_aeration_min=float(random.integers(45, 76)),
        nitrate_mg_l=random.uniform(3.0, 4.5) if paced else 0.0,
        shortest_anoxic_min=float(5 * random.integers(6, 14)),
        pulse_every_min=float(5 * random.integers(4, 13)),
        pulse_min=float(random.integers(3, 5)),
        strip_air=random.uniform(0.22, 0.35) if weak else random.uniform(0.6, 0.95),
        selection_pressure_m_h=round(random.uniform(3.2, 3.8), 1),
        mlss_g_l=round(random.uniform(6.5, 9.0), 1),
    )


def _physics(random: np.random.Generator) -> Physics:
    return Physics(
        kla_o2_per_h=random.uniform(5.5, 11.0),
        kla_airflow_exponent=random.uniform(0.7, 1.0),
        kla_per_degree=random.uniform(1.012, 1.028),
        kla_n2_share=random.uniform(0.85, 0.98),
        aerated_dispersion_m2_s=_factor(random, 0.4e-2, 3e-2),
        still_dispersion_m2_s=_factor(random, 0.4e-4, 2.8e-4),
        influent_n2_share=random.uniform(0.98, 1.15),
        supersaturation_mg_l=random.uniform(0.0, 1.4),
        co2_mg_l=_factor(random, 8, 45),
        bed_share=random.uniform(0.88, 0.98),
        adsorbed_per_dissolved=random.uniform(0.9, 2.3),
        diffusivity_share=random.uniform(0.6, 0.95),
        n2o_yield=_factor(random, 0.002, 0.012),
        kinetics=replace(
            FIELD_KINETICS,
            nitrifier_growth=random.uniform(0.9, 1.25),
            nitrifier_oxygen_g_m3=random.uniform(0.2, 0.5),
            ammonium_g_m3=random.uniform(0.5, 1.0),
            cold_nitrifiers=random.uniform(0.4, 0.5),
            hydrolysis=random.uniform(2.2, 3.6),
            heterotroph_lysis=random.uniform(0.3, 0.55),
            anoxic_pao_share=random.uniform(0.4, 0.8),
            pha_g_g=_factor(random, 0.1, 0.25),
        ),
        granulation=granulation(
            density_kg_m3=random.uniform(1031, 1041),
            solids_g_l=random.uniform(44, 62),
            floc_um=random.uniform(195, 230),
            yield_g_g=random.uniform(0.28, 0.35),
            breaks_um=random.uniform(3000, 4000),
        ),
    )


def _instruments(random: np.random.Generator) -> Instruments:
    blind = random.random() < BLIND_SHARE
    return Instruments(
        analyser_lag_min=random.uniform(2, 16),
        analyser_hold_min=int(random.choice([5, 5, 10])),
        nitrate_hold_min=int(random.choice([1, 1, 5])),
        nitrate_bias_mg_l=random.uniform(-1.5, 1.5),
        probe_depth_m=random.uniform(0.5, 1.2),
        weir_exchange_ratio=random.uniform(0.03, 0.08),
        clear_fnu=random.uniform(2.5, 7.0),
        floating_fnu=random.uniform(0, 3) if blind else random.uniform(8, 26),
        gas_depth_m=round(random.uniform(0.7, 2.0), 1),
        gas_response_min=random.uniform(3, 15),
    )
