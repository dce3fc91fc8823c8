"""A year's start-up: the sectional model against the cluster model with 10,000 clusters."""

import statistics
import time

import numba
import numpy as np

from benchmarks.timing import Row, median_s
from soft_sensors.models.granulation.parameters import REFERENCE
from soft_sensors.models.granulation.startup import Run, lag_day, run_scenario
from soft_sensors.sizes import SectionalModel, run_startup

CLUSTERS, AIM = 10_000, 100


def measure() -> list[Row]:
    """The reference case, on one thread."""
    model, threads = SectionalModel(), numba.get_num_threads()
    sectional_s = median_s(lambda: run_startup(REFERENCE, model))
    numba.set_num_threads(1)
    try:
        Run(REFERENCE, clusters=CLUSTERS).advance(1)
        times_s = []
        for _ in range(3):
            began = time.perf_counter()
            clusters = run_scenario(REFERENCE, clusters=CLUSTERS)
            times_s.append(time.perf_counter() - began)
    finally:
        numba.set_num_threads(threads)
    clusters_s = statistics.median(times_s)
    mlss_g_l = run_startup(REFERENCE, model).sum(axis=1)
    rms_g_l = np.sqrt(np.mean((mlss_g_l - clusters.daily["mlss_g_l"]) ** 2))
    gain = clusters_s / sectional_s
    return [
        Row(
            work="Sectional model, a year",
            measured=f"{1e3 * sectional_s:.0f} ms",
            baseline=f"{CLUSTERS:,} clusters, one thread: {clusters_s:.1f} s",
            result=f"{gain:.0f} times faster; MLSS within {rms_g_l:.2f} g/L RMS, and a lag of "
            f"{lag_day(mlss_g_l, REFERENCE)} days against {clusters.milestones.lag_d}",
            aims={f"{AIM} times faster": gain >= AIM},
        )
    ]
