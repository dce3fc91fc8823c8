"""What column names mean, and which of a file's tags is the one that was asked for."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from connectors.errors import InputError
from connectors.files.table import folded


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TAG_NUMBER = _words(
    "tagid tagindex tagno tagnr pointid sensorid signalid variableid valueid channelid itemid"
)
TAG = TAG_NUMBER | _words(
    "tag tagname tagpath signal signaal varname variable name parameter sensor point "
    "pointname pipoint field channel item metric nodeid topic series naam"
)
PLACE = _words("reactor tank basin line station location site plant")
VALUE = _words("value varvalue val valuey reading waarde wert messwert valeur valor")
UNIT = _words("unit units uom engunits eenheid einheit unité unidad")
QUALITY = _words(
    "quality validity valid status statuscode opcquality kwaliteit qualität qualitaet qualité "
    "calidad qualitycode qualityflag qcflag qual qc dataquality dataintegrity isgood isvalid"
)
_ROLES = {
    "value": VALUE | _words("pv processvalue avg average mean"),
    "quality": QUALITY | _words("flag q"),
    "time": _words("time timestamp datetime date ts tijd datum zeit zeitstempel sourcetime"),
}
_BETWEEN_WORDS = re.compile(r"[\W_]+|(?<=[a-z\d])(?=[A-Z][a-z])")
_STATE = re.compile(
    r"(.*?)(?:ok|good|bad|err(?:or)?|fault|fail|state|sts|stat(?:us)?|storing|störung|fehler)\d*"
)
_QUALIFYING = re.compile(r"qualit|kwalit|valid|timezone|utcoffset|^(?:tz|flags?)$|millitm|millisec")
_TIME_LIKE = re.compile(
    r"time|dat(?:e|um|age)|stamp|tijd|zeit|epoch|unix|^(?:ts?|heure|fecha|hora)$"
)
_ELAPSED = re.compile(
    r"elapsed|run ?time|duration|[(\[_ ](?:m?s|sec\w*|min\w*|h|hrs?|hours)[)\]]?$"
)
# Columns of words that are no tags.
WORDY = re.compile(r"(?i)phase|fase|step|stap|schritt|state|stage|mode|remark|comment|note|opmerk")

_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_BRACKETED = re.compile(r"(.*?\S)\s*(?:\(([^()]{1,24})\)|\[([^\[\]]{1,24})\])")
_UNIT = re.compile(
    r"[\w°µ .-]{1,12}/[\w .()-]{1,12}|.{0,8}[%°].{0,8}|deg ?[cf]|pp[mb]v?|[nf][tn]u|[cm]?m|m3|ft|in"
    r"|gal|gpm|mgd|scfm|[cfk]|kw|m?bar|k?pa|mv|ma|hz|ph|min|-"
)
_IN_BRACKETS = re.compile(r"\(([^()]{1,24})\)|\[([^\[\]]{1,24})\]")
# Without brackets, only what can be nothing else counts as a unit.
_UNIT_AT_END = re.compile(
    r"(?<=[ _,.])(?:(?P<top>[mµμu]?g|kg|n?m[3³]|l)[/_ ]?(?P<per>(?<=g)l"
    r"|(?<=[/_ ])(?:l|m[3³]|s|min|d)"
    r"|(?<=[3³/_ ])hr?)|mgd|gpm|scfm|pp[mb]v?|[nf]tu|fnu|(?:°|deg ?)[cf])$",
    re.IGNORECASE,
)


class FileTag(NamedTuple):
    """A tag as the file has it. Any choice of its `parts`, joined by commas, also names it."""

    name: str
    parts: frozenset[str] = frozenset()


def bare(name: str) -> str:
    """A column's name in lower-case letters and digits, without anything in brackets."""
    found = _BRACKETED.fullmatch(name[:1000].translate(_WIDE_BRACKETS))
    return re.sub(r"[\W_]", "", folded(found[1] if found else name))


def role_in(name: str) -> tuple[str, str]:
    """What a heading such as `NH4 quality` or `Value (NH4)` is about, and its role there.

    The role is `value`, `quality`, `time`, or empty if the heading names none.
    """
    plain = _UNIT_AT_END.sub("", split_unit(name)[0][:1000])
    words = [folded(word) for word in _BETWEEN_WORDS.split(plain) if word]
    ends = [(words[:-n], words[-n:]) for n in (2, 1)] + [(words[n:], words[:n]) for n in (2, 1)]
    for rest, end in ends:
        for role, known in _ROLES.items():
            # Q_air is a flow.
            if "".join(end) in known and rest and words[0] != "q":
                return "".join(rest), role
    return "".join(words), ""


def state_of(name: str) -> str | None:
    """The `nh4` of `NH4 error`, or nothing of `Status`; None if the heading names no state.

    Such a heading does not say which state is the good one.
    """
    found = _STATE.fullmatch(bare(name))
    return found[1] if found else None


def qualifies_values(name: str) -> bool:
    """Whether a column of this name says how far, or for when, other columns hold."""
    return bool(_QUALIFYING.search(bare(name)))


def says_time(name: str) -> bool:
    """Whether a column of this name could hold the time."""
    return bool(_TIME_LIKE.search(bare(name)))


def says_elapsed(name: str) -> bool:
    """Whether a column of this name counts time since some start, as `Time (s)` does."""
    return bool(_ELAPSED.search(folded(name[:1000])))


def is_unit(text: str) -> bool:
    """Whether this could be a unit of measurement."""
    return bool(_UNIT.fullmatch(folded(text).strip("[]()")))


def split_unit(name: str) -> tuple[str, str]:
    """A heading such as `NH4 (mg/L)` as its name and its unit, if it has one."""
    found = _BRACKETED.fullmatch(name[:1000].translate(_WIDE_BRACKETS))
    return (found[1], unit) if found and is_unit(unit := found[2] or found[3]) else (name, "")


def unit_in(tag: str) -> str:
    """The unit within a name such as `NH4 [ppm] probe 2` or `Flow_mgd`; else empty."""
    plain = tag[:1000].translate(_WIDE_BRACKETS)
    bracketed = (found[1] or found[2] for found in _IN_BRACKETS.finditer(plain))
    if unit := next((text for text in bracketed if len(text) > 1 and is_unit(text)), None):
        return unit
    found = _UNIT_AT_END.search(tag[-100:])
    return "" if not found else f"{found['top']}/{found['per']}" if found["top"] else found[0]


def _spelling(tag: str) -> str:
    return folded(tag).rstrip(".")


class TagMatcher:
    """Finds the wanted tags among a file's, whatever their case and spacing."""

    def __init__(self, wanted: Collection[str] | None) -> None:
        self.wanted = wanted
        self.seen: dict[str, str] = {}  # each tag as it was first written
        self._by_folded: dict[str, list[str]] = {}
        for name in wanted or ():
            self._by_folded.setdefault(_spelling(name), []).append(name)
        self._parts = {name: {folded(part) for part in name.split(",")} for name in wanted or ()}
        self._stands_for: dict[str, str] = {}

    def names_for(self, tag: FileTag, rivals: Iterable[str] = ()) -> list[str]:
        """The names to give its samples under; none if it is not wanted.

        `rivals` are the tags beside it, which keep the names that they spell exactly.
        """
        key = _spelling(tag.name)
        first_spelling = self.seen.setdefault(key, tag.name)
        if self.wanted is None:
            return [tag.name if first_spelling in rivals else first_spelling]
        if same := self._by_folded.get(key):
            return [name for name in same if name == tag.name or name not in rivals]
        return [name for name, parts in self._parts.items() if parts <= tag.parts]

    def claim(self, wanted: str, tag: FileTag, origin: str) -> None:
        """Refuse to mix two tags under one short name."""
        other = self._stands_for.setdefault(wanted, tag.name)
        if _spelling(other) != _spelling(tag.name):
            raise InputError(
                f"{origin}: the tag {wanted!r} fits both {other!r} and {tag.name!r}; write one of "
                "them in full in the configuration"
            )
