"""What is charted, what it is corrected for, and which probes it rests on.

Every figure is assumed. The slopes only start the regression, which learns each reactor's own.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from soft_sensors.control_chart import Design, Reading
from soft_sensors.models.granulation.parameters import SMALL_FROM_UM
from twin.lab import LabResult
from twin.records import Value

Values = Mapping[str, Value]
SIEVE_TOLERANCE = 0.3  # a sieve this near to 200 µm parts flocs from granules


def _number(values: Values, column: str) -> float:
    value = values.get(column)
    return math.nan if value is None else float(value)


class Correction(NamedTuple):
    """A condition of the cycle. Without its signal in the configuration, it counts as constant."""

    signal: str | None
    columns: tuple[str, ...]
    of: Callable[..., float]  # takes the values of those columns


def _log(value: float, floor: float) -> float:
    return math.log(max(value, 0.0) + floor or math.nan)


def _ln(column: str, signal: str | None = None, floor: float = 0.0) -> Correction:
    return Correction(signal, (column,), lambda value: _log(value, floor))


_WARMTH = Correction("temperature", ("temperature_c",), float)
# Both rest on differences of ammonium, in which a drift of the analyser's zero nearly cancels.
_LOAD = _ln("n_load_kg", "ammonium")
_REMOVED = Correction(
    "ammonium", ("nh4_peak_mg_l", "nh4_end_mg_l"), lambda peak, end: _log(peak - end, 0.5)
)
_BATCH, _AERATED = _ln("batch_m3"), _ln("aerated_min")
_OXYGEN = _ln("oxygen_mg_l", "oxygen", 0.5)
_PHOSPHATE = _ln("po4_peak_mg_l", "phosphate", 0.5)
_NITRIFIED = _ln("nitrification_mg_l_h", "ammonium", 0.2)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Indicator:
    """One chart. The indicators of one topic share an alarm."""

    name: str
    topic: str
    design: Design
    rise_is_bad: bool = False
    floor: float = 0.0  # added before the logarithm, so that noise near zero is no great change

    def charted(self, value: float) -> float:
        """On the chart's scale, where a fall is bad."""
        return _log(value, self.floor) * (-1 if self.rise_is_bad else 1)

    def plain(self, charted: float) -> float:
        """The inverse."""
        return max(math.exp(-charted if self.rise_is_bad else charted) - self.floor, 0.0)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class CycleIndicator(Indicator):
    """Read once in each cycle."""

    column: str
    probes: tuple[str, ...]
    corrections: tuple[Correction, ...]

    def reading(self, time_s: float, values: Values, mapped: Collection[str]) -> Reading | None:
        """None if the cycle does not show it, or one of its conditions."""
        value = self.charted(_number(values, self.column))
        conditions = tuple(
            each.of(*(_number(values, column) for column in each.columns))
            if each.signal is None or each.signal in mapped
            else 0.0
            for each in self.corrections
        )
        known = math.isfinite(value + sum(conditions))
        return Reading(time_s, value, conditions) if known else None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class LabIndicator(Indicator):
    """Read from each analysis that holds it."""

    of: Callable[[LabResult], float | None]


_BY_CYCLE = Design(
    smoothing=0.15, least=(0.1, 0.12), scatter=(0.08, 0.05), first=20, guard=28, most=1460
)


def _by_cycle(
    name: str,
    topic: str,
    column: str,
    probes: tuple[str, ...],
    slopes: Mapping[Correction, tuple[float, float]],
    *,
    floor: float = 0.0,
    rise_is_bad: bool = False,
    design: Design = _BY_CYCLE,
) -> CycleIndicator:
    sign = -1 if rise_is_bad else 1
    return CycleIndicator(
        name=name,
        topic=topic,
        column=column,
        probes=probes,
        corrections=tuple(slopes),
        design=replace(design, slopes=tuple((sign * at, doubt) for at, doubt in slopes.values())),
        floor=floor,
        rise_is_bad=rise_is_bad,
    )


BY_CYCLE = (
    _by_cycle(
        "nitrification",
        "nitrification",
        "nitrification_mg_l_h",
        ("ammonium", "oxygen"),
        {_WARMTH: (0.04, 0.025), _LOAD: (0.3, 0.5), _BATCH: (0.0, 0.5), _OXYGEN: (0.4, 0.3)},
        floor=0.2,
    ),
    _by_cycle(
        "denitrification",
        "denitrification",
        "denitrification_mg_l_h",
        ("ammonium", "nitrate", "oxygen"),
        {_WARMTH: (0.03, 0.025), _LOAD: (0.0, 0.5), _BATCH: (0.0, 0.5), _OXYGEN: (-0.5, 0.5)}
        | {_NITRIFIED: (0.5, 0.3)},
        floor=2.0,  # it is a small difference of two large rates
    ),
    _by_cycle(
        "po4_release",
        "phosphate",
        "po4_release_mg_l_h",
        ("phosphate", "ammonium"),
        {_WARMTH: (0.04, 0.025), _LOAD: (0.8, 0.5), _BATCH: (0.0, 0.5)},
        floor=0.3,
    ),
    _by_cycle(
        "po4_uptake",
        "phosphate",
        "po4_uptake_mg_l_h",
        ("phosphate", "oxygen"),
        {_WARMTH: (0.02, 0.025), _PHOSPHATE: (0.7, 0.3), _BATCH: (0.0, 0.5), _OXYGEN: (0.0, 0.3)},
        floor=0.3,
    ),
    _by_cycle(
        "air_need",
        "oxygen_transfer",
        "standard_air_nm3",
        ("airflow", "oxygen", "ammonium"),
        {_WARMTH: (0.0, 0.025), _REMOVED: (0.6, 0.5), _BATCH: (0.0, 0.5), _AERATED: (0.0, 0.5)}
        | {_LOAD: (0.0, 0.5)},
        rise_is_bad=True,
        design=replace(_BY_CYCLE, least=(0.16, 0.12)),  # surfactants move it by the day
    ),
    _by_cycle(
        "solids",
        "bed",
        "solids_g_l",
        ("solids",),
        {},
        design=replace(_BY_CYCLE, least=(0.12, 0.12), scatter=(0.03, 0.03)),
    ),
)
COLUMNS = sorted(
    {indicator.column for indicator in BY_CYCLE}
    | {column for i in BY_CYCLE for each in i.corrections for column in each.columns}
)


def _granule_pct(result: LabResult) -> float | None:
    off = [abs(sieve_um / SMALL_FROM_UM - 1) for sieve_um in result.sieves_um]
    if min(off, default=math.inf) > SIEVE_TOLERANCE:
        return None
    return 100 * sum(result.g_l[int(np.argmin(off)) + 1 :]) / sum(result.g_l)


def _by_analysis(least: float, scatter: float) -> Design:
    """Without a guard, a steady fall would pull normal down with it."""
    return Design(
        smoothing=0.8, least=(least, least), scatter=(scatter, scatter), first=1, guard=2, most=52
    )


BY_ANALYSIS = (
    LabIndicator(
        name="mlss",
        topic="bed",
        design=_by_analysis(0.12, 0.047),
        of=lambda result: result.total_g_l if result.has_solids else None,
    ),
    LabIndicator(
        name="granules", topic="bed", design=_by_analysis(0.1, 0.033), of=_granule_pct, floor=10.0
    ),
    LabIndicator(
        name="svi30",
        topic="bed",
        design=_by_analysis(0.16, 0.055),
        of=lambda result: result.svi30_ml_g,
        rise_is_bad=True,
    ),
    LabIndicator(
        name="svi5",
        topic="bed",
        design=_by_analysis(0.18, 0.065),
        of=lambda result: result.svi5_ml_g,
        rise_is_bad=True,
    ),
)
INDICATORS: tuple[Indicator, ...] = (*BY_CYCLE, *BY_ANALYSIS)
