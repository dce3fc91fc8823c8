"""`[reactors.limits]` and `[reactors.plan]`: the effluent's limits, and how far a plan may go."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from connectors.settings import Settings


def _as_bounds(given: Any) -> Any:
    pair = isinstance(given, list | tuple) and len(given) == 2
    if not pair or not all(type(end) in (int, float) for end in given):
        raise ValueError("give the shortest and the longest time in minutes, such as [1, 15]")
    return tuple(map(float, given))


Bounds = Annotated[tuple[float, float], BeforeValidator(_as_bounds)]
_WIDEST_MIN = {
    "aeration_min": (0, 1440),
    "anoxic_min": (0, 1440),
    "wait_min": (0, 300),
    "pause_min": (0, 300),
    "feed_min": (5, 300),
}


class LimitsConfig(Settings):
    """What the water may hold when settling starts."""

    ammonium_mg_l: float = Field(2.0, gt=0, le=100)
    phosphate_mg_l: float = Field(1.0, gt=0, le=100)
    phosphate_applies: bool = True  # false where air does not decide it, as with iron dosing
    nitrate_mg_l: float | None = Field(None, gt=0, le=100)
    total_n_mg_l: float | None = Field(None, gt=1.5, le=200)  # 1.5 mg/L is organic


class PlanConfig(Settings):
    """Stripping keeps the bounds of `[reactors.stripping]`."""

    followed: bool = True  # false while the plant goes by the stripping advice alone
    settle_min: float = Field(ge=1, le=300)  # the plant's settling step; never shortened
    aeration_min: Bounds = (45.0, 1440.0)
    anoxic_min: Bounds = (0.0, 1440.0)
    wait_min: Bounds | None = None  # after the settling step; None keeps the plant's own
    feed_min: Bounds | None = None  # for a dry-weather batch; None keeps the plant's own
    pause_min: Bounds | None = None  # before the first air; only the standing settings move it
    feed_shift_min: float = Field(0.0, ge=0, le=120)  # how far the next feed may move
    # How the plant itself ends its aeration. What is left out is learned from its cycles.
    own_ammonium_mg_l: float | None = Field(None, ge=0, le=100)
    own_anoxic_min: float | None = Field(None, ge=0, le=600)  # kept free of air, except in rain
    own_nitrate_mg_l: float | None = Field(None, ge=0, le=80)  # nor with less nitrate than this

    @field_validator(*_WIDEST_MIN)
    @classmethod
    def _possible(cls, bounds: Bounds | None, info: ValidationInfo) -> Bounds | None:
        lowest, highest = _WIDEST_MIN[str(info.field_name)]
        if bounds and not lowest <= bounds[0] <= bounds[1] <= highest:
            raise ValueError(f"give the shortest time first, and both from {lowest} to {highest}")
        return bounds
