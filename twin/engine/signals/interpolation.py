"""Recognising averages that a historian has joined by straight lines. All limits are assumed.

Such values lie on lines between the knots of one regular grid, to their last digit. A smooth
signal with few digits does so too, but then on any grid. A probe's noise does so on none.
Averages bend a little at every knot, so a line that runs through many knots is no average.
"""

import math

from soft_sensors.compiled import Array, inner, kernel
from twin.engine.signals.scans import count_until

STEPS_S = (3600.0, 1800.0, 1200.0, 900.0, 720.0, 600.0, 360.0, 300.0)  # that historians offer
LEAST_VALUES, LEAST_ON_A_LINE = 50, 2.5
LEAST_CORNERS, CORNER_DIGITS = 3.0, 1.5  # some grid fits any one corner, and many fit two
RULED_STEPS, RULED_SHARE = 6, 0.002  # no process keeps this near to a line, as a share of its rise
SINGLE_PRECISION = 4e-6  # of the largest value; historians often keep no more


@inner
def may_be_lines(times_s: Array, values: Array) -> bool:
    """Whether many of these finite values lie between their neighbours, to the last digit."""
    digit, straight = _last_digit(values), 0
    for i in range(1, values.size - 1):
        share = (times_s[i] - times_s[i - 1]) / (times_s[i + 1] - times_s[i - 1])
        off = values[i] - values[i - 1] - share * (values[i + 1] - values[i - 1])
        straight += -1.01 * digit <= off <= 1.01 * digit
    return values.size >= LEAST_VALUES and 3 * straight > values.size


@kernel
def interpolated_step_s(times_s: Array, values: Array, known_s: float) -> float:
    """The interval of the averages behind values that `may_be_lines`; 0 if they are no averages.

    One corner bears out an interval that is `known_s`, because half a cycle may show no more.
    """
    digit = _last_digit(values)
    shortest_s = LEAST_ON_A_LINE * (times_s[-1] - times_s[0]) / values.size
    for step_s in STEPS_S:
        knot_s = times_s[0] // 60 * 60 - step_s
        while step_s >= shortest_s and knot_s < times_s[0] - 59:
            knot_s += 60
            if not _is_crooked(times_s, values, knot_s, step_s, 1.01 * digit, 1.0):
                between_s, corner = knot_s + step_s / 2, CORNER_DIGITS * digit
                least = 1.0 if step_s == known_s else LEAST_CORNERS
                if _is_crooked(times_s, values, between_s, step_s, corner, least):
                    return 0.0 if _is_ruled(times_s, values, RULED_STEPS * step_s) else step_s
    return 0.0


@inner
def _is_ruled(times_s: Array, values: Array, span_s: float) -> bool:
    """Whether the values anywhere rise or fall on one line for so long."""
    for first in range(values.size):
        last = count_until(times_s, times_s[first] + span_s)
        if last == values.size:
            break
        rise, i = values[last] - values[first], first
        slope, error = rise / (times_s[last] - times_s[first]), RULED_SHARE * abs(rise)
        while (
            i < last
            and abs(values[i] - values[first] - slope * (times_s[i] - times_s[first])) < error
        ):
            i += 1
        if i == last:
            return True
    return False


@inner
def _last_digit(values: Array) -> float:
    """Rounded values differ by whole digits, and so do their differences."""
    noise, digit = 0.0, math.inf
    for i in range(values.size):
        noise = max(noise, SINGLE_PRECISION * abs(values[i]))
    for i in range(2, values.size):
        change = values[i] - values[i - 1]
        for size in (abs(change), abs(change - values[i - 1] + values[i - 2])):
            if noise < size < digit:
                digit = size
    return digit + noise


@inner
def _is_crooked(
    times_s: Array, values: Array, knot_s: float, step_s: float, error: float, least: float
) -> bool:
    """Whether at least so many of this grid's lines are bent, or do not meet the one before."""
    first, found, before = 0, 0, math.nan
    while first < values.size and found < least:
        last, end_s = first, times_s[first] + step_s - (times_s[first] - knot_s) % step_s
        while last + 1 < values.size and times_s[last + 1] < end_s:
            last += 1
        slope, off = (values[last] - values[first]) / (times_s[last] - times_s[first]), False
        for i in range(first + 1, last):
            off |= abs(values[i] - values[first] - slope * (times_s[i] - times_s[first])) > error
        if first:
            rise, across_s = values[first] - values[first - 1], times_s[first] - times_s[first - 1]
            one, other = rise - before * across_s, rise - slope * across_s
            off |= one * other > 0 and min(abs(one), abs(other)) > 1.5 * error
        first, found, before = last + 1, found + off, slope
    return found >= least
