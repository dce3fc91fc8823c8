"""What recent cycles were like: the reactor's own baselines."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

LENGTH = 120  # cycles; about a month


@dataclass(frozen=True, slots=True)
class Baselines:
    """The last values of each quantity, oldest first."""

    series: Mapping[str, list[float]] = field(default_factory=dict)

    def after(self, values: Mapping[str, float]) -> Self:
        """With one more value of these quantities. NaN is unknown, and adds nothing."""
        longer = {
            name: [*self.last(name, LENGTH - 1), float(value)]
            for name, value in values.items()
            if math.isfinite(value)
        }
        return type(self)({**self.series, **longer})

    def last(self, name: str, count: int = LENGTH) -> list[float]:
        """Up to `count` of the latest values."""
        return self.series.get(name, [])[-count:]

    def median(self, name: str, default: float, *, count: int = LENGTH, least: int = 1) -> float:
        """The median of the latest values; `default` while there are fewer than `least`."""
        values = self.last(name, count)
        return statistics.median(values) if len(values) >= least else default
