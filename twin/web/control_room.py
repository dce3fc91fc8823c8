"""The plant as the page sees it: the store's contents, judged against the clock."""

import time
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from typing import Any, TypeVar

from connectors.clock import DAY_S
from twin.config import Config, ReactorConfig
from twin.config.signals import SIGNALS
from twin.engine.emissions import n2o
from twin.engine.permit import discharge
from twin.engine.wording import GAS_CANNOT_TELL, SCUM_LOOKS, TEXTS
from twin.records import EVIDENCE_WORDS
from twin.store import Health, Store, is_alive, plant_now_s
from twin.store.alarms import Alarm, list_alarms
from twin.store.alarms.causes import as_sentence, reactors_cut_off
from twin.views import CertaintyView, SignalView, Snapshot
from twin.web.card import TREND_D, card_of, settings_shown
from twin.web.history import History
from twin.web.schema import (
    Decision,
    PlantInfo,
    ReactorInfo,
    ReactorState,
    StandingAdvice,
    StandingPlan,
    State,
    Status,
)

Kept = TypeVar("Kept")
DECISION = "decision"  # the audit trail's action
_DECISIONS_SEARCHED = 20
_OLD_ADVICE = (
    "{}, and look for floating sludge during the feed. "
    "The advice that came with this alarm no longer holds."
)


class ControlRoom:
    """Reads one store for any number of pages."""

    def __init__(self, config: Config, store: Store, *, live: bool) -> None:
        self.config = config
        self.store = store
        self.live = live
        self.unstored_health: Callable[[], Health] | None = None  # if the service is this process
        self.history = History(store, (*discharge.COLUMNS, *n2o.TOTALLED))
        self._kept: dict[object, tuple[int, Any]] = {}

    def info(self) -> PlantInfo:
        """The configuration, without sources or logins."""
        plant = self.config.plant
        return PlantInfo(
            name=plant.name,
            timezone=plant.timezone,
            simulated=plant.simulated,
            live=self.live,
            version=version("nereda-twin"),
            n2o_gwp=plant.n2o_gwp,
            signal_labels={name: signal.label for name, signal in SIGNALS.items()},
            signal_units={name: signal.unit for name, signal in SIGNALS.items()},
            evidence_words={str(level): words for level, words in EVIDENCE_WORDS.items()},
            lost_words={code: text for code, text in TEXTS.items() if code.startswith("lost_on_")},
            gas_cannot_tell=GAS_CANNOT_TELL,
            scum_looks=SCUM_LOOKS,
            reactors=[_reactor_info(reactor) for reactor in self.config.reactors],
        )

    def state(self) -> State:
        """Everything at a glance."""
        revisions = self.store.revisions()  # first, so that a change meanwhile is not missed
        status, reactors = self._present()
        alarms = list_alarms(self.store) if self.live else []
        return State(
            status=status,
            reactors=reactors,
            alarms=[_without_old_advice(alarm, reactors, self.config) for alarm in alarms],
            revisions=revisions,
        )

    def alarms(self) -> list[Alarm]:
        """Most urgent first. None of them orders advice that has expired."""
        _, reactors = self._present()
        return [
            _without_old_advice(alarm, reactors, self.config) for alarm in list_alarms(self.store)
        ]

    def health(self) -> Health | None:
        """The last heartbeat. A service that cannot write the store says why from its memory."""
        unstored = self.unstored_health() if self.unstored_health else None
        return unstored if unstored and unstored["state"] == "disk_full" else self.store.health()

    def snapshots(self) -> dict[str, Snapshot]:
        """By reactor. Shared: do not change them."""
        return self.until_changed("snapshots", None, self.store.snapshots)

    def until_changed(self, topic: str, key: object, read: Callable[[], Kept]) -> Kept:
        """What `read` gives, read again only after that topic's revision has risen."""
        revision = self.store.revisions().get(topic, 0)
        kept: tuple[int, Kept] | None = self._kept.get((topic, key))
        if kept is None or kept[0] != revision:
            kept = self._kept[topic, key] = (revision, read())
        return kept[1]

    def _present(self) -> tuple[Status, list[ReactorState]]:
        health = self.health() if self.live else None
        status = self._status(health)
        cut_off = reactors_cut_off(health)
        following = status["state"] in ("running", "source_lost")
        return status, [
            self._reactor(r, status, current=following and r.name not in cut_off)
            for r in self.config.reactors
        ]

    def _status(self, health: Health | None) -> Status:
        if not self.live:
            ends_s = [s["time_s"] for s in self.snapshots().values() if s["time_s"] is not None]
            end_s = max(ends_s, default=None)
            return Status(state="replay", message="", plant_time_s=end_s, speed=0)
        wall_s = time.time()
        status = Status(
            state="running",
            message="",
            plant_time_s=plant_now_s(health, wall_s),
            speed=health["speed"] if health else 1.0,
        )
        if health is None or (health["state"] == "starting" and is_alive(health, wall_s)):
            status["state"], status["message"] = "starting", "The twin is loading its models."
        elif not is_alive(health, wall_s):
            status["state"], status["message"] = "service_lost", "The service does not respond."
        elif health["state"] != "running":
            status["state"], status["message"] = "service_lost", as_sentence(health["message"])
        elif lost := [s for s in health["sources"] if s["state"] != "connected"]:
            status["state"] = "source_lost"
            status["message"] = " ".join(
                f"{s['name']} is {'not connected' if s['state'] == 'down' else 'catching up'}."
                for s in lost
            )
        return status

    def _reactor(self, reactor: ReactorConfig, status: Status, *, current: bool) -> ReactorState:
        name = reactor.name
        snapshot: Any = self.snapshots().get(name) or {}
        signals = snapshot.get("signals", {})
        if self.live and not current:
            signals = {signal: _withheld(view) for signal, view in signals.items()}
        now_s = status["plant_time_s"] if current else None
        with_risks = current or not self.live
        cycles = self.until_changed("cycles", name, lambda: self._last_week(name))
        selection = self._standing(snapshot.get("selection"), now_s)
        answer = selection["decision"] if selection else None
        answered = answer is not None and not answer["changed_since"]
        card = card_of(reactor, snapshot or None, cycles, now_s, selection_answered=answered)
        last_risk_pct = cycles[-1]["degassing_risk_pct"] if cycles else None
        return ReactorState(
            name=name,
            current=current,
            card=card if current else card | {"risk": None},
            time_s=snapshot.get("time_s"),
            phase=snapshot.get("phase", "unknown"),
            phase_since_s=snapshot.get("phase_since_s"),
            cycle_start_s=snapshot.get("cycle_start_s"),
            phases=snapshot.get("phases", []),
            stripping=self._standing(snapshot.get("stripping"), now_s),
            selection=selection,
            plan=self._standing_plan(snapshot.get("plan"), now_s),
            setting_risk_pct=snapshot.get("setting_risk_pct") if with_risks else None,
            last_risk_pct=last_risk_pct if with_risks else None,
            signals=signals,
            assumed=snapshot.get("assumed", []),
            certainty=_certainty(snapshot, current=current),
            evidence=snapshot.get("evidence", "none"),
        )

    def _last_week(self, name: str) -> list[dict[str, Any]]:
        between = self.store.cycles.between
        latest = between(name, limit=1, newest_first=True)
        from_s = latest[0].start_s - TREND_D * DAY_S if latest else 0.0
        return [cycle.values for cycle in between(name, from_s)]

    def _standing(
        self, advice: dict[str, Any] | None, now_s: float | None
    ) -> StandingAdvice | None:
        if advice is None:
            return None
        fields: Any = {key: advice[key] for key in StandingAdvice.__annotations__ if key in advice}
        standing: StandingAdvice = fields
        standing["expired"] = now_s is None or now_s >= advice["expires_s"]
        standing["decision"] = self._decision(advice)
        return standing

    def _standing_plan(
        self, advice: dict[str, Any] | None, now_s: float | None
    ) -> StandingPlan | None:
        standing = self._standing(advice, now_s)
        return {**standing, "plan": advice["plan"]} if advice and standing else None

    def _decision(self, advice: dict[str, Any]) -> Decision | None:
        """The last answer in this cycle. Selection advice keeps it until its value changes."""
        reactor, subject = advice["reactor"], advice["subject"]
        entries = self.until_changed(
            "audit",
            reactor,
            lambda: self.store.audit.recent(reactor, action=DECISION, limit=_DECISIONS_SEARCHED),
        )
        for entry in entries:
            given = entry["details"]
            if given["subject"] != subject:
                continue
            unchanged = subject == "selection" and given["value"] == advice["value"]
            if not (unchanged or given["cycle_start_s"] == advice["cycle_start_s"]):
                return None
            advised = given.get("advised")
            changed = given["value"] != advice["value"]
            if subject == "plan":
                standing = advice["plan"]["advised"] if advice["plan"] else {}
                changed = settings_shown(advised or {}) != settings_shown(standing)
            return Decision(
                time_s=entry["time_s"],
                who=entry["who"],
                accepted=given["accepted"],
                value=given["value"],
                advised=advised,
                changed_since=changed,
                reason=given["reason"],
            )
        return None


def _without_old_advice(alarm: Alarm, reactors: list[ReactorState], config: Config) -> Alarm:
    """An alarm outlives the advice that it quotes, and may outlive the service that wrote it."""
    if not alarm.quotes_advice:
        return alarm
    order = "Use the plant's own settings"
    for state in (each for each in reactors if each["name"] == alarm.reactor):
        given = state["plan"], state["stripping"]
        if any(a and not a["expired"] and a["reason"] == alarm.action for a in given):
            return alarm
        newest = state[config.reactor(state["name"]).follows]
        current = newest and newest["cycle_start_s"] == state["cycle_start_s"]
        if newest and current and not newest["expired"] and newest["status"] != "fallback":
            order = "Follow the newest advice for this reactor"
    return replace(alarm, action=_OLD_ADVICE.format(order))


def _certainty(snapshot: Snapshot, *, current: bool) -> CertaintyView | None:
    """Only a twin that follows the plant can ask for a look."""
    view = snapshot.get("certainty")
    return view if current or not view else view | {"look_feed_s": None}


def _withheld(view: SignalView) -> SignalView:
    """Without a live source, the last value is no longer a measurement of the present."""
    stale = view.copy()
    stale["value"] = None
    if view["state"] != "never":
        stale["state"] = "stale"
    return stale


def _reactor_info(reactor: ReactorConfig) -> ReactorInfo:
    sieves_um = reactor.sludge.sieves_um
    return ReactorInfo(
        name=reactor.name,
        volume_m3=reactor.volume_m3,
        depth_m=reactor.depth_m,
        strip_fixed_min=reactor.stripping.fixed_min,
        strip_min_min=reactor.stripping.min_min,
        strip_max_min=reactor.stripping.max_min,
        accepted_risk_pct=reactor.stripping.risk_pct,
        limits=reactor.limits.model_dump(),
        plan=reactor.plan.model_dump(mode="json") if reactor.plan else None,
        follows=reactor.follows,
        sieves_um=list(sieves_um) if sieves_um else None,
        assumptions=reactor.assume.model_dump() | {"batch_m3": reactor.assumed_batch_m3},
    )
