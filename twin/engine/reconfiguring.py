"""What becomes of a reactor's memory when its configuration is edited."""

import math
from dataclasses import replace
from typing import Any

from soft_sensors.nitrogen.priors import THETA, Constant, bed_height_share
from twin.config import ReactorConfig
from twin.config.signals import SIGNALS
from twin.config.tags import SignalTag
from twin.engine.aeration.transfer import (
    KLA_REFERENCE_C,
    nominal_kla_per_h,
    stripping_airflow_nm3_h,
)
from twin.engine.cycles.baselines import Baselines
from twin.engine.memory import Memory
from twin.engine.nitrogen.bed import bed_rise_ln
from twin.engine.wording import clause, sentences
from twin.reasons import because

Basis = dict[str, Any]  # plain values, for a checkpoint

# Nothing but their own baselines is learned from these.
_APART = ("n2o_offgas", "n2o_liquid", "maintenance")
# What is learned while these are assumed makes up for their absence.
_SHAPING = ("airflow", "temperature")


def basis_of(reactor: ReactorConfig, baselines: Baselines) -> Basis:
    """The settings on which all that is learned rests."""
    return {
        "name": reactor.name,
        "geometry": {"volume_m3": reactor.volume_m3, "depth_m": reactor.depth_m},
        "signals": {name: _meaning(name, mapped) for name, mapped in reactor.signals.items()},
        "dip": list(reactor.assume.bed_height_m or ()),
        "priors": {c.name: value for c, value in _priors(reactor, baselines).items()},
    }


def adapted(memory: Memory, old: Basis) -> tuple[Memory, str | None]:
    """The memory under its reactor's present settings, and a notice if it had to be forgotten."""
    new = basis_of(memory.reactor, memory.baselines)
    if old["name"] != new["name"]:
        memory = _renamed(memory)
    was, now = old["signals"], new["signals"]
    edited = _edited(was, now)
    memory.samples.forget(edited)
    causes = [key for key, size in new["geometry"].items() if old["geometry"][key] != size]
    causes += [f"signals.{name}" for name in edited if name not in _APART]
    causes += [f"signals.{name}" for name in _reshaped(was, now)]
    if causes:
        return memory.afresh(), sentences([because("all_forgotten", keys=causes)])
    moves = {
        Constant[name]: value - old["priors"][name]
        for name, value in new["priors"].items()
        if not math.isclose(value, old["priors"].get(name, value), abs_tol=1e-9)
    }
    calibration, bed = memory.calibration.rebased(moves), (0.0, 1.0)
    if old["dip"] != new["dip"]:
        # A measurement of the bed, which takes the place of what was inferred of it.
        calibration = calibration.without(Constant.BED_HEIGHT)
        was_share, share = (bed_height_share(bool(basis["dip"])) for basis in (old, new))
        bed = bed_rise_ln(memory.reactor, old["dip"]), share / was_share
        moves[Constant.BED_HEIGHT] = bed[0] / was_share
    ledger = memory.ledger.rebased(moves, *bed) if moves else memory.ledger
    memory = replace(memory, calibration=calibration, ledger=ledger)
    if not edited:
        return memory, None
    norms = {n: v for n, v in memory.baselines.series.items() if n.split(":")[-1] not in edited}
    causes = [f"signals.{name}" for name in edited]
    notice = sentences([because("usual_forgotten", keys=causes)])
    return replace(memory, baselines=Baselines(norms)), notice


def misfits(reactor: ReactorConfig, old: Basis) -> list[str]:
    """Why something that was learned under the `old` settings may not hold under these."""
    new = basis_of(reactor, Baselines())
    was, now = old["signals"], new["signals"]
    found = [
        because("size_changed", key=key, was=old["geometry"][key], now=size)
        for key, size in new["geometry"].items()
        if old["geometry"][key] != size
    ]
    for name in _edited(was, now):
        if _same_meaning(was[name][:1], now[name][:1]):
            found.append(because("unit_changed", name=name))
        else:
            found.append(because("tag_changed", name=name, was=was[name][0], now=now[name][0]))
    for name in _reshaped(was, now):
        found.append(because("signal_added" if name in now else "signal_removed", name=name))
    return [clause(reason) for reason in found]


def with_tags_of(reactor: ReactorConfig, old: Basis) -> Basis:
    """The `old` settings, where the same instruments now have this reactor's tags and units."""
    now = basis_of(reactor, Baselines())["signals"]
    return old | {"signals": {name: now.get(name, was) for name, was in old["signals"].items()}}


def _edited(was: Basis, now: Basis) -> list[str]:
    return [name for name in now if name in was and not _same_meaning(was[name], now[name])]


def _reshaped(was: Basis, now: Basis) -> list[str]:
    return [name for name in _SHAPING if (name in was) != (name in now)]


def _priors(reactor: ReactorConfig, baselines: Baselines) -> dict[Constant, float]:
    """What each learned constant departs from, on that constant's own scale."""
    assume = reactor.assume
    warmth = 0.0 if "temperature" in reactor.signals else math.log(THETA) * assume.temperature_c
    airflow = stripping_airflow_nm3_h(reactor, baselines)
    kla_per_h = float(nominal_kla_per_h(reactor, airflow, KLA_REFERENCE_C))
    return {
        Constant.DENITRIFICATION: math.log(assume.denitrification_mg_g_h) + warmth,
        Constant.KLA: math.log(max(kla_per_h, 1e-9)),
        Constant.ADSORPTION: math.log(assume.nitrogen_factor),
        Constant.LAG: assume.analyser_lag_min,
    }


def _meaning(name: str, mapped: SignalTag) -> list[Any]:
    """The tag, and the numbers that turn its values into ours, however its unit is spelled."""
    conversion = SIGNALS[name].conversion(mapped.unit) if name in SIGNALS else None
    numbers = (conversion, (mapped.scale, mapped.offset), mapped.raw, mapped.span)
    return [mapped.tag, *(list(pair or ()) for pair in numbers)]


def _same_meaning(one: list[Any], other: list[Any]) -> bool:
    # The service puts its source before a tag as soon as a second source has that tag too.
    shorter, longer = sorted((one[0], other[0]), key=len)
    return one[1:] == other[1:] and (longer == shorter or longer.endswith(f"|{shorter}"))


def _renamed(memory: Memory) -> Memory:
    name = memory.reactor.name
    return replace(
        memory,
        draft=memory.draft.filled({"reactor": name}),
        previous=memory.previous and memory.previous.filled({"reactor": name}),
        latest={key: replace(advice, reactor=name) for key, advice in memory.latest.items()},
    )
