"""Faults of the process itself. The probes stay sound, and show what follows from them."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, cast, get_args

import numpy as np

from connectors.errors import InputError
from soft_sensors.models.biokinetics import Kinetics
from soft_sensors.models.granulation import ClusterModel
from soft_sensors.models.granulation.parameters import SMALL_FROM_UM
from soft_sensors.models.granulation.population import Origin, Population

Part = Literal["granules", "nitrifiers", "phosphate", "diffusers"]
PARTS: tuple[Part, ...] = get_args(Part)
MOST_LOST_PCT = 95.0


@dataclass(frozen=True, slots=True, kw_only=True)
class ProcessFault:
    """A loss that grows evenly from `start_s` until it is `lost_pct` at `full_s`, and stays."""

    reactor: str
    part: Part
    start_s: float
    full_s: float
    lost_pct: float

    def __post_init__(self) -> None:
        if self.part not in PARTS:
            raise InputError(f"{self.part!r} cannot be lost; use one of: {', '.join(PARTS)}")
        if not 0 < self.lost_pct <= MOST_LOST_PCT:
            raise InputError(f"a loss must be above 0 and at most {MOST_LOST_PCT:g} %")
        if not self.start_s <= self.full_s:
            raise InputError("a loss cannot grow for a negative time; give 0 hours or more")

    def left(self, time_s: float) -> float:
        """The share that still works."""
        progress = (time_s - self.start_s) / max(self.full_s - self.start_s, 1.0)
        return 1 - self.lost_pct / 100 * min(max(progress, 0.0), 1.0)


def process_fault(text: str, start_s: float) -> ProcessFault:
    """From `--process-fault`."""
    try:
        reactor, part, *numbers = text.split(":")
        after_h, over_h, lost_pct = map(float, numbers)
        if not math.isfinite(after_h + over_h):
            raise ValueError(text)
    except ValueError:
        raise InputError(
            f"--process-fault {text}: give reactor:part:hours in:hours long:percent lost, as "
            "R1:nitrifiers:480:120:50"
        ) from None
    begins_s = start_s + 3600 * after_h
    return ProcessFault(
        reactor=reactor,
        part=cast(Part, part),
        start_s=begins_s,
        full_s=begins_s + 3600 * over_h,
        lost_pct=lost_pct,
    )


@dataclass(slots=True)
class ProcessFaults:
    """Those of one reactor, and what they do to it."""

    injected: list[ProcessFault] = field(default_factory=list)
    _granules_g_l: float = math.inf  # before they began to fall apart

    def left(self, part: Part, time_s: float) -> float:
        """The share of this part that still works."""
        return math.prod(fault.left(time_s) for fault in self.injected if fault.part == part)

    def kinetics(self, sound: Kinetics, time_s: float) -> Kinetics:
        """With fewer active nitrifiers, and fewer active organisms that store phosphate."""
        nitrifiers, pao = self.left("nitrifiers", time_s), self.left("phosphate", time_s)
        if nitrifiers == pao == 1:
            return sound
        return replace(
            sound,
            nitrifier_growth=nitrifiers * sound.nitrifier_growth,
            pha_storage=pao * sound.pha_storage,
            polyphosphate_storage=pao * sound.polyphosphate_storage,
        )

    def break_granules(self, model: ClusterModel, time_s: float) -> None:
        """Granules of every size fall apart into flocs, which the plant's wasting then takes."""
        if (left := self.left("granules", time_s)) == 1:
            return
        population = model.population
        granules = population.diameter_um > SMALL_FROM_UM
        g_l = float(population.g_l[granules].sum())
        if math.isinf(self._granules_g_l):
            self._granules_g_l = g_l
        if (broken_g_l := g_l - left * self._granules_g_l) > 0:
            kept_g_l = population.g_l * np.where(granules, 1 - broken_g_l / g_l, 1.0)
            cluster_g_l, floc_um = float(population.g_l.mean()), model.parameters.new_floc_um
            flocs = Population.new([floc_um], [broken_g_l], cluster_g_l, Origin.FLOC)
            model.population = replace(population, g_l=kept_g_l) + flocs
