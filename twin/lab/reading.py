"""Lab results from a CSV file or a workbook, with an account of how it was read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.numbers import parse_number
from connectors.files.small import decimal_marks, other_sheets, read_rows, read_times
from connectors.files.table import folded
from twin.config import Config
from twin.lab.columns import Columns, choose_columns
from twin.lab.headings import PER_L, PERCENT, QUANTITIES, Counting
from twin.lab.long_form import gathered
from twin.lab.result import LabResult, check_quantities
from twin.lab.sheet import NOT_MEASURED, Sample, Sheet, find_sheet, of_the_reactor
from twin.lab.sieving import Sieving, settle_counting
from twin.lab.wide_form import spread

_DATE_ONLY_HOUR = 12
_MAX_NOTES = 10
_COUNTED = {
    "retained": "what lies on it",
    "passing": "all that passes it",
    "cumulative retained": "all that is coarser than it",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class LabImport:
    """A file's results, by sampling time, and how they were read."""

    file: str
    layout: str
    used: list[tuple[str, str]]  # a heading, and what it was taken for
    left_out: list[str]
    notes: list[str]
    results: list[LabResult]

    def account(self) -> list[str]:
        """In sentences."""
        by_use: dict[str, list[str]] = {}
        for heading, use in self.used:
            by_use.setdefault(use, []).append(repr(heading))
        uses = "; ".join(f"{', '.join(names)} as {use}" for use, names in by_use.items())
        sieved = sum(bool(result.g_l) for result in self.results)
        return [
            f"{self.file} has {self.layout}. Samples: {len(self.results)}; sieved: {sieved}.",
            f"  Used: {uses}.",
            f"  Left out: {', '.join(map(repr, self.left_out)) or 'no column'}.",
            *(f"  {note}" for note in self.notes),
        ]


def read_lab(path: Path | str, config: Config) -> list[LabResult]:
    """Every result in the file, by sampling time; or InputError, with the row, and none."""
    return read_sheet(path, config).results


def read_sheet(
    path: Path | str, config: Config | None, files: FileSettings | None = None
) -> LabImport:
    """The same, with its account. Without a configuration, any reactor's name is accepted.

    Of two rows for one sample, the one reported later is a correction and replaces the other.
    """
    # The other keys of [files] describe the historian's export, not the lab's.
    files = files or (config.files if config else FileSettings())
    settings = FileSettings(
        date_order=files.date_order, decimal=files.decimal, encoding=files.encoding
    )
    sheet, elsewhere = of_the_reactor(find_sheet(read_rows(Path(path), settings), str(path)))
    with _at(str(path), ", "):
        sheet = spread(gathered(sheet))
    with _at(f"{path}, {sheet.header_place}"):
        columns = choose_columns(sheet)
    samples = sheet.samples
    reader = _Reader.of(str(path), sheet, columns, samples, config, settings)
    sievings = []
    for sample in samples:
        with _at(f"{path}, {sample.place}"):
            sievings.append(reader.sieving(sample))
    with _at(f"{path}, {sheet.header_place}"):
        counting, why = settle_counting([s for s in sievings if s], sheet.titles)
    found: dict[tuple[float, str], tuple[Sample, LabResult]] = {}
    for sample, sieving in zip(samples, sievings, strict=True):
        with _at(f"{path}, {sample.place}"):
            if result := reader.result(sample, sieving, counting):
                key, pair = (result.sampled_s, result.reactor), (sample, result)
                found[key] = _later(found[key], pair) if key in found else pair
    counted = ", ".join(filter(None, [_COUNTED[counting], why]))
    notes = [f"A sieve's number is read as {counted}."] * any(sievings)
    omissions = reader.notes + elsewhere
    notes += omissions[:_MAX_NOTES]
    if (more := len(omissions) - _MAX_NOTES) > 0:
        notes.append(f"{more} more values are left out.")
    if sheets := other_sheets(Path(path), settings):
        notes.append(f"Only the first sheet is read, and not {', '.join(map(repr, sheets[:10]))}.")
    return LabImport(
        file=str(path),
        layout=sheet.layout,
        used=columns.used,
        left_out=columns.left_out,
        notes=notes,
        results=[found[key][1] for key in sorted(found)],
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class _Reader:
    """Reads samples once the columns and the file's habits are known."""

    sheet: Sheet
    columns: Columns
    reactors: list[str] | None
    zone: tzinfo
    decimal: str
    times: dict[str, float | None]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        origin: str,
        sheet: Sheet,
        columns: Columns,
        samples: Sequence[Sample],
        config: Config | None,
        settings: FileSettings,
    ) -> "_Reader":
        numeric = [at for meaning, at in columns.places.items() if meaning in QUANTITIES]
        numeric += [*columns.classes, *sheet.tares.values()]
        cells = [sample.cells[at].removesuffix(PERCENT) for sample in samples for at in numeric]
        stamps = [_sampled_text(sample, columns) for sample in samples]
        stamps += [_cell(sample, columns, "reported") for sample in samples]
        zone = config.plant.zone if config else UTC
        return cls(
            sheet=sheet,
            columns=columns,
            reactors=[reactor.name for reactor in config.reactors] if config else None,
            zone=zone,
            decimal=decimal_marks(cells, origin, settings),
            times=dict(zip(stamps, read_times(stamps, origin, zone, settings), strict=True)),
        )

    def sieving(self, sample: Sample) -> Sieving | None:
        """None if it was not sieved."""
        filled = {}
        for at, heading in self.columns.classes.items():
            if (value := self._number(sample, at, in_percent=heading.unit == PERCENT)) is not None:
                tare = self._number(sample, self.sheet.tares[at]) if at in self.sheet.tares else 0.0
                if tare is None or tare > value:
                    raise InputError(f"{heading.name!r} needs a tare that is smaller; correct it")
                filled[at] = value - tare
        if not filled:
            return None
        volume_l = None
        if (at := self.columns.places.get("volume", -1)) >= 0:
            volume_l = (self._number(sample, at) or 0.0) * PER_L[self.sheet.headings[at].unit]
        return Sieving(
            headings=[self.columns.classes[at] for at in filled],
            values=list(filled.values()),
            mlss_g_l=self._quantity(sample, "mlss_g_l"),
            volume_l=volume_l,
        )

    def result(
        self, sample: Sample, sieving: Sieving | None, counting: Counting
    ) -> LabResult | None:
        """None for a sample that is still waiting for its results."""
        given: dict[str, float | None] = {}
        for name, quantity in QUANTITIES.items():
            try:
                value = self._quantity(sample, name)
                if not quantity.strict:
                    check_quantities({name: value})
                given[name] = value
            except InputError as error:
                if quantity.strict:
                    raise
                self.notes.append(f"In {sample.place}, {quantity.label} is left out: {error}.")
        try:
            check_quantities(given)
        except InputError as error:  # nothing tells which of the two is wrong
            given |= {"svi5_ml_g": None, "svi30_ml_g": None}
            self.notes.append(f"In {sample.place}, SVI₅ and SVI₃₀ are left out: {error}.")
        if not sieving and all(value is None for value in given.values()):
            return None
        sieves_um, g_l = sieving.analysis(counting) if sieving else ((), ())
        sampled_s, reported_s = self._times(sample)
        return LabResult(
            reactor=reactor_meant(_cell(sample, self.columns, "reactor"), self.reactors),
            sampled_s=sampled_s,
            reported_s=reported_s,
            sieves_um=sieves_um,
            g_l=g_l,
            **given,
        )

    def _quantity(self, sample: Sample, name: str) -> float | None:
        at = self.columns.places.get(name)
        if at is None or (value := self._number(sample, at)) is None:
            return None
        return value * QUANTITIES[name].units[self.sheet.headings[at].unit]

    def _number(self, sample: Sample, at: int, *, in_percent: bool = False) -> float | None:
        text = sample.cells[at]
        name = self.sheet.headings[at].name_for(_cell(sample, self.columns, "reactor"))
        if folded(text) in NOT_MEASURED:
            return None
        value = parse_number(text.removesuffix(PERCENT) if in_percent else text, self.decimal)
        if value is None:
            raise InputError(
                f"{text[:40]!r} under {name!r} is not a number; give one, with its unit in the "
                "heading, or leave the cell empty"
            )
        if value < 0:
            raise InputError(f"{text} under {name!r} is negative; give 0 or more")
        return value

    def _times(self, sample: Sample) -> tuple[float, float | None]:
        """A date alone is a sample at noon, or a report at the end of that day."""
        sampled_s = self._time(_sampled_text(sample, self.columns), _DATE_ONLY_HOUR, 0)
        reported = _cell(sample, self.columns, "reported")
        if folded(reported) in NOT_MEASURED:
            return sampled_s, None
        return sampled_s, self._time(reported, 23, 59)

    def _time(self, text: str, hour: int, minute: int) -> float:
        if (time_s := self.times[text]) is None:
            what = f"{text[:40]!r} is not a date" if text else "the sampling date is missing"
            raise InputError(f"{what}; write it as 2025-03-31 or 2025-03-31 09:30")
        local = datetime.fromtimestamp(time_s, self.zone)
        if (local.hour, local.minute, local.second) == (0, 0, 0):  # workbooks give dates so
            return local.replace(hour=hour, minute=minute).timestamp()
        return time_s


def reactor_meant(given: str, names: list[str] | None) -> str:
    """The configured name that a cell stands for. Without `names`, any is accepted."""
    if names is None:
        return given
    number = re.sub(r"^(?:reactor|reaktor|nereda|r)[ _-]?r?", "", folded(given))
    matches = (
        [name for name in names if name == given]
        or [name for name in names if folded(name) == folded(given)]
        or [name for name in names if re.findall(r"\d+", name) == [number]]
        or [name for name in names if folded(name) == number]
    )
    if len(matches) == 1 or (len(names) == 1 and not given):
        return (matches or names)[0]
    known = f"give one of: {', '.join(names)}"
    if given:
        raise InputError(f"unknown reactor {given[:100]!r}; in its place, {known}")
    raise InputError(f"the reactor is not named; under the heading 'reactor', {known}")


@contextmanager
def _at(place: str, joint: str = ": ") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{joint}{error}") from None


def _cell(sample: Sample, columns: Columns, meaning: str) -> str:
    return sample.cells[columns.places[meaning]] if meaning in columns.places else ""


def _sampled_text(sample: Sample, columns: Columns) -> str:
    """The sampling date, with the clock time if that has a column of its own."""
    date, clock = _cell(sample, columns, "sampled"), _cell(sample, columns, "clock")
    if not date or folded(clock) in NOT_MEASURED:
        return date
    return f"{re.sub(r'[ T]00:00(:00)?$', '', date)} {clock}"


def _later(
    one: tuple[Sample, LabResult], other: tuple[Sample, LabResult]
) -> tuple[Sample, LabResult]:
    if one[1].known_s != other[1].known_s:
        return max(one, other, key=lambda pair: pair[1].known_s)
    # MLSS and SVI of one sample may each have a row.
    first, second = ({k: v for k, v in pair[1].to_dict().items() if v} for pair in (one, other))
    if first | second != second | first:
        raise InputError(
            f"{one[0].place} has other results for the same sample; keep one, or date the "
            "correction under the heading 'reported'"
        )
    return one[0], LabResult.from_dict(one[1].to_dict() | second)
