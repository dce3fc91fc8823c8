"""What a reactor had learned of dissolved N₂ and of its sludge."""

import math
from dataclasses import asdict

import numpy as np

from soft_sensors.nitrogen.priors import INFLUENT_DENITRIFICATION_MG_G_H, PRIOR_SD, Constant
from soft_sensors.nitrogen.signs import Turbidity
from soft_sensors.sizes.discrepancy import Discrepancy
from soft_sensors.sizes.ensemble import UNKNOWNS, stratified
from soft_sensors.sizes.skill import NO_CHECKS
from twin.engine.nitrogen.ledger import Ledger
from twin.engine.sludge.curves import CurveReader
from twin.engine.sludge.probe import ProbeWatch
from twin.store.migrations import results
from twin.store.migrations.blobs import Tree

# Format 1 stored its constants in this order, and no names.
_CONSTANTS = (
    *("DENITRIFICATION", "INFLUENT_DENITRIFICATION", "THETA", "KLA", "REACTION_AIR"),
    *("AERATED_DISPERSION", "STILL_DISPERSION", "ADSORPTION", "BED_HEIGHT", "OFFSET", "THRESHOLD"),
    *("LAG", "REMIX_ERROR", "FEED_REMIX_ERROR", "KLA_ERROR"),
)
_DROPPED = "FLOOR_ERROR"  # a constant of format 2, on which no estimate had a slope
_LOG_COLUMNS = 14  # format 1 lacks the last two, which the settling curve gives


def calibration(state: Tree) -> Tree:
    """Format 1 held the influent's rate as a factor, and took a clear effluent as proof."""
    if "constants" in state:
        kept = np.array(state["constants"]) != _DROPPED
        return state | {
            "constants": [name for name in state["constants"] if name != _DROPPED],
            "mean": state["mean"][kept],
            "covariance": state["covariance"][np.ix_(kept, kept)],
        }
    mean, covariance = state["mean"].copy(), state["covariance"].copy()
    fed = _CONSTANTS.index("INFLUENT_DENITRIFICATION")
    rate_mg_g_h = math.exp(mean[fed])  # the factor was on 1 mg/g/h
    mean[fed] = rate_mg_g_h - INFLUENT_DENITRIFICATION_MG_G_H
    widest = PRIOR_SD[Constant.INFLUENT_DENITRIFICATION] / math.sqrt(covariance[fed, fed])
    covariance[fed] *= min(rate_mg_g_h, widest)
    covariance[:, fed] *= min(rate_mg_g_h, widest)
    # What turbidity alone had taught is kept where it calls for caution.
    for name, cautious in (("BED_HEIGHT", max), ("THRESHOLD", max), ("OFFSET", min)):
        place = _CONSTANTS.index(name)
        mean[place] = cautious(mean[place], 0.0)
        covariance[place] = covariance[:, place] = 0.0
        covariance[place, place] = PRIOR_SD[Constant[name]] ** 2
    return state | {"constants": list(_CONSTANTS), "mean": mean, "covariance": covariance}


def ledger(sensor: Tree) -> Tree:
    """Format 1 had none. Format 2 put turbidity straight into the belief.

    Its clear feeds must therefore not count again. Raised ones do, as they prove the probe.
    """
    state = sensor.get("ledger") or Ledger().state()
    if _DROPPED in (names := state["constants"]):
        place = names.index(_DROPPED) - len(names)  # the slopes end each row
        tables = [key for key in ("feeds", "settlings") if state[key].size]
        state = state | {key: np.delete(state[key], place, axis=1) for key in tables}
        state["constants"] = [name for name in names if name != _DROPPED]
    if not state["feeds"].size:
        return state
    start_s, _, promised, wet, degassed, _ = state["feeds"][:, :6].T
    turbidity, ones = np.where(degassed, Turbidity.RAISED, Turbidity.UNKNOWN), np.ones(wet.size)
    own = (start_s, promised, wet, ones, turbidity, np.nan * ones, 0 * ones, 0 * ones)
    return state | {"feeds": np.column_stack([*own, state["feeds"][:, 6:]])}


def sludge(state: Tree) -> Tree:
    """The state of a `SludgeTracker`. What format 1 lacks starts as in a new one."""
    history, entries = state["history"], state["history"]["entries"]
    if entries.size:
        lacking = ((0, 0), (0, _LOG_COLUMNS - entries.shape[1]))
        entries = np.pad(entries, lacking, constant_values=np.nan)
    history = history | {
        "entries": entries,
        "results": [results.lab_result(fields) for fields in history["results"]],
        "states": [[at, _ensemble(kept)] for at, kept in history["states"]],
    }
    return state | {
        "history": history,
        "plan": state["plan"] and {"target_bed": None, "balance": None} | state["plan"],
        "probe": list(ProbeWatch()),
        "memory": {"final_solids_g_l": None, "over_share": 0.0} | state["memory"],
        "curves": state.get("curves") or CurveReader().state(),
        "lab": [results.lab_result(fields) for fields in state["lab"]],
    }


def _ensemble(state: Tree) -> Tree:
    members, known = state["logs"].shape
    median, spread = np.array([(each.median, each.spread) for each in UNKNOWNS.values()]).T
    draws = stratified(np.random.default_rng(0), members, len(UNKNOWNS))
    added = (np.log(median) + spread * draws)[:, known:]
    widened = {key: np.hstack((state[key], added)) for key in ("logs", "levels")}
    return {"discrepancy": asdict(Discrepancy()), "checks": NO_CHECKS} | state | widened
