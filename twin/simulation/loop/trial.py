"""What one run of the judge is, and what it gives."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from connectors.clock import DAY_S
from twin.lab.findings import Experience
from twin.records import CycleRecord
from twin.simulation.virtual_plant import CycleTruth, InjectedFault, PlantSpec, VirtualPlant
from twin.simulation.virtual_plant.inflow import MeasuredInflow
from twin.simulation.virtual_plant.settings import changed, plant_named
from twin.simulation.virtual_plant.spec import ControlKind

Policy = Literal["fixed", "rule", "timetable", "stripping", "plan", "twin"]
Signals = Literal["all", "six", "gas"]
WITH_TWIN = ("stripping", "plan", "twin")
AMMONIUM_LIMIT_MG_L, PHOSPHATE_LIMIT_MG_L = 2.0, 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    """Weather, load and faults depend on plant, seed and start alone, so trials pair up."""

    plant: str
    seed: int
    start_s: float
    days: float
    policy: Policy = "fixed"
    control: ControlKind = "clock"
    signals: Signals = "all"
    settings: tuple[str, ...] = ()  # as KEY=VALUE; the twin is not told
    inflow: MeasuredInflow | None = field(default=None, hash=False)
    dipped: bool = True  # the bed's height was measured by hand at commissioning
    own_settings: bool = True  # the twin is told how aeration ends, and the stripping time
    watch_days: float = 0.0  # before the start, at the plant's own settings; not scored
    looks_per_week: int = 0
    experience: tuple[Experience, ...] = ()  # as stated to the twin, be it true or not
    reactor: str = "R1"
    faults: tuple[InjectedFault, ...] = ()  # beside those that strike by chance

    @property
    def told(self) -> PlantSpec:
        """The plant as its owner describes it."""
        spec = plant_named(self.plant, self.seed, self.control)
        gas_probe = self.signals == "gas"
        instruments = replace(spec.instruments, gas_probe=gas_probe, bed_dipped=self.dipped)
        return replace(spec, instruments=instruments)

    @property
    def spec(self) -> PlantSpec:
        """The plant as it is."""
        return changed(self.told, self.settings)

    def build(self, *, every_nth_day: int = 1) -> VirtualPlant:
        """The plant in the trial's weather."""
        return VirtualPlant(
            self.spec,
            seed=self.seed,
            start_s=self.start_s - DAY_S * self.watch_days,
            faults=self.faults,
            inflow=self.inflow,
            told=self.told,
            every_nth_day=every_nth_day,
        )


class Followed(NamedTuple):
    """What `JudgedCycle` holds of a cycle's advice."""

    status: str | None = None
    risk_pct: float | None = None
    final_changed: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class JudgedCycle:
    """A cycle whose next feed has run. The twin's parts are None in a run without it."""

    truth: CycleTruth
    record: CycleRecord | None = None
    status: str | None = None  # of the advice that was followed
    risk_pct: float | None = None  # that it stated
    final_changed: int | None = None  # how often a final value changed


@dataclass(frozen=True, slots=True, kw_only=True)
class TrialResult:
    """What happened, and what the twin made of it. The twin saw sensors and lab results only."""

    cycles: list[JudgedCycle]
    faults: list[InjectedFault]
    note: str = ""  # the timetable that was chosen
