"""Lab results and findings from a CSV file or a workbook, with an account of how it was read."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.small import read_small
from twin.config import Config
from twin.lab.cells import CellReader
from twin.lab.columns import choose_columns
from twin.lab.findings import KINDS as FINDINGS
from twin.lab.findings import Finding, key_of
from twin.lab.long_form import gathered
from twin.lab.quantities import QUANTITIES
from twin.lab.records import KINDS, Entry, LeaveOut, Record, merged
from twin.lab.result import LabResult
from twin.lab.sheet import find_sheet, of_the_reactor
from twin.lab.sieving import settle_counting
from twin.lab.wide_form import spread

_MAX_NOTES = 10
_COUNTED = {
    "retained": "what lies on it",
    "passing": "all that passes it",
    "cumulative retained": "all that is coarser than it",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class LabImport:
    """A file's results and findings, oldest first, and how they were read."""

    file: str
    layout: str
    used: list[tuple[str, str]]  # a heading, and what it was taken for
    left_out: list[str]
    notes: list[str]
    faults: list[str]  # a sentence on each value or row that could not be used
    results: list[LabResult]
    findings: list[Finding]

    def account(self) -> list[str]:
        """In sentences."""
        by_use: dict[str, list[str]] = {}
        for heading, use in self.used:
            by_use.setdefault(use, []).append(repr(heading))
        uses = "; ".join(f"{', '.join(names)} as {use}" for use, names in by_use.items())
        counts = []
        if self.results or not self.findings:
            sieved = sum(bool(result.g_l) for result in self.results)
            counts.append(f"Samples: {len(self.results)}; sieved: {sieved}.")
        if kinds := Counter(key_of(finding)[0] for finding in self.findings):
            counts += [
                f"{FINDINGS[kind].label.capitalize()}s: {n}." for kind, n in sorted(kinds.items())
            ]
        return [
            f"{self.file} has {self.layout}. {' '.join(counts)}",
            f"  Used: {uses}.",
            f"  Left out: {', '.join(map(repr, self.left_out)) or 'no column'}.",
            *(f"  {note}" for note in self.notes),
        ]

    @property
    def problem(self) -> str:
        """What could not be used, for an alarm; empty if nothing."""
        more = len(self.faults) - 1
        rest = f" There are {more} more; see `nereda-twin lab inspect`." * (more > 0)
        return f"{self.file}: {self.faults[0]}{rest}" if self.faults else ""


def read_lab(path: Path | str, config: Config) -> list[LabResult]:
    """The file's results on the sludge, by sampling time."""
    return read_sheet(path, config).results


def read_sheet(
    path: Path | str, config: Config | None, files: FileSettings | None = None
) -> LabImport:
    """All that can be used. Without a configuration, any reactor's name is accepted.

    InputError if the sheet as a whole could be misread, or if it gives nothing but faults.
    """
    # The other keys of [files] describe the historian's export, not the lab's.
    files = files or (config.files if config else FileSettings())
    settings = FileSettings(
        date_order=files.date_order, decimal=files.decimal, encoding=files.encoding
    )
    rows, cautions = read_small(Path(path), settings)
    sheet, elsewhere = of_the_reactor(find_sheet(rows, str(path)))
    with _at(str(path), ", "):
        sheet = spread(gathered(sheet))
    header = f"{path}, {sheet.header_place}"
    with _at(header):
        columns = choose_columns(sheet)
    reader = CellReader.of(str(path), sheet, columns, config, settings)
    lost: list[tuple[str, str, object]] = []

    def leave_out(place: str, what: str, why: object) -> None:
        lost.append((place, what, why))

    entries = merged((e for s in sheet.samples for e in reader.entries(s, leave_out)), leave_out)
    sievings = [entry.sieving for entry in entries if entry.sieving]
    with _at(header):
        counting, why = settle_counting(sievings, sheet.titles)
    records = list(_records([replace(e, counting=counting) for e in entries], leave_out))
    if lost and not records:
        raise InputError(f"{path}, {lost[0][0]}: {lost[0][2]}")
    faults = [f"In {place}, {what} is left out: {why}." for place, what, why in lost]
    counted = ", ".join(filter(None, [_COUNTED[counting], why]))
    notes = [f"A sieve's number is read as {counted}."] * bool(sievings)
    omissions = faults + elsewhere
    notes += omissions[:_MAX_NOTES]
    if (more := len(omissions) - _MAX_NOTES) > 0:
        notes.append(f"{more} more values are left out.")
    if idle := sum(
        all(QUANTITIES[n].beside for n in e.values) for e in entries if not e.sieving and e.values
    ):
        notes.append(f"Rows with only DO or the like, and no result, are left out: {idle}.")
    return LabImport(
        file=str(path),
        layout=sheet.layout,
        used=columns.used,
        left_out=columns.left_out,
        notes=notes + [f"{caution[0].upper()}{caution[1:]}." for caution in cautions],
        faults=faults,
        results=[record for record in records if isinstance(record, LabResult)],
        findings=[record for record in records if not isinstance(record, LabResult)],
    )


def _records(entries: list[Entry], leave_out: LeaveOut) -> Iterator[Record]:
    for entry in entries:
        kind = KINDS[entry.kind]
        try:
            if record := kind.make(entry, leave_out):
                yield record
        except InputError as error:
            leave_out(entry.place, kind.label, error)


@contextmanager
def _at(place: str, joint: str = ": ") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{joint}{error}") from None
