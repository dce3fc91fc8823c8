"""Sightings and readings of a hand-held gas meter, from a CSV file or a workbook."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, tzinfo
from pathlib import Path

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.numbers import parse_number
from connectors.files.small import decimal_marks, other_sheets, read_rows, read_times
from connectors.files.table import Row, folded
from twin.config import Config
from twin.config.signals import SIGNALS
from twin.lab.findings import Finding, GasReading, Sighting, key_of
from twin.lab.headings import CLASS, QUANTITIES, read_heading
from twin.lab.reading import LabImport, reactor_meant, read_sheet
from twin.lab.sheet import NOT_MEASURED, sums_up

_MAX_TITLE_ROWS = 30
_NAMES = {
    "gas_pressure": r"td?gp?|(total )?(dissolved )?gas( pressure)?|(totale )?gasdruk",
    "air_pressure": r"bp|baro(meter)?|(air|barometric|atmospheric) pressure|luchtdruk",
    "oxygen": r"do|o2|(dissolved )?oxygen|zuurstof",
    "scum": r"(scum|degassing)( seen)?|seen|sighting|drijflaag",
}
_LABELS = {
    "reactor": "the reactor",
    "sampled": "the date",
    "clock": "the time",
    "reported": "the reporting date",
    "gas_pressure": "total gas pressure",
    "air_pressure": "air pressure",
    "oxygen": "DO",
    "scum": "a sighting",
}
_UNIT = re.compile(r"(%( ?sat\w*)?|\b([khm]?pa|m?bar|mm ?hg|psi|mg( o2)?[/ ]l|ppm))$")
_BRACKETS = re.compile(r"(.*?) ?[(\[](.*)[)\]]")
_KPA = {"kpa": 1.0, "hpa": 0.1, "mbar": 0.1, "bar": 100.0, "pa": 1e-3, "mmhg": 0.133322}
_MG_L = ("", "mg/l", "mgl", "mgo2/l", "ppm", "g/m3")
_SEEN = dict.fromkeys(("seen", "yes", "y", "true", "1", "ja", "waar"), True)
_SEEN |= dict.fromkeys(("not seen", "no", "n", "false", "0", "nee", "onwaar"), False)
_APART = "Sightings and gas readings are read only from a sheet of their own."


@dataclass(frozen=True, slots=True, kw_only=True)
class FindingImport:
    """A file's findings, oldest first, and how they were read."""

    file: str
    used: list[tuple[str, str]]  # a heading, and what it was taken for
    left_out: list[str]
    notes: list[str]
    findings: list[Finding]

    def account(self) -> list[str]:
        """In sentences."""
        kinds = Counter(key_of(finding)[0] for finding in self.findings)
        return [
            f"{self.file} has gas readings: {kinds['gas']}; sightings: {kinds['sighting']}.",
            f"  Used: {'; '.join(f'{heading!r} as {use}' for heading, use in self.used)}.",
            f"  Left out: {', '.join(map(repr, self.left_out)) or 'no column'}.",
            *(f"  {note}" for note in self.notes),
        ]


def read_any_sheet(
    path: Path | str, config: Config | None, files: FileSettings | None = None
) -> LabImport | FindingImport:
    """Lab results or findings, as its headings say; or InputError, with the row, and none."""
    files = files or (config.files if config else FileSettings())
    settings = FileSettings(
        date_order=files.date_order, decimal=files.decimal, encoding=files.encoding
    )
    rows = read_rows(Path(path), settings)
    header = next((row for row in rows[:_MAX_TITLE_ROWS] if _is_header(row)), None)
    if header is None:
        return read_sheet(path, config, files)
    if any(read_heading([cell]).meaning in (CLASS, *QUANTITIES) for cell in header.cells):
        found = read_sheet(path, config, files)
        return replace(found, notes=[*found.notes, _APART])
    body = [row for row in rows if row.number > header.number and row.cells != header.cells]
    body = [row for row in body if not sums_up(row.cells[0])]
    if body and _is_units(body[0]):
        units = (unit.strip("()[]") for unit in body.pop(0).cells)
        named = (f"{n} ({u})" if u else n for n, u in zip(header.cells, units, strict=True))
        header = Row(header.number, tuple(named))
    return _read(str(path), header, body, config, settings)


def _read(
    file: str, header: Row, body: list[Row], config: Config | None, settings: FileSettings
) -> FindingImport:
    try:
        columns = _Columns.of(header)
    except InputError as error:
        raise InputError(f"{file}, row {header.number}: {error}") from None
    zone = config.plant.zone if config else UTC
    stamps = [text for row in body for text in (columns.stamp(row), columns.cell(row, "reported"))]
    numbers = [columns.cell(row, name) for row in body for name in _NAMES if name in SIGNALS]
    reader = _Reader(
        columns=columns,
        reactors=[reactor.name for reactor in config.reactors] if config else None,
        zone=zone,
        decimal=decimal_marks([cell.removesuffix("%") for cell in numbers], file, settings),
        times=dict(zip(stamps, read_times(stamps, file, zone, settings), strict=True)),
    )
    found: dict[tuple[float, str, str], tuple[int, Finding]] = {}
    empty = 0
    for row in body:
        try:
            findings = reader.findings(row)
            for finding in findings:
                kind, time_s = key_of(finding)
                number, other = found.get(key := (time_s, finding.reactor, kind), (0, finding))
                if other != finding and other.reported_s == finding.reported_s:
                    raise InputError(f"row {number} says otherwise of the same moment; keep one")
                if finding.reported_s >= other.reported_s:
                    found[key] = (row.number, finding)
        except InputError as error:
            raise InputError(f"{file}, row {row.number}: {error}") from None
        empty += not findings
    notes = [f"Rows without a gas pressure or a sighting are left out: {empty}."] * bool(empty)
    if sheets := other_sheets(Path(file), settings):
        notes.append(f"Only the first sheet is read, and not {', '.join(map(repr, sheets[:10]))}.")
    filled = [at for at in range(len(header.cells)) if any(row.cells[at] for row in body)]
    return FindingImport(
        file=file,
        used=[(header.cells[at], _LABELS[name]) for name, at in columns.places.items()],
        left_out=[
            header.cells[at] or "one without a heading"
            for at in filled
            if at not in columns.places.values()
        ],
        notes=notes,
        findings=[found[key][1] for key in sorted(found)],
    )


@dataclass(frozen=True, slots=True)
class _Columns:
    header: Row
    places: dict[str, int]
    units: dict[str, str]

    @classmethod
    def of(cls, header: Row) -> "_Columns":
        places, units, cells = dict[str, int](), dict[str, str](), header.cells
        # A meter's log gives one quantity in several units. Those in per cent come last.
        for at in sorted(range(len(cells)), key=lambda at: "%" in cells[at]):
            name, unit = _meaning(cells[at])
            if name in places and "%" not in unit:
                raise InputError(
                    f"{cells[places[name]]!r} and {cells[at]!r} mean the same; keep one"
                )
            if name and name not in places:
                places[name], units[name] = at, unit
        if "sampled" not in places:
            places["sampled"] = places.pop("clock")
        if "gas_pressure" not in places:
            return cls(header, {n: at for n, at in places.items() if n not in SIGNALS}, units)
        if "oxygen" not in places:
            raise InputError("a gas reading needs the DO; add a column 'DO (mg/L)'")
        allowed = {"gas_pressure": (*_KPA, "%"), "air_pressure": tuple(_KPA), "oxygen": _MG_L}
        for name in allowed.keys() & places.keys():
            if units[name] not in allowed[name]:
                use = "mg/L" if name == "oxygen" else "kPa, hPa, mbar or mmHg"
                raise InputError(f"{cells[places[name]]!r} needs a unit in its heading; use {use}")
        return cls(header, places, units)

    def cell(self, row: Row, name: str) -> str:
        text = row.cells[self.places[name]] if name in self.places else ""
        return "" if folded(text) in NOT_MEASURED else text

    def stamp(self, row: Row) -> str:
        date, clock = self.cell(row, "sampled"), self.cell(row, "clock")
        return f"{re.sub(r'[ T]00:00(:00)?$', '', date)} {clock}" if date and clock else date


@dataclass(frozen=True, slots=True, kw_only=True)
class _Reader:
    """Reads rows once the columns and the file's habits are known."""

    columns: _Columns
    reactors: list[str] | None
    zone: tzinfo
    decimal: str
    times: dict[str, float | None]

    def findings(self, row: Row) -> list[Finding]:
        scum, pressure = self.columns.cell(row, "scum"), self._number(row, "gas_pressure")
        if not scum and pressure is None:
            return []
        reactor = reactor_meant(self.columns.cell(row, "reactor"), self.reactors)
        found_s, reported_s = self._times_s(row)
        findings: list[Finding] = []
        if scum:
            if (seen := _SEEN.get(" ".join(folded(scum).split()))) is None:
                raise InputError(f"{scum[:40]!r} is not a sighting; write 'seen' or 'not seen'")
            findings.append(
                Sighting(reactor=reactor, feed_s=found_s, seen=seen, reported_s=reported_s)
            )
        if pressure is not None:
            units, air_kpa = self.columns.units, self._number(row, "air_pressure")
            air_kpa = air_kpa and air_kpa * _KPA[units["air_pressure"]]
            if (oxygen_mg_l := self._number(row, "oxygen")) is None:
                raise InputError("a gas reading needs the DO at the same place; fill it in")
            if not (factor := _KPA.get(units["gas_pressure"], (air_kpa or 0.0) / 100)):
                raise InputError("a gas pressure in % needs the air pressure; fill it in")
            reading = GasReading(
                reactor=reactor,
                sampled_s=found_s,
                reported_s=reported_s,
                gas_pressure_kpa=pressure * factor,
                oxygen_mg_l=oxygen_mg_l,
                air_pressure_kpa=air_kpa,
            )
            findings.append(reading)
        return findings

    def _number(self, row: Row, name: str) -> float | None:
        if not (text := self.columns.cell(row, name)):
            return None
        bare = text.removesuffix("%") if self.columns.units[name] == "%" else text
        if (value := parse_number(bare, self.decimal)) is None:
            heading = self.columns.header.cells[self.columns.places[name]]
            raise InputError(
                f"{text[:40]!r} under {heading!r} is not a number; give one, with its unit in the "
                "heading, or leave the cell empty"
            )
        return value

    def _times_s(self, row: Row) -> tuple[float, float]:
        """When it was found, and when reported. A date alone is a report at the end of that day."""
        stamp, reported = self.columns.stamp(row), self.columns.cell(row, "reported")
        found = self._moment(stamp)
        if found.time() == time() and not re.search(r"\d:\d\d", stamp):
            raise InputError(f"{stamp[:40]!r} has no clock time; write it as 2025-03-31 09:30")
        known = self._moment(reported) if reported else found
        if reported and known.time() == time():
            known = known.replace(hour=23, minute=59, second=59)
        return found.timestamp(), known.timestamp()

    def _moment(self, text: str) -> datetime:
        if (time_s := self.times[text]) is None:
            what = f"{text[:40]!r} is not a date" if text else "the date is missing"
            raise InputError(f"{what}; write it as 2025-03-31 09:30")
        return datetime.fromtimestamp(time_s, self.zone)


def _meaning(cell: str) -> tuple[str | None, str]:
    """What a heading names, and its unit."""
    text = " ".join(folded(cell).replace("₂", "2").replace("_", " ").split())
    name, unit = text, ""
    if bracketed := _BRACKETS.fullmatch(text):
        name, unit = bracketed.groups()
    elif ending := _UNIT.search(text):
        name, unit = text[: ending.start()].removesuffix(" in "), ending[0]
    unit = "%" if unit.startswith("%") else unit.replace(" ", "")
    for meaning, pattern in _NAMES.items():
        if re.fullmatch(pattern, name.strip(" ,:?")):
            return meaning, unit
    known = read_heading([cell]).meaning
    return (known if known in _LABELS else None), ""


def _is_header(row: Row) -> bool:
    names = {_meaning(cell)[0] for cell in row.cells}
    return bool(names & {"sampled", "clock"} and names & {"gas_pressure", "scum"})


def _is_units(row: Row) -> bool:
    cells = [folded(cell).strip("()[]") for cell in row.cells]
    return any(map(_UNIT.fullmatch, cells)) and not any(cell[:1].isdigit() for cell in cells)
