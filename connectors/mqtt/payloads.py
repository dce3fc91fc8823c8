"""Plain and JSON payloads. Whatever the bytes, the outcome is a reading or Unusable."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from connectors.beside import ROLE_WORDS, quality_of, role_of, verdict
from connectors.inbox import Reading
from connectors.mqtt.marks import Mark, marks_around, own_part
from connectors.mqtt.paths import Found, Shape, find, last_key, nearest
from connectors.mqtt.settings import MqttSettings
from connectors.samples import Quality
from connectors.values import Unusable

MIN_EPOCH_S = 1e9  # anything smaller counts from a device's start, or is no time at all
MAX_EPOCH_S = 1e11  # anything larger counts in thousandths, millionths or billionths
YEAR_S = 365 * 86_400.0
_DECIMAL_COMMA = re.compile(
    r"\s*[+-]?(?:\d+|\d{1,3}(?:\.\d{3})+),\d+(?:[eE][+-]?\d+)?\s*", re.ASCII
)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", re.ASCII)
_TIME_WORDS = ROLE_WORDS["time"].split()  # the likeliest first


class PayloadReader:
    """One tag's readings from the messages of its topic. It outlasts a connection."""

    def __init__(
        self, tag: str, path: str | None, settings: MqttSettings, others: Collection[str] = ()
    ) -> None:
        """`others` holds the paths of the topic's other tags."""
        self.tag, self.path, self._settings = tag, path, settings
        self._own = last_key((path or "").removesuffix(f".{settings.value_path}"))
        self._signals = {last_key(each) for each in (path or "", settings.value_path, *others)}
        keys = (
            ["quality_path"] if settings.timestamps == "arrival" else ["time_path", "quality_path"]
        )
        self._unmatched = [
            key for key in keys if key in settings.model_fields_set and getattr(settings, key)
        ]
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
        untimed = [r for r in readings if isinstance(r, Reading) and r.stamp_s is None]
        if len(untimed) > 1 and self._settings.timestamps != "arrival":
            remark = "one message holds several of its values without a time; check time_path"
            return [
                r._replace(remark=r.remark or remark) if isinstance(r, Reading) else r
                for r in readings
            ]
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
        around, remarks = list(marks_around(found, self._own, self._signals)), list[str]()
        quality, note = self._quality(found, document, around, remarks)
        stamp_s = None
        if settings.timestamps != "arrival" and settings.time_path:
            stamp_s = self._time(found, document, around, remarks, arrived_s)
        if paths := " and ".join(f"{key} = {getattr(settings, key)!r}" for key in self._unmatched):
            remarks.insert(0, f"nothing in its messages matches {paths}; correct that key")
        value = self._number(found.value)
        return Reading(self.tag, value, stamp_s, quality, note, "; ".join(remarks))

    def _quality(
        self, found: Found, document: object, around: list[list[Mark]], remarks: list[str]
    ) -> tuple[Quality, str]:
        """As configured, or else the worst that the nearest object with a clear mark says."""
        numbering = self._settings.quality_codes
        if not self._settings.quality_path:
            return Quality.GOOD, ""
        if (code := self._configured(found, document, "quality_path")) is not None:
            key = last_key(self._settings.quality_path)
            role = role_of(key, self._own)  # true is bad under `error`, and 1 is good under `valid`
            said = verdict(key, role, code, numbering) if role in ("sound", "faulty") else None
            quality = quality_of(code, numbering) if said is None else said
            return quality, f"{code!r:.40}" if quality else ""
        for marks in around:
            judged = [
                (verdict(mark.key, mark.role, mark.content, numbering), mark)
                for mark in marks
                if mark.role and mark.role != "time"
            ]
            if clear := [(said, mark) for said, mark in judged if said is not None]:
                quality, mark = max(clear, key=lambda pair: pair[0])
                note = f"its messages say {mark.content!r:.40} under {mark.path!r}; if that is "
                note += "not its quality, set quality_path, and check quality_codes"
                return quality, note if quality else ""
            remarks += [_unused(mark, "quality") for _, mark in judged]
        return Quality.GOOD, ""

    def _time(
        self,
        found: Found,
        document: object,
        around: list[list[Mark]],
        remarks: list[str],
        arrived_s: float,
    ) -> float | None:
        """As configured, or else the nearest that is a time by its key and by its form."""
        settings = self._settings
        if (stamp := self._configured(found, document, "time_path")) is not None:
            return _seconds(stamp, settings, arrived_s)
        for marks in around:
            times = sorted((mark for mark in marks if mark.role == "time"), key=_likelihood)
            for mark in () if "time_path" in settings.model_fields_set else times:
                if mark.path == settings.time_path:
                    return _seconds(mark.content, settings, arrived_s)
                with suppress(Unusable):
                    if (stamp_s := _seconds(mark.content, settings, arrived_s)) >= MIN_EPOCH_S:
                        return stamp_s
            times += [m for m in marks if not m.role and _looks_like_time(m.content, arrived_s)]
            remarks += [_unused(mark, "time") for mark in times]
        return None

    def _configured(self, found: Found, document: object, key: str) -> object:
        if key not in self._settings.model_fields_set:
            return None
        near = nearest(found, document, getattr(self._settings, key))
        if near and key in self._unmatched:  # once is enough: some send a quality only when bad
            self._unmatched.remove(key)
        return own_part(near.value, self._own) if near else None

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


def _unused(mark: Mark, what: str) -> str:
    return (
        f"{mark.path!r:.60} in its messages is not used; if that is its {what}, set "
        f'{what}_path = {mark.path!r:.60}, and if not, {what}_path = ""'
    )


def _likelihood(mark: Mark) -> tuple[bool, int]:
    name = mark.key.casefold().replace("_", "")
    return not mark.is_own, _TIME_WORDS.index(name) if name in _TIME_WORDS else len(_TIME_WORDS)


def _looks_like_time(content: object, arrived_s: float) -> bool:
    """ISO 8601, or a Unix time within a year of now."""
    if isinstance(content, str):
        return bool(_ISO_TIME.match(content))
    if not isinstance(content, int | float) or content < MIN_EPOCH_S:
        return False
    return any(abs(content / scale - arrived_s) < YEAR_S for scale in (1, 1e3, 1e6, 1e9))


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
