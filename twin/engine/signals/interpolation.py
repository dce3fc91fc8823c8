"""Recognising averages that a historian has joined by straight lines. All limits are assumed."""

import math

import numpy as np

from soft_sensors.compiled import Array

STEPS_S = 60.0 * np.array([60, 30, 20, 15, 12, 10, 6, 5])  # that historians offer
LEAST_LINES, LEAST_VALUES = 4, 50  # on lines that turn; a few fit by chance
SINGLE_PRECISION = 4e-6  # of a bend; historians often keep no more


def interpolated_step_s(times_s: Array, values: Array) -> float:
    """The interval of the averages; 0 unless the values bend at that interval, and only there.

    A probe's own noise bends its course at almost every sample.
    """
    minutes = np.floor(times_s / 60)
    kept = np.isfinite(values) & (minutes != np.append(minutes[1:], -1))
    times_s, values = times_s[kept], values[kept]
    if values.size < LEAST_VALUES:
        return 0.0
    intervals_s = np.diff(times_s)
    bends = np.abs(np.diff(np.diff(values) / intervals_s)) * intervals_s.min()
    # Rounding bends a line by one digit, and rarely by two.
    noise = SINGLE_PRECISION * np.abs(values).max()
    digit = bends.min(where=bends > noise, initial=math.inf)
    sharpest_s = times_s[1 + bends.argmax()]
    since_s = times_s[1:-1][bends > 2.5 * digit] - sharpest_s
    if not 0 < since_s.size < values.size / 2:
        return 0.0
    off_s = np.abs((since_s[:, np.newaxis] + STEPS_S / 2) % STEPS_S - STEPS_S / 2)
    for step_s in STEPS_S[(off_s <= 60).all(axis=0)]:
        for corner_s in sharpest_s + np.array([0.0, -30.0, 30.0]):  # it may lie between samples
            if _is_of_lines(times_s, values, (times_s - corner_s) // step_s, digit):
                return float(step_s)
    return 0.0


def _is_of_lines(times_s: Array, values: Array, line: Array, digit: float) -> bool:
    """Whether the values of each `line` are straight, and most differ in slope from the last."""
    firsts = np.flatnonzero(np.diff(line, prepend=-math.inf))
    lasts = np.append(firsts[1:], line.size) - 1
    ends = np.union1d(firsts, lasts)
    if np.abs(values - np.interp(times_s, times_s[ends], values[ends])).max() > 1.5 * digit:
        return False
    firsts, lasts = firsts[lasts > firsts + 1], lasts[lasts > firsts + 1]
    lengths_s = times_s[lasts] - times_s[firsts]
    turns = np.abs(np.diff((values[lasts] - values[firsts]) / lengths_s)) * lengths_s[1:]
    counts = (lasts - firsts + 1)[1:][turns > 2 * digit]
    return bool(counts.size >= max(turns.size / 2, LEAST_LINES) and counts.sum() >= LEAST_VALUES)
