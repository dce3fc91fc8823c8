"""Which of a sheet's columns are used, and for what."""

from collections import Counter
from dataclasses import dataclass, replace

from connectors.errors import InputError
from connectors.files.numbers import without_unit
from connectors.files.table import folded
from twin.lab.headings import CLASS, Heading, unit_in
from twin.lab.quantities import (
    OF_EFFLUENT,
    PER_G,
    PER_G_L,
    PER_L,
    PERCENT,
    QUANTITIES,
    Quantity,
)
from twin.lab.sheet import Sheet

_LABELS = {
    "reactor": "the reactor",
    "sampled": "the sampling date",
    "clock": "the sampling time",
    "reported": "the reporting date",
    "volume": "the sample's volume",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Columns:
    """Where each thing stands."""

    places: dict[str, int]  # by meaning; `sampled` is always there
    classes: dict[int, Heading]  # finest first
    used: list[tuple[str, str]]  # a heading, and what it was taken for
    left_out: list[str]


def choose_columns(sheet: Sheet) -> Columns:
    """InputError if two mean the same, or if a size class might be lost."""
    headings = sheet.headings
    if meshed := next((heading for heading in headings if heading.meshed), None):
        raise InputError(
            f"{meshed.name!r} may be a mesh number; give each sieve's opening with its unit, "
            "such as 2000 µm for mesh 10"
        )
    found = {meaning: sheet.columns(meaning) for meaning in (*_LABELS, *QUANTITIES)}
    if not found["sampled"]:
        found["sampled"], found["clock"] = found["clock"], []
    # A sheet with both has MLSS for the reactor, and the other for the effluent.
    solids = found["mlss_g_l"]
    found["mlss_g_l"] = [at for at in solids if "mlss" in folded(headings[at].name)] or solids
    classes = _one_set(sheet)
    if not any(heading.unit in PER_G for heading in classes.values()):
        found["volume"] = []
    found["volume"] = [at for at in found["volume"] if _unit_of(sheet, at) in PER_L]
    for meaning, quantity in QUANTITIES.items():
        wanted = quantity.beside is None or sheet.columns(quantity.beside)
        found[meaning] = _most_direct(sheet, found[meaning], quantity) if wanted else []
    # Nothing tells which of two is meant, and the other results need neither.
    found |= {
        name: [] for name in ("svi5_ml_g", "svi30_ml_g", *OF_EFFLUENT) if len(found[name]) > 1
    }
    for first, *others in filter(None, found.values()):
        if others:
            one, other = headings[first], headings[others[0]]
            twice = next(
                (reactor for reactor, _ in other.merged if reactor in dict(one.merged)), ""
            )
            raise InputError(
                f"{one.name_for(twice)!r} and {other.name_for(twice)!r} mean the same; "
                "keep one, or give each reactor its own rows, named under the heading 'reactor'"
            )
    if doubtful := next((heading for heading in headings if heading.doubtful), None):
        raise InputError(
            f"{doubtful.name!r} looks like a size class; write it as 200-1000, or rename it"
        )
    lost = [headings[at].name for at in sheet.columns("amount") if headings[at].counting]
    if lost and not classes:
        raise InputError(f"{lost[0]!r} names no sieve; give the sizes in a column 'Sieve (µm)'")
    places = {meaning: columns[0] for meaning, columns in found.items() if columns}
    labels = _LABELS | {meaning: quantity.label for meaning, quantity in QUANTITIES.items()}
    uses = {at: labels[meaning] for meaning, at in places.items()}
    uses |= dict.fromkeys(classes, "a size class")
    uses |= {tare: "the empty weight" for at, tare in sheet.tares.items() if at in classes}
    filled = [at for at in range(len(headings)) if any(s.cells[at] for s in sheet.samples)]
    names = (headings[at].name or "one without a heading" for at in filled if at not in uses)
    return Columns(
        places=places,
        classes=classes,
        used=list(dict.fromkeys((headings[at].name, uses[at]) for at in sorted(uses))),
        left_out=list(dict.fromkeys(names)),
    )


def _most_direct(sheet: Sheet, columns: list[int], quantity: Quantity) -> list[int]:
    """A meter's log gives one quantity in several units. Per cent and unknown ones come last."""

    def rank(column: int) -> int:
        unit = sheet.headings[column].unit
        return 0 if unit is None or unit in quantity.units else 1 if quantity.knows(unit) else 2

    return [at for at in columns if rank(at) == min(map(rank, columns))]


def _unit_of(sheet: Sheet, column: int) -> str | None:
    """That of its heading, or else the most usual one in its cells."""
    stated = Counter(unit_in(without_unit(sample.cells[column])[1]) for sample in sheet.samples)
    return sheet.headings[column].unit or next((u for u, _ in stated.most_common() if u), None)


def _one_set(sheet: Sheet) -> dict[int, Heading]:
    """A sheet may give each sieve in g/L, in % and added up. The most direct of these is used."""
    classes = {at: sheet.headings[at] for at in sheet.columns(CLASS)}
    classes = {at: replace(heading, unit=_unit_of(sheet, at)) for at, heading in classes.items()}
    if not any(sheet.headings[at].unit for at in classes):
        titled = next((unit for title in sheet.titles if (unit := unit_in(title)) == PERCENT), None)
        usual = next((heading.unit for heading in classes.values() if heading.unit), titled)
        classes = {at: replace(heading, unit=usual) for at, heading in classes.items()}
    for heading in classes.values():
        if heading.unit not in (*PER_G_L, *PER_G, PERCENT):
            raise _unknown_unit(heading)
    sets = Counter(map(_kind, classes.values()))
    whole = [kind for kind, count in sets.items() if count >= max(*sets.values(), 3) - 1]
    if len(whole) > 1:
        classes = {at: heading for at, heading in classes.items() if _kind(heading) == min(whole)}
    return dict(sorted(classes.items(), key=lambda pair: (pair[1].from_um, pair[1].to_um or 0)))


def _kind(heading: Heading) -> tuple[int, int]:
    adding_up = {None: 0, "retained": 0, "passing": 1}.get(heading.counting, 2)
    return adding_up, 0 if heading.unit in PER_G_L else 1 if heading.unit == PERCENT else 2


def _unknown_unit(heading: Heading) -> InputError:
    return InputError(f"the unit of {heading.name!r} is not known here; use g/L or mg/L")
