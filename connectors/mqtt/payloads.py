"""Plain and JSON payloads. Whatever the bytes, the outcome is a reading or Unusable."""

import json
import re
from contextlib import suppress
from datetime import datetime
from itertools import accumulate
from zoneinfo import ZoneInfo

from connectors.inbox import Reading
from connectors.mqtt.paths import Found, Shape, find, nearest
from connectors.mqtt.settings import MqttSettings
from connectors.samples import Quality
from connectors.values import Unusable

MAX_DEPTH = 32
MAX_EPOCH_S = 1e11  # anything larger counts in thousandths, millionths or billionths
_DECIMAL_COMMA = re.compile(
    r"\s*[+-]?(?:\d+|\d{1,3}(?:\.\d{3})+),\d+(?:[eE][+-]?\d+)?\s*", re.ASCII
)
# In a quality that is an object. Words come first, because they need no numbering.
_QUALITY_KEYS = ("symbol", "name", "text", "isgood", "good", "status", "quality", "code", "value")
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


class PayloadReader:
    """One tag's readings from the messages of its topic. It outlasts a connection."""

    def __init__(self, tag: str, path: str | None, settings: MqttSettings) -> None:
        self.tag, self.path, self._settings = tag, path, settings
        keys = (
            ["quality_path"] if settings.timestamps == "arrival" else ["time_path", "quality_path"]
        )
        self._unmatched = [key for key in keys if key in settings.model_fields_set]
        self._shapes: tuple[Shape, ...] | None = None  # as in the first message
        self._has_grown = False

    def read(self, document: object, arrived_s: float) -> list[Reading | Unusable]:
        """In the message's order. Empty if this message does not hold the tag's path."""
        if self.path is None and not isinstance(document, dict | list):
            return [Reading(self.tag, self._number(document), None)]
        readings: list[Reading | Unusable] = []
        for place in find(Found(document), self.path or ""):
            for found in self._values(place):
                try:
                    readings.append(self._reading(found, document, arrived_s))
                except Unusable as error:
                    readings.append(error)
        return readings

    def _values(self, place: Found) -> list[Found]:
        if not isinstance(place.value, dict | list):
            return [place]
        if (values := list(find(place, self._settings.value_path))) or place.value == []:
            return values
        problem = f"sends JSON without {self._settings.value_path!r}; set value_path"
        return [Found(Unusable("malformed", problem))]

    def _reading(self, found: Found, document: object, arrived_s: float) -> Reading:
        settings = self._settings
        if isinstance(found.value, Unusable):
            raise found.value
        self._check_shapes(found.shapes)
        code, stamp_s = self._beside(found, document, "quality_path"), None
        quality = Quality.GOOD if code is None else quality_of(code, settings.quality_codes)
        if settings.timestamps != "arrival":
            stamp = self._beside(found, document, "time_path")
            stamp_s = None if stamp is None else _seconds(stamp, settings, arrived_s)
        paths = " and ".join(f"{key} = {getattr(settings, key)!r}" for key in self._unmatched)
        remark = f"nothing in its messages matches {paths}; correct that key" if paths else ""
        note = f"{code!r:.40}" if quality else ""
        if code is None and (key := _unread_bad_quality(found, settings)):
            quality, note = Quality.BAD, f"its messages say so under {key!r}"
            note += f"; set quality_path = {key!r}, and check quality_codes"
        return Reading(self.tag, self._number(found.value), stamp_s, quality, note, remark)

    def _beside(self, found: Found, document: object, key: str) -> object:
        near = nearest(found, document, getattr(self._settings, key))
        if near and key in self._unmatched:  # once is enough: some send a quality only when bad
            self._unmatched.remove(key)
        return near.value if near else None

    def _check_shapes(self, shapes: tuple[Shape, ...]) -> None:
        """A position means one signal only for as long as its list stays the same."""
        first = self._shapes = shapes if self._shapes is None else self._shapes
        # After a longer list, not even the first one is known to have been whole.
        self._has_grown |= any(now[0] > then[0] for now, then in zip(shapes, first, strict=False))
        if shapes != first or self._has_grown:
            remedy = "choose the entry by a key, as in values[id=NH4]"
            raise Unusable("list_changed", f"is a position in a list that changes; {remedy}")

    def _number(self, raw: object) -> object:
        if not (isinstance(raw, str) and _DECIMAL_COMMA.fullmatch(raw)):
            return raw
        if self._settings.decimal_comma:
            return raw.replace(".", "").replace(",", ".")
        problem = f"sends the text {raw[:40]!r}; if that is a number, set decimal_comma = true"
        return Unusable("text_in_number", problem)


def quality_of(code: object, numbering: str) -> Quality:
    """From a word, a truth value, a status code or an object with one. Anything else is bad."""
    if isinstance(code, dict):
        plain = {key.casefold().replace("_", ""): value for key, value in code.items()}
        if not plain:  # how OPC UA's own JSON says good
            return Quality.GOOD
        code = next((plain[key] for key in _QUALITY_KEYS if plain.get(key) is not None), None)
    if isinstance(code, str):
        code = code.strip().lower()
        if re.fullmatch(r"\d{1,10}|0x[\da-f]{1,8}", code, re.ASCII):
            code = int(code, 16 if "x" in code else 10)
    elif isinstance(code, float) and code.is_integer():
        code = int(code)
    if isinstance(code, bool):
        good, uncertain = code, False
    elif isinstance(code, int) and numbering == "opc-ua":
        good, uncertain = code >> 30 == 0, code >> 30 == 1
    elif isinstance(code, int):
        good, uncertain = code >> 6 == 3, code >> 6 == 1
    else:
        word = code if isinstance(code, str) else ""
        good, uncertain = word.startswith(("good", "ok", "true")), word.startswith("uncertain")
    return Quality.GOOD if good else Quality.UNCERTAIN if uncertain else Quality.BAD


def _unread_bad_quality(found: Found, settings: MqttSettings) -> str | None:
    """The nearest key around a value that looks like its quality, if it says bad."""
    for holder in found.around:
        for key, code in holder.items() if isinstance(holder, dict) else ():
            name = key.casefold().replace("_", "")
            numbering = "opc-ua" if name == "statuscode" else settings.quality_codes
            if code is not None and _looks_like_quality(name, code):
                return str(key) if quality_of(code, numbering) is Quality.BAD else None
    return None


def _looks_like_quality(name: str, code: object) -> bool:
    """A number under `q` may be a flow, and a `status` may be that of a pump."""
    if isinstance(code, str) and name in ("q", "qual", "status"):
        return code.strip().casefold().startswith(("good", "uncertain", "bad"))
    if isinstance(code, bool) and name in ("q", "qual", "valid", "isvalid", "good", "isgood"):
        return True
    return name in ("quality", "statuscode")


def _depth(text: str) -> int:
    brackets = filter(None, _STRING_OR_BRACKET.findall(text))
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _seconds(stamp: object, settings: MqttSettings, arrived_s: float) -> float:
    text, form = stamp if isinstance(stamp, str) else "", settings.time_format
    if not form and re.fullmatch(r"\d{9,19}(\.\d+)?", text):
        stamp = float(text)
    if isinstance(stamp, int | float) and not isinstance(stamp, bool) and abs(stamp) < 1e20:
        divisor = next(d for d in (1, 1e3, 1e6, 1e9) if stamp / d <= MAX_EPOCH_S)
        return stamp / divisor
    try:
        moment = _moment(text, form)
        if moment.tzinfo:
            return moment.timestamp()
        if zone := settings.timezone:  # of the hour that autumn repeats, take the nearer
            both = (moment.replace(tzinfo=ZoneInfo(zone), fold=f).timestamp() for f in (0, 1))
            return min(both, key=lambda stamp_s: abs(stamp_s - arrived_s))
    except (ValueError, OverflowError):
        expected = (
            f"as in time_format = {form!r}" if form else "ISO 8601 or Unix time; set time_format"
        )
        raise Unusable("malformed", f"sends a time that is not {expected}") from None
    raise Unusable("malformed", "sends times without an offset; set the source's timezone")


def _moment(text: str, form: str | None) -> datetime:
    if form:
        with suppress(ValueError):  # one broker may carry gateways of several makes
            return datetime.strptime(text, form)  # noqa: DTZ007
    return datetime.fromisoformat(text)
