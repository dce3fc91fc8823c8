"""From what a sheet says of one sample to the records that the twin keeps."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from connectors.clock import DAY_S
from connectors.errors import InputError
from twin.lab.findings import EffluentSample, Finding, GasReading, Sighting
from twin.lab.headings import Counting
from twin.lab.quantities import QUANTITIES
from twin.lab.result import LabResult, check_quantities
from twin.lab.sieving import Sieving

Record = LabResult | Finding
LeaveOut = Callable[[str, str, object], None]  # a place, what is left out there, and why
SIEVING = "the sieve analysis"


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """One sample's values for one kind of record, each in its quantity's own unit."""

    place: str
    kind: str
    reactor: str
    sampled_s: float
    reported_s: float | None
    values: dict[str, float] = field(default_factory=dict)
    sieving: Sieving | None = None
    counting: Counting = "retained"

    @property
    def known_s(self) -> float:
        """From when it was known."""
        return self.sampled_s if self.reported_s is None else self.reported_s


def merged(entries: Iterable[Entry], leave_out: LeaveOut) -> list[Entry]:
    """One entry for each sample and kind, by sampling time.

    Rows add to each other, and a value that is reported later corrects an earlier one. Two that
    are reported together and disagree are both left out.
    """
    samples: dict[tuple[float, str, str], list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry.known_s):
        samples.setdefault((entry.sampled_s, entry.reactor, entry.kind), []).append(entry)
    return [_one_of(samples[key], leave_out) for key in sorted(samples)]


def _one_of(rows: list[Entry], leave_out: LeaveOut) -> Entry:
    def last_word(what: str, said: list[tuple[Entry, object]]) -> Entry | None:
        last = [(row, value) for row, value in said if row.known_s == said[-1][0].known_s]
        if other := next((row for row, value in last if value != last[-1][1]), None):
            leave_out(
                last[-1][0].place,
                what,
                f"{other.place} has another result for the same sample; keep one, give each its "
                "own time, or date the correction under the heading 'reported'",
            )
        return last[-1][0] if last and not other else None

    values = {}
    for name in dict.fromkeys(name for row in rows for name in row.values):
        said = [row for row in rows if name in row.values]
        if row := last_word(QUANTITIES[name].label, [(row, row.values[name]) for row in said]):
            values[name] = row.values[name]
    sieved = last_word(SIEVING, [(row, row.sieving) for row in rows if row.sieving])
    sieving = sieved.sieving if sieved else None
    return replace(
        rows[-1],
        place=" and ".join(dict.fromkeys(row.place for row in rows[:3])),
        values=values,
        sieving=sieving and replace(sieving, mlss_g_l=values.get("mlss_g_l")),
    )


def _sludge(entry: Entry, leave_out: LeaveOut) -> LabResult | None:
    values = dict(entry.values)
    try:
        check_quantities(values)
    except InputError as error:  # nothing tells which of the two is wrong
        del values["svi5_ml_g"], values["svi30_ml_g"]
        leave_out(entry.place, "each SVI", error)

    def result(sieves_um: tuple[float, ...] = (), g_l: tuple[float, ...] = ()) -> LabResult:
        return LabResult(
            reactor=entry.reactor,
            sampled_s=entry.sampled_s,
            reported_s=entry.reported_s,
            sieves_um=sieves_um,
            g_l=g_l,
            **values,
        )

    if entry.sieving:
        try:
            return result(*entry.sieving.analysis(entry.counting))
        except InputError as error:
            both = entry.sieving.contradicts_mlss(entry.counting)
            if both:
                del values["mlss_g_l"]
            leave_out(entry.place, "MLSS with " * both + SIEVING, error)
    return result() if values else None


def _gas(entry: Entry, _: LeaveOut) -> GasReading | None:
    if "gas_pressure_kpa" not in entry.values:
        return None
    if "oxygen_mg_l" not in entry.values:
        raise InputError("a gas reading needs the DO at the same place; give it under 'DO (mg/L)'")
    return GasReading(
        reactor=entry.reactor, sampled_s=entry.sampled_s, reported_s=entry.known_s, **entry.values
    )


def _sighting(entry: Entry, _: LeaveOut) -> Sighting | None:
    if not entry.values:
        return None
    seen = bool(entry.values["seen"])
    return Sighting(
        reactor=entry.reactor, feed_s=entry.sampled_s, seen=seen, reported_s=entry.known_s
    )


def _effluent(entry: Entry, _: LeaveOut) -> EffluentSample | None:
    if not entry.values:
        return None
    reported_s = max(entry.known_s, entry.sampled_s + DAY_S / 2)  # not before its day is over
    return EffluentSample(
        reactor=entry.reactor, sampled_s=entry.sampled_s, reported_s=reported_s, **entry.values
    )


class Kind(NamedTuple):
    """A kind of record. If `make` raises InputError, the record is left out."""

    label: str
    make: Callable[[Entry, LeaveOut], Record | None]
    needs_clock: bool  # else a date alone means noon
    shared: bool = False  # where no reactor is named, it holds for all


KINDS = {  # by `Quantity.kind`
    "sludge": Kind("the result", _sludge, needs_clock=False),
    "gas": Kind("the gas reading", _gas, needs_clock=True),
    "sighting": Kind("the sighting", _sighting, needs_clock=True),
    "solids": Kind("the effluent sample", _effluent, needs_clock=False, shared=True),
}
