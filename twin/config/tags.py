"""Where a signal comes from, and how the plant's numbers become values in the tag's unit."""

import math
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from connectors.settings import Settings

Tag = Annotated[str, Field(min_length=1, max_length=1000)]
# NAMUR NE 43: a loop current at or beyond these is a failure signal, and no measurement.
FAILURE_LOW_MA, FAILURE_HIGH_MA = 3.6, 21.0
_SINGLE_PRECISION = 1e-6  # a controller's REAL holds 3.6 or -999.9 only this exactly


class SignalTag(Settings):
    """Where a signal comes from. A bare string in the file is the tag."""

    tag: Tag
    unit: str | None = None
    source: str | None = None  # a source's name; needed only where the tag does not tell
    scale: float = 1.0
    offset: float = 0.0
    raw: tuple[float, float] | None = None  # these two numbers stand for the ends of `span`
    span: tuple[float, float] | None = None
    no_reading: tuple[float, ...] = Field((), max_length=32)  # as sent, before any scale

    @property
    def is_scaled(self) -> bool:
        """Whether the plant's numbers are not yet in `unit`."""
        return self.raw is not None or (self.scale, self.offset) != (1.0, 0.0)

    def scaled(self, sent: NDArray[np.float64]) -> NDArray[np.float64]:
        """The numbers as sent, in `unit`. NaN where they say that there is no measurement."""
        for code in self.no_reading:
            sent = np.where(np.abs(sent - code) <= _SINGLE_PRECISION * abs(code), np.nan, sent)
        if self.raw is None or self.span is None:
            return sent * self.scale + self.offset if self.is_scaled else sent
        (low, high), (start, end) = self.raw, self.span
        share = (sent - low) / (high - low)
        if math.isclose(high, 5 * low):  # a live zero: 4 to 20 mA, in whatever unit it is counted
            current_ma, margin = 4 + 16 * share, 10 * _SINGLE_PRECISION
            sound = (current_ma > FAILURE_LOW_MA + margin) & (current_ma < FAILURE_HIGH_MA - margin)
            share = np.where(sound, share, np.nan)
        return start + share * (end - start)

    @model_validator(mode="before")
    @classmethod
    def _from_string(cls, given: Any) -> Any:
        return {"tag": given} if isinstance(given, str) else given

    @field_validator("no_reading", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else [given]

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if (self.raw is None) != (self.span is None):
            raise ValueError("give raw and span together, such as raw = [4, 20], span = [0, 50]")
        if self.raw and (self.scale, self.offset) != (1.0, 0.0):
            raise ValueError("give either raw and span, or scale and offset")
        if self.scale == 0 or any(ends and ends[0] == ends[1] for ends in (self.raw, self.span)):
            raise ValueError("this scale would give one value for every number; correct it")
        return self
