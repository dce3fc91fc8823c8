"""`[trial]`: one reactor follows the advice beside a sister that does not."""

from datetime import date
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from connectors.settings import Settings
from twin.config.reactor import Name


class TrialConfig(Settings):
    """Only the replay report reads it. Days are the plant's own."""

    reactor: Name
    sister: Name
    start: date
    steps: tuple[date, ...] = Field((), max_length=12)  # when each later step began
    end: date | None = None  # the last day
    stop_turbidity_fnu: float | None = Field(None, gt=0, le=1000)
    stop_ammonium_mg_l: float | None = Field(None, gt=0, le=100)
    stop_phosphate_mg_l: float | None = Field(None, gt=0, le=100)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.reactor == self.sister:
            raise ValueError("reactor and sister are the same; name two different reactors")
        days = (self.start, *self.steps)
        if any(a >= b for a, b in pairwise(days)) or (self.end or date.max) < days[-1]:
            raise ValueError("start, steps and end must follow one another; correct the dates")
        return self
