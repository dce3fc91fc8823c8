"""A sheet with a row for each sieve or parameter, gathered into a row for each sample."""

from dataclasses import replace

from connectors.errors import InputError
from connectors.files.numbers import parse_number
from connectors.files.table import folded
from twin.lab.headings import CLASS, Heading, read_heading
from twin.lab.quantities import QUANTITIES
from twin.lab.sheet import IDENTITY, MAX_ITEMS, NOT_MEASURED, Clash, Sample, Sheet, names_results


def gathered(sheet: Sheet) -> Sheet:
    """The sheet itself, unless one of its columns names sieves or results."""
    item = next((at for at in sheet.columns("item") if names_results(sheet, at)), None)
    if item is None or sheet.columns(CLASS):
        return sheet
    samples = _by_sample(sheet)
    varying = {
        at
        for at in range(len(sheet.headings))
        if any(len({folded(row.cells[at]) for row in rows} - NOT_MEASURED) > 1 for rows in samples)
    }
    solids = [at for at in sheet.columns("mlss_g_l") if at in varying]
    amounts = sheet.columns("amount") or solids or sheet.columns("gross")
    if not amounts:
        raise InputError(
            f"{sheet.header_place}: no column holds the amount for each "
            f"{sheet.headings[item].name!r}; head it 'retained (g/L)' or 'retained (%)'"
        )
    weighed = sheet.columns("tare")[:1] if amounts == sheet.columns("gross") else []
    unit = sheet.columns("unit")[:1]
    shared = [
        at for at in range(len(sheet.headings)) if at not in (item, *amounts, *weighed, *unit)
    ]
    headings = [
        replace(sheet.headings[at], meaning=None) if at in varying else sheet.headings[at]
        for at in shared
    ]
    places: dict[tuple[str, ...], int] = {}
    read: dict[tuple[str, ...], Heading] = {}
    tares, tables = {}, []
    for rows in samples:
        cells = {new: _first(rows, old) for new, old in enumerate(shared)}
        for row, at in ((row, at) for row in rows for at in amounts if row.cells[at]):
            texts = [row.cells[item], *(row.cells[column] for column in unit)]
            if (spelled := (str(at), *map(folded, texts))) not in read:
                read[spelled] = _heading(sheet, texts, item, at)
            heading, key, cell = read[spelled], spelled, row.cells[at]
            if heading.meaning in QUANTITIES:  # its unit may change from row to row
                key = (*spelled[:2], heading.meaning)
                if heading.unit and parse_number(cell) is not None:
                    cell = f"{cell} {heading.unit}"
                heading = replace(heading, unit=None)
            if key not in places:
                places[key] = len(headings)
                headings.append(heading)
                if weighed:
                    tares[places[key]] = len(headings)
                    headings.append(sheet.headings[weighed[0]])
            if len(places) > MAX_ITEMS:
                raise InputError(
                    f"{row.place}: more than the limit of {MAX_ITEMS} kinds of result; keep the "
                    "rows about the sludge"
                )
            if (known := cells.setdefault(places[key], cell)) != cell:
                cells[places[key]] = Clash(f"{known[:60]} and {cell}")
            if weighed:
                cells[tares[places[key]]] = row.cells[weighed[0]]
        tables.append((rows, cells))
    return replace(
        sheet,
        layout=f"a row for each {sheet.headings[item].name!r}",
        headings=headings,
        tares=tares,
        samples=[
            Sample(_place(rows), tuple(cells.get(at, "") for at in range(len(headings))))
            for rows, cells in tables
        ],
    )


def _by_sample(sheet: Sheet) -> list[list[Sample]]:
    """A date or reactor may be written only in a sample's first row."""
    columns = [at for at, heading in enumerate(sheet.headings) if heading.meaning in IDENTITY]
    dates = sheet.columns("sampled") or sheet.columns("clock")
    samples: dict[tuple[str, ...], list[Sample]] = {}
    last = ("",) * len(columns)
    for row in sheet.samples:
        own = tuple(row.cells[at] for at in columns)
        goes_on = not row.cells[dates[0]] or all(
            a in ("", b) for a, b in zip(own, last, strict=True)
        )
        last = tuple(a or b for a, b in zip(own, last, strict=True)) if goes_on else own
        whole = dict(enumerate(row.cells)) | dict(zip(columns, last, strict=True))
        samples.setdefault(last, []).append(Sample(row.place, tuple(whole.values())))
    return list(samples.values())


def _heading(sheet: Sheet, texts: list[str], item: int, amount: int) -> Heading:
    over = sheet.headings[amount]
    # Only the size's unit is taken from its heading: "Parameter" says nothing about "200".
    heading = read_heading(texts, f"sieve {sheet.headings[item].name} {over.name}")
    if heading.meaning not in (CLASS, *QUANTITIES):
        heading = replace(heading, meaning=None, doubtful=heading.doubtful or not texts[0])
    elif (
        heading.meaning != CLASS
        and not heading.unit
        and QUANTITIES[heading.meaning].knows(over.unit)
    ):
        heading = replace(heading, unit=over.unit)
    return replace(heading, name=f"{heading.name}: {over.name}")


def _first(rows: list[Sample], column: int) -> str:
    return next((r.cells[column] for r in rows if folded(r.cells[column]) not in NOT_MEASURED), "")


def _place(rows: list[Sample]) -> str:
    return rows[0].place + f" to {rows[-1].place}" * (len(rows) > 1)
