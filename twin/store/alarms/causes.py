"""What deserves an alarm now: the reactors' conditions, and the service's own troubles."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from twin.config.signals import SIGNALS
from twin.store import Health
from twin.store.health import DataTrouble
from twin.views import Snapshot

Priority = Literal["high", "medium", "low"]

REFUSAL_STANDS_S = 3600.0  # a refusal is an event; it counts as a condition this long (assumed)
FLOOD_SIGNALS = 5  # so many faults in one reactor are taken to have one cause (assumed)
CAUSES_SHOWN = 3
_FOLLOW_FROM_LOST_DATA = ("sensor", "advice")
_NOT_FETCHED = "Until then, the control system cannot fetch new advice from there."
_PROBLEM_ACTIONS = {  # by the key in the service's `problems`
    "publish.mqtt": f"Have the connection to the MQTT broker checked. {_NOT_FETCHED}",
    "publish.opcua": f"Have the twin's OPC UA server checked. {_NOT_FETCHED}",
    "damage": "Have the twin's disk checked, and enter lost lab results again. The log lists all.",
    "restore": "Enter lost lab results and findings again. The System page lists the gaps.",
    "lab": "Have the lab's file or folder corrected. Until then, the twin cannot read it.",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Cause:
    """Something abnormal, and what to do about it."""

    reactor: str | None
    kind: str
    priority: Priority
    message: str
    action: str
    suppressed: bool = False  # a mere consequence of another alarm


def causes_of(snapshots: Mapping[str, Snapshot], health: Health | None) -> dict[str, Cause]:
    """By a key that stays the same for as long as the cause holds."""
    causes = dict(_of_service(health, snapshots)) if health else {}
    cut_off = reactors_cut_off(health)
    for reactor, snapshot in snapshots.items():
        flood = _flood(reactor, snapshot) if reactor not in cut_off else None
        if flood:
            causes[f"signals:{reactor}"] = flood
        explained = flood is not None or reactor in cut_off
        for condition in snapshot["conditions"]:
            causes[f"reactor:{reactor}:{condition['key']}"] = Cause(
                reactor=reactor,
                kind=condition["kind"],
                priority=condition["priority"],
                message=condition["message"],
                action=_naming_its_signal(condition["key"], condition["action"]),
                suppressed=explained and condition["kind"] in _FOLLOW_FROM_LOST_DATA,
            )
    return causes


def _naming_its_signal(key: str, action: str) -> str:
    """The action is read before the message, so "clean it" must say what."""
    if not key.startswith("sensor:"):
        return action
    signal = SIGNALS.get(key.removeprefix("sensor:"))
    return f"{signal.label if signal else 'Phase'}: {action[:1].lower()}{action[1:]}"


def _flood(reactor: str, snapshot: Snapshot) -> Cause | None:
    count = _sensor_faults([reactor], {reactor: snapshot})
    if count < FLOOD_SIGNALS:
        return None
    action = "Use the plant's own settings. Have the link to this reactor's controller checked."
    return _cause("sensor", "high", f"{count} signals have failed together.", action, reactor)


def reactors_cut_off(health: Health | None) -> set[str]:
    """Those with a source that is down or still catching up."""
    sources = health["sources"] if health else []
    return {name for s in sources if s["state"] != "connected" for name in s["reactors"]}


def _of_service(health: Health, snapshots: Mapping[str, Snapshot]) -> Iterator[tuple[str, Cause]]:
    troubles = health["data_troubles"]
    yield from _of_data(troubles)
    for source in health["sources"]:
        name = source["name"]
        explained = {tag for t in troubles if t["source"] == name for tag in t["tags"]}
        if source["state"] == "down":
            cause, _, remedy = source["message"].partition("; ")  # the source may know better
            remedy = as_sentence(remedy) or "Have the network and the server checked."
            action = f"Use the plant's own settings. {remedy}"
            message = f"No data from {name}. {as_sentence(cause)}".strip()
            yield f"source:{name}", _cause("source", "high", message, action)
        elif source["message"]:
            message = f"{name} is not healthy. {as_sentence(source['message'])}"
            yield f"level:{name}", _cause("source", "low", message, f"Have {name} checked.")
        elif (count := len(source["problems"].keys() - explained)) > _sensor_faults(
            source["reactors"], snapshots
        ):
            action = "Compare the problem tags on the System page with the configuration."
            message = f"{name} has a problem with {count} {'tag' if count == 1 else 'tags'}."
            yield f"tags:{name}", _cause("tags", "low", message, action)
    for reactor, failure in health["failures"].items():
        action = "Use the plant's own settings for this reactor. Report this message."
        message = f"The model failed in one cycle. {as_sentence(failure)}"
        yield f"model:{reactor}", _cause("model", "medium", message, action, reactor)
    if health["state"] in ("disk_full", "stalled"):
        action = "Use the plant's own settings, and call whoever looks after the twin."
        yield "service", _cause("service", "high", as_sentence(health["message"]), action)
    for key, problem in health["problems"].items():
        action = _PROBLEM_ACTIONS.get(key, "Tell whoever looks after the twin.")
        kind = (
            "data" if key in ("damage", "restore") else "service"
        )  # these never pass by themselves
        yield f"problem:{key}", _cause(kind, "low", as_sentence(problem), action)
    yield from _of_database(health)


def _of_data(troubles: list[DataTrouble]) -> Iterator[tuple[str, Cause]]:
    """One alarm for each reactor, source and kind."""
    causes: dict[tuple[str, str, str], list[str]] = {}
    for trouble in troubles:
        first, *others = trouble["tags"]
        tags = f"{first}, like {len(others)} more," if others else first
        key = (trouble["reactor"], trouble["source"], trouble["kind"])
        causes.setdefault(key, []).append(as_sentence(f"the tag {tags} {trouble['cause']}"))
    for (reactor, source, kind), sentences in causes.items():
        if kind == "clock":
            lead = f"The stamps of {reactor} from {source} are not on time."
            action = "Have the controller's or the gateway's clock checked, and the link to it."
        else:
            lead = f"Samples of {reactor} from {source} are discarded."
            action = "Have the tags checked at their source. The System page lists them."
        message = " ".join([lead, *sentences[:CAUSES_SHOWN]])
        yield f"data:{reactor}:{source}:{kind}", _cause("data", "low", message, action, reactor)


def _sensor_faults(reactors: list[str], snapshots: Mapping[str, Snapshot]) -> int:
    """Each has its own alarm already, and usually explains one of the source's bad tags."""
    conditions = (
        c for name in reactors if name in snapshots for c in snapshots[name]["conditions"]
    )
    return sum(condition["kind"] == "sensor" for condition in conditions)


def _of_database(health: Health) -> Iterator[tuple[str, Cause]]:
    if not (influx := health["influx"]):
        return
    if influx["state"] == "retrying":
        action = "Have the database checked. The twin keeps the points and sends them later."
        message = f"InfluxDB takes no data. {as_sentence(influx['message'])}".strip()
        yield "influxdb:away", _cause("database", "low", message, action)
    refusal = influx["last_refusal"]
    if refusal and health["written_s"] - refusal["time_s"] < REFUSAL_STANDS_S:
        action = "Look at the refused points and their reasons on the System page."
        yield "influxdb:refused", _cause("database", "low", "InfluxDB refused points.", action)


def _cause(
    kind: str, priority: Priority, message: str, action: str, reactor: str | None = None
) -> Cause:
    return Cause(reactor=reactor, kind=kind, priority=priority, message=message, action=action)


def as_sentence(text: str) -> str:
    """A fragment from a log or a library, fit to follow a full stop."""
    text = text.strip()
    return text and text[0].upper() + text[1:] + ("" if text[-1] in ".!?" else ".")
