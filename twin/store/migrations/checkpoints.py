"""The engine's state: the plant's checkpoint, and a reactor's, which savepoints hold too."""

import math
import re

import numpy as np

from soft_sensors.nutrients.learning import LearnedRates
from twin.config import ReactorConfig
from twin.engine.cycles.baselines import Baselines
from twin.engine.planning.standing import Standing
from twin.engine.reconfiguring import basis_of
from twin.engine.signals.held import HeldSamples
from twin.engine.tuning.review import Tuning
from twin.engine.wording import TEXTS
from twin.packing import pack
from twin.reasons import Reason, because
from twin.store.migrations import learned, results
from twin.store.migrations.blobs import Tree, unpacked
from twin.store.migrations.results import Reactors

_RATES = ("nitrification", "denitrification")  # baselines of the warning that the charts replaced


def plant(state: Tree, reactors: Reactors) -> Tree:
    """The state of a `PlantEngine`."""
    each = [(name, reactor(unpacked(s.tobytes()), name, reactors)) for name, s in state["reactors"]]
    return state | {
        "reactors": [(name, np.frombuffer(pack(own), np.uint8)) for name, own in each],
        "sisters": _sisters(state["sisters"]),
        "process": {},  # the charts rest on columns that older formats lack, so they start afresh
        "held": [_record(fields, reactors) for fields in state["held"]],
    }


def reactor(state: Tree, name: str, reactors: Reactors) -> Tree:
    """The state of a `ReactorEngine`."""
    rates = state.get("nutrients") or LearnedRates().state()
    return state | {
        "format": 3,
        "basis": state.get("basis") or _basis(name, reactors.get(name), state["recent"]),
        "recent": _baselines({k: v for k, v in state["recent"].items() if k not in _RATES}),
        "phases": _phases(state["phases"]),
        "tracker": _tracker(state["tracker"]),
        "sensor": _nitrogen(state["sensor"]),
        "nutrients": {key: value for key, value in rates.items() if key != "strip_rises_mg_l_h"},
        "sludge": learned.sludge(state["sludge"]),
        "tuning": Tuning().state(),
        "recorder": _recorder(state, name, reactors),
    }


def _sisters(state: Tree) -> Tree:
    """A verdict of format 1 does not say when its cycle settled, and is never taken back."""
    drifting = {
        name: [[*verdict, -math.inf][:3] for verdict in verdicts]
        for name, verdicts in state["drifting"].items()
    }
    return {"earlier": {}} | state | {"drifting": drifting}


def _record(fields: Tree, reactors: Reactors) -> Tree:
    detail = fields["detail"] and results.detail(fields["detail"], fields["reactor"], reactors)
    return fields | {"values": results.values(fields["values"]), "detail": detail}


def _basis(name: str, settings: ReactorConfig | None, series: Tree) -> Tree:
    """Format 1 kept the settings only in the store's configuration."""
    if settings:
        return basis_of(settings, Baselines(series))
    # A reactor that was removed meanwhile fits no later settings, and would start afresh.
    geometry = {"volume_m3": math.nan, "depth_m": math.nan}
    return {"name": name, "geometry": geometry, "signals": {}, "dip": [], "priors": {}}


def _baselines(series: Tree) -> Tree:
    """A plant that did not follow its plans has shown its own times already."""
    if any(series.get("plan_followed", [])):
        return series
    own = {"own_strip_min": "strip_min", "own_wait_min": "settle_min", "own_feed_min": "feed_min"}
    return series | {name: series[old] for name, old in own.items() if old in series}


def _phases(state: Tree) -> Tree:
    """Format 1 knew single flags only, and kept the true ones."""
    if "equipment" in state:
        return state
    equipment = {"on": dict.fromkeys(state["raised"], True), "raised": state["raised"], "feed_s": 0}
    return {"heard_s": state["heard_s"], "equipment": equipment}


def _tracker(state: Tree) -> Tree:
    """The running cycle's notes were sentences."""
    cycle = state["cycle"]
    state = {"number": int(cycle is not None)} | state
    return state | {"cycle": cycle and cycle | {"notes": [_note(n) for n in cycle["notes"]]}}


def _note(sentence: str) -> Reason:
    if minutes := re.search(r"(\d+) minutes before settling", sentence):
        return because("unassigned_minutes", minutes=float(minutes[1]))
    return because(next(code for code, text in TEXTS.items() if f"{text}." == sentence.lower()))


def _nitrogen(state: Tree) -> Tree:
    kept = {key: part for key, part in state.items() if key != "waypoints"}  # they only saved work
    knowledge = learned.calibration(state["knowledge"])
    return kept | {"knowledge": knowledge, "ledger": learned.ledger(state), "asked_s": []}


def _recorder(state: Tree, name: str, reactors: Reactors) -> Tree:
    old, course = state["recorder"], _course(state)
    latest = {subject: results.advice(fields) for subject, fields in old["latest"].items()}
    drafts = [
        draft and draft | {"detail": results.detail(draft["detail"], name, reactors, course)}
        for draft in old["drafts"]
    ]
    standing, advised = Standing().state(), drafts[0].pop("advised")
    if drafts[1]:
        del drafts[1]["advised"]
    if advised and "final" in latest:  # otherwise the twin decides anew, in setpoints
        plan = old.get("plan", {}).get("advice")
        standing |= {"due_s": math.inf, "stripped": True, "stripping": latest["final"]}
        standing["plan"] = results.advice(plan) if plan and plan["plan"] else None
    return {
        "drafts": drafts,
        "latest": latest,
        "standing": standing,
        "offered": [],
        "conditions": {
            cause: [results.condition(fields) for fields in raised]
            for cause, raised in old["conditions"].items()
            if cause != "rates"
        },
    }


def _course(state: Tree) -> Tree | None:
    """The running cycle's phases and trends, which its draft gets only when settling starts."""
    if not (cycle := state["tracker"]["cycle"]):
        return None
    samples = HeldSamples()
    samples.load(state["history"])
    first_s = 60.0 * math.ceil(cycle["spans"][0]["start_s"] / 60)
    time_s = np.arange(first_s, state["intake"]["released_s"] + 1, 60.0)
    values = {name: samples.held(name, time_s)[0] for name in state["history"]}
    flagged = {name: np.zeros(time_s.size, np.bool_) for name in values}
    trends = {"time_s": time_s, "values": values, "flagged": flagged}
    return {"phases": cycle["spans"], "trends": trends}
