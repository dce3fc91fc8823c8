"""The plants on which the twin is judged. They are invented; none is a model of a real one."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from soft_sensors.models.biokinetics import Kinetics
from soft_sensors.models.granulation import GranulationParameters
from soft_sensors.models.settling import CHAPTER_5
from twin.simulation.virtual_plant.spec import (
    Control,
    Instruments,
    Physics,
    PlantSpec,
    Sewage,
    Timetable,
)


def granulation(
    *, density_kg_m3: float, solids_g_l: float, floc_um: float, yield_g_g: float, breaks_um: float
) -> GranulationParameters:
    """The published models, off by as much as one plant differs from the next."""
    settling = replace(
        CHAPTER_5,
        apparent_margin=-1.0,
        granule_density_kg_m3=density_kg_m3,
        granule_solids_g_l=solids_g_l,
        floc_um=floc_um,
    )
    return GranulationParameters(
        settling=settling,
        gfs_yield_g_g=yield_g_g,
        ngfs_yield_g_g=1.15 * yield_g_g,
        breakage_um=breaks_um,
    )


# Full-scale nitrifiers work at a lower DO, and feel the cold less, than ASM2d's defaults.
# PHA and particles are used slowly, so that phosphate uptake and denitrification last the whole
# reaction phase, as at Dinxperlo.
FIELD_KINETICS = Kinetics(
    nitrifier_oxygen_g_m3=0.25,
    ammonium_g_m3=0.7,
    cold_nitrifiers=0.45,
    pha_g_g=0.2,
    phosphate_g_m3=1.5,
    slow_g_g=0.25,
    anaerobic_hydrolysis_share=0.12,
    fermentation=2.0,
    pao_lysis=0.1,
)

# Simultaneous denitrification at the lowest DO that will do, as at Dinxperlo in autumn. Only
# when nitrate builds up does the reaction end without air.
_LOW_OXYGEN = PlantSpec(
    name="low-oxygen",
    design_kla_o2_per_h=6.0,
    control=Control(
        paced=True,
        ammonium_mg_l=1.8,
        nitrate_mg_l=3.8,
        shortest_anoxic_min=65,
        pulse_every_min=20,
        pulse_min=3,
        strip_air=0.85,
        selection_pressure_m_h=3.5,
    ),
    physics=Physics(
        supersaturation_mg_l=0.6,
        kinetics=FIELD_KINETICS,
        granulation=granulation(
            density_kg_m3=1033, solids_g_l=46, floc_um=220, yield_g_g=0.3, breaks_um=3500
        ),
    ),
)

# A fixed DO, then an unaerated spell, as at Dinxperlo in March. Shallow and strongly aerated.
_POST_DENITRIFICATION = PlantSpec(
    name="post-denitrification",
    volume_m3=2400.0,
    depth_m=6.0,
    full_airflow_nm3_h=2200.0,
    design_kla_o2_per_h=5.5,
    sewage=Sewage(exchange_ratio=0.22, acetate_mg_l=30, fermentable_mg_l=90, rain_chance=0.18),
    timetable=Timetable(settle_min=30, wait_min=10, wait_phase="waste"),
    control=Control(
        oxygen_mg_l=2.5,
        ammonium_mg_l=3.4,
        shortest_aeration_min=75,
        shortest_anoxic_min=50,
        strip_air=0.7,
        selection_pressure_m_h=3.6,
        mlss_g_l=7.0,
    ),
    physics=Physics(
        kla_o2_per_h=9.5,
        kla_airflow_exponent=0.75,
        kla_per_degree=1.024,
        kla_n2_share=0.88,
        aerated_dispersion_m2_s=0.8e-2,
        still_dispersion_m2_s=1.3e-4,
        influent_n2_share=1.0,
        supersaturation_mg_l=0.3,
        bed_hindrance=0.55,
        adsorbed_per_dissolved=1.1,
        diffusivity_share=0.7,
        n2o_yield=0.004,
        kinetics=replace(FIELD_KINETICS, nitrifier_oxygen_g_m3=0.4, hydrolysis=2.6),
        granulation=granulation(
            density_kg_m3=1039, solids_g_l=58, floc_um=200, yield_g_g=0.34, breaks_um=3200
        ),
    ),
    instruments=Instruments(
        analyser_lag_min=10, analyser_hold_min=10, nitrate_hold_min=5, clear_fnu=5, floating_fnu=22
    ),
)

# Air until the ammonium setpoint, then mixing pulses. Deep, highly loaded, with strong sewage.
_AMMONIUM_ENDED = PlantSpec(
    name="ammonium-ended",
    reactors=("R1", "R2", "R3", "R4"),
    volume_m3=6000.0,
    depth_m=8.5,
    full_airflow_nm3_h=3600.0,
    design_kla_o2_per_h=7.0,
    sewage=Sewage(
        exchange_ratio=0.24,
        acetate_mg_l=60,
        fermentable_mg_l=70,
        slow_mg_l=300,
        ammonium_mg_l=40,
        phosphate_mg_l=4.0,
        rain_chance=0.12,
    ),
    timetable=Timetable(
        largest_exchange_ratio=0.5, pause_min=10, settle_min=40, wait_min=5, wait_phase="waste"
    ),
    control=Control(
        oxygen_mg_l=1.6,
        ammonium_mg_l=2.5,
        shortest_anoxic_min=45,
        pulse_every_min=25,
        pulse_min=3,
        strip_air=0.7,
        selection_pressure_m_h=3.4,
        mlss_g_l=8.8,
    ),
    physics=Physics(
        kla_o2_per_h=8.0,
        kla_airflow_exponent=0.95,
        kla_per_degree=1.015,
        kla_n2_share=0.96,
        aerated_dispersion_m2_s=2.2e-2,
        still_dispersion_m2_s=1.6e-4,
        influent_n2_share=1.1,
        supersaturation_mg_l=1.15,
        adsorbed_per_dissolved=2.0,
        diffusivity_share=0.9,
        n2o_yield=0.008,
        kinetics=replace(FIELD_KINETICS, nitrifier_growth=1.1, pha_g_g=0.12),
        granulation=granulation(
            density_kg_m3=1036, solids_g_l=52, floc_um=215, yield_g_g=0.29, breaks_um=3800
        ),
    ),
    instruments=Instruments(
        analyser_lag_min=3, probe_depth_m=1.0, weir_exchange_ratio=0.07, floating_fnu=12
    ),
)

_DEMO = replace(
    _POST_DENITRIFICATION,
    name="demo",
    instruments=replace(_POST_DENITRIFICATION.instruments, faults_per_week=0.0),
)

PLANTS: Mapping[str, PlantSpec] = MappingProxyType(
    {spec.name: spec for spec in (_LOW_OXYGEN, _POST_DENITRIFICATION, _AMMONIUM_ENDED, _DEMO)}
)
