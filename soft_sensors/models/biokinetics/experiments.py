"""The simulations of Carver (2020), §2.1.2 to §2.1.4, and what-ifs around them."""

import math
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics.aeration import OxygenControl, oxygen_saturation_g_m3
from soft_sensors.models.biokinetics.granules import Granules
from soft_sensors.models.biokinetics.kinetics import Kinetics
from soft_sensors.models.biokinetics.outcome import CycleAmounts, Outcome
from soft_sensors.models.biokinetics.reactor import GranuleReactor
from soft_sensors.models.biokinetics.stoichiometry import NH4, NO3, O2, SA, SOLUTES, XPHA, amounts
from soft_sensors.models.settling import CHAPTER_3, solids_history

# Table 2.
DIAMETERS_UM = (210.0, 510.0, 800.0, 1200.0, 1700.0, 2000.0)
SOLIDS_G_L = (0.67, 0.27, 0.5, 1.06, 2.03, 1.47)
DEPTH_M = 1.5
READILY_DEGRADABLE_MG_L = 167.0  # acetate and fermentables together
MEASURED_FERMENTATION_MG_L_H = (21.0, 15.0)  # in a sand trap: mean and standard deviation
# Not in the thesis; assumed.
TEMPERATURE_C = 20.0
DISPERSION_M2_S = 5e-6  # a Péclet number near 60 in this column
SETTLE_MIN = 15.0
LONGEST_AERATION_MIN = 300.0
_FLOC_UM, _FLOCS_G_L = 150.0, 1.0
_SPIN_UP_DAYS = 60.0  # §5.1: steady after "upwards of 50 days"
_SPIN_UP_AERATION_MIN = 1440.0  # its weak aeration must reach the setpoint, or nitrifiers die out
_RANGES = {
    "acetate_mg_l": (0, 1000),
    "exchange_ratio": (0.02, 0.8),
    "feed_min": (5, 240),
    "particles_mg_l": (0, 1000),
    "anoxic_min": (0, 240),
    "days": (1, 365),
    "layers": (4, 200),
    "step_s": (1, 180),
    "retention_h": (0, 240),
    "fermentation_mg_l_h": (0, 1000),
}


def _require(name: str, value: float) -> None:
    low, high = _RANGES[name]
    if not low <= value <= high:
        raise ValueError(f"{name}: {value:g} is impossible; give {low:g} to {high:g}")


@dataclass(frozen=True, slots=True, kw_only=True)
class Experiment:
    """One run of the reactor with six granule sizes. The defaults are the thesis's."""

    acetate_mg_l: float = 100.0
    exchange_ratio: float = 0.5
    feed_min: float = 60.0
    clear_nitrate: bool = False  # after each cycle, as in the exchange-ratio series
    # What the thesis names as missing.
    particles_mg_l: float = 0.0  # slowly degradable COD; adds flocs, which hydrolyse it
    anoxic_min: float = 0.0  # stirred without air, after aeration
    wasting: bool = False
    days: float = 45.0
    layers: int = 20
    shells: int = 12
    step_s: float = 60.0

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name in _RANGES:
                _require(field.name, getattr(self, field.name))

    @property
    def influent(self) -> Array:
        """More acetate means as much less fermentable COD (§2.1.3)."""
        fermentable = max(READILY_DEGRADABLE_MG_L - self.acetate_mg_l, 0.0)
        cod = amounts(acetate=self.acetate_mg_l, fermentable=fermentable, slow=self.particles_mg_l)
        return cod + amounts(ammonium=60, phosphate=10)

    def prefermented(self, retention_h: float, rate_mg_l_h: float) -> "Experiment":
        """After a fermenter, which can convert no more than the fermentable COD."""
        _require("retention_h", retention_h)
        _require("fermentation_mg_l_h", rate_mg_l_h)
        most_mg_l = max(READILY_DEGRADABLE_MG_L, self.acetate_mg_l)
        gained_mg_l = retention_h * rate_mg_l_h
        return replace(self, acetate_mg_l=min(self.acetate_mg_l + gained_mg_l, most_mg_l))


class _Recorder:
    """Runs the phases of one cycle and notes the water after every step."""

    def __init__(self, reactor: GranuleReactor, step_s: float) -> None:
        self.reactor, self._step_s = reactor, step_s
        self.minutes, self.water = [0.0], [reactor.mean_water()]

    def steps(self, minutes: float) -> list[float]:
        count = math.ceil(60 * minutes / self._step_s)
        return [60 * minutes / count for _ in range(count)]

    def note(self, step_s: float) -> None:
        self.minutes.append(self.minutes[-1] + step_s / 60)
        self.water.append(self.reactor.mean_water())

    def aerate(
        self, oxygen_mg_l: float, kla_per_h: float, ammonium_mg_l: float, longest_min: float
    ) -> float:
        """Until the ammonium setpoint. Returns the N₂ formed."""
        reactor, control, formed = self.reactor, OxygenControl(), 0.0
        saturation = oxygen_saturation_g_m3(reactor.temperature_c)
        reactor.mix()
        for step_s in self.steps(longest_min):
            air = control.update(oxygen_mg_l - float(reactor.water[O2, 0]), step_s)
            formed += reactor.stir(step_s, air * kla_per_h, saturation)
            self.note(step_s)
            if reactor.water[NH4, 0] <= ammonium_mg_l:
                break
        return formed


def _reactor(granules: Granules, g_l: tuple[float, ...], profile: Array) -> GranuleReactor:
    """Every size starts with the same profile over its relative radius (§2.1.2)."""
    return GranuleReactor(
        granules,
        np.array(g_l),
        np.repeat(profile[..., None], len(g_l), axis=2),
        kinetics=Kinetics(),
        temperature_c=TEMPERATURE_C,
        depth_m=DEPTH_M,
        dispersion_m2_s=DISPERSION_M2_S,
    )


@cache
def spin_up(shells: int = 12) -> Outcome:
    """One granule size in a stirred tank, until its populations have settled (§2.1.2)."""
    granules = Granules(diameters_um=(2200.0,), shells=shells)
    seed = amounts(inert=34_000, heterotrophs=5000, pao=10_000, nitrifiers=1000, polyphosphate=1500)
    reactor = _reactor(granules, (8.0,), np.outer(seed, np.ones(shells)))
    influent = amounts(acetate=400, fermentable=80, ammonium=45, phosphate=8)
    cycles: list[CycleAmounts] = []
    while sum(cycle.minutes[-1] for cycle in cycles) < 1440 * _SPIN_UP_DAYS:
        record, pha = _Recorder(reactor, 120.0), reactor.in_granules()[XPHA]
        reactor.exchange(0.4, influent)
        unreacted = reactor.inventory()[:SOLUTES]
        for step_s in record.steps(60):
            reactor.stir(step_s)
            record.note(step_s)
        fed_at, stored = len(record.water) - 1, reactor.in_granules()[XPHA] - pha
        released = reactor.inventory()[:SOLUTES] - unreacted
        denitrified = record.aerate(
            oxygen_mg_l=1.0, kla_per_h=3.0, ammonium_mg_l=4.0, longest_min=_SPIN_UP_AERATION_MIN
        )
        reactor.redistribute(wasting=True)
        cycles.append(
            _cycle(record, (fed_at, len(record.water) - 1), released, denitrified, stored)
        )
    return Outcome(
        granules, tuple(cycles), acetate_mg_l=float(influent[SA]), exchange_ratio=0.4, feed_min=60.0
    )


def start(experiment: Experiment) -> GranuleReactor:
    """The reactor before the experiment's first cycle."""
    flocs = experiment.particles_mg_l > 0
    granules = Granules(diameters_um=(_FLOC_UM,) * flocs + DIAMETERS_UM, shells=experiment.shells)
    profile = spin_up(experiment.shells).cycles[-1].profiles[:, :, 0]
    return _reactor(granules, (_FLOCS_G_L,) * flocs + SOLIDS_G_L, profile)


def run_cycle(reactor: GranuleReactor, experiment: Experiment) -> CycleAmounts:
    """Settle, feed through the bed, aerate, and stir without air if asked."""
    record = _Recorder(reactor, experiment.step_s)
    settling, feeding = record.steps(SETTLE_MIN), record.steps(experiment.feed_min)
    upflow_m_h = experiment.exchange_ratio * DEPTH_M * 60 / experiment.feed_min
    solids_g_l = solids_history(
        reactor.granules.diameters_um,
        reactor.g_l,
        depth_m=DEPTH_M,
        temperature_c=TEMPERATURE_C,
        times_min=np.cumsum(settling + feeding) / 60,
        upflow_m_h=[0.0] * len(settling) + [upflow_m_h] * len(feeding),
        layers=experiment.layers,
        parameters=CHAPTER_3,
    )
    for step_s, profile in zip(settling, solids_g_l, strict=False):
        reactor.stand(step_s, profile)
        record.note(step_s)

    pha, unreacted = reactor.in_granules()[XPHA], reactor.inventory() - reactor.ledger.net
    influent = experiment.influent
    for step_s, profile in zip(feeding, solids_g_l[len(settling) :], strict=True):
        reactor.stand(step_s, profile, upflow_m_h, influent)
        record.note(step_s)
    fed_at, stored = len(record.water) - 1, reactor.in_granules()[XPHA] - pha
    released = (reactor.inventory() - reactor.ledger.net - unreacted)[:SOLUTES]

    denitrified = record.aerate(
        oxygen_mg_l=2.0, kla_per_h=10.0, ammonium_mg_l=1.0, longest_min=LONGEST_AERATION_MIN
    )
    aerated_at = len(record.water) - 1
    for step_s in record.steps(experiment.anoxic_min):
        reactor.stir(step_s)
        record.note(step_s)
    reactor.redistribute(wasting=experiment.wasting)
    if experiment.clear_nitrate:
        before = reactor.inventory()
        reactor.water[NO3] = reactor.cells[NO3] = 0.0
        reactor.ledger.removed += before - reactor.inventory()
    return _cycle(record, (fed_at, aerated_at), released, denitrified, stored)


def run(experiment: Experiment) -> Outcome:
    """All its cycles."""
    reactor, cycles, minutes = start(experiment), [], 0.0
    while minutes < 1440 * experiment.days:
        cycles.append(run_cycle(reactor, experiment))
        minutes += cycles[-1].minutes[-1]
    return Outcome(
        reactor.granules,
        tuple(cycles),
        experiment.acetate_mg_l,
        experiment.exchange_ratio,
        experiment.feed_min,
    )


def _cycle(
    record: _Recorder, aeration: tuple[int, int], released: Array, denitrified: float, stored: Array
) -> CycleAmounts:
    return CycleAmounts(
        minutes=np.array(record.minutes),
        water=np.array(record.water),
        aeration=aeration,
        made_in_feed=released,
        denitrified_mg_l=denitrified,
        stored_pha_mg_l=stored,
        profiles=record.reactor.cells[..., 0].copy(),
    )


def acetate_series(base: Experiment) -> dict[str, Experiment]:
    """The thesis's first series."""
    return {f"{mg_l} mg/L acetate": replace(base, acetate_mg_l=mg_l) for mg_l in (50, 100, 150)}


def exchange_series(base: Experiment) -> dict[str, Experiment]:
    """The second: smaller batches by a lower upflow, and one by a shorter feed."""
    base = replace(base, clear_nitrate=True)
    by_upflow = {f"{pct:g} %": replace(base, exchange_ratio=pct / 100) for pct in (12.5, 25, 50)}
    return by_upflow | {"25 %, half the feed time": replace(by_upflow["25 %"], feed_min=30)}


def prefermentation_series(base: Experiment, rate_mg_l_h: float) -> dict[str, Experiment]:
    """Longer and longer retention in a fermenter."""
    return {f"{hours} h fermented": base.prefermented(hours, rate_mg_l_h) for hours in (0, 1, 2, 4)}
