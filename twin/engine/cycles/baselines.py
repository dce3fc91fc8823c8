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
    # By quantity and count. They are asked for far more often than they change.
    _medians: dict[str, dict[int, float]] = field(default_factory=dict, repr=False, compare=False)

    def after(self, values: Mapping[str, float]) -> Self:
        """With one more value of these quantities. NaN is unknown, and adds nothing."""
        series, medians = dict(self.series), dict(self._medians)
        for name, value in values.items():
            if math.isfinite(value):
                series[name] = longer = series.get(name, [])[1 - LENGTH :]
                longer.append(float(value))
                medians.pop(name, None)
        return type(self)(series, medians)

    def last(self, name: str, count: int = LENGTH) -> list[float]:
        """Up to `count` of the latest values. The list must not be changed."""
        values = self.series.get(name, [])
        return values if len(values) <= count else values[-count:]

    def median(self, name: str, default: float, *, count: int = LENGTH, least: int = 1) -> float:
        """The median of the latest values; `default` while there are fewer than `least`."""
        if min(len(self.series.get(name, ())), count) < least:
            return default
        if count not in (known := self._medians.setdefault(name, {})):
            known[count] = statistics.median(self.last(name, count))
        return known[count]
