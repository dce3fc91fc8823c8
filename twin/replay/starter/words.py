"""What the words in a tag's name say. They are English, Dutch and German."""

import re

from connectors.files.table import folded
from twin.config.signals import PHASE

_AIR = r"air|blow\w*|aerat\w*|lucht\w*|luft\w*|belucht\w*|belüft\w*|gebläse|compressor"
# The first pattern that fits wins.
_SIGNALS = {
    "maintenance": r"maint\w*|onderhoud|wartung",
    PHASE: r"(?:process?|prozess|cycle|cyclus|current|active|batch|seq|sequence)?"
    r"(?:phase|fase|step|stap|schritt|stage)|cycle ?state",
    "n2o_liquid": r"(?=.*\bn2o\b).*\b(?:liq\w*|dissolved|water|aq|opgelost)",
    "n2o_offgas": r"n2o",
    "ammonium": r"nh4n?|nh3|ammoni\w*",
    "nitrate": r"no3n?|nox|nitra+t\w*",
    "phosphate": r"po4p?|phosph\w*|fosf\w*",
    "turbidity": r"turb(?:id\w*)?|troebel\w*|trübung|ntu|fnu",
    "temperature": r"temp\w*|^t$",
    "airflow": rf"airflow|qair|lucht\w*|(?=.*\b(?:{_AIR})\b).*\b(?:flow\w*|q|mfc|debiet|scfm)",
    "oxygen": r"do|o2|oxygen|zuurstof|sauerstoff",
    "blanket": r"blanket|sludge level|slibspiegel|slibdeken|schlammspiegel",
    "solids": r"tss|mlss|solids|drogestof",
    "buffer": r"buffer",
    "level": r"level|niveau|lvl",
    "selection_pressure": r"selection\w*|selectie\w*",
    "mixed_wasting": r"mixed wast\w*",
    "flow": r"(?:in)?flow(?:rate)?|debiet|durchfluss|qin|q",
}
_PHASES = {
    "feed": r"feed\w*|fill\w*|vull?\w*|voed\w*|füll\w*",
    "strip": r"strip\w*|degas\w*|ontgas\w*",
    "anoxic": r"anox\w*|denit\w*",
    "drain": r"drain\w*|lower\w*|(?:niveau)?verlag\w*|aflaat|aflaten|absenk\w*",
    "react": r"react(?!or)\w*|aerat\w*|aerob\w*|belucht\w*|belüft\w*|mix\w*",
    "settle": r"settl\w*|bezink\w*|absetz\w*|sediment\w*|draw|decant\w*",
    "waste": r"wast\w*|spui\w*|discharge",
    "idle": r"idle|wait\w*|wacht\w*|rust|pause|standby",
}
_EQUIPMENT = {
    "feed": r"infl\w*|inlet|input|media|sewage|toevoer\w*|aanvoer\w*|zulauf\w*",
    "react": rf"{_AIR}|stirr\w*|agitat\w*|meng\w*|roer\w*|rühr\w*",
}
_DRAWING = r"draw|decant\w*"
_NOT_A_MEASUREMENT = (
    r"sp|set ?point|target|soll\w*|streef\w*|gewenste?|slope|alarm|limit|grenz\w*|grens\w*"
    r"|control|speed|valve|running|total(?:i[sz]er)"
)
_NOT_A_SWITCH = r"alarm|fault|fail\w*|trip\w*|storing|störung|auto|manual|enabled?|ready|closed"
_STATUS = r"status|state|quality|flag|qc|valid\w*|error|code|fault|kwaliteit|storing"
_ELSEWHERE = r"infl\w*|sewage|effl\w*|perm(?:eate)?|outdoor|ambient"
_AT_HOME_ELSEWHERE = ("turbidity", "flow", "buffer")
_NO_FEED = (
    r"n 2|co2|o2|ch 4|nitrogen|argon|\w*gas|mass flow|mfc|sccm|slpm|perm(?:eate)?|ras|was|return"
    r"|retour\w*|recirc\w*|recycle|sludge|slib\w*|wast\w*|dos\w+|acid|base|polymer|methanol"
)
_FEED = r"feed\w*|infl\w*|in|qin|inlet|sewage|toevoer\w*|aanvoer\w*|zulauf\w*"
_FORMULA = r"n2o|nh[34]n?|no3n?|po4p?|c?o2"
_REACTOR = re.compile(r"\b(?:r|reactor|nereda|sbr|bio|ab|tank|basin|line|lijn) (\d{1,2})\b")
_ANY_NUMBER = re.compile(r"\b([1-9]\d?)\b")
_STEP = re.compile(rf"\b(?:{_SIGNALS[PHASE]}) (\d{{1,2}})\b")
_NUMBERED_UNIT = re.compile(r"([^\W\d]+) \d{1,2}\b")


def signal_named(tag: str) -> str | None:
    """The signal that a tag's name speaks of, unless it is another thing of that name."""
    words = spaced(tag)
    signal = _first_fit(_SIGNALS, words)
    if signal == PHASE:
        return signal
    misplaced = signal not in (*_AT_HOME_ELSEWHERE, "temperature") and _has(_ELSEWHERE, words)
    other_stream = signal == "flow" and _has(_NO_FEED, words)
    return None if misplaced or other_stream or _has(_NOT_A_MEASUREMENT, words) else signal


def phase_named(text: str) -> str | None:
    """The phase that a word or a tag's name speaks of."""
    return _first_fit(_PHASES, spaced(text))


def phase_of_switch(tag: str) -> str | None:
    """The phase in which a flag, or the pump, valve, mixer or blower of this name, is on."""
    words = spaced(tag)
    return None if _has(_NOT_A_SWITCH, words) else phase_named(tag) or _first_fit(_EQUIPMENT, words)


def says_drawing(tag: str) -> bool:
    """Whether it is on while effluent is drawn, which is only the end of settling."""
    return _has(_DRAWING, spaced(tag))


def says_status(tag: str) -> bool:
    """Whether it may be a probe's status. An s::can file has these wholly in brackets."""
    return _has(_STATUS, spaced(tag)) or (tag.startswith("[") and tag.endswith("]"))


def says_feed(tag: str) -> bool:
    """Whether it belongs to the water that comes in."""
    return _has(_FEED, spaced(tag))


def step_number(tag: str) -> int | None:
    """The 2 of `bio_1_phase_2`."""
    return int(found[1]) if (found := _STEP.search(spaced(tag))) else None


def reactor_number(tag: str, *, certain: bool, is_flag: bool = False) -> int | None:
    """A number after a word for a reactor; unless it must be `certain`, any small number."""
    words = _STEP.sub("", spaced(tag)) if is_flag else spaced(tag)
    found = _REACTOR.search(words) or (None if certain else _ANY_NUMBER.search(words))
    return int(found[1]) if found else None


def unit_named(tag: str) -> str | None:
    """The kind of tank that a name begins with: the `mbr` of `mbr_1_level`."""
    found = _NUMBERED_UNIT.match(spaced(tag))
    return found[1] if found and not _first_fit(_SIGNALS, found[1]) else None


def spaced(tag: str) -> str:
    """Lower-case words, with digits set apart except in chemical formulae."""
    return " ".join(re.findall(rf"(?:{_FORMULA})(?![^\W\d_])|[^\W\d_]+|\d+", folded(tag[:300])))


def _has(pattern: str, words: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words))


def _first_fit(patterns: dict[str, str], words: str) -> str | None:
    return next((name for name, pattern in patterns.items() if _has(pattern, words)), None)
