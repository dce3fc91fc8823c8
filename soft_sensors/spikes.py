"""Spikes in a series: values far from their running median."""

import numpy as np

from soft_sensors.compiled import Array, inner


@inner
def spike_sizes(values: Array, half: int, amount: float, share: float) -> Array:
    """By how much each value is further from the median than `amount` plus `share` of it, else 0.

    The window reaches `half` values to each side, and the series' ends repeat. A step is no spike.
    """
    sizes, window = np.zeros(values.size), np.empty(2 * half + 1)
    for i in range(values.size):
        far = 0
        for k in range(window.size):
            window[k] = values[min(max(i - half + k, 0), values.size - 1)]
            far += abs(window[k] - values[i]) > amount
        if far <= half:  # then the median is near, and need not be found
            continue
        for k in range(1, window.size):
            while k > 0 and window[k - 1] > window[k]:
                window[k - 1], window[k] = window[k], window[k - 1]
                k -= 1
        sizes[i] = max(abs(values[i] - window[half]) - amount - share * abs(window[half]), 0.0)
    return sizes
