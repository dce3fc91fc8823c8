"""`[[permit]]`: the limits on what the whole plant discharges."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from connectors.settings import Settings

PermitQuantity = Literal["total_n", "total_p", "solids"]
MeanOver = Literal["day", "season", "year"]
Month = Annotated[int, Field(ge=1, le=12)]


class PermitLimit(Settings):
    """A limit on a flow-weighted mean. Days are the plant's own."""

    quantity: PermitQuantity
    limit_mg_l: float = Field(gt=0, le=1000)
    mean_over: MeanOver = "year"
    months: tuple[Month, Month] | None = None  # the first and the last in which it applies

    @model_validator(mode="after")
    def _months_fit(self) -> Self:
        if self.mean_over == "season" and not self.months:
            raise ValueError("a season needs its first and last month; add months = [4, 9]")
        if self.mean_over == "year" and self.months:
            raise ValueError('a year has all months; remove months, or set mean_over = "season"')
        return self
