"""What a reactor's card leads with: the next thing to set, one risk, and how sure the twin is."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypedDict

from connectors.clock import DAY_S
from twin.config import ReactorConfig
from twin.config.signals import counts_as
from twin.engine.wording import clause, sentences
from twin.records import EVIDENCE_WORDS
from twin.views import Snapshot

Fields = Mapping[str, Any]  # of advice, or of a cycle's record

TREND_D = 7.0
_TIMED_MIN = 0.75  # assumed: by so much a step may seem to miss its setting
_OWN = "Use the plant's own settings"
_NOTHING = "Nothing to set"
_AERATION, _KEPT = "ammonium_setpoint_mg_l", "your own"
_DOUBTS = ("cannot_tell", "cannot_confirm")


class Step(TypedDict):
    """Something to set. `by_s` is null if it is due now, or has no deadline."""

    text: str
    by_s: float | None
    final: bool


class Next(Step):
    """The line that a card leads with. `then` is what else there is to set, in order."""

    kind: Literal["set", "nothing", "own"]
    why: str
    then: list[Step]


class Risk(TypedDict):
    """Of degassing in the feed that follows the cycle of `cycle_start_s`."""

    pct: float
    basis: Literal["advised", "stripped"]
    cycle_start_s: float


class Trend(TypedDict):
    """An estimate now, and by how much it has changed over `days`."""

    value: float
    change: float | None
    days: float | None


class Card(TypedDict):
    """A reactor in a few lines, by the advice that it follows."""

    next: Next
    risk: Risk | None
    sure: str
    breaches: list[str]
    sludge: dict[str, Trend]  # by the columns of `cycles.csv`
    warnings: list[str]


class Lever(NamedTuple):
    """A setting of a plan."""

    part: str
    column: str
    text: str
    back: str  # after "Go back to"
    decimals: int

    def shown(self, value: float) -> str:
        """Halves go up, as everywhere on the page."""
        scale = 10**self.decimals
        return f"{int(value * scale + 0.5) / scale:g}"


LEVERS = {
    _AERATION: Lever(
        "setpoints",
        "plan_nh4_setpoint_mg_l",
        "Aerate until ammonium reads {} mg/L",
        "an ammonium setpoint of {} mg/L",
        2,
    ),
    "nitrate_setpoint_mg_l": Lever(
        "setpoints",
        "plan_no3_setpoint_mg_l",
        "Denitrify until nitrate reads {} mg/L",
        "a nitrate setpoint of {} mg/L",
        2,
    ),
    "strip_min": Lever("strip", "plan_strip_min", "Strip for {} min", "{} min of stripping", 0),
    "settle_min": Lever("wait", "plan_settle_min", "Settle for {} min", "{} min of settling", 0),
    "wait_min": Lever("wait", "plan_wait_min", "Wait {} min after settling", "a wait of {} min", 0),
    "feed_min": Lever("feed", "plan_feed_min", "Feed for {} min", "a feed of {} min", 0),
}


def settings_shown(ending: Fields) -> dict[str, str]:
    """What an operator would set for it."""
    given = {key: lever for key, lever in LEVERS.items() if ending.get(key) is not None}
    shown = {key: lever.shown(ending[key]) for key, lever in given.items()}
    if ending.get("keep_setpoints"):  # their numbers may be guesses, which nobody should set
        return {_AERATION: _KEPT} | {
            k: v for k, v in shown.items() if LEVERS[k].part != "setpoints"
        }
    return shown


def card_of(
    reactor: ReactorConfig,
    snapshot: Snapshot | None,
    cycles: Sequence[Fields],
    now_s: float | None,
    *,
    selection_answered: bool,
) -> Card:
    """`cycles` are those of the last `TREND_D`, oldest first. Without `now_s`, nothing is live."""
    if snapshot is None:
        waiting = _line("own", _OWN, "The twin has had no data yet.")
        return Card(next=waiting, risk=None, sure="", breaches=[], sludge={}, warnings=[])
    start_s, advice = snapshot["cycle_start_s"], snapshot.get(reactor.follows)
    advice = advice if advice and advice["cycle_start_s"] == start_s else None
    valid = advice if advice and now_s is not None and now_s < advice["expires_s"] else None
    reasons = valid["reasons"] if valid else []
    if now_s is None:
        first = _line("own", _OWN, "There is no live data.")
    elif advice and not valid:
        first = _line("own", _OWN, "The advice has expired.")
    elif snapshot["phase"] == "unknown" or (not advice and _began_s(snapshot, "strip", "settle")):
        first = _line("own", _OWN, "The twin has no advice for this cycle.")
    elif valid and valid["status"] == "fallback":
        first = _line("own", _OWN, sentences(r.get("cause") for r in reasons))
    elif denied := [reason for reason in reasons if reason["code"] == "contradicted_since"]:
        first = _line("own", _OWN, sentences(denied))
    else:
        last = next((c for c in reversed(cycles) if c["start"] != start_s), {})
        steps = list(_steps(valid, snapshot, last, now_s)) if valid else []
        if not selection_answered:
            steps += _selection_steps(snapshot["selection"], start_s, now_s)
        first = _first_of(steps, advised=valid is not None)
    return Card(
        next=first,
        risk=_risk(valid, snapshot, cycles),
        sure=_sure(valid, snapshot),
        breaches=[sentences([reason]) for reason in reasons if reason["code"] == "breach"],
        sludge=_sludge(snapshot, cycles),
        warnings=[
            sentences(condition.get("reasons", [])[:1]) or condition["message"]
            for condition in snapshot["conditions"]
            if condition["kind"] in ("process", "sludge")
        ],
    )


def _line(kind: Literal["nothing", "own"], text: str, why: str) -> Next:
    return Next(kind=kind, text=text, why=why, by_s=None, final=False, then=[])


def _first_of(steps: list[Step], *, advised: bool) -> Next:
    if steps:
        return {**steps[0], "kind": "set", "why": "", "then": steps[1:]}
    if advised:
        return _line("nothing", _NOTHING, "Nothing more needs to change in this cycle.")
    return _line("nothing", _NOTHING, "Advice follows during the reaction.")


def _steps(advice: Fields, snapshot: Snapshot, last: Fields, now_s: float) -> Iterator[Step]:
    """What differs from the plant's own setting, or must go back to it after the `last` cycle."""
    if plan := advice["plan"]:
        advised, own, final = plan["advised"], plan["own"], plan["final"]
        before = {key: last.get(lever.column) for key, lever in LEVERS.items()}
        before["keep_setpoints"] = last.get("plan_keep_setpoints")
    else:
        advised, own = {"strip_min": advice["value"]}, {"strip_min": advice["plant_setting"]}
        before, final = {"strip_min": last.get("strip_advice_min")}, ["strip"] * advice["final"]
    ran_min, own_min = last.get("strip_actual_min"), own["strip_min"]
    if ran_min is not None and own_min is not None and abs(ran_min - own_min) < _TIMED_MIN:
        before["strip_min"] = own_min  # that advice was not followed
    earlier = settings_shown(before)
    deadlines_s = _deadlines_s(advised, own, final, snapshot, now_s)
    usual = settings_shown({**own, "keep_setpoints": False})
    for key, shown in settings_shown(advised).items():
        is_own = shown in (_KEPT, usual.get(key))
        if key in deadlines_s and not (is_own and earlier.get(key, shown) in (shown, _KEPT)):
            lever, by_s = LEVERS[key], deadlines_s[key]
            back = "your own setpoints" if shown == _KEPT else lever.back.format(shown)
            yield Step(
                text=f"Go back to {back}" if is_own else lever.text.format(shown),
                by_s=by_s if by_s and by_s > now_s else None,
                final=lever.part in final,
            )


def _deadlines_s(
    advised: Fields, own: Fields, final: list[str], snapshot: Snapshot, now_s: float
) -> dict[str, float | None]:
    """Of what can still be set: when the plant would act on the old value or on the new one."""
    both, expected_s = (advised, own), snapshot.get("strip_expected_s")
    strip_s, settle_s = (_began_s(snapshot, *p) for p in (["strip"], ["settle", "waste"]))
    open_s: dict[str, float | None] = {}
    if "aeration_end_s" in advised:
        expected_s = min(e["aeration_end_s"] + 60 * e["anoxic_min"] for e in both)
        air_end_s = min(e["aeration_end_s"] for e in both)
        if not (strip_s or settle_s):
            open_s["nitrate_setpoint_mg_l"] = expected_s
            # After the plant's own end of aeration, it has been set or it is too late.
            if "aeration" not in final and now_s < own["aeration_end_s"]:
                open_s[_AERATION] = air_end_s
    tail = ("strip_min", "settle_min", "wait_min", "feed_min")
    if not (strip_s or settle_s):  # a controller on a clock counts all of these back from its feed
        return open_s | dict.fromkeys(tail, expected_s)
    ends_s = settle_s or strip_s
    for key in tail[:3]:
        minutes = [e[key] for e in both if e.get(key) is not None]
        if ends_s and minutes and not (settle_s and key == "strip_min"):
            open_s[key] = ends_s + 60 * min(minutes)
            ends_s += 60 * advised[key]
    open_s["feed_min"] = open_s.get("wait_min")
    return {key: by_s for key, by_s in open_s.items() if by_s and by_s > now_s}


def _began_s(snapshot: Snapshot, *phases: str) -> float | None:
    """Since the reactor last reacted."""
    began_s = None
    for span in snapshot["phases"]:
        if counts_as(span["phase"], "react"):
            began_s = None
        elif began_s is None and span["phase"] in phases:
            began_s = span["start_s"]
    return began_s


def _selection_steps(advice: Fields | None, start_s: float | None, now_s: float) -> list[Step]:
    if not advice or now_s >= advice["expires_s"] or advice["status"] == "fallback":
        return []
    shown, own = (round(advice[key] or 0.0, 2) for key in ("value", "plant_setting"))
    texts = [f"Set the selection pressure to {shown:g} m/h"] * (shown != own)
    if any(reason["code"] == "skip_wasting" for reason in advice["reasons"]):
        texts = ["Skip selective wasting in this cycle"] * (advice["cycle_start_s"] == start_s)
    return [Step(text=text, by_s=None, final=True) for text in texts]


def _risk(advice: Fields | None, snapshot: Snapshot, cycles: Sequence[Fields]) -> Risk | None:
    """The advice's until the stripping is over. Then the record's, until that feed has ended."""
    start_s, settled = snapshot["cycle_start_s"], _began_s(snapshot, "settle", "waste")
    if advice and advice["risk_pct"] is not None and not settled:
        return Risk(pct=advice["risk_pct"], basis="advised", cycle_start_s=advice["cycle_start_s"])
    if not cycles or (pct := (last := cycles[-1])["degassing_risk_pct"]) is None:
        return None
    feeding = snapshot["phase"] == "feed" and last["end"] == start_s
    if feeding or (settled and last["start"] == start_s):
        return Risk(pct=pct, basis="stripped", cycle_start_s=last["start"])
    return None


def _sure(advice: Fields | None, snapshot: Snapshot) -> str:
    """The weakest thing that can be said."""
    codes = {reason["code"]: reason for reason in advice["reasons"]} if advice else {}
    if (certainty := snapshot.get("certainty")) and certainty["contradicted_feed_s"]:
        return "Contradicted: a feed that was called safe seems to have degassed"
    if any(code in _DOUBTS for code in codes):
        return "The twin cannot tell yet whether this risk is real"
    if "in_doubt" in codes:
        return f"Less certain: {clause(codes['in_doubt'])}"
    words: Mapping[Any, str] = EVIDENCE_WORDS
    return words[snapshot["evidence"]]


def _sludge(snapshot: Snapshot, cycles: Sequence[Fields]) -> dict[str, Trend]:
    if not (now := snapshot.get("sludge")):
        return {}
    first = next((cycle for cycle in cycles if cycle["mlss_g_l"] is not None), None)
    days = ((snapshot["time_s"] or 0.0) - first["start"]) / DAY_S if first else 0.0
    return {
        name: Trend(value=value, change=value - first[name], days=round(days))
        if first and days >= 1
        else Trend(value=value, change=None, days=None)
        for name, value in now["estimates"].items()
    }
