"""An ensemble's spread, by case. NumPy takes longer to start than to pass over so few members."""

import math

import numpy as np

from soft_sensors.compiled import Array, inner, kernel

_CERTAIN_SD = 8.5  # further out, a normal curve's tail is lost in rounding


@inner
def moments(members: Array) -> tuple[float, float]:
    """The mean and the standard deviation."""
    mean = variance = 0.0
    for i in range(members.size):
        mean += members[i]
    mean /= members.size
    for i in range(members.size):
        variance += (members[i] - mean) ** 2
    return mean, math.sqrt(variance / members.size)


@inner
def normal_share(z: float) -> float:
    """Of a standard normal curve, below `z`."""
    if abs(z) > _CERTAIN_SD:
        return 1.0 if z > 0 else 0.0
    return 0.5 * math.erfc(-z / math.sqrt(2))


@kernel
def moments_by_case(values: Array) -> tuple[Array, Array]:
    """From [case, member]."""
    means, deviations = np.empty(len(values)), np.empty(len(values))
    for case in range(len(values)):
        means[case], deviations[case] = moments(values[case])
    return means, deviations


@inner
def place_among(nodes: Array, at: float) -> tuple[int, float]:
    """The node before `at`, and the share of the way to the next. Beyond the ends, those hold."""
    lower = 0
    while lower < nodes.size - 2 and nodes[lower + 1] <= at:
        lower += 1
    return lower, min(max((at - nodes[lower]) / (nodes[lower + 1] - nodes[lower]), 0.0), 1.0)


@kernel
def between_nodes(values: Array, nodes: Array, at: Array) -> Array:
    """Straight lines from [node, member] to [case, member]. The nodes must rise."""
    found = np.empty((at.size, values.shape[1]))
    for case in range(at.size):
        lower, share = place_among(nodes, at[case])
        for m in range(values.shape[1]):
            found[case, m] = (1 - share) * values[lower, m] + share * values[lower + 1, m]
    return found


def by_case(values: Array) -> Array:
    """As a kernel takes it: [case, member], from any shape that has the members last."""
    return np.ascontiguousarray(values, dtype=np.float64).reshape(-1, values.shape[-1])
