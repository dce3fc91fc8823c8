"""Guessing from a tag's name what it measures, and in which reactor."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from connectors.files.summary import TagSummary
from connectors.files.table import folded
from twin.config.signals import PHASE

# The first pattern that fits wins. Words are English, Dutch and German.
_SIGNAL_WORDS = {
    "maintenance": r"maint\w*|onderhoud|wartung",
    PHASE: r"phase|fase|step|stap|schritt|stage|cycle state",
    "n2o_liquid": r"(?=.*\bn2o\b).*\b(?:liq\w*|dissolved|water|aq|opgelost)",
    "n2o_offgas": r"n2o",
    "ammonium": r"nh4n?|nh3|ammoni\w*",
    "nitrate": r"no3n?|nox|nitra+t\w*",
    "phosphate": r"po4p?|phosph\w*|fosf\w*",
    "turbidity": r"turb(?:id\w*)?|troebel\w*|trübung|ntu|fnu",
    "temperature": r"temp\w*|^t$",
    "oxygen": r"do|o2|oxygen|zuurstof|sauerstoff",
    "solids": r"tss|mlss|solids|drogestof",
    "buffer": r"buffer",
    "level": r"level|niveau|lvl",
    "selection_pressure": r"selection\w*|selectie\w*",
    "mixed_wasting": r"mixed wast\w*",
    "airflow": r"airflow|qair|lucht\w*|(?=.*\b(?:air|blower)\b).*\b(?:flow|q)",
    "flow": r"flow|debiet|durchfluss|qin|q",
}
_PHASE_WORDS = {
    "feed": r"feed\w*|fill\w*|vull?\w*|voed\w*|füll\w*",
    "strip": r"strip\w*|degas\w*|ontgas\w*",
    "react": r"react(?!or)\w*|aerat\w*|belucht\w*|belüft\w*|anox\w*|mix\w*|denit\w*",
    "settle": r"settl\w*|bezink\w*|absetz\w*|sediment\w*|draw|decant\w*",
    "waste": r"wast\w*|spui\w*|discharge",
    "idle": r"idle|wait\w*|wacht\w*|rust|pause|standby",
}
_NOT_A_MEASUREMENT = r"sp|setpoint|slope|alarm|limit|control|speed|valve|running"
_ELSEWHERE = r"infl\w*|sewage|effl\w*|permeate|outdoor"
_AT_HOME_ELSEWHERE = ("turbidity", "flow", "buffer", "temperature")
_FORMULA = r"n2o|nh[34]n?|no3n?|po4p?|c?o2"
_REACTOR = re.compile(r"\b(?:r|reactor|nereda|sbr|bio|ab|tank|basin|line|lijn) (\d{1,2})\b")
_ANY_NUMBER = re.compile(r"\b([1-9]\d?)\b")


@dataclass(slots=True)
class Candidates:
    """One reactor's tags, the likeliest first."""

    signals: dict[str, list[str]] = field(default_factory=dict)
    flags: dict[str, list[str]] = field(default_factory=dict)


def recognise(tags: Mapping[str, TagSummary]) -> dict[str, Candidates]:
    """By reactor name. A tag without a reactor's number serves them all."""
    signals = {tag: signal for tag, summary in tags.items() if (signal := _signal(tag, summary))}
    flags = {
        tag: phase
        for tag, summary in tags.items()
        if signals.get(tag, PHASE) == PHASE and _is_flag(summary) and (phase := phase_named(tag))
    }
    signals = {tag: signal for tag, signal in signals.items() if tag not in flags}
    leading = [tag for tag, signal in signals.items() if signal == PHASE] or list(flags)
    numbers = {_number(tag, _REACTOR) for tag in leading or signals} - {None}
    numbers = numbers or {_number(tag, _ANY_NUMBER) for tag in leading if len(leading) > 1} - {None}
    reactors = {}
    for number in sorted(filter(None, numbers)) or [1]:
        found = reactors[f"R{number}"] = Candidates()
        for meanings, chosen in ((signals, found.signals), (flags, found.flags)):
            owners = {tag: _number(tag, _REACTOR) or _number(tag, _ANY_NUMBER) for tag in meanings}
            for tag in sorted(meanings, key=lambda tag: owners[tag] != number):
                if owners[tag] == number or owners[tag] not in numbers:
                    chosen.setdefault(meanings[tag], []).append(tag)
    return reactors


def phase_named(text: str) -> str | None:
    """The phase that a word or a tag's name speaks of."""
    return _first_fit(_PHASE_WORDS, _spaced(text))


def _signal(tag: str, summary: TagSummary) -> str | None:
    words = _spaced(tag)
    signal = _first_fit(_SIGNAL_WORDS, words)
    if signal == PHASE:
        return signal if summary.codes else None
    misplaced = signal not in _AT_HOME_ELSEWHERE and _has(_ELSEWHERE, words)
    return None if misplaced or not summary.count or _has(_NOT_A_MEASUREMENT, words) else signal


def _is_flag(summary: TagSummary) -> bool:
    return bool(summary.codes) and set(summary.codes or ()) <= {0.0, 1.0}


def _spaced(tag: str) -> str:
    """Lower-case words, with digits set apart except in chemical formulae."""
    return " ".join(re.findall(rf"(?:{_FORMULA})(?![^\W\d_])|[^\W\d_]+|\d+", folded(tag[:300])))


def _has(pattern: str, words: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words))


def _first_fit(patterns: dict[str, str], words: str) -> str | None:
    return next((name for name, pattern in patterns.items() if _has(pattern, words)), None)


def _number(tag: str, pattern: re.Pattern[str]) -> int | None:
    return int(found[1]) if (found := pattern.search(_spaced(tag))) else None
