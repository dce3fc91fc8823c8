"""What the headings of a lab sheet mean."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from connectors.errors import InputError
from connectors.files.table import Row, folded

_MAX_TITLE_ROWS = 30
_MAX_HEADING = 120
_PER_G_L = {"g/l": 1.0, "kg/m3": 1.0, "mg/l": 1e-3, "g/m3": 1e-3, "%": 1.0}
_UNIT = re.compile(
    r"(?<![a-z])(mg|kg|g) ?(?:ds|ts|tss|ss)? ?[/ ] ?(l|m3)(?:[-−]1)?(?![a-z])"
    r"|%|\b(?:pct|percent)\b"
)
_NUMBER = r"(\d+(?:[.,]\d+)*) ?(μm|um|microns?|mm)?"
_CLASS = re.compile(
    r"(?:(?:sieve|fraction|class|size|retained|on|zeef|fractie|sieb|fraktion) ?)*"
    rf"(?:(<=?|≤|below|under|lt|passing)|(>=?|≥|above|over|gt))? ?{_NUMBER}"
    rf"(?:(?: ?(?:-|–|—|to|tot|bis|\.\.) ?| (?=[1-9]\d\d)){_NUMBER}| ?(\+))?"
)
_LIKE_A_CLASS = re.compile(r"(?<![d\d])\d+ ?(?:μm|um|mm)\b|(?<!\d)(?!20[1-9]\d)\d{3,4}(?!\d)")
_NAMED_CLASSES = {  # van Dijk (2022), §5.3.1
    "pan": "0",
    "fines": "0",
    "flocs": "0",
    "small": "200-1000",
    "small granules": "200-1000",
    "large": ">1000",
    "large granules": ">1000",
}
# English, Dutch and German.
_WORDS = {
    "reactor": r"(?:reactor|reaktor|tank|basin|sbr)(?: (?:name|id|no|nr))?",
    "reported": r"(?:date )?(?:report(?:ed)?|result|received|rapportage|gemeld|bericht)"
    r" ?(?:at|on|date|time|datum)?",
    "sampled": r"(?:(?:sampl(?:e|ed|ing)|monster(?:name)?|probe(?:nahme)?) ?)?"
    r"(?:date|datum|timestamp|date ?/? ?time)(?: sampled| of sampling)?|sampled(?: at| on)?",
    "clock": r"(?:sampl(?:e|ing) )?(?:time|tijd|tijdstip|zeit|uhrzeit)",
    "mlss": r"mlss|(?:total )?suspended solids|tss|ts|ds|droge ?stof|slibgehalte",
}
_EXAMPLE = "reactor, sampled, MLSS (g/L), <200, 200-1000, >1000"


@dataclass(frozen=True, slots=True, kw_only=True)
class SieveColumn:
    """One size class."""

    at: int
    from_um: float
    to_um: float | None  # None: up to the next coarser sieve that the row uses
    percent: bool  # of MLSS
    factor: float  # to g/L, or 1 for a percentage


@dataclass(frozen=True, slots=True, kw_only=True)
class Columns:
    """Where each thing stands. Any other column is ignored."""

    names: tuple[str, ...]
    sampled: int
    clock: int | None
    reported: int | None
    reactor: int | None
    mlss: int | None
    mlss_factor: float
    sieves: tuple[SieveColumn, ...]  # finest first


def find_columns(rows: Sequence[Row], origin: str) -> tuple[Columns, Sequence[Row]]:
    """The header's meaning, and the rows below it. Titles above it and repeats are skipped."""
    for index, header in enumerate(rows[:_MAX_TITLE_ROWS]):
        below = [row for row in rows[index + 1 :] if row.cells != header.cells]
        names = header.cells
        if below and _holds_units(below[0]):
            names = tuple(f"{n} {u}".strip() for n, u in zip(names, below[0].cells, strict=True))
            below = below[1:]
        try:
            if columns := _read_header(names):
                return columns, below
        except InputError as error:
            raise InputError(f"{origin}, row {header.number}: {error}") from None
    raise InputError(
        f"{origin}: no row names both a sampling date and MLSS or sieve classes; add a header "
        f"such as: {_EXAMPLE}"
    )


def _holds_units(row: Row) -> bool:
    return any(unit and not rest for rest, unit in map(_split_unit, row.cells))


def _split_unit(heading: str) -> tuple[str, str | None]:
    text = folded(heading[:_MAX_HEADING]).replace("_", " ")
    found = _UNIT.search(text)
    unit = found and (f"{found[1]}/{found[2]}" if found[1] else "%")
    return " ".join(re.sub(r"[()\[\]:*]|, |,$|\bin\b", " ", _UNIT.sub("", text)).split()), unit


def _read_header(names: tuple[str, ...]) -> Columns | None:
    headings = [_split_unit(name) for name in names]
    places = {
        meaning: [at for at, (text, _) in enumerate(headings) if re.fullmatch(words, text)]
        for meaning, words in _WORDS.items()
    }
    if not places["sampled"]:
        places["sampled"], places["clock"] = places["clock"], []
    # A sheet with both has MLSS for the reactor, and the other for the effluent.
    places["mlss"] = [at for at in places["mlss"] if headings[at][0] == "mlss"] or places["mlss"]
    classes = {
        at: _CLASS.fullmatch(_NAMED_CLASSES.get(text, text))
        for at, (text, _) in enumerate(headings)
    }
    if not (places["sampled"] and (places["mlss"] or any(classes.values()))):
        return None
    for first, *others in filter(None, places.values()):
        if others:
            raise InputError(f"{names[first]!r} and {names[others[0]]!r} mean the same; keep one")
    for at, (text, _) in enumerate(headings):
        if not classes[at] and _LIKE_A_CLASS.search(text):
            raise InputError(
                f"{names[at]!r} looks like a size class; write it as 200-1000, or rename it"
            )
    place = {meaning: found[0] if found else None for meaning, found in places.items()}
    sieves = [
        _sieve(at, found, headings[at][1], names[at]) for at, found in classes.items() if found
    ]
    mlss = place["mlss"]
    return Columns(
        names=names,
        sampled=places["sampled"][0],
        clock=place["clock"],
        reported=place["reported"],
        reactor=place["reactor"],
        mlss=mlss,
        mlss_factor=1.0 if mlss is None else _factor(headings[mlss][1], names[mlss], percent=False),
        sieves=tuple(sorted(sieves, key=lambda sieve: sieve.from_um)),
    )


def _factor(unit: str | None, name: str, *, percent: bool) -> float:
    if (unit and unit not in _PER_G_L) or (unit == "%" and not percent):
        raise InputError(f"the unit of {name!r} is not known here; use g/L or mg/L")
    return _PER_G_L[unit or "g/l"]


def _sieve(at: int, found: re.Match[str], unit: str | None, name: str) -> SieveColumn:
    below, above, first, first_unit, second, second_unit, plus = found.groups()
    from_um, to_um = _size_um(first, first_unit or second_unit), None
    if below:
        from_um, to_um = 0.0, from_um
    elif second:
        to_um = _size_um(second, second_unit or first_unit)
    elif above or plus:
        to_um = math.inf  # so that cumulative columns are refused rather than misread
    factor = _factor(unit, name, percent=True)
    return SieveColumn(at=at, from_um=from_um, to_um=to_um, percent=unit == "%", factor=factor)


def _size_um(text: str, unit: str | None) -> float:
    """Without a unit, a size below 20 is in mm: no lab sieves sludge that finely in µm."""
    if unit != "mm" and re.fullmatch(r"[1-9][.,]\d{3}", text):
        return float(re.sub(r"[.,]", "", text))  # 1,400 µm and 1.400 mm are the same sieve
    size = float(text.replace(",", ".")) if len(re.findall(r"[.,]", text)) < 2 else math.inf
    return round(1000 * size, 6) if unit == "mm" or (unit is None and size < 20) else size
