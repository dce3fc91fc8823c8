"""Growth and breakage on the size grid. These kernels change `g_l` and `aged` in place.

`aged` is mass times age, so that whatever moves mass moves its age along.
"""

import math

from soft_sensors.compiled import inner
from soft_sensors.lanes import ZERO, LaneArray, Lanes, anywhere, largest, where, zeros

_MAX_COURANT = 0.7
TINY_G_L = 1e-30  # keeps empty sections out of the slow subnormal range


@inner
def grow(
    g_l: LaneArray,
    aged: LaneArray,
    gain: LaneArray,
    variance: LaneArray,
    cycles: float,
    step: float,
    tail_g_l: float,
) -> None:
    """Add `cycles` times `gain`, a share of each section's mass.

    Particles move up the grid by a third-order limited scheme and scatter by `variance`, the
    variance of their gain in one cycle. First-order upwinding would scatter them several times
    more than uneven feeding does, and granules would appear weeks early. The last `tail_g_l` of
    the distribution waits until there is more of it: less than that is no seed.
    """
    sections = g_l.size
    grown_g_l = pace = ZERO
    for i in range(sections):
        grown_g_l += g_l[i] * gain[i]
        pace = max(pace, gain[i] / step + variance[i] / step**2)
    parts, demand_g_l = max(1, math.ceil(pace * cycles / _MAX_COURANT)), grown_g_l
    work = zeros(4, sections + 1)
    courant, age, up, down = work[0], work[1], work[2], work[3]
    for part in range(int(largest(parts))):
        going = parts > part  # a member that needs fewer parts than its neighbours waits
        span = where(going, cycles / parts, 0.0)
        share = span * grown_g_l / (demand_g_l + TINY_G_L)  # more mass shares the same substrate
        for i in range(sections):
            growth = share * gain[i]
            g_l[i] *= 1 + growth
            age[i] = aged[i] / (g_l[i] + TINY_G_L)
            shift = growth / (1 + growth / 2) + span * variance[i] / 2  # by mass, in ln(volume)
            courant[i] = shift / step
        _outflows(g_l, courant, variance, span / (2 * step**2), up, down)
        _hold_tail(g_l, up, tail_g_l)
        demand_g_l = risen_g_l = risen_aged = ZERO
        for i in range(sections):
            staying_g_l = g_l[i] - (up[i] + down[i])
            g_l[i] = staying_g_l + (risen_g_l + down[i + 1])
            mixed = staying_g_l * age[i] + risen_aged + down[i + 1] * age[i + 1]
            aged[i] = where(going, mixed, aged[i])
            risen_g_l, risen_aged = up[i], up[i] * age[i]
            demand_g_l += g_l[i] * gain[i]


@inner
def _outflows(
    g_l: LaneArray,
    courant: LaneArray,
    variance: LaneArray,
    scatter: Lanes,
    up: LaneArray,
    down: LaneArray,
) -> None:
    """What leaves each section for its neighbours (QUICKEST slopes within the TVD bounds)."""
    for i in range(1, g_l.size - 1):
        behind, ahead = g_l[i] - g_l[i - 1], g_l[i + 1] - g_l[i]
        smooth = abs((2 - courant[i]) * ahead + (1 + courant[i]) * behind) / 3
        size = min(smooth, 2 * min(abs(behind), abs(ahead)))
        slope = where(behind * ahead > 0, where(ahead > 0, size, -size), 0.0)
        down[i] = scatter * variance[i] * g_l[i]
        moving = courant[i] * (g_l[i] + (1 - courant[i]) * slope / 2)
        up[i] = max(0.0, min(moving + down[i], g_l[i] - down[i]))
    slope = min(g_l[1] - g_l[0], 0.0)
    moving = courant[0] * (g_l[0] + (1 - courant[0]) * slope / 2)
    up[0] = min(moving + scatter * variance[0] * g_l[0], g_l[0])


@inner
def _hold_tail(g_l: LaneArray, up: LaneArray, tail_g_l: float) -> None:
    beyond_g_l = ZERO
    for i in range(g_l.size - 1, 0, -1):
        beyond_g_l += g_l[i]
        if not anywhere(beyond_g_l < tail_g_l):
            return
        up[i] = where(beyond_g_l < tail_g_l, 0.0, up[i])


@inner
def break_up(
    g_l: LaneArray, aged: LaneArray, hazard: LaneArray, cycles: float, exponent: float
) -> None:
    """Break each section at the odds `hazard` per cycle. Fragments keep their age.

    The share of the fragments' mass below volume v is (v / parent's) ** exponent, with
    `exponent` given per section width: 2 is a split in two at a random volume.
    """
    passing = math.exp(-exponent)
    leaving = math.sqrt(passing)  # the parent sits in the middle of its section
    falling_g_l, falling_aged = 0.0, 0.0
    for i in range(g_l.size - 1, 0, -1):
        exposure = hazard[i] * cycles
        broken = leaving * exposure / (1 + exposure)
        lost_g_l, lost_aged = broken * g_l[i], broken * aged[i]
        g_l[i] += (1 - passing) * falling_g_l - lost_g_l
        aged[i] += (1 - passing) * falling_aged - lost_aged
        falling_g_l = passing * falling_g_l + lost_g_l
        falling_aged = passing * falling_aged + lost_aged
    g_l[0] += falling_g_l
    aged[0] += falling_aged
