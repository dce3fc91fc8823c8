"""The cycles' gains as rates for a year, with 90 % intervals.

An estimate errs alike in every cycle of a plant, so no interval narrows with their number.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple, Self

from connectors.clock import DAY_S
from twin.config import Config
from twin.config.permit import PermitQuantity
from twin.engine.permit.discharge import READINGS, SOLIDS_MG_L_PER_FNU
from twin.replay.gains import CycleGain

YEAR_S = 365 * DAY_S
# Degassing raised Utrecht's turbidity from 4.9 to 21 FNU (van Dijk 2022, §2.3.2).
DEGASSED_SOLIDS_MG_L = (21 - 4.9) * SOLIDS_MG_L_PER_FNU
# Half of an interval, as a share of the figure. All are assumed.
AIR_REACH = {"metered": 0.08, "assumed": 0.6}
POWER_REACH = {"configured": 0.15, "estimated": 0.3}
N2O_REACH = {"offgas": 0.3, "liquid": 0.5, "scaled": 0.6, "ipcc": 1.0}


class Doubt(NamedTuple):
    """Half of a change's interval: a share of the change, and a floor where there is advice."""

    share: float
    floor: float

    def reach(self, change: float, scale: float) -> float:
        """The floor is in units of `scale`."""
        return math.hypot(self.share * change, self.floor * scale)


# Set on paired runs of virtual plants; see docs/validation/gains.md.
AIR_DOUBT = Doubt(0.5, 0.05)  # the floor is a share of all air
N2O_DOUBT = Doubt(0.0, 0.25)  # of all N₂O, whose change the twin does not forecast
CAPACITY_DOUBT = Doubt(0.7, 0.02)  # of the flow
LEFT_DOUBTS = {  # mg/L
    "ammonium": Doubt(0.5, 0.5),
    "nitrate": Doubt(1.0, 1.4),
    "phosphate": Doubt(1.0, 0.3),
    "total_n": Doubt(0.7, 1.3),
    "solids": Doubt(1.0, 4.0),
}


class Estimate(NamedTuple):
    """With its 90 % interval."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, reach: float) -> Self:
        """As far to either side."""
        return cls(value, value - reach, value + reach)

    @property
    def reach(self) -> float:
        """To the upper end."""
        return self.high - self.value

    def times(self, factor: float) -> "Estimate":
        """For a factor of zero or more."""
        return Estimate(*(factor * end for end in self))

    def negated(self) -> "Estimate":
        """A saving as a change."""
        return Estimate(-self.value, -self.high, -self.low)

    def plus(self, other: "Estimate") -> "Estimate":
        """With errors that are independent."""
        return Estimate.around(self.value + other.value, math.hypot(self.reach, other.reach))


@dataclass(frozen=True, slots=True, kw_only=True)
class Gains:
    """The whole plant. Amounts are for a year at the rate of the cycles that were counted."""

    cycles: int
    advised: int
    held: int
    advice: dict[str, int]  # cycles, by the advice that they follow
    air_sources: dict[str, int]
    n2o_sources: dict[str, int]
    as_run: dict[str, Estimate]
    saved: dict[str, Estimate]  # by the same names
    treated_m3_d: float
    capacity_m3_d: Estimate
    left_mg_l: dict[str, Estimate | None]  # how much more, weighted by flow
    risk_pct: tuple[float, float] | None  # the mean under the plant's own settings, and advised

    @classmethod
    def of(cls, gains: Sequence[CycleGain], config: Config) -> Self | None:
        """None unless some cycle had advice whose gain can be counted."""
        if not (advised := [gain for gain in gains if gain.advice]):
            return None
        as_run, saved = _amounts(gains, config)
        risks = [(g.own_risk_pct, g.advised_risk_pct) for g in advised]
        known = [(own, new) for own, new in risks if own is not None and new is not None]
        capacity_m3_d = _in_a_year(gains, lambda g: g.capacity_change_m3_d * _length_s(g)) / YEAR_S
        advised_m3_d = _in_a_year(gains, lambda g: g.batch_m3 * _changes(g)) / 365
        return cls(
            cycles=len(gains),
            advised=len(advised),
            held=sum(bool(gain.held) for gain in advised),
            advice=Counter(str(gain.advice) for gain in advised),
            air_sources=Counter(gain.air_source for gain in gains),
            n2o_sources=Counter(gain.n2o_source for gain in gains if gain.n2o_source),
            as_run={name: e._replace(low=max(e.low, 0.0)) for name, e in as_run.items()},
            saved=saved,
            treated_m3_d=_in_a_year(gains, lambda gain: gain.batch_m3) / 365,
            capacity_m3_d=Estimate.around(
                capacity_m3_d, CAPACITY_DOUBT.reach(capacity_m3_d, advised_m3_d)
            ),
            left_mg_l={name: _left(gains, name) for name in LEFT_DOUBTS},
            risk_pct=(fmean(r[0] for r in known), fmean(r[1] for r in known)) if known else None,
        )


def effluent_change(gains: Sequence[CycleGain], quantity: PermitQuantity) -> Estimate | None:
    """How much the advice adds to a permit's mean over these cycles."""
    if not any(gain.advice for gain in gains):
        return None
    change = _left(gains, "phosphate" if quantity == "total_p" else quantity)
    if change and (solids := _left(gains, "solids")):
        return change.plus(solids.times(READINGS[quantity].in_solids_g_g))
    return change


def _amounts(
    gains: Sequence[CycleGain], config: Config
) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """As run, and saved."""
    as_run, saved = {}, {}
    configured = all(reactor.assume.blower_kw for reactor in config.reactors)
    power_reach = POWER_REACH["configured" if configured else "estimated"]
    as_run["air_nm3"], saved["air_nm3"] = _blown(gains, lambda _: 1.0, 0.0)
    as_run["blower_kwh"], saved["blower_kwh"] = _blown(gains, lambda g: g.kwh_nm3, power_reach)
    if emitting := [gain for gain in gains if gain.n2o_co2e_kg is not None]:

        def n2o_kg(weight: Callable[[CycleGain], float]) -> float:
            return _in_a_year(emitting, lambda gain: (gain.n2o_co2e_kg or 0.0) * weight(gain))

        reach_kg = n2o_kg(lambda gain: N2O_REACH[gain.n2o_source or "ipcc"])
        as_run["n2o_co2e_kg"] = Estimate.around(n2o_kg(lambda _: 1.0), reach_kg)
        saved["n2o_co2e_kg"] = Estimate.around(0.0, N2O_DOUBT.reach(0.0, n2o_kg(_changes)))
    for amounts in (as_run, saved):
        if (price := config.report.power_price_per_kwh) is not None:
            amounts["money"] = amounts["blower_kwh"].times(price)
        if (kg_kwh := config.report.power_co2e_kg_kwh) is not None:
            amounts["power_co2e_kg"] = amounts["blower_kwh"].times(kg_kwh)
            if emitting:
                amounts["co2e_kg"] = amounts["power_co2e_kg"].plus(amounts["n2o_co2e_kg"])
    return as_run, saved


def _blown(
    gains: Sequence[CycleGain], per_nm3: Callable[[CycleGain], float], its_reach: float
) -> tuple[Estimate, Estimate]:
    """An amount that goes with the air: as run, and saved."""
    whole = _in_a_year(gains, lambda gain: per_nm3(gain) * gain.air_nm3)
    saved = -_in_a_year(gains, lambda gain: per_nm3(gain) * gain.air_change_nm3)
    advised = _in_a_year(gains, lambda gain: per_nm3(gain) * gain.air_nm3 * _changes(gain))
    share = math.hypot(fmean(AIR_REACH[gain.air_source] for gain in gains), its_reach)
    reach = math.hypot(AIR_DOUBT.reach(saved, advised), share * saved)
    return Estimate.around(whole, share * whole), Estimate.around(saved, reach)


def _left(gains: Sequence[CycleGain], name: str) -> Estimate | None:
    """None if it is unknown in most cycles with advice."""
    known = [(gain, mg_l) for gain in gains if (mg_l := _left_mg_l(gain, name)) is not None]
    if 2 * sum(bool(gain.advice) for gain, _ in known) < sum(bool(gain.advice) for gain in gains):
        return None
    batches_m3 = [gain.batch_m3 for gain, _ in known]
    mg_l = fmean((mg_l for _, mg_l in known), batches_m3)
    changed = fmean((_changes(gain) for gain, _ in known), batches_m3)
    return Estimate.around(mg_l, LEFT_DOUBTS[name].reach(mg_l, changed))


def _left_mg_l(gain: CycleGain, name: str) -> float | None:
    if name == "solids":
        own_pct, advised_pct = gain.own_risk_pct, gain.advised_risk_pct
        if own_pct is None or advised_pct is None:
            return None if gain.advice else 0.0
        return DEGASSED_SOLIDS_MG_L * (advised_pct - own_pct) / 100
    parts = ("ammonium", "nitrate") if name == "total_n" else (name,)
    changes_mg_l = [getattr(gain, f"{part}_change_mg_l") for part in parts]
    return None if None in changes_mg_l else float(sum(changes_mg_l))


def _changes(gain: CycleGain) -> float:
    return float(gain.advice is not None)


def _length_s(gain: CycleGain) -> float:
    return gain.end_s - gain.start_s


def _in_a_year(gains: Sequence[CycleGain], amount: Callable[[CycleGain], float]) -> float:
    """Each reactor at its own rate."""
    by_reactor = defaultdict(list)
    for gain in gains:
        by_reactor[gain.reactor].append(gain)
    rates = (sum(map(amount, own)) / sum(map(_length_s, own)) for own in by_reactor.values())
    return YEAR_S * sum(rates)
