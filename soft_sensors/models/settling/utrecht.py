"""The full-scale settling test at Utrecht (van Dijk 2022, §3.2.7 and Table 3.2)."""

import numpy as np
from numpy.typing import ArrayLike

from soft_sensors.compiled import Array
from soft_sensors.models.settling.column import solids_history
from soft_sensors.models.settling.parameters import TWIN, SettlingParameters

FROM_UM = (0, 212, 425, 630, 1000, 1400, 2000)
DIAMETERS_UM = (106.0, 318.0, 527.0, 815.0, 1200.0, 1700.0, 3000.0)
G_L = (1.28, 0.82, 0.28, 0.63, 1.03, 1.39, 1.22)
DEPTH_M = 7.0  # the deepest sample
TEMPERATURE_C = 20.0  # assumed: not reported
LAYERS = 280


def layer_depths_m(layers: int = LAYERS) -> Array:
    """The middle of each layer, below the surface."""
    return (np.arange(layers, dtype=np.float64) + 0.5) * DEPTH_M / layers


def settling_test(
    times_min: ArrayLike,
    parameters: SettlingParameters = TWIN,
    *,
    temperature_c: float = TEMPERATURE_C,
    upflow_m_h: float = 0.0,
    layers: int = LAYERS,
) -> Array:
    """Solids [g/L] by time, sieve class and layer, after the aeration stops."""
    return solids_history(
        DIAMETERS_UM,
        G_L,
        depth_m=DEPTH_M,
        temperature_c=temperature_c,
        times_min=times_min,
        upflow_m_h=upflow_m_h,
        layers=layers,
        parameters=parameters,
    )
