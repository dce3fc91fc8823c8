"""Numbers and dates as the report prints them."""

import math
from collections.abc import Mapping, Sequence
from datetime import date, datetime, tzinfo

UNKNOWN = "–"


def figure(value: float | None, decimals: int | None = None) -> str:
    """With those decimals, or else with about as many digits as an estimate deserves."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if decimals is None:
        size = math.floor(math.log10(abs(value))) if value else 1
        value = round(value, (2 if size >= 2 else 1) - size)
        decimals = min(max(1 - size, 0), 1)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def time_span(hours: float) -> tuple[str, str]:
    """A number and its unit: whole minutes below an hour, and hours from there on."""
    if abs(minutes := round(60 * hours)) < 60:
        return figure(minutes, 0), "min"
    return figure(hours), "h"


def signed(value: float | None, decimals: int | None = None) -> str:
    """A difference."""
    text = figure(value, decimals)
    return f"+{text}" if value and value > 0 and text.strip("0.") else text


def percent(value_pct: float | None) -> str:
    """A risk or a share, which never rounds to nothing or to certainty."""
    if value_pct is None:
        return UNKNOWN
    if value_pct < 0.1 or 99.5 <= value_pct < 100:
        return "<0.1" if value_pct < 0.1 else ">99"
    return figure(value_pct, 1 if value_pct < 10 else 0)


def counted(count: int, noun: str) -> str:
    """Such as `1 cycle` or `1,460 cycles`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(parts: Sequence[str], most: int | None = None) -> str:
    """Such as `a, b and c`, or `a, b and 4 more`."""
    if most is not None and len(parts) > most:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def cycles_by(counts: Mapping[str, int], words: Mapping[str, str]) -> str:
    """Such as `metered in 9 cycles and assumed in 1 cycle`."""
    named = ((said, counts.get(name)) for name, said in words.items())
    return listed([f"{said} in {counted(count, 'cycle')}" for said, count in named if count])


def month(period: str) -> str:
    """`2017-11` as `Nov 2017`."""
    return f"{date.fromisoformat(period + '-01'):%b %Y}"


def day(time_s: float, zone: tzinfo) -> str:
    """Such as `6 Nov 2017`."""
    moment = datetime.fromtimestamp(time_s, zone)
    return f"{moment.day} {moment:%b %Y}"


def day_and_time(time_s: float, zone: tzinfo) -> str:
    """Such as `6 Nov 2017, 11:35`."""
    return f"{day(time_s, zone)}, {datetime.fromtimestamp(time_s, zone):%H:%M}"
