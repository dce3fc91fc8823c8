"""Invented histories in which one process fails, after ten steady days."""

import numpy as np

from connectors.samples import SampleBlock
from tests.twin.batches import START_S, cycles
from twin.lab import LabResult

DAY_S, STEADY_CYCLES = 86_400, 40
FAILS_S = START_S + 10 * DAY_S
# Weekly: MLSS, g/L below 212 µm, up to 1000 µm and above, SVI₅ and SVI₃₀.
FALLING_APART = [
    (8.5, (1.4, 2.2, 4.9), 50, 42),
    (8.4, (1.5, 2.2, 4.7), 52, 43),
    (7.2, (2.0, 2.0, 3.2), 75, 55),
    (6.0, (2.5, 1.7, 1.8), 110, 72),
]


def failing(process, lost_in_ten_days, days=15, name="R1"):
    """Nitrification, or the release and uptake of phosphate, falls evenly from the tenth day."""
    random, blocks, fed_mg_l = np.random.default_rng(0), [], 2.0
    for number in range(4 * days):
        left = 1 - lost_in_ten_days * max(number - STEADY_CYCLES, 0) / 40
        left *= random.normal(1, 0.02)
        peak_mg_l = 0.5 + 8 * left**0.6
        mixed_mg_l = 7.5 + 0.75 * fed_mg_l  # each batch brings the same, and displaces a quarter
        shapes = {
            "ammonium": ([0, 90, 94, 318], [fed_mg_l, fed_mg_l, mixed_mg_l, mixed_mg_l - 7 * left]),
            "phosphate": ([0, 90, 94, 214], [0.5, 0.5, peak_mg_l, peak_mg_l - 7.5 * left]),
        }
        fed_mg_l = mixed_mg_l - 7 * left  # still water keeps what was left
        blocks.append(cycles(first=number, shapes={process: shapes[process]}, name=name))
    return SampleBlock.join(blocks).sorted()


def falling_apart():
    """The analyses of a bed that loses its large granules."""
    return [
        LabResult(
            reactor="R1",
            sampled_s=START_S + 7 * DAY_S * week,
            mlss_g_l=mlss_g_l,
            sieves_um=(212, 1000),
            g_l=g_l,
            svi5_ml_g=svi5,
            svi30_ml_g=svi30,
        )
        for week, (mlss_g_l, g_l, svi5, svi30) in enumerate(FALLING_APART)
    ]
