"""A sheet with a column for each reactor, spread into a row for each sample."""

from dataclasses import replace

from connectors.files.table import folded
from twin.lab.headings import CLASS, RESULTS, Heading
from twin.lab.quantities import OF_EFFLUENT, QUANTITIES
from twin.lab.sheet import Sample, Sheet


def spread(sheet: Sheet) -> Sheet:
    """The sheet itself, unless only its headings say which reactor each result belongs to."""
    owned = {at: heading.owned for at, heading in enumerate(sheet.headings) if heading.owned}
    shared = [at for at in range(len(sheet.headings)) if at not in owned]
    reactors = {folded(own.reactor): own.reactor for own in owned.values()}
    kinds = {_kind(own.meaning) for own in owned.values() if own.meaning in RESULTS}
    ownerless = {at for at in shared if len(reactors) > 1 and sheet.headings[at].meaning in RESULTS}
    # The reactors share their effluent.
    ownerless -= {at for name in OF_EFFLUENT for at in sheet.columns(name)}
    if not kinds or sheet.columns("reactor"):
        return sheet
    if any(_kind(sheet.headings[at].meaning or "") in kinds for at in ownerless):
        return sheet
    common = [
        replace(sheet.headings[at], meaning=None) if at in ownerless else sheet.headings[at]
        for at in shared
    ]
    # Reactors share a new column if theirs agree in meaning and unit. A second one stays apart.
    sources: dict[tuple[str, str | None, int], dict[str, int]] = {}
    for at, own in owned.items():
        reactor, nth = folded(own.reactor), 0
        while reactor in sources.setdefault((own.meaning, own.unit, nth), {}):
            nth += 1
        sources[own.meaning, own.unit, nth][reactor] = at
    results = [
        Heading(
            name=", ".join(sheet.headings[at].name for at in columns.values()),
            meaning=meaning,
            unit=unit,
            merged=tuple((reactors[of], sheet.headings[at].name) for of, at in columns.items()),
        )
        for (meaning, unit, _), columns in sources.items()
    ]
    samples = [
        Sample(
            f"{place} ({name})",
            (
                *(cells[at] for at in shared),
                *(cells[of[reactor]] if reactor in of else "" for of in sources.values()),
                name,
            ),
        )
        for place, cells in sheet.samples
        for reactor, name in reactors.items()
    ]
    named = Heading(name=", ".join(reactors.values()), meaning="reactor")
    return replace(
        sheet,
        layout=f"{sheet.layout}, with results headed by their reactor",
        headings=[*common, *results, named],
        samples=samples,
    )


def _kind(meaning: str) -> str:
    return "sludge" if meaning == CLASS else QUANTITIES[meaning].kind
