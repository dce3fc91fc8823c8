"""What following the advice would have changed in each cycle, in the plant's terms."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from datetime import tzinfo
from statistics import median
from typing import NamedTuple

from soft_sensors.nitrogen.n2o import N2O_PER_N
from twin.config import ReactorConfig
from twin.engine.aeration.transfer import assumed_airflow_nm3_h
from twin.engine.planning.endings import UNSEEN_REACTION_AIR
from twin.records import OutputColumn
from twin.replay import comparison
from twin.replay.blower import blower_kw
from twin.replay.comparison import StrippingOption, number
from twin.replay.segment import ReplayedCycle
from twin.replay.strip_step import NUTRIENTS
from twin.store.outputs.cycles_csv import csv_text
from twin.views import Plan


@dataclass(frozen=True, slots=True, kw_only=True)
class CycleGain:
    """A row of gains.csv. Changes are the advised less what the plant did."""

    reactor: str
    start_s: float
    end_s: float  # after the reactor's usual length, where the end was not seen
    batch_m3: float
    air_nm3: float
    air_source: str  # `metered` or `assumed`
    kwh_nm3: float
    n2o_co2e_kg: float | None
    n2o_source: str | None  # `offgas`, `liquid`, `scaled` from the measured cycles, or `ipcc`
    advice: str | None = None  # `plan` or `stripping`; None if the plant keeps its own settings
    held: bool | None = None  # the advice kept the risk at the accepted level
    air_change_nm3: float = 0.0
    capacity_change_m3_d: float = 0.0
    ammonium_change_mg_l: float | None = 0.0
    nitrate_change_mg_l: float | None = 0.0
    phosphate_change_mg_l: float | None = 0.0
    own_risk_pct: float | None = None
    advised_risk_pct: float | None = None


class _Change(NamedTuple):
    """What the advice does to this cycle alone."""

    advice: str
    air_nm3: float
    capacity_m3_d: float
    ammonium_mg_l: float | None
    nitrate_mg_l: float | None
    phosphate_mg_l: float | None
    own_risk_pct: float | None
    risk_pct: float | None


def cycle_gains(
    reactor: ReactorConfig, cycles: Sequence[ReplayedCycle], gwp: float
) -> list[CycleGain]:
    """Under the plan if the reactor has one, or else under the stripping advice as given."""
    whole = [c for c in cycles if c.step and c.values["batch_m3"] and c.values["aerated_min"]]
    ended = (cycle for cycle in whole if cycle.values["settle_min"] is not None)
    lengths_s = {c.start_s: (number(c, "end") or 0.0) - c.start_s for c in ended}
    usual_s = median(lengths_s.values()) if lengths_s else None
    options = {option.cycle.start_s: option for option in comparison.as_advised(whole)}
    found, scale = [], _n2o_scale(whole)
    for cycle in whole:
        settled_s = (number(cycle, "settle_start") or 0.0) - cycle.start_s
        length_s = lengths_s.get(cycle.start_s, usual_s or settled_s)
        air_nm3, air_source, kwh_nm3 = _air(reactor, cycle)
        change = None
        if cycle.plan and (strip_min := number(cycle, "plan_strip_min")) is not None:
            option = StrippingOption(cycle, strip_min, number(cycle, "plan_risk_pct"))
            change = _by_plan(option, cycle.plan, air_nm3, length_s / 60)
        elif not reactor.plan and cycle.start_s in options:
            change = _by_stripping(options[cycle.start_s], length_s / 60)
        co2e_kg, n2o_source = _n2o(cycle, scale, gwp)
        gain = CycleGain(
            reactor=reactor.name,
            start_s=cycle.start_s,
            end_s=cycle.start_s + length_s,
            batch_m3=number(cycle, "batch_m3") or 0.0,
            air_nm3=air_nm3,
            air_source=air_source,
            kwh_nm3=kwh_nm3,
            n2o_co2e_kg=co2e_kg,
            n2o_source=n2o_source,
        )
        found.append(_changed(gain, change, cycle.accepted_pct) if change else gain)
    return found


def _changed(gain: CycleGain, change: _Change, accepted_pct: float) -> CycleGain:
    return replace(
        gain,
        advice=change.advice,
        held=change.risk_pct is not None and change.risk_pct <= accepted_pct,
        air_change_nm3=change.air_nm3,
        capacity_change_m3_d=change.capacity_m3_d,
        ammonium_change_mg_l=change.ammonium_mg_l,
        nitrate_change_mg_l=change.nitrate_mg_l,
        phosphate_change_mg_l=change.phosphate_mg_l,
        own_risk_pct=change.own_risk_pct,
        advised_risk_pct=change.risk_pct,
    )


def _air(reactor: ReactorConfig, cycle: ReplayedCycle) -> tuple[float, str, float]:
    """All air of the cycle, where that figure comes from, and the energy that it takes."""
    assert cycle.step is not None
    nm3_h = cycle.step.airflow_nm3_h or assumed_airflow_nm3_h(reactor)
    kwh_nm3 = blower_kw(reactor, nm3_h) / nm3_h
    if cycle.step.cycle_air_nm3 is not None:
        return cycle.step.cycle_air_nm3, "metered", kwh_nm3
    aerated_min, strip_min = (number(cycle, n) or 0.0 for n in ("aerated_min", "strip_actual_min"))
    full_min = strip_min + UNSEEN_REACTION_AIR * max(aerated_min - strip_min, 0.0)
    return nm3_h * full_min / 60, "assumed", kwh_nm3


def _by_plan(final: StrippingOption, first: Plan, air_nm3: float, length_min: float) -> _Change:
    """The setpoints of the `first` plan, with the stripping of the `final` one.

    A replayed plant has ended its aeration by itself before the last decision, so only the first
    plan shows what the setpoints do. Oxygen that is not supplied now is supplied in the next cycle,
    except to the water that leaves as effluent.
    """
    cycle, advised, own = final.cycle, first["advised"], first["own"]
    if cycle.values["plan_followed"]:  # the plant has had its gains already
        return _Change("plan", 0.0, 0.0, 0.0, 0.0, 0.0, final.risk_pct, final.risk_pct)
    leaving, nm3_min = (number(cycle, "exchange_ratio_pct") or 0.0) / 100, final.airflow_nm3_h / 60
    reaction_nm3 = air_nm3 * (first["air_pct"] / 100 - 1)
    reaction_nm3 -= nm3_min * (advised["strip_min"] - own["strip_min"])
    strip_nm3 = -final.net_blower_h * final.airflow_nm3_h
    if cycle.values["strip_actual_min"] is None:
        strip_nm3 = leaving * nm3_min * (final.strip_min - own["strip_min"])
    capacity_m3_d = _capacity_m3_d(cycle, length_min, first["spare_min"])
    if (free_m3_d := first["capacity_m3_d"]) is not None:
        cut_min = advised["strip_min"] - final.strip_min
        capacity_m3_d = free_m3_d + _capacity_m3_d(cycle, length_min, cut_min)
    earlier = final._replace(strip_min=advised["strip_min"])
    ammonium_mg_l, phosphate_mg_l = (
        (final.extra_mg_l(name) or 0.0) - (earlier.extra_mg_l(name) or 0.0) for name in NUTRIENTS
    )
    after_mg_l, before_mg_l = advised["phosphate_mg_l"], own["phosphate_mg_l"]
    unwatched = after_mg_l is None or before_mg_l is None
    return _Change(
        "plan",
        leaving * reaction_nm3 + strip_nm3,
        capacity_m3_d,
        advised["ammonium_mg_l"] - own["ammonium_mg_l"] + ammonium_mg_l,
        advised["nitrate_mg_l"] - own["nitrate_mg_l"] - ammonium_mg_l,
        None if unwatched else (after_mg_l or 0.0) - (before_mg_l or 0.0) + phosphate_mg_l,
        number(cycle, "plan_own_risk_pct"),
        final.risk_pct,
    )


def _by_stripping(option: StrippingOption, length_min: float) -> _Change:
    """Ammonium that is left has not become nitrate."""
    cycle, ammonium_mg_l = option.cycle, option.extra_mg_l("ammonium")
    return _Change(
        "stripping",
        -option.net_blower_h * option.airflow_nm3_h,
        _capacity_m3_d(cycle, length_min, 60 * option.freed_h),
        ammonium_mg_l,
        None if ammonium_mg_l is None else -ammonium_mg_l,
        option.extra_mg_l("phosphate"),
        cycle.risk_pct_at(number(cycle, "strip_actual_min")),
        option.risk_pct,
    )


def _capacity_m3_d(cycle: ReplayedCycle, length_min: float, freed_min: float) -> float:
    """If every cycle took this batch, and were that much shorter."""
    return (
        (number(cycle, "batch_m3") or 0.0) * 1440 * (1 / (length_min - freed_min) - 1 / length_min)
    )


def _n2o_scale(cycles: Sequence[ReplayedCycle]) -> float | None:
    """The measured emission over the IPCC's default, in the cycles that have both."""
    pairs = [(number(c, "n2o_emitted_kg_n"), number(c, "n2o_ipcc_kg_n")) for c in cycles]
    both = [(emitted, default) for emitted, default in pairs if emitted is not None and default]
    return sum(pair[0] for pair in both) / sum(pair[1] for pair in both) if both else None


def _n2o(cycle: ReplayedCycle, scale: float | None, gwp: float) -> tuple[float | None, str | None]:
    if (measured_kg := number(cycle, "n2o_co2e_kg")) is not None:
        return measured_kg, str(cycle.values["n2o_source"])
    if (default_kg_n := number(cycle, "n2o_ipcc_kg_n")) is None:
        return None, None
    co2e_kg = default_kg_n * N2O_PER_N * gwp
    return (co2e_kg, "ipcc") if scale is None else (scale * co2e_kg, "scaled")


def gains_csv(gains: Sequence[CycleGain], zone: tzinfo) -> str:
    """The text of gains.csv."""
    times = {"start_s": "start", "end_s": "end"}
    columns = [
        OutputColumn(times[name], "time", "")
        if name in times
        else OutputColumn(name, "flag" if name == "held" else "number", "")
        for name in (field.name for field in fields(CycleGain))
    ]
    rows = ({times.get(name, name): v for name, v in asdict(gain).items()} for gain in gains)
    return csv_text(columns, rows, zone)
