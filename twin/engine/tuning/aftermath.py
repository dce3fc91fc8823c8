"""What came true of a step: the cycles that took it, beside those before."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, variance

from twin.config import ReactorConfig
from twin.engine.cycle_data import CycleData
from twin.engine.planning.limits import ORGANIC_NITROGEN_MG_L
from twin.engine.planning.options import ROOM_SHARE, pressure_in_force_m_h, settled_min
from twin.reasons import Reason, because
from twin.records import Value

# All assumed.
LEAST_CYCLES = 8  # on either side of a step
# In standard errors. Harm needs more than the usual two, since cycles are not independent.
CLEAR_ERRORS, HINT_ERRORS = 2.5, 1.5
TURBIDITY_SHARE = 0.2  # a smaller rise is no harm
TIGHT_SHARE = 0.1  # a nutrient's rise does harm if more of the cycles are over its limit

Ran = dict[str, float]  # one dry cycle's settings and results; what is unknown is left out


def ran_of(data: CycleData, values: Mapping[str, Value]) -> Ran:
    """Of a complete cycle that has ended, with the columns of its record."""
    cycle, reactor = data.cycle, data.reactor

    def column(name: str) -> float:
        return value if isinstance(value := values.get(name), float) else math.nan

    pressure_m_h, tail_min = pressure_in_force_m_h(data), column("settle_min")
    ammonium_mg_l, nitrate_mg_l = column("nh4_end_mg_l"), column("no3_end_mg_l")
    ran = {
        "pressure_m_h": pressure_m_h,
        "wait_min": max(tail_min - settled_min(reactor, pressure_m_h, cycle.minutes("settle")), 0),
        "pause_min": max((data.air.first_s - cycle.last_end_s("feed")) / 60, 0),
        "feed_min": cycle.minutes("feed") if cycle.start_seen else math.nan,
        "mlss_g_l": column("mlss_g_l"),
        "risk": column("degassing_risk_pct"),
        "turbidity": column("turbidity_fnu"),
        "air": column("standard_air_nm3") / (column("n_load_kg") or math.nan),
        "ammonium": ammonium_mg_l,
        "nitrate": nitrate_mg_l,
        "phosphate": column("po4_end_mg_l"),
        "total_n": ammonium_mg_l + nitrate_mg_l + ORGANIC_NITROGEN_MG_L,
    }
    return {name: float(value) for name, value in ran.items() if math.isfinite(value)}


def came_true(
    before: Sequence[Ran], after: Sequence[Ran], reactor: ReactorConfig, errors: float
) -> tuple[list[Reason], list[Reason]]:
    """Each figure that is known on both sides, and those that show harm by so many errors."""
    limits = reactor.limits
    limits_mg_l = {
        "ammonium": limits.ammonium_mg_l,
        "nitrate": limits.nitrate_mg_l,
        # No feedback holds phosphate, so it must keep some room.
        "phosphate": ROOM_SHARE * limits.phosphate_mg_l if limits.phosphate_applies else None,
        "total_n": limits.total_n_mg_l,
    }
    figures, harms = [], []
    for name in ("risk", "turbidity", "air", *limits_mg_l):
        old, new = ([ran[name] for ran in side if name in ran] for side in (before, after))
        if min(len(old), len(new)) < LEAST_CYCLES // 2:
            continue
        was, now = fmean(old), fmean(new)
        if name in limits_mg_l:
            matters = fmean(mg_l > (limits_mg_l[name] or math.inf) for mg_l in new) > TIGHT_SHARE
        else:  # risk and air follow the weather, and the rehearsals tell the step's part in them
            matters = name == "turbidity" and now > was * (1 + TURBIDITY_SHARE)
        error = math.sqrt(variance(old) / len(old) + variance(new) / len(new))
        figures.append(because(f"went_{name}", old=was, new=now))
        if matters and now - was > errors * error:
            harms.append(figures[-1])
    return figures, harms
