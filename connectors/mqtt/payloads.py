"""Plain and JSON payloads. Whatever the bytes, the outcome is a reading or Unusable."""

import json
import re
from datetime import datetime
from itertools import accumulate
from zoneinfo import ZoneInfo

from connectors.inbox import Reading
from connectors.mqtt.settings import MqttSettings
from connectors.samples import Quality
from connectors.values import Unusable

MAX_DEPTH = 32
MAX_EPOCH_S = 1e11  # anything larger counts in thousandths, millionths or billionths
ABSENT = object()
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|([][{}])', re.S)


def parse(payload: bytes) -> object:
    """The JSON in a payload, or else its text."""
    try:
        text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
        if not text.startswith(("{", "[", '"')):
            return None if text == "null" else text
        if text.count("{") + text.count("[") > MAX_DEPTH and _depth(text) > MAX_DEPTH:
            raise Unusable("too_deep", f"sends JSON nested more than {MAX_DEPTH} deep")
        return json.loads(text)
    except ValueError:
        raise Unusable("malformed", "sends something that is not UTF-8 text or JSON") from None


def reading_from(
    document: object, tag: str, path: str | None, settings: MqttSettings, arrived_s: float
) -> Reading | None:
    """None if the tag has its own path and this message does not mention it."""
    if path is None and not isinstance(document, dict | list):
        return Reading(tag, document, None)
    raw = _find(document, path or settings.value_path)
    if raw is ABSENT and path:
        return None
    if raw is ABSENT:
        raise Unusable("malformed", f"sends JSON without {settings.value_path!r}; set value_path")
    stamp, code = _find(document, settings.time_path), _find(document, settings.quality_path)
    if path and isinstance(raw, dict):  # a value with its own time and quality
        stamp = _find(raw, settings.time_path, stamp)
        code = _find(raw, settings.quality_path, code)
        raw = _find(raw, settings.value_path, raw)
    quality = Quality.GOOD if code in (ABSENT, None) else quality_of(code, settings.quality_codes)
    stamp_s = None if stamp in (ABSENT, None) else _seconds(stamp, settings.timezone, arrived_s)
    return Reading(tag, raw, stamp_s, quality, f"{code!r:.40}" if quality else "")


def quality_of(code: object, numbering: str) -> Quality:
    """From a word, a truth value or a status code. What is not understood is bad."""
    if isinstance(code, bool):
        good, uncertain = code, False
    elif isinstance(code, int) and numbering == "opc-ua":
        good, uncertain = code >> 30 == 0, code >> 30 == 1
    elif isinstance(code, int):
        good, uncertain = code >> 6 == 3, code >> 6 == 1
    else:
        word = code.lower() if isinstance(code, str) else ""
        good, uncertain = word.startswith(("good", "ok")), word.startswith("uncertain")
    return Quality.GOOD if good else Quality.UNCERTAIN if uncertain else Quality.BAD


def _depth(text: str) -> int:
    brackets = filter(None, _STRING_OR_BRACKET.findall(text))
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _find(document: object, path: str, default: object = ABSENT) -> object:
    """Follow keys and list positions, joined by dots. A key may hold dots itself."""
    if isinstance(document, dict) and path in document:
        return document[path]
    key, dot, rest = path.partition(".")
    if isinstance(document, dict) and key in document:
        inner = document[key]
    elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
        inner = document[int(key)]
    else:
        return default
    return _find(inner, rest, default) if dot else inner


def _seconds(stamp: object, zone: str | None, arrived_s: float) -> float:
    if isinstance(stamp, str) and re.fullmatch(r"\d{9,19}(\.\d+)?", stamp):
        stamp = float(stamp)
    if isinstance(stamp, int | float) and not isinstance(stamp, bool) and abs(stamp) < 1e20:
        divisor = next(d for d in (1, 1e3, 1e6, 1e9) if stamp / d <= MAX_EPOCH_S)
        return stamp / divisor
    try:
        moment = datetime.fromisoformat(stamp if isinstance(stamp, str) else "")
        if moment.tzinfo:
            return moment.timestamp()
        if zone:  # of the hour that autumn repeats, take the nearer
            both = (moment.replace(tzinfo=ZoneInfo(zone), fold=f).timestamp() for f in (0, 1))
            return min(both, key=lambda stamp_s: abs(stamp_s - arrived_s))
    except (ValueError, OverflowError):
        raise Unusable("malformed", "sends a time that is not ISO 8601 or Unix time") from None
    raise Unusable("malformed", "sends times without an offset; set the source's timezone")
