"""A run's gains and costs, from the plant's truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Self

from connectors.clock import DAY_S
from twin.simulation.loop.trial import AMMONIUM_LIMIT_MG_L, PHOSPHATE_LIMIT_MG_L, JudgedCycle


@dataclass(frozen=True, slots=True, kw_only=True)
class Score:
    """Counts are cycles, and the three nutrients are means when settling starts."""

    cycles: int
    degassed: int
    ok_cycles: int | None
    ok_degassed: int | None
    unreachable: int | None
    fallback: int | None  # without valid advice
    expected_degassed: float | None  # the sum of the stated risks
    stated_degassed: int | None  # among the cycles that had a stated risk
    final_changed: int | None
    cycle_min: float
    strip_min: float
    settle_min: float
    wait_min: float
    anoxic_min: float
    feed_min: float
    ammonium_mg_l: float
    nitrate_mg_l: float
    phosphate_mg_l: float
    ammonium_over: int
    phosphate_over: int
    either_over: int
    total_n_mg_l: float  # these two in the effluent, weighted by flow
    solids_mg_l: float
    treated_m3: float
    treated_m3_d: float
    mlss_g_l: float  # these two at the end
    granules_pct: float
    air_nm3: float
    deficit_rms_mg_l: float | None

    @classmethod
    def of(cls, cycles: Sequence[JudgedCycle]) -> Self:
        """Over one cycle or more."""
        truth = [cycle.truth for cycle in cycles]
        advised = any(cycle.status for cycle in cycles)
        ok = [cycle.truth for cycle in cycles if cycle.status == "ok"]
        ammonium = [cycle.nh4_end_mg_l > AMMONIUM_LIMIT_MG_L for cycle in truth]
        phosphate = [cycle.po4_end_mg_l > PHOSPHATE_LIMIT_MG_L for cycle in truth]
        errors = deficit_errors_mg_l(cycles)
        stated = [cycle for cycle in cycles if cycle.risk_pct is not None]
        expected = sum(cycle.risk_pct or 0.0 for cycle in stated) / 100
        pushed_m3 = [cycle.next_batch_m3 or 0.0 for cycle in truth]
        treated_m3 = sum(cycle.batch_m3 for cycle in truth)
        cycles_s = sum(cycle.end_s - cycle.start_s for cycle in truth)
        return cls(
            cycles=len(truth),
            degassed=sum(bool(cycle.degassed) for cycle in truth),
            ok_cycles=len(ok) if advised else None,
            ok_degassed=sum(bool(cycle.degassed) for cycle in ok) if advised else None,
            unreachable=sum(c.status == "unreachable" for c in cycles) if advised else None,
            fallback=sum(c.status == "fallback" for c in cycles) if advised else None,
            expected_degassed=expected if advised else None,
            stated_degassed=sum(bool(c.truth.degassed) for c in stated) if advised else None,
            final_changed=sum(c.final_changed or 0 for c in cycles) if advised else None,
            cycle_min=cycles_s / 60 / len(truth),
            settle_min=fmean(cycle.settle_min for cycle in truth),
            strip_min=fmean(cycle.strip_min for cycle in truth),
            wait_min=fmean(cycle.wait_min for cycle in truth),
            anoxic_min=fmean(cycle.anoxic_min for cycle in truth),
            feed_min=fmean(cycle.feed_min for cycle in truth),
            ammonium_mg_l=fmean(cycle.nh4_end_mg_l for cycle in truth),
            nitrate_mg_l=fmean(cycle.no3_end_mg_l for cycle in truth),
            phosphate_mg_l=fmean(cycle.po4_end_mg_l for cycle in truth),
            ammonium_over=sum(ammonium),
            phosphate_over=sum(phosphate),
            either_over=sum(map(max, ammonium, phosphate)),
            total_n_mg_l=fmean((c.effluent_total_n_mg_l or 0.0 for c in truth), pushed_m3),
            solids_mg_l=fmean((c.effluent_solids_mg_l or 0.0 for c in truth), pushed_m3),
            treated_m3=treated_m3,
            treated_m3_d=treated_m3 * DAY_S / cycles_s,
            mlss_g_l=truth[-1].mlss_g_l,
            granules_pct=100 * (1 - truth[-1].flocs_g_l / truth[-1].mlss_g_l),
            air_nm3=sum(cycle.air_nm3 for cycle in truth),
            deficit_rms_mg_l=math.sqrt(fmean(e * e for e in errors)) if errors else None,
        )


def deficit_errors_mg_l(cycles: Sequence[JudgedCycle]) -> list[float]:
    """The twin's deficit less the true one, wherever it had an estimate."""
    return [
        estimate - cycle.truth.min_bed_deficit_mg_l
        for cycle in cycles
        if cycle.record
        and isinstance(estimate := cycle.record.values["n2_deficit_mg_l"], float)
        and cycle.truth.min_bed_deficit_mg_l is not None
    ]
