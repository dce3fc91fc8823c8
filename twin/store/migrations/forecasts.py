"""The forecast that is stored with a cycle, from which its what-ifs start."""

import zlib
from dataclasses import asdict

import numpy as np

from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.ensemble import Draws, draw
from soft_sensors.nitrogen.forecast import GAIN_NODES_MIN
from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from soft_sensors.nitrogen.other_gases import absorbed_share
from soft_sensors.nitrogen.priors import (
    IN_ENSEMBLE,
    PRIOR_SD,
    Priors,
    build_members,
    sample_constants,
)
from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.readings import Reaction, Readings
from twin.config import ReactorConfig
from twin.engine.aeration.detection import air_history
from twin.engine.aeration.transfer import nominal_kla_per_h
from twin.engine.nitrogen.deficit import STRIPPING_OXYGEN_MG_L
from twin.engine.planning.endings import UNSEEN_REACTION_AIR
from twin.engine.signals.trace import Trace
from twin.store.migrations.blobs import Tree

OLD_FIXED_MIN = 29.0  # what the earlier releases took a plant's own stripping time to be


def outlook(state: Tree, course: Tree, name: str, reactor: ReactorConfig | None) -> Tree:
    """The state of an `Outlook`. `course` has its cycle's phases and trends."""
    if state["format"] == 1:
        depth_m = state["column"]["depth_m"]
        # A reactor that is no longer configured gets the default assumptions.
        usual = ReactorConfig.model_construct(
            name=name, signals={}, volume_m3=depth_m, depth_m=depth_m
        )
        state = _around_format_1(state, course, reactor or usual)
    nitrogen = state["nitrogen"]
    sludge = {key: value for key, value in nitrogen["sludge"].items() if key != "format_1"}
    nutrients = {k: v for k, v in state["nutrients"].items() if k != "learned_strip_nitrate"}
    state = (
        {"shortest_wait_min": None, "longest_strip_min": None}
        | state
        | {"nutrients": nutrients}
        | {"format": 3, "nitrogen": nitrogen | {"format": 3, "sludge": sludge}}
    )
    if "first" in state:
        state["first"] = outlook(state["first"], course, name, reactor)
    return state


def with_ending(state: Tree, curve: Tree, reactor: ReactorConfig | None) -> Tree:
    """With the plant's own ending, and the stripping time that its curve asks for."""
    nitrogen, own_min = state["nitrogen"], reactor.stripping.fixed_min if reactor else None
    own_min = OLD_FIXED_MIN if own_min is None else own_min
    ending = [
        *state.pop("rest_min", (0.0, 0.0)),
        own_min,
        nitrogen["wait_min"],
        nitrogen["feed_min"],
    ]
    safe = (curve["risk_pct"] <= curve["accepted_risk_pct"]) & curve.get("within_limits", True)
    safe &= curve["strip_min"] >= (reactor.stripping.min_min if reactor else 0.0)
    advised_min = float(curve["strip_min"][safe][0]) if safe.any() else own_min
    return state | {"ending": ending, "advised_min": advised_min}


def _around_format_1(old: Tree, course: Tree, reactor: ReactorConfig) -> Tree:
    """It forecast N₂ alone. The nutrients follow from the trends, with rates as yet unlearned."""
    trace = _trace(course, old["time_s"])
    draws = draw(zlib.crc32(reactor.name.encode()), old["lift_m"].size, IN_ENSEMBLE)
    nitrogen, reaction = _nitrogen(old, trace, draws, reactor), _reaction(old, trace, reactor)
    kla_per_h = UNSEEN_REACTION_AIR * old["kla_o2_per_h"]
    return {
        "nitrogen": nitrogen,
        "nutrients": NutrientForecast.of(reaction, LearnedRates()).state(),
        "reaction": [kla_per_h, nitrogen["absorbed_share"]],
        "air_so_far": float(kla_per_h.mean()) * reaction.air.minutes / 60,
        "draws": draws.ahead,
    }


def _nitrogen(old: Tree, trace: Trace, draws: Draws, reactor: ReactorConfig) -> Tree:
    """It knew no other gases, no oxygen and no bias of the probe. These get their priors."""
    state, water_c, depth_m = dict(old), old["temperature_c"], old["column"]["depth_m"]
    priors = Priors(
        denitrification_mg_g_h=reactor.assume.denitrification_mg_g_h,
        nitrogen_factor=reactor.assume.nitrogen_factor,
        temperature_c=water_c,
        depth_m=depth_m,
        temperature_assumed="temperature" not in trace.raw,
        bed_dipped=False,
        airflow_assumed="airflow" not in trace.raw,
    )
    unlearned = build_members(
        sample_constants(Belief.prior(PRIOR_SD), draws, priors), draws, priors
    )
    members = asdict(unlearned) | old["members"]
    drive_mg_l = o2_saturation_mg_l(water_c, depth_m) - STRIPPING_OXYGEN_MG_L
    transfer_g_m2_h = drive_mg_l * members["kla_factor"] * members["absorption_factor"] * depth_m
    air_m_h = 1 / float(nominal_kla_per_h(reactor, reactor.area_m2, water_c))
    rise_mg_l = state.pop("nitrate_rise_mg_l_h") * GAIN_NODES_MIN / 60
    gain_mg_l = np.minimum(rise_mg_l, state.pop("nitrate_room_mg_l"))
    each = np.ones_like(old["lift_m"])
    return state | {
        "members": members,
        "oxygen_mg_l": float(np.nan_to_num(trace.latest("oxygen", old["time_s"]))),
        "steady_oxygen_mg_l": STRIPPING_OXYGEN_MG_L * each,
        "absorbed_share": absorbed_share(transfer_g_m2_h, air_m_h),
        "nitrate_gain_mg_l": np.outer(gain_mg_l, each),
    }


def _trace(course: Tree, until_s: float) -> Trace:
    """The cycle as far as it had come when the forecast was made."""
    trends = course["trends"]
    known = trends["time_s"] <= until_s
    raw = {name: shown[known].astype(np.float64) for name, shown in trends["values"].items()}
    clean = {name: np.where(trends["flagged"][name][known], np.nan, raw[name]) for name in raw}
    spans = [
        span | {"end_s": min(span["end_s"], until_s)}
        for span in course["phases"]
        if span["start_s"] < until_s
    ]
    return Trace(time_s=trends["time_s"][known], spans=spans, raw=raw, clean=clean)


def _reaction(old: Tree, trace: Trace, reactor: ReactorConfig) -> Reaction:
    lag_min, feeds = reactor.assume.analyser_lag_min, trace.periods("feed")
    fed_s = max(feeds, default=(-np.inf, -np.inf))[1]
    air = air_history(trace, [], area_m2=reactor.area_m2, lag_min=lag_min)

    def readings(name: str, lag_min: float = 0.0) -> Readings:
        return Readings.of(trace.time_s, trace[name], 60 * lag_min)

    watched = trace.coverage("phosphate", trace.during("react")) >= 0.5
    return Reaction(
        time_s=old["time_s"],
        air=air.since(fed_s),
        ammonium=readings("ammonium", lag_min),
        nitrate=readings("nitrate"),
        phosphate=readings("phosphate", lag_min) if watched else None,
        oxygen=readings("oxygen"),
        temperature_c=old["temperature_c"],
        # The next batch stands in for this cycle's, which the forecast does not hold.
        exchange_ratio=float(old["lift_m"].mean()) / old["column"]["depth_m"],
        fed=bool(feeds),
    )
