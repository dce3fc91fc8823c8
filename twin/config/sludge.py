"""`[reactors.sludge]` and `[reactors.selection]`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from connectors.settings import Settings

MIN_MLSS_G_L, MAX_MLSS_G_L = 0.05, 25.0
MAX_SIEVES = 30
SIEVE_RANGE_UM = (20.0, 10_000.0)
FRACTION_TOLERANCE = 0.02  # room for rounding


def check_sieves(sieves_um: Sequence[float], classes: int) -> None:
    """Raise ValueError unless these sieves split a sample into that many classes."""
    if not 1 <= len(sieves_um) <= MAX_SIEVES:
        raise ValueError(f"there are {len(sieves_um)} sieves; give 1 to {MAX_SIEVES}")
    finest_um, coarsest_um = SIEVE_RANGE_UM
    for sieve_um in sieves_um:
        if not finest_um <= sieve_um <= coarsest_um:
            raise ValueError(
                f"a sieve of {sieve_um:g} µm is impossible; give {finest_um:g} to "
                f"{coarsest_um:g}, in µm"
            )
    if any(finer >= coarser for finer, coarser in pairwise(sieves_um)):
        raise ValueError("the sieves are out of order; list each once, finest first")
    if classes != len(sieves_um) + 1:
        raise ValueError(
            f"{len(sieves_um)} sieves make {len(sieves_um) + 1} classes, not {classes}; "
            "begin with what passes the finest sieve"
        )


class SludgeConfig(Settings):
    """The sludge when the twin first starts, and what it is fed."""

    mlss_g_l: float = Field(8.0, ge=MIN_MLSS_G_L, le=MAX_MLSS_G_L)
    selection_pressure_m_h: float = Field(5.0, gt=0, le=30)
    sieves_um: tuple[float, ...] | None = None
    mass_fractions: tuple[float, ...] | None = None
    # The pressure under which this sludge formed, if another is to be tried from the start.
    established_pressure_m_h: float | None = Field(None, gt=0, le=30)
    cod_mg_l: float = Field(500.0, ge=20, le=5000)  # biodegradable; van Dijk (2022), §5.3.1
    granule_forming_pct: float = Field(40.0, ge=1, le=100)  # of that COD; §5.3.1
    mlss_error_pct: float = Field(7.0, ge=1, le=50)  # standard deviation; assumed
    sieve_error_pct: float = Field(20.0, ge=1, le=60)  # of each class; assumed
    probe_depth_m: float | None = Field(None, ge=0.3, le=14)  # of the solids probe, while settling
    members: int = Field(40, ge=16, le=512)

    @model_validator(mode="after")
    def _a_whole_analysis(self) -> Self:
        if self.mass_fractions is None:
            if self.sieves_um is not None:
                check_sieves(self.sieves_um, len(self.sieves_um) + 1)
            return self
        if self.sieves_um is None:
            raise ValueError("mass_fractions needs its sieves; add sieves_um")
        check_sieves(self.sieves_um, len(self.mass_fractions))
        if min(self.mass_fractions) < 0:
            raise ValueError("mass_fractions holds a negative value; give shares of 0 or more")
        if abs(sum(self.mass_fractions) - 1) > FRACTION_TOLERANCE:
            raise ValueError(
                f"mass_fractions add up to {sum(self.mass_fractions):g}; give shares that add "
                "up to 1"
            )
        return self


class SelectionConfig(Settings):
    """Targets and limits of the selection advice. Defaults without a source are assumed."""

    target_mlss_g_l: float | None = Field(None, ge=1, le=20)
    mlss_range_g_l: tuple[float, float] | None = None  # for the standing settings' target
    target_granule_pct: float = Field(80.0, ge=10, le=98)
    min_mlss_g_l: float = Field(2.0, ge=0.5, le=20)  # the seed of van Dijk (2022), §5.3.1
    min_m_h: float = Field(2.0, ge=0.5, le=30)
    max_m_h: float = Field(6.0, ge=0.5, le=30)  # §5.3.1
    max_step_m_h_d: float = Field(0.2, ge=0.01, le=5)
    max_mixed_wasting_pct_d: float = Field(3.0, ge=0, le=20)
    oversize_um: float = Field(2500.0, ge=1000, le=5000)
    max_oversize_pct: float = Field(40.0, ge=1, le=100)  # of the target MLSS
    wasting_depth_m: float | None = Field(None, ge=0.1, le=15)
    horizon_d: float = Field(60.0, ge=30, le=180)
    lab_valid_d: float = Field(30.0, ge=1, le=365)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_m_h > self.max_m_h:
            raise ValueError(
                f"min_m_h ({self.min_m_h:g}) is above max_m_h ({self.max_m_h:g}); change one"
            )
        if self.min_mlss_g_l > (self.target_mlss_g_l or MAX_MLSS_G_L):
            raise ValueError(
                f"min_mlss_g_l ({self.min_mlss_g_l:g}) is above target_mlss_g_l; change one"
            )
        lowest_g_l, highest_g_l = self.mlss_range_g_l or (self.min_mlss_g_l,) * 2
        if not self.min_mlss_g_l <= lowest_g_l <= highest_g_l <= 20:
            raise ValueError(
                "mlss_range_g_l: give the lowest target first, and both from min_mlss_g_l "
                f"({self.min_mlss_g_l:g}) to 20"
            )
        return self
