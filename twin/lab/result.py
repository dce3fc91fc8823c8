"""One laboratory result: MLSS, a sieve analysis, or both."""

import math
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, Self

from connectors.errors import InputError
from twin.config.sludge import MAX_MLSS_G_L, MIN_MLSS_G_L, check_sieves

# Fractions and MLSS are dried from separate samples, so they never agree exactly (assumed).
SUM_TOLERANCE = 0.10


@dataclass(frozen=True, slots=True, kw_only=True)
class LabResult:
    """A sample of the mixed reactor, keyed by reactor and sampling time.

    `g_l` has one value more than `sieves_um`, finest first; both are empty for MLSS alone.
    Without `reported_s` the result counts as known from the moment of sampling.
    """

    reactor: str
    sampled_s: float
    reported_s: float | None = None
    mlss_g_l: float | None = None
    sieves_um: tuple[float, ...] = ()
    g_l: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name in ("sieves_um", "g_l"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        if not (math.isfinite(self.sampled_s) and math.isfinite(self.known_s)):
            raise InputError("a time is not a real date; correct it")
        if self.known_s < self.sampled_s:
            raise InputError("the result is reported before it was sampled; correct one date")
        if self.sieves_um or self.g_l:
            self._check_analysis()
        elif self.mlss_g_l is None:
            raise InputError("the result is empty; give MLSS, a sieve analysis or both")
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
    def total_g_l(self) -> float:
        """MLSS, else the sum of the sieve classes."""
        return sum(self.g_l) if self.mlss_g_l is None else self.mlss_g_l

    @property
    def known_s(self) -> float:
        """From when the twin may use the result."""
        return self.sampled_s if self.reported_s is None else self.reported_s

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
