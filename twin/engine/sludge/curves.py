"""The solids probe's settling curves, as one series of readings of the floc share."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from soft_sensors.compiled import Array
from soft_sensors.sizes import Ensemble
from soft_sensors.sizes.sedimentation import Curve, Probe, Reading, analyse, plant_kinds

_STUDIED = 4  # curves from which the plant's kind of settling is learned


@dataclass(frozen=True, slots=True, kw_only=True)
class CurveReader:
    """It learns how this plant's sludge and probe behave at first, and after each sieve analysis.

    Its readings run on without a step when it does, so the ensemble's offset stays valid.
    """

    recent: tuple[Curve, ...] = ()
    kinds: Array | None = None
    sieved_s: float | None = None  # the analysis that `kinds` rests on
    shift: float = 0.0
    place: tuple[float, ...] = ()
    last: Reading | None = None  # of the latest curve, if that could be read

    def after(self, probe: Probe, curve: Curve, known: Ensemble, sieved_s: float | None) -> Self:
        """With one more curve. `known` is the estimate before it."""
        place = (probe.depth_m, probe.water_m)
        found = analyse(probe, curve, self.kinds if place == self.place else None)
        if found is None:
            return replace(self, last=None)
        recent = (*(self.recent if place == self.place else ()), curve)[-_STUDIED:]
        reader = replace(self, recent=recent, place=place, last=None)
        if place != self.place:  # the probe was moved
            reader = replace(reader, kinds=None, shift=0.0)
        if len(recent) < _STUDIED:
            return reader
        if reader.kinds is None or sieved_s != reader.sieved_s:
            reader = reader._taught(probe, known, sieved_s)
            found = analyse(probe, curve, reader.kinds) or found
        return replace(reader, last=found.flocs._replace(logit=found.flocs.logit + reader.shift))

    def state(self) -> dict[str, Any]:
        """For `restore`."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """The reader that `state` described."""
        return replace(
            cls(**state),
            recent=tuple(Curve(*curve) for curve in state["recent"]),
            place=tuple(state["place"]),
            last=state["last"] and Reading(*state["last"]),
        )

    def _taught(self, probe: Probe, known: Ensemble, sieved_s: float | None) -> Self:
        logits = known.floc_logits
        kinds = plant_kinds(probe, self.recent, Reading(float(logits.mean()), float(logits.std())))
        shift = self.shift
        if self.kinds is not None:
            pairs = [[analyse(probe, c, k) for k in (self.kinds, kinds)] for c in self.recent]
            steps = [old.flocs.logit - new.flocs.logit for old, new in pairs if old and new]
            shift += math.fsum(steps) / max(len(steps), 1)
        return replace(self, kinds=kinds, sieved_s=sieved_s, shift=shift)
