"""What recent cycles were like: the plant's own norms."""

import math
import statistics
from dataclasses import dataclass, field

LENGTH = 120  # cycles; about a month


@dataclass(slots=True)
class Recent:
    """The last values of each quantity, oldest first."""

    series: dict[str, list[float]] = field(default_factory=dict)

    def add(self, name: str, value: float) -> None:
        """Remember a value, unless it is unknown."""
        if math.isfinite(value):
            values = self.series.setdefault(name, [])
            values.append(float(value))
            del values[:-LENGTH]

    def last(self, name: str, count: int = LENGTH) -> list[float]:
        """Up to `count` of the latest values."""
        return self.series.get(name, [])[-count:]

    def median(self, name: str, default: float, *, count: int = LENGTH, least: int = 1) -> float:
        """The median of the latest values; `default` while there are fewer than `least`."""
        values = self.last(name, count)
        return statistics.median(values) if len(values) >= least else default
