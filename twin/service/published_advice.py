"""Advice for the plant's control system to pick up."""

from collections.abc import Collection, Mapping
from typing import Any

from connectors.live import NOT_YET, STARTING, Offer, Part, Publisher
from twin.config import Config
from twin.store.alarms.causes import as_sentence
from twin.store.outputs.flat_plan import flat_plan
from twin.views import Snapshot

STARTING_S = 120.0  # a publisher may take this long to start, in real time (assumed)
UNITS = {"stripping": "min", "selection": "m/h", "plan": "min"}  # by subject
SELECTION_PARTS = ("settle_min", "mixed_wasting_pct_d")


def publishers_of(config: Config, identity: str) -> dict[str, Publisher]:
    """Those that the configuration asks for, by its key."""
    publishers: dict[str, Publisher] = {}
    if config.publish.mqtt:
        from connectors.mqtt.publisher import MqttPublisher

        publishers["publish.mqtt"] = MqttPublisher(config.publish.mqtt, identity)
    if config.publish.opcua:
        from connectors.opcua.publisher import OpcUaPublisher

        publishers["publish.opcua"] = OpcUaPublisher(config.publish.opcua)
    return publishers


def problem_of(publisher: Publisher, running_s: float) -> str:
    """In sentences that name the connection. Empty while it works, or is only just starting."""
    problem = publisher.problem
    if not problem or (problem == STARTING and running_s < STARTING_S):
        return ""
    cause = "It has not finished starting." if problem == STARTING else as_sentence(problem)
    return f"The twin cannot publish its advice on {publisher.place}. {cause}"


def offers_of(
    config: Config, snapshots: Mapping[str, Snapshot], cut_off: Collection[str], now_s: float
) -> list[Offer]:
    """One per reactor and subject. As on the page, advice expires while its reactor is cut off."""
    nothing = {
        "value": None,
        "final": False,
        "status": NOT_YET,
        "reason": "No advice has been issued yet.",
        "issued_s": now_s,
        "expires_s": now_s + 60 * config.service.speed,
    }
    offers = []
    for reactor in config.reactors:
        shown: Mapping[str, Any] = snapshots.get(reactor.name) or {}
        for subject, unit in UNITS.items():
            if subject == "plan" and not reactor.plan:
                continue
            advice = shown.get(subject) or {}
            fields: dict[str, Any] = {name: (advice or nothing)[name] for name in nothing}
            if advice and reactor.name in cut_off:
                fields["expires_s"] = min(fields["expires_s"], now_s)
            fields["cycle"] = shown.get("cycle_number", 0)
            if subject == "selection":
                fields["parts"] = {key: Part("number", advice.get(key)) for key in SELECTION_PARTS}
            else:
                # A controller may latch each number's final values, so older advice keeps its own.
                fields["cycle"] -= _is_of_an_earlier_cycle(advice, shown)
                fields["notes"] = {"evidence": advice.get("evidence") or "none"}
            if subject == "plan":
                fields["parts"] = flat_plan(advice.get("plan"))
            offers.append(Offer(path=(reactor.name, subject), unit=unit, **fields))
    return offers


def _is_of_an_earlier_cycle(advice: Mapping[str, Any], shown: Mapping[str, Any]) -> bool:
    return bool(advice) and shown.get("cycle_start_s") not in (None, advice.get("cycle_start_s"))
