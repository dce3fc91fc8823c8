"""`[[reactors]]`: one reactor, its tags, and what is assumed about it."""

import difflib
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from connectors.settings import Settings
from twin.config.conditions import Condition
from twin.config.experience import ExperienceConfig, require_apart
from twin.config.plan import LimitsConfig, PlanConfig
from twin.config.signals import PHASE, PHASES, SIGNALS
from twin.config.sludge import SelectionConfig, SludgeConfig
from twin.config.tags import SignalTag

Name = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]+$")]
MAX_EXCHANGE_RATIO = 0.9
# Feeding and stripping use the same mixers and blowers as the reaction, so they go before it.
PHASE_PRIORITY = ("feed", "strip", "waste", "anoxic", "react", "drain", "settle", "idle")


def phase_code(code: object) -> str:
    """One spelling for a phase code, so that 2, 2.0 and "2" match, as do "Feed " and "feed"."""
    text = str(code).strip().casefold()
    try:
        return repr(float({"true": "1", "false": "0"}.get(text, text)) + 0.0)
    except ValueError:
        return text


def _as_codes(given: Any) -> Any:
    codes = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(code, str | int | float) for code in codes):
        raise ValueError('give words or numbers, such as ["fill", 2]')
    return tuple(phase_code(code) for code in codes)


Codes = Annotated[tuple[str, ...], BeforeValidator(_as_codes)]


def _as_heights(given: Any) -> Any:
    pair = isinstance(given, list | tuple) and len(given) == 2
    if not pair or not all(type(height) in (int, float) and height > 0 for height in given):
        raise ValueError("give the height as a feed starts and as it ends, such as [3.2, 3.5]")
    return tuple(map(float, given))


Heights = Annotated[tuple[float, float], BeforeValidator(_as_heights)]


class StrippingConfig(Settings):
    """Limits of the stripping advice."""

    fixed_min: float | None = Field(None, ge=0, le=180)  # None: learned from the cycles
    min_min: float = Field(3.0, ge=0, le=180)
    max_min: float = Field(45.0, gt=0, le=180)
    risk_pct: float = Field(1.0, ge=0.1, le=50)
    members: int = Field(64, ge=32, le=1024)
    learn: bool = True

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_min > self.max_min:
            raise ValueError(f"min_min ({self.min_min:g}) exceeds max_min; change one of them")
        if self.fixed_min is not None and not self.min_min <= self.fixed_min <= self.max_min:
            raise ValueError(
                f"min_min ({self.min_min:g}), fixed_min ({self.fixed_min:g}) and max_min "
                f"({self.max_min:g}) must rise in that order; change one of them"
            )
        return self


class Assumptions(Settings):
    """Used where no signal measures it."""

    temperature_c: float = Field(15.0, ge=0, le=45)
    batch_m3: float | None = Field(None, gt=0)
    airflow_nm3_h: float | None = Field(None, gt=0, le=2e5)
    kla_o2_per_h: float | None = Field(None, ge=0.5, le=60)  # while stripping
    denitrification_mg_g_h: float = Field(0.25, ge=0.01, le=5)  # at 13.5 °C; §2.3.4
    nitrogen_factor: float = Field(1.79, ge=1, le=3)  # f_ads × f_org of eq. 4.1
    analyser_lag_min: float = Field(8.0, ge=0, le=30)  # assumed
    cycle_min: float = Field(360.0, ge=60, le=1440)  # §4.2.8; in dry weather, until known
    feed_min: float = Field(60.0, ge=5, le=300)  # §2.2.1; until a feed has been seen
    settle_min: float = Field(45.0, ge=1, le=300)  # §2.2.1; up to the next feed, until seen
    bed_height_m: Heights | None = None  # dipped by hand, as a dry-weather feed starts and ends
    bed_temperature_c: float | None = Field(None, ge=0, le=45)  # of the water on that day
    air_pressure_kpa: float = Field(101.325, ge=60, le=110)  # at sea level
    gas_depth_m: float = Field(1.0, ge=0, le=15)  # of the gas probe, or of a hand-held meter
    gas_response_min: float = Field(8.0, ge=0, le=60)  # assumed; of its membrane, in moving water
    blower_kw: float | None = Field(None, gt=0, le=1e4)


class ReactorConfig(Settings):
    """One reactor."""

    name: Name
    former_name: Name | None = None  # the service moves that name's history to this one
    volume_m3: float = Field(gt=0, le=1e6)
    depth_m: float = Field(ge=1, le=15)
    max_gap_min: float = Field(15.0, ge=1, le=1440)
    signals: dict[str, SignalTag]
    phases: dict[str, Codes] = Field(default_factory=dict)
    phase_flags: dict[str, Condition] = Field(default_factory=dict)
    phase_priority: tuple[str, ...] = ()
    assume: Assumptions = Assumptions()
    stripping: StrippingConfig = StrippingConfig()
    limits: LimitsConfig = LimitsConfig()
    plan: PlanConfig | None = None
    sludge: SludgeConfig = SludgeConfig()
    selection: SelectionConfig = SelectionConfig()
    experience: tuple[ExperienceConfig, ...] = Field((), max_length=100)

    @property
    def area_m2(self) -> float:
        """Footprint."""
        return self.volume_m3 / self.depth_m

    @property
    def assumed_batch_m3(self) -> float:
        """The configured batch, else the exchange ratio of van Dijk's (2022) reference case."""
        return self.assume.batch_m3 or 0.25 * self.volume_m3

    @property
    def follows(self) -> Literal["plan", "stripping"]:
        """The advice that the plant says it goes by."""
        return "plan" if self.plan and self.plan.followed else "stripping"

    @property
    def tags(self) -> list[SignalTag]:
        """Everything this reactor reads."""
        return [*self.signals.values(), *self.switches.values()]

    @property
    def switches(self) -> dict[str, Condition]:
        """The single tags of `phase_flags`, each named by its place."""
        tables = (condition.switches(phase) for phase, condition in self.phase_flags.items())
        return {name: switch for table in tables for name, switch in table.items()}

    @property
    def phase_order(self) -> tuple[str, ...]:
        """Which phase counts where several hold. Empty if it is the flag that was raised last."""
        if not self.phase_priority and all(flag.is_plain for flag in self.phase_flags.values()):
            return ()
        return tuple(dict.fromkeys((*self.phase_priority, *PHASE_PRIORITY)))

    @property
    def phase_of_code(self) -> dict[str, str]:
        """Phase by `phase_code`. Without `[reactors.phases]` the codes are the phases' names."""
        if not self.phases:
            return {phase: phase for phase in PHASES}
        return {code: phase for phase, codes in self.phases.items() for code in codes}

    @property
    def has_strip_code(self) -> bool:
        """Whether the plant says when it strips."""
        return "strip" in (self.phase_flags or self.phase_of_code.values())

    @field_validator("signals")
    @classmethod
    def _known_signals(cls, signals: dict[str, SignalTag]) -> dict[str, SignalTag]:
        for name, mapped in signals.items():
            _require_known(name, [PHASE, *SIGNALS], "signal")
            if name == PHASE and mapped.unit:
                raise ValueError("phase has no unit; remove it")
            if name != PHASE and SIGNALS[name].conversion(mapped.unit) is None:
                units = ", ".join([SIGNALS[name].unit, *SIGNALS[name].other_units])
                raise ValueError(f"{name} cannot be in {mapped.unit!r}; use one of: {units}")
        return signals

    @field_validator("experience")
    @classmethod
    def _apart(cls, stated: tuple[ExperienceConfig, ...]) -> tuple[ExperienceConfig, ...]:
        require_apart(stated)
        return stated

    @field_validator("phases", "phase_flags")
    @classmethod
    def _known_phases(cls, phases: dict[str, Any]) -> dict[str, Any]:
        for name in phases:
            _require_known(name, list(PHASES), "phase")
        missing = [name for name in ("feed", "react") if phases and not phases.get(name)]
        if missing:
            raise ValueError(f"cycles cannot be followed without {missing[0]}; add it")
        return phases

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (PHASE in self.signals) == bool(self.phase_flags):
            raise ValueError("map either signals.phase or [reactors.phase_flags], and only one")
        for phase in self.phase_priority:
            if phase not in self.phase_flags:
                raise ValueError(
                    f"phase_priority names {phase[:40]!r}, which is not under "
                    "[reactors.phase_flags]; remove it, or add it there"
                )
        for phase, codes in self.phases.items():
            for code in codes:
                if (other := self.phase_of_code[code]) != phase:
                    raise ValueError(
                        f"phases: code {code.removesuffix('.0')!r} stands under both {phase} "
                        f"and {other}; keep one"
                    )
        if (self.selection.wasting_depth_m or 0.0) >= self.depth_m:
            raise ValueError(
                "selection.wasting_depth_m lies below the floor; give its depth under the surface"
            )
        if max(self.assume.bed_height_m or (0.0,)) >= self.depth_m:
            raise ValueError(
                "assume.bed_height_m lies above the surface; give the height above the floor, in m"
            )
        if self.plan and self.plan.settle_min > self.assume.settle_min:
            raise ValueError(
                f"plan.settle_min ({self.plan.settle_min:g}) is the settling step alone, and "
                f"cannot exceed assume.settle_min ({self.assume.settle_min:g}), which runs up to "
                "the next feed; correct one of them"
            )
        if (self.sludge.probe_depth_m or 0.0) >= self.depth_m:
            raise ValueError(
                "sludge.probe_depth_m lies below the floor; give its depth under the surface"
            )
        if self.assumed_batch_m3 > MAX_EXCHANGE_RATIO * self.volume_m3:
            raise ValueError(
                f"assume.batch_m3 ({self.assumed_batch_m3:g}) would replace nearly all of "
                f"volume_m3 ({self.volume_m3:g}); give the volume of one batch, in m3"
            )
        return self


def _require_known(name: str, known: list[str], what: str) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean {close[0]!r}? " if close else ""
        raise ValueError(f"unknown {what} {name!r}; {hint}use one of: {', '.join(known)}")
