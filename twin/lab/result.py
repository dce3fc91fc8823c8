"""One laboratory result: MLSS, a sieve analysis, sludge volume indices, or several of these."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, Self

from connectors.errors import InputError
from twin.config.sludge import MAX_MLSS_G_L, MIN_MLSS_G_L, check_sieves

# Fractions and MLSS are dried from separate samples, so they never agree exactly (assumed).
SUM_TOLERANCE = 0.10
SVI_RANGE_ML_G = (5.0, 1000.0)  # assumed: wider than any sludge
_SVI_READING_ERROR = 0.1  # assumed


def check_quantities(given: Mapping[str, float | None]) -> None:
    """InputError if the results beside MLSS and the sieves are impossible."""
    early, late = given.get("svi5_ml_g"), given.get("svi30_ml_g")
    low, high = SVI_RANGE_ML_G
    for svi in (early, late):
        if svi is not None and not low <= svi <= high:
            raise InputError(f"an SVI of {svi:g} is impossible; give {low:g} to {high:g}, in mL/g")
    if early and late and early < (1 - _SVI_READING_ERROR) * late:
        raise InputError(
            f"SVI₅ ({early:g}) is below SVI₃₀ ({late:g}), but sludge only sinks; exchange them"
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class LabResult:
    """A sample of the mixed reactor, keyed by reactor and sampling time.

    `g_l` has one value more than `sieves_um`, finest first; both are empty without sieving.
    Without `reported_s` the result counts as known from the moment of sampling.
    """

    reactor: str
    sampled_s: float
    reported_s: float | None = None
    mlss_g_l: float | None = None
    sieves_um: tuple[float, ...] = ()
    g_l: tuple[float, ...] = ()
    svi5_ml_g: float | None = None
    svi30_ml_g: float | None = None

    def __post_init__(self) -> None:
        for name in ("sieves_um", "g_l"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        if not (math.isfinite(self.sampled_s) and math.isfinite(self.known_s)):
            raise InputError("a time is not a real date; correct it")
        if self.known_s < self.sampled_s:
            raise InputError("the result is reported before it was sampled; correct one date")
        if self.sieves_um or self.g_l:
            self._check_analysis()
        check_quantities(asdict(self))
        if not self.has_solids:
            if self.svi5_ml_g is None and self.svi30_ml_g is None:
                raise InputError("the result is empty; give MLSS, a sieve analysis or an SVI")
            return
        if not MIN_MLSS_G_L <= self.total_g_l <= MAX_MLSS_G_L:
            raise InputError(
                f"an MLSS of {self.total_g_l:g} g/L is impossible; give {MIN_MLSS_G_L:g} to "
                f"{MAX_MLSS_G_L:g}, in g/L"
            )
        if self.g_l and abs(sum(self.g_l) - self.total_g_l) > SUM_TOLERANCE * self.total_g_l:
            raise InputError(
                f"the sieve classes add up to {sum(self.g_l):.2f} g/L but MLSS is "
                f"{self.total_g_l:.2f} g/L; correct them to within {SUM_TOLERANCE:.0%}"
            )

    @property
    def has_solids(self) -> bool:
        """Whether it says how much sludge there is."""
        return self.mlss_g_l is not None or bool(self.g_l)

    @property
    def total_g_l(self) -> float:
        """MLSS, else the sum of the sieve classes."""
        return sum(self.g_l) if self.mlss_g_l is None else self.mlss_g_l

    @property
    def known_s(self) -> float:
        """From when the twin may use the result."""
        return self.sampled_s if self.reported_s is None else self.reported_s

    def in_words(self) -> str:
        """What was measured, on one line."""
        numbers = {
            "MLSS {:g} g/L": self.mlss_g_l,
            "SVI5 {:g} mL/g": self.svi5_ml_g,
            "SVI30 {:g} mL/g": self.svi30_ml_g,
        }
        parts = [text.format(value) for text, value in numbers.items() if value is not None]
        if self.g_l:
            sizes = [f"{low:g}-{high:g}" for low, high in pairwise((0, *self.sieves_um))]
            classes = zip([*sizes, f">{self.sieves_um[-1]:g}"], self.g_l, strict=True)
            parts.append("g/L by µm: " + ", ".join(f"{size} {g_l:.3g}" for size, g_l in classes))
        return "; ".join(parts)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values."""
        return asdict(self) | {"sieves_um": list(self.sieves_um), "g_l": list(self.g_l)}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The result that `to_dict` described."""
        return cls(**fields)

    def _check_analysis(self) -> None:
        try:
            check_sieves(self.sieves_um, len(self.g_l))
        except ValueError as error:
            raise InputError(str(error)) from None
        classes = pairwise((0.0, *self.sieves_um, math.inf))
        for (from_um, to_um), g_l in zip(classes, self.g_l, strict=True):
            if not 0 <= g_l < math.inf:
                name = f"above {from_um:g}" if to_um == math.inf else f"{from_um:g} to {to_um:g}"
                raise InputError(f"the class {name} µm holds {g_l:g} g/L; give a mass of 0 or more")
