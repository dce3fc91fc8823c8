"""`[[reactors.experience]]`: what the plant's people have seen of degassing."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from connectors.settings import Settings

MOST_LOOKS_PER_WEEK = 100


def _no_number(given: Any) -> Any:
    if isinstance(given, int | float):
        raise ValueError("give a date, such as 2025-01-31")
    return given


Day = Annotated[date, BeforeValidator(_no_number), Field(ge=date(1971, 1, 1), lt=date(2200, 1, 1))]


class ExperienceConfig(Settings):
    """How often the scum of degassing was seen. The period includes both days."""

    model_config = ConfigDict(serialize_by_alias=True)

    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    scum: Literal["never", "rarely", "often"]
    looks_per_week: float = Field(
        gt=0, le=MOST_LOOKS_PER_WEEK, description="At how many feeds someone would have seen it"
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"to ({self.last}) lies before from ({self.first}); correct one")
        return self


def require_apart(stated: Sequence[ExperienceConfig]) -> None:
    """ValueError if two statements cover the same day."""
    for one, other in pairwise(sorted(stated, key=lambda each: each.first)):
        if other.first <= one.last:
            raise ValueError(f"two statements cover {other.first}; give each day to one of them")
