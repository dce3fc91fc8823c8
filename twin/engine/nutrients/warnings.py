"""Early warning when a rate, corrected for temperature, leaves its own recent range (§6.7)."""

import math

import numpy as np

from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.batch import Batch
from twin.engine.nutrients.indicators import Figures
from twin.engine.signals.trace import robust_norm
from twin.engine.wording import condition
from twin.reasons import because
from twin.views import Condition

# All assumed.
THETAS = {"nitrification": 1.08, "denitrification": 1.07}
REFERENCE_C = 15.0
NORM_CYCLES = 24
LASTING_CYCLES = 3
ROBUST_DEVIATIONS = 3.5
SMALLEST_CHANGE = 0.25


def rate_baselines(figures: Figures, batch: Batch) -> dict[str, float]:
    """A cycle's rates at the reference temperature. Rain cycles are left out."""
    return {
        process: figures.get(f"{process}_mg_l_h", math.nan)
        * theta ** (REFERENCE_C - batch.temperature_c)
        for process, theta in THETAS.items()
        if not batch.rain
    }


def rate_conditions(baselines: Baselines) -> list[Condition]:
    """The last few cycles' rates, judged against those before."""
    conditions = []
    for process in THETAS:
        rates = np.array(baselines.last(process))
        norm, latest = rates[:-LASTING_CYCLES], rates[-LASTING_CYCLES:]
        if norm.size < NORM_CYCLES:
            continue
        usual, spread = robust_norm(norm.tolist())
        # A rate cannot fall below zero, so a wide spread must not hide its collapse.
        margin = max(ROBUST_DEVIATIONS * spread, SMALLEST_CHANGE * usual, 0.2)
        slow = (latest < usual - min(margin, max(0.7 * usual, 0.2))).all()
        if slow or (latest > usual + margin).all():
            reason = because(
                f"{process}_{'slow' if slow else 'fast'}",
                cycles=LASTING_CYCLES,
                rate_mg_l_h=float(latest.mean()),
                usual_mg_l_h=usual,
                reference_c=REFERENCE_C,
            )
            priority = "medium" if slow else "low"
            conditions.append(condition(f"process:{process}", "process", priority, reason))
    return conditions
