"""What the headings of a lab sheet mean. The words are English, Dutch and German."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from connectors.files.table import folded
from twin.lab.quantities import EFFLUENT, PERCENT, QUANTITIES, SOLIDS

Counting = Literal["retained", "passing", "cumulative retained", "cumulative"]
CLASS = "class"
# The meanings that make a table a sheet of results.
RESULTS = (CLASS, *(name for name, quantity in QUANTITIES.items() if not quantity.beside))
_SIEVE = r"sieves?|mesh|aperture|opening|fraction|class|size|zeef\w*|fractie|sieb\w*|fraktion"
_WORDS = {
    "reactor": r"(?:reactor|reaktor|nereda|tank|basin|becken|sbr)(?: (?:name|id|no|nr))?",
    "reported": r"(?:date )?(?:report(?:ed)?|result(?= ?(?:date|time))|received|rapportage|gemeld"
    r"|bericht) ?(?:at|on|date|time|datum)?",
    "sampled": r"(?:(?:sampl(?:e|ed|ing)|monster(?:name)?|probe(?:nahme)?) ?)?"
    r"(?:date|datum|timestamp|date ?/? ?time)(?: sampled| of sampling)?|sampled(?: at| on)?",
    "clock": r"(?:sampl(?:e|ing) )?(?:time|tijd|tijdstip|zeit|uhrzeit)",
    **{field: quantity.words for field, quantity in QUANTITIES.items()},
    "volume": r"(?:(?:sample|monster|proben) ?)?volumen?",
    # These stand in a sheet with a row for each sieve.
    "item": rf"(?:(?:{_SIEVE}|particle|granule|diameter|maaswijdte|maschenweite|korrelgrootte"
    r"|parameter|variable|analyte|analys[ie]s?|determinand|bepaling) ?)+",
    "tare": r"(?:tare|tarra|tara|empty)(?: (?:weight|mass|dish|gewicht))?",
    "gross": r"(?:dry|dried|gross|final|bruto|brutto|droog|trocken) ?(?:weight|mass|gewicht)?",
    "unit": r"units?|eenheid|einheit",
}
_RETAINED = r"retained|oversize|coarser|zeefrest|rest op|achtergebleven|(?:sieb)?rückstand"
_PASSING = r"passing|passed|finer|undersize|door(?:val|gang)|(?:sieb)?durchgang"
_CUMULATIVE = r"cum|cumulati\w+|kum|kumul\w+"
_NOT_CUMULATIVE = rf"(?:not|non|niet|nicht)[ -]?(?:{_CUMULATIVE})|individual|incremental|per sieve"
_AMOUNT = (
    rf"{_RETAINED}|{_PASSING}|{_NOT_CUMULATIVE}|{_CUMULATIVE}|mass[ae]?|weight|gewicht|net|share"
    r"|value|result|reading|measurement|(?:meet)?waarde|resultaat|(?:mess)?wert|ergebnis"
    r"|concentrati(?:on|e)|of|on|by|than"
)
_FILLER = re.compile(rf"\b(?:{_SIEVE}|{_AMOUNT}|{SOLIDS})\b\.?")
_OTHER_STREAM = (
    rf"{EFFLUENT}|influent|zulauf|wast\w+|[rsw]as|surplus\w*|excess|spui\w*|überschuss\w*"
    r"|return|retour\w*|rücklauf\w*|thicken\w+|digest\w+"
)
_PLACE = (
    r"(?:sampl(?:e|ing) )?(?:point|location|site|source|stream)|monsterpunt|meetpunt|locatie"
    r"|(?:probe(?:nahme)?|mess)stelle"
)
_SAMPLING_POINT = (
    rf"{_PLACE}|(?:sample )?(?:type|name|description)|sample|monster(?:naam)?|omschrijving|probe"
)
_UNIT = re.compile(
    r"(?<![a-z])(mg|kg|g|ml(?!ss)|l(?= ?/ ?kg)) ?(?:ds|ts|tss|ss|o2|n|p)? ?[/ ] ?(l|m3|k?g)"
    r"(?:[-−]1)?(?![a-z])|(%(?: ?sat\w*)?|\b(?:pct|percent(?:age)?|procent|prozent)\b)"
    r"|(?<![^\s(\[])(m?g|m?l|(?:[hk] ?)?pa|m?bar|mm ?hg|psi|ppm)(?![^\s)\]])"
)
_SIZE_UNIT = r"μm|um|microns?|mm"
_NUMBER = rf"(\d+(?:[.,]\d+)*) ?({_SIZE_UNIT})?"
_CLASS = re.compile(
    rf"(?:(<=?|≤|below|under|lt)|(>=?|≥|above|over|gt))? ?{_NUMBER}"
    rf"(?:(?: ?(?:-|–|—|to|tot|bis|\.\.) ?| (?=[1-9]\d\d)){_NUMBER}| ?(\+))?(?: ({_SIZE_UNIT}))?"
)
_LIKE_A_CLASS = re.compile(r"(?<![d\d])\d+ ?(?:μm|um|mm)\b|(?<!\d)(?!20[1-9]\d)\d{3,4}(?!\d)")
# Mesh counts wires per inch, so mesh 10 is 2 mm and mesh 200 is 75 µm (ASTM E11).
_MESH_NUMBER = re.compile(r"(?:no\.?|nr\.?|#) ?[1-9]\d{1,2}")
_NAMED_CLASSES = {  # van Dijk (2022), §5.3.1
    **dict.fromkeys(("pan", "fines", "flocs", "rest", "bodem", "vlokken", "boden"), "0"),
    **dict.fromkeys(("small", "small granules"), "200-1000"),
    **dict.fromkeys(("large", "large granules"), ">1000"),
}
_ONE_REACTOR = re.compile(
    r"(?<![a-z\d])(?:(?:reactor|reaktor|nereda|tank|basin|becken|sbr)[ _-]?(?:r?\d{1,2}|[a-h])"
    r"|r[ -]?\d{1,2})(?![a-z\d])",
    re.IGNORECASE,
)
_MAX_HEADING = 120


class Owned(NamedTuple):
    """What a heading such as "MLSS R2 (g/L)" says."""

    reactor: str
    meaning: str
    unit: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Heading:
    """A column's meaning: a key of `QUANTITIES`, `CLASS`, a word such as `sampled`, or none."""

    name: str
    meaning: str | None
    unit: str | None = None
    counting: Counting | None = None  # as far as it is stated
    from_um: float = 0.0
    to_um: float | None = None  # None: up to the next coarser sieve that the sample uses
    doubtful: bool = False  # it has no meaning, but looks like a size class
    meshed: bool = False  # its number may be a mesh number, and no size
    owned: Owned | None = None  # it names a reactor beside a quantity
    merged: tuple[tuple[str, str], ...] = ()  # of several reactors' columns: each reactor and name

    def name_for(self, reactor: str) -> str:
        """The heading in the file that this reactor's values stand under."""
        return dict(self.merged).get(reactor, self.name)


def read_heading(texts: Sequence[str], group: str = "") -> Heading:
    """From a column's own cells, top first, and the cell that spans it and its neighbours."""
    heading = _read_plain(texts, group)
    whole = " ".join(filter(None, (group, *texts)))[:_MAX_HEADING]
    if found := _ONE_REACTOR.search(whole):
        rest = _read_plain([f"{whole[: found.start()]} {whole[found.end() :]}".strip(" -_")], "")
        if rest.meaning in QUANTITIES:
            return replace(heading, name=whole, owned=Owned(found[0], rest.meaning, rest.unit))
    return heading


def _read_plain(texts: Sequence[str], group: str) -> Heading:
    name = " ".join(filter(None, texts))
    parts = [_split_unit(text) for text in (group, *texts) if text]
    unit = next((unit for _, unit in reversed(parts) if unit), None)
    own_unit = _split_unit(name)[1]
    *upper, own = [text for text, _ in parts if not re.fullmatch(f"{_SIZE_UNIT}|", text)] or [""]
    over = " ".join(upper)
    if not name:
        return Heading(name=name, meaning=None)
    if _has(_OTHER_STREAM, f"{over} {own}"):
        meaning = _meaning(own if _has(_OTHER_STREAM, own) else f"{over} {own}")
        return Heading(name=name, meaning=meaning if meaning in QUANTITIES else None, unit=unit)
    counting = counting_in(own) or counting_in(over)
    if counting == "retained" and counting_in(over) in ("cumulative", "cumulative retained"):
        counting = "cumulative retained"
    if upper and (meaning := _meaning(f"{upper[-1]} {own}")) in QUANTITIES:
        return Heading(name=f"{group} {name}".strip(), meaning=meaning, unit=unit)
    if meaning := _meaning(own):
        return Heading(name=name, meaning=meaning, unit=own_unit)
    core = " ".join(_FILLER.sub(" ", own).split())
    found = _CLASS.fullmatch(_NAMED_CLASSES.get(core, core))
    sizes = re.findall(rf"\b(?:{_SIZE_UNIT})\b", " ".join(text for text, _ in parts))
    if not sizes and _is_mesh_number(own, core, over):
        return Heading(name=name, meaning=CLASS, meshed=True)
    # Under "percentile" or "SV", a bare number is no sieve.
    if found and (sizes or not core.isdigit() or _speaks_of_sieves(over)):
        size_unit = "um" if core in _NAMED_CLASSES else sizes[-1] if sizes else None
        heading = Heading(name=name, meaning=CLASS, unit=unit, counting=counting)
        return _with_sizes(heading, found, size_unit)
    if re.fullmatch(rf"(?:(?:{_AMOUNT}|{SOLIDS}|fraction|fractie)\b\.? ?)*", own) and (own or unit):
        return Heading(name=name, meaning="amount", unit=unit, counting=counting)
    return Heading(name=name, meaning=None, doubtful=bool(_LIKE_A_CLASS.search(own)))


def counting_in(text: str) -> Counting | None:
    """What a heading or a title says that the sieves' numbers count."""
    text = folded(text[:1000])
    if _has(_NOT_CUMULATIVE, text):
        return "retained"
    retained, passing = _has(_RETAINED, text), _has(_PASSING, text)
    if passing:
        return None if retained else "passing"
    if _has(_CUMULATIVE, text):
        return "cumulative retained" if retained else "cumulative"
    return "retained" if retained else None


def unit_in(text: str) -> str | None:
    """The unit of mass or share that a text names."""
    return _split_unit(text)[1]


def is_unit(cell: str) -> bool:
    """Whether the cell holds nothing but a unit."""
    rest, unit = _split_unit(cell)
    return bool(re.fullmatch(_SIZE_UNIT, rest) or (unit and not rest))


def is_sampling_point(heading: Heading) -> bool:
    """Whether its column says where each sample was taken."""
    return not heading.meaning and bool(re.fullmatch(_SAMPLING_POINT, folded(heading.name)))


def is_place(heading: Heading) -> bool:
    """Whether it is a sampling point that cannot be a sample's own number."""
    return not heading.meaning and bool(re.fullmatch(_PLACE, folded(heading.name)))


def reactor_named_in(cell: str) -> str | None:
    """The `R1` of `R1 mixed liquor`, unless the cell names several."""
    found = _ONE_REACTOR.findall(cell[:_MAX_HEADING])
    return found[0] if len(found) == 1 else None


def names_other_stream(cell: str) -> bool:
    """Whether it names something else than the mixed reactor, such as the effluent."""
    return _has(_OTHER_STREAM, folded(cell[:_MAX_HEADING]))


def names_effluent(cell: str) -> bool:
    """Whether it names the effluent."""
    return _has(EFFLUENT, folded(cell[:_MAX_HEADING]))


def _is_mesh_number(own: str, core: str, over: str) -> bool:
    """No lab sieves sludge at 10 to 19 mm or µm, so those numbers need no word beside them."""
    if core.isdecimal():
        meshed = _has("mesh", f"{over} {own}") and 0 < int(core) <= 400
        return meshed or (bool(re.fullmatch(r"1\d", core)) and _speaks_of_sieves(over))
    return bool(_MESH_NUMBER.fullmatch(core))


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", text))


def _meaning(text: str) -> str | None:
    text = re.sub(rf" (?:{_SIZE_UNIT})$", "", text)
    return next((meaning for meaning, words in _WORDS.items() if re.fullmatch(words, text)), None)


def _speaks_of_sieves(text: str) -> bool:
    return not text or bool(_FILLER.search(text)) or _has(r"distribution|granules?|korrel\w*", text)


def _split_unit(heading: str) -> tuple[str, str | None]:
    text = folded(heading[:_MAX_HEADING]).replace("_", " ")
    found = _UNIT.search(text)
    unit = found and (f"{found[1]}/{found[2]}" if found[1] else found[4] or PERCENT).replace(
        " ", ""
    )
    return " ".join(re.sub(r"[()\[\]:*?]|, |,$|\bin\b", " ", _UNIT.sub("", text)).split()), unit


def _with_sizes(heading: Heading, found: re.Match[str], unit: str | None) -> Heading:
    below, above, first, first_unit, second, second_unit, plus, _ = found.groups()
    size_um = _size_um(first, first_unit or second_unit or unit)
    if second:
        ends_um = sorted((size_um, _size_um(second, second_unit or first_unit or unit)))
        return replace(heading, from_um=ends_um[0], to_um=ends_um[1])
    if below or heading.counting == "passing":
        return replace(heading, to_um=size_um or None)
    return replace(heading, from_um=size_um, to_um=math.inf if above or plus else None)


def _size_um(text: str, unit: str | None) -> float:
    """Without a unit, a size below 20 is in mm: no lab sieves sludge that finely in µm."""
    if unit != "mm" and re.fullmatch(r"[1-9][.,]\d{3}", text):
        return float(re.sub(r"[.,]", "", text))  # 1,400 µm and 1.400 mm are the same sieve
    size = float(text.replace(",", ".")) if len(re.findall(r"[.,]", text)) < 2 else math.inf
    return round(1000 * size, 6) if unit == "mm" or (unit is None and size < 20) else size
