"""What stands beside a value, in a message or in a database's row: its quality and its time."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from connectors.samples import Quality

# What a key is about, by the last word of its name.
Role = Literal["quality", "status", "sound", "faulty", "time"]
ROLE_WORDS: dict[Role, str] = {
    "quality": "quality qualities qualitycode qualityid statuscode kwaliteit qualitaet",
    "status": "q qc qual qos status state stat health validity condition flag flags alarm "
    "statustext errorcode errcode maintenance calibrating calibration simulated",
    "sound": "valid good ok healthy online connected available",
    "faulty": "error errors err fault faulty failed failure bad invalid stale offline",
    "time": "sourcetimestamp sourcetime time timestamp timestamps datetime ts epoch t",
}
_ROLES = {word: role for role, words in ROLE_WORDS.items() for word in words.split()}
# Words that may stand before or after those, and name nothing else than the value.
_GENERAL = frozenset(
    {"is", "has", "sensor", "probe", "device", "data", "signal", "value", "val", "tag", "opc"}
    | {"ua", "da", "measurement", "sample", "reading", "utc", "unix", "iso", "ms", "s"}
)
_WORD = re.compile(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|[^\W_]+")
_GOOD = re.compile(r"good.*|ok|okay|true|valid|normal|healthy|online|connected|success|no.?error")
_UNCERTAIN = re.compile(r"uncertain.*|questionable|suspect|doubtful")
_BAD = re.compile(
    r"bad.*|(.*[^a-z])?(err(or)?|fail(ed|ure)?|fault[ys]?|invalid|stale|offline|timeout|unavailable"
    r"|disconnected|not.?(ok|good|valid|connected|available)|nok|(over|under|out.?of).?range)"
    r"([^a-z].*)?"
)
_NO_FAULT = re.compile(r"|0|false|null|none|ok|no|no.?(errors?|faults?)")
_CODE = re.compile(r"(\d{1,10}|0x[\da-f]{1,8})|.*\((0x[\da-f]{1,8})\)", re.ASCII)
# In a quality that is an object. Words come first, because they need no numbering.
_QUALITY_KEYS = ("symbol", "name", "text", "isgood", "good", "status", "quality", "code", "value")


@lru_cache(maxsize=4096)
def role_of(key: str, own: str = "") -> Role | None:
    """What a key tells of the value named `own`: `nh4Status` is of nh4, and `pumpStatus` is not."""
    words, own_words = _words(key), _words(own)
    if own_words and words[: len(own_words)] == own_words:
        words = words[len(own_words) :]
    elif own_words and words[-len(own_words) :] == own_words:
        words = words[: -len(own_words)]
    return _ROLES.get("".join(word for word in words if word not in _GENERAL))


def verdict(key: str, role: Role, mark: object, numbering: str) -> Quality | None:
    """What a mark under a key that nobody has set says. None if that is not beyond doubt."""
    if role == "quality":
        return quality_of(mark, "opc-ua" if "statuscode" in "".join(_words(key)) else numbering)
    mark = plain_code(mark)
    if role == "faulty":
        is_clear = _NO_FAULT.fullmatch(mark) if isinstance(mark, str) else not mark
        return Quality.GOOD if is_clear else Quality.BAD
    if role == "sound" or (isinstance(mark, bool) and key.casefold() in ("q", "qual")):
        if mark in (1, "true", "yes"):
            return Quality.GOOD
        if mark in (0, "false", "no"):
            return Quality.BAD
    # A number under `q` may be a flow, and a `state` of "stopped" may be that of a pump.
    words = ((_GOOD, Quality.GOOD), (_UNCERTAIN, Quality.UNCERTAIN), (_BAD, Quality.BAD))
    text = mark[:200] if isinstance(mark, str) else ""
    return next((quality for word, quality in words if word.fullmatch(text)), None)


def quality_of(code: object, numbering: str) -> Quality:
    """From a word, a truth value, a status code or an object with one. Anything else is bad."""
    if code == {}:  # how OPC UA's own JSON says good
        return Quality.GOOD
    code = plain_code(code)
    if isinstance(code, bool):
        good, uncertain = code, False
    elif isinstance(code, int) and numbering == "opc-ua":
        good, uncertain = code >> 30 == 0, code >> 30 == 1
    elif isinstance(code, int):
        good, uncertain = code >> 6 == 3, code >> 6 == 1
    else:
        word = code if isinstance(code, str) else ""
        good = word.startswith("ok") or bool(_GOOD.fullmatch(word))
        uncertain = bool(_UNCERTAIN.fullmatch(word))
    return Quality.GOOD if good else Quality.UNCERTAIN if uncertain else Quality.BAD


def plain_code(code: object) -> object:
    """A number, a truth value or a lower-case word, where the code can be read as one."""
    if isinstance(code, Mapping):
        keys = {key.casefold().replace("_", ""): value for key, value in code.items()}
        code = next((keys[key] for key in _QUALITY_KEYS if keys.get(key) is not None), code)
    if isinstance(code, str):
        code = code.strip().lower()
        if not (number := _CODE.fullmatch(code)):
            return code
        if number[2]:  # an OPC UA status in words and as a number, as Telegraf writes it
            return ("good", "uncertain", "bad", "bad")[int(number[2], 16) >> 30]
        return int(code, 16 if "x" in code else 10)
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _words(key: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(key)]
