"""What defines a virtual plant. Every value is assumed unless it names a source."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from soft_sensors.models.biokinetics import Kinetics
from soft_sensors.models.granulation.parameters import GranulationParameters

# clock: a fixed cycle. intermediate: the same, with pauses between aerations (van Dijk 2022, §6.5).
# setpoints: the reaction ends on ammonium and nitrate, and the cycle is free (§2.2.1).
ControlKind = Literal["clock", "setpoints", "intermediate"]
CONTROL_KINDS: tuple[ControlKind, ...] = get_args(ControlKind)


@dataclass(frozen=True, slots=True, kw_only=True)
class Sewage:
    """Mean dry-weather influent, after van Dijk (2022), Table 4.1. The fractions are assumed."""

    exchange_ratio: float = 0.2  # of a mean dry-weather batch
    acetate_mg_l: float = 35.0
    fermentable_mg_l: float = 80.0
    slow_mg_l: float = 270.0
    inert_mg_l: float = 70.0  # particles only; dissolved inert COD passes through
    ammonium_mg_l: float = 38.0
    phosphate_mg_l: float = 3.0
    rain_chance: float = 0.15  # that a shower starts on a given day


@dataclass(frozen=True, slots=True, kw_only=True)
class Timetable:
    """The cycle, after Dinxperlo's (van Dijk 2022, §4.2.8). The stripping time is an example."""

    cycle_min: float = 360.0
    shortest_cycle_min: float = 240.0  # a fixed cycle shortens only in rain
    longest_cycle_min: float = 480.0  # of a free one; §2.2.1
    feed_min: float = 60.0
    rain_feed_min: float = 75.0
    largest_exchange_ratio: float = 0.45
    pause_min: float = 25.0  # the reaction phase opens without air; skipped in rain
    drain_min: float = 0.0  # the first minutes after the feed lower the level, if any
    drain_m: float = 0.2
    strip_min: float = 29.0
    settle_min: float = 38.0
    wait_min: float = 8.0
    wait_phase: str = "idle"
    uncoded: tuple[str, ...] = ()  # the phases that the plant reports as "react"
    # How far a plan, or a better timetable, may go.
    shortest_wait_min: float = 1.0
    shortest_feed_min: float = 45.0
    feed_shift_min: float = 15.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Control:
    """The reaction phase: air until the ammonium setpoint, then none until stripping."""

    kind: ControlKind = "clock"
    oxygen_mg_l: float = 0.8
    paced: bool = False  # move the DO setpoint so that ammonium is gone just in time
    ammonium_mg_l: float = 2.0
    shortest_aeration_min: float = 45.0
    pauses_min: tuple[tuple[float, float], ...] = ()  # of air and then without; skipped in rain
    # With less than this, a little air stays on instead. On a free cycle, it ends the reaction.
    nitrate_mg_l: float = 0.0
    shortest_anoxic_min: float = 0.0  # given up in rain
    longest_anoxic_min: float = 120.0  # on a free cycle; then the bed would release phosphate
    pulse_every_min: float = 60.0  # while unaerated, air is pulsed to mix
    pulse_min: float = 4.0
    least_air: float = 0.06  # share of full airflow that keeps the sludge suspended
    strip_air: float = 0.6
    selection_pressure_m_h: float = 5.0  # at the timetable's settling time
    mlss_g_l: float = 8.0  # kept by mixed wasting
    told: bool = True  # whether the twin's configuration says how the aeration ends

    @property
    def free(self) -> bool:
        """Whether the cycle has no fixed length."""
        return self.kind == "setpoints"


@dataclass(frozen=True, slots=True, kw_only=True)
class Physics:
    """Hidden from the twin."""

    kla_o2_per_h: float = 6.0  # at full airflow and 20 °C
    kla_airflow_exponent: float = 0.85
    kla_per_degree: float = 1.02
    kla_n2_share: float = 0.92
    bubble_n2_share: float | None = None  # of dry gas; None: as the oxygen transfer leaves it
    aerated_dispersion_m2_s: float = 1.4e-2  # at full airflow
    still_dispersion_m2_s: float = 0.8e-4
    influent_n2_share: float = 1.04  # of equilibrium with air; sewers denitrify
    # Gas comes out where all gases together exceed the local pressure by this much, counted as N₂.
    supersaturation_mg_l: float = 0.4
    co2_mg_l: float = 20.0
    degassing_deficit_mg_l: float | None = None  # given: below this N₂ deficit instead
    bed_share: float = 0.95  # of the sludge; bubbles above the height that holds it do no harm
    bed_hindrance: float = 1.0  # scales the expansion index; more makes the bed stand higher
    floating_mg_l: float = 25.0  # of solids that degassing adds to the effluent
    baffles: bool = False  # in front of the weirs, to hold back what floats
    adsorbed_per_dissolved: float = 1.7  # ammonium in a granule
    diffusivity_share: float = 0.8
    n2o_yield: float = 0.005  # of nitrified nitrogen, when warm and well aerated
    kinetics: Kinetics = field(default_factory=Kinetics)
    granulation: GranulationParameters = field(default_factory=GranulationParameters)


@dataclass(frozen=True, slots=True, kw_only=True)
class Instruments:
    """Hidden from the twin."""

    analyser_lag_min: float = 6.0  # from the filter to the reading, before it is held
    analyser_hold_min: int = 5  # van Dijk (2022), §4.2.4
    nitrate_hold_min: int = 1
    nitrate_bias_mg_l: float = 0.0
    probe_depth_m: float = 0.7
    weir_exchange_ratio: float = 0.05  # fed before effluent reaches the turbidity probe
    clear_fnu: float = 3.5
    floating_fnu: float = 16.0
    bed_dipped: bool = True  # its height is measured by hand at commissioning
    gas_probe: bool = False  # total dissolved gas pressure, with a barometer
    gas_depth_m: float = 1.0
    gas_response_min: float = 8.0  # of its membrane, in moving water
    faults_per_week: float = 0.5  # per reactor, at most 1
    composite_every_weeks: int = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class PlantSpec:
    """A plant of equal reactors that take turns to empty one buffer."""

    name: str
    reactors: tuple[str, ...] = ("R1", "R2", "R3")
    volume_m3: float = 1250.0
    depth_m: float = 7.0
    full_airflow_nm3_h: float = 700.0
    design_kla_o2_per_h: float = 5.5  # what the supplier's sheet says of stripping
    coldest_c: float = 8.0
    warmest_c: float = 23.0
    sewage: Sewage = Sewage()
    timetable: Timetable = Timetable()
    control: Control = Control()
    physics: Physics = Physics()
    instruments: Instruments = Instruments()
    # The grid. The validation page shows what a finer one changes.
    layers: int = 20
    shells: int = 6
    still_step_s: float = 150.0
    mixed_step_s: float = 60.0
    clusters: int = 400

    @property
    def dry_batch_m3(self) -> float:
        """The mean one."""
        return self.sewage.exchange_ratio * self.volume_m3

    @property
    def wasting_depth_m(self) -> float:
        """After settling, the sludge above this fixed depth is wasted."""
        return self.control.selection_pressure_m_h * self.timetable.settle_min / 60
