"""A sample's cells as values and times. A bad cell costs only what rests on it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time, tzinfo
from typing import Self

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.numbers import parse_number, without_unit
from connectors.files.small import decimal_marks, read_times
from connectors.files.table import folded
from twin.config import Config
from twin.lab.columns import Columns
from twin.lab.headings import names_effluent, reactor_named_in, unit_in
from twin.lab.quantities import PER_G, PER_G_L, PER_L, PERCENT, QUANTITIES, Units
from twin.lab.records import KINDS, SIEVING, Entry, LeaveOut
from twin.lab.sheet import NOT_DETECTED, NOT_MEASURED, Clash, Sample, Sheet
from twin.lab.sieving import Sieving

_DATE_ONLY_HOUR = 12


@dataclass(frozen=True, slots=True, kw_only=True)
class CellReader:
    """Reads samples once the columns and the file's habits are known."""

    sheet: Sheet
    columns: Columns
    reactors: list[str] | None
    zone: tzinfo
    decimal: str
    times: dict[str, float | None]

    @classmethod
    def of(
        cls,
        origin: str,
        sheet: Sheet,
        columns: Columns,
        config: Config | None,
        settings: FileSettings,
    ) -> Self:
        """InputError if the decimal mark or the order of day and month is ambiguous."""
        numeric = [at for meaning, at in columns.places.items() if meaning in QUANTITIES]
        numeric += [*columns.classes, *sheet.tares.values()]
        cells = [sample.cells[at] for sample in sheet.samples for at in numeric]
        stamps = [_sampled_text(sample, columns) for sample in sheet.samples]
        stamps += [_cell(sample, columns, "reported") for sample in sheet.samples]
        zone = config.plant.zone if config else UTC
        return cls(
            sheet=sheet,
            columns=columns,
            reactors=[reactor.name for reactor in config.reactors] if config else None,
            zone=zone,
            decimal=decimal_marks(cells, origin, settings),
            times=dict(zip(stamps, read_times(stamps, origin, zone, settings), strict=True)),
        )

    def entries(self, sample: Sample, leave_out: LeaveOut) -> Iterator[Entry]:
        """One for each kind of record that the sample has a value for."""
        values: dict[str, float] = {}
        for name, quantity in QUANTITIES.items():
            try:
                if (value := self._quantity(sample, name, values)) is not None:
                    values[name] = value
            except InputError as error:
                leave_out(sample.place, quantity.label, error)
        try:
            sieving = self._sieving(sample)
        except InputError as error:
            sieving = None
            leave_out(sample.place, SIEVING, error)
        kinds = {QUANTITIES[name].kind for name in values} | ({"sludge"} if sieving else set())
        for kind in sorted(kinds):
            try:
                reactors = self._reactors(sample, shared=KINDS[kind].shared)
                sampled_s, reported_s = self._times(sample, needs_clock=KINDS[kind].needs_clock)
            except InputError as error:
                leave_out(sample.place, KINDS[kind].label, error)
                continue
            for reactor in reactors:
                yield Entry(
                    place=sample.place,
                    kind=kind,
                    reactor=reactor,
                    sampled_s=sampled_s,
                    reported_s=reported_s,
                    values={name: v for name, v in values.items() if QUANTITIES[name].kind == kind},
                    sieving=sieving if kind == "sludge" else None,
                )

    def _reactors(self, sample: Sample, *, shared: bool) -> list[str]:
        given = _cell(sample, self.columns, "reactor")
        unnamed = not given or (names_effluent(given) and not reactor_named_in(given))
        if shared and self.reactors and unnamed:
            return self.reactors
        return [reactor_meant(given, self.reactors)]

    def _quantity(self, sample: Sample, name: str, known: dict[str, float]) -> float | None:
        quantity, at = QUANTITIES[name], self.columns.places.get(name)
        if at is None:
            return None
        shown = self._shown(sample, at)
        if quantity.limited and folded(sample.cells[at]) in NOT_DETECTED:
            raise InputError(f"{shown} may mean not detected; give the limit, such as <5")
        if not (text := self._text(sample, at)):
            return None
        if quantity.answers:
            if (answer := folded(text).rstrip(".!")) not in quantity.answers:
                words = {value: word for word, value in reversed([*quantity.answers.items()])}
                choices = " or ".join(map(repr, reversed(words.values())))
                raise InputError(f"{shown} is not understood; write {choices}")
            return quantity.answers[answer]
        value, unit = self._number(sample, at, limited=quantity.limited)
        if not quantity.knows(unit):
            problem = "is in a unit that is not known here" if unit else "needs a unit"
            raise InputError(f"{shown} {problem}; use {quantity.unit}, and say so in the heading")
        if unit != PERCENT or quantity.share_of is None:
            value *= quantity.units[unit]
        elif quantity.share_of in known:
            value *= known[quantity.share_of] / 100
        else:
            whole = QUANTITIES[quantity.share_of].label
            raise InputError(f"{shown} is in %, and so needs the {whole}; fill it in")
        low, high = quantity.bounds
        if not low <= value <= high:
            raise InputError(
                f"{shown} is impossible as {value:g} {quantity.unit}; give {max(low, 0):g} to "
                f"{high:g} {quantity.unit}, or another unit in the heading"
            )
        return value

    def _sieving(self, sample: Sample) -> Sieving | None:
        filled = {}
        for at, heading in self.columns.classes.items():
            if self._text(sample, at):
                filled[at] = self._amount(sample, at, heading.unit)
                if (tare := self.sheet.tares.get(at)) is not None:
                    weighed = self._text(sample, tare)
                    filled[at] -= self._amount(sample, tare, heading.unit) if weighed else 0.0
                    if not weighed or filled[at] < 0:
                        raise InputError(
                            f"{heading.name!r} needs a tare that is smaller; correct it"
                        )
        if not filled:
            return None
        at = self.columns.places.get("volume", -1)
        return Sieving(
            headings=[self.columns.classes[at] for at in filled],
            values=list(filled.values()),
            mlss_g_l=None,  # it may stand in another row
            volume_l=self._amount(sample, at, "l") if at >= 0 and self._text(sample, at) else None,
        )

    def _amount(self, sample: Sample, at: int, wanted: str | None) -> float:
        """A mass, share or volume in the unit that is wanted."""
        value, unit = self._number(sample, at)
        if value < 0:
            raise InputError(f"{self._shown(sample, at)} is negative; give 0 or more")
        if unit in (None, wanted):
            return value
        family: Units
        for family in (PER_G_L, PER_G, PER_L):
            if unit in family and wanted in family:
                return value * family[unit] / family[wanted]
        raise InputError(f"{self._shown(sample, at)} is in another unit than its column; use one")

    def _number(
        self, sample: Sample, at: int, *, limited: bool = False
    ) -> tuple[float, str | None]:
        """With the cell's own unit, or else its heading's."""
        text, unit = without_unit(sample.cells[at].lstrip("< " * limited))
        if (value := parse_number(text, self.decimal)) is None:
            raise InputError(
                f"{self._shown(sample, at)} is not a number; give one, or leave the cell empty"
            )
        return value, (unit_in(unit) or unit) if unit else self.sheet.headings[at].unit

    def _text(self, sample: Sample, at: int) -> str:
        if isinstance(text := sample.cells[at], Clash):
            raise InputError(
                f"{self.sheet.headings[at].name!r} stands twice in one sample, as {text[:60]}; "
                "name each row's reactor under the heading 'reactor', give each its own time, or "
                "keep one"
            )
        return "" if folded(text) in NOT_MEASURED else text

    def _shown(self, sample: Sample, at: int) -> str:
        name = self.sheet.headings[at].name_for(_cell(sample, self.columns, "reactor"))
        return f"{sample.cells[at][:40]!r} under {name!r}"

    def _times(self, sample: Sample, *, needs_clock: bool) -> tuple[float, float | None]:
        """A date alone is a sample at noon, or a report at the end of that day."""
        text = _sampled_text(sample, self.columns)
        sampled = self._moment(text)
        if sampled.time() == time():  # workbooks and databases give dates so
            if not needs_clock:
                sampled = sampled.replace(hour=_DATE_ONLY_HOUR)
            elif not re.search(r"\d:\d\d", text):
                raise InputError(f"{text[:40]!r} has no clock time; write it as 2025-03-31 09:30")
        if not (text := _cell(sample, self.columns, "reported")):
            return sampled.timestamp(), None
        if (reported := self._moment(text)).time() == time():
            reported = reported.replace(hour=23, minute=59)
        if reported < sampled:
            raise InputError("it is reported before it was sampled; correct one date")
        return sampled.timestamp(), reported.timestamp()

    def _moment(self, text: str) -> datetime:
        if (time_s := self.times[text]) is None:
            what = f"{text[:40]!r} is not a date" if text else "the date is missing"
            raise InputError(f"{what}; write it as 2025-03-31 or 2025-03-31 09:30")
        return datetime.fromtimestamp(time_s, self.zone)


def reactor_meant(given: str, names: list[str] | None) -> str:
    """The configured name that a cell stands for. Without `names`, any is accepted."""
    if names is None:
        return given
    label = folded(reactor_named_in(given) or given)
    number = re.sub(r"^(?:reactor|reaktor|nereda|r)[ _-]?r?", "", label)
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


def _cell(sample: Sample, columns: Columns, meaning: str) -> str:
    text = sample.cells[columns.places[meaning]] if meaning in columns.places else ""
    return "" if folded(text) in NOT_MEASURED else text


def _sampled_text(sample: Sample, columns: Columns) -> str:
    """The sampling date, with the clock time if that has a column of its own."""
    date, clock = _cell(sample, columns, "sampled"), _cell(sample, columns, "clock")
    return f"{re.sub(r'[ T]00:00(:00)?$', '', date)} {clock}" if date and clock else date
