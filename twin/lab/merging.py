"""One sample's results may come in several files, and from the page. Each adds to the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from connectors.errors import InputError
from twin.lab.findings import EffluentSample, from_fields, key_of
from twin.lab.records import Record
from twin.lab.result import LabResult

Key = tuple[Any, ...]  # a result's reactor and time, or a finding's reactor, kind and time
Parts = dict[str, Record]  # by the name of a part: the record that gives it

# The parts that are measured on their own, with their fields. Any other record is one whole.
_PARTS: dict[type, dict[str, tuple[str, ...]]] = {
    LabResult: {
        "MLSS": ("mlss_g_l",),
        "the sieve analysis": ("sieves_um", "g_l"),
        "SVI5": ("svi5_ml_g",),
        "SVI30": ("svi30_ml_g",),
    },
    EffluentSample: {
        "effluent solids": ("solids_mg_l",),
        "total nitrogen": ("total_n_mg_l",),
        "total phosphorus": ("total_p_mg_l",),
    },
}
_WHOLE = "the finding"


def key_of_record(record: Record) -> Key:
    """Records with the same key are of the same sample."""
    if isinstance(record, LabResult):
        return record.reactor, record.sampled_s
    return record.reactor, *key_of(record)


def record_of(key: Key, fields: Mapping[str, Any]) -> Record:
    """The record with this key and these fields."""
    return LabResult(**fields) if len(key) == 2 else from_fields(key[1], fields)


def parts_of(record: Record) -> Parts:
    """Those that it gives."""
    if type(record) not in _PARTS:
        return {_WHOLE: record}
    names = _PARTS[type(record)].items()
    return {part: record for part, fields in names if getattr(record, fields[0]) not in (None, ())}


def last_words(records: Sequence[Record], notes: list[str]) -> Parts:
    """Of each part, the last report counts, and among equals the last in this order."""
    said: Parts = {}
    for record in sorted(records, key=_known_s):
        for part in parts_of(record):
            if (earlier := said.pop(part, None)) and _values(earlier, part) != _values(
                record, part
            ):
                notes.append(
                    f"Files disagree on {part} {_which(record)}. The later one counts: "
                    f"{record.in_words()}."
                )
            said[part] = record
    return said


def assembled(parts: Parts, notes: list[str]) -> Record | None:
    """One record of these parts. One that contradicts those after it is left out."""
    if not parts or _WHOLE in parts:
        return parts.get(_WHOLE)
    last = max(reversed(parts.values()), key=_known_s)
    fields = {name: getattr(last, name) for name in ("reactor", "sampled_s", "reported_s")}
    record = None
    for part, source in reversed(parts.items()):
        try:
            record = type(last)(**fields | _values(source, part))
            fields |= _values(source, part)
        except InputError as error:
            notes.append(f"From an earlier source, {part} {_which(last)} is left out: {error}.")
    return record


def merged(records: Iterable[Record], notes: list[str]) -> list[Record]:
    """One record for each sample."""
    samples: dict[Key, list[Record]] = {}
    for record in records:
        samples.setdefault(key_of_record(record), []).append(record)
    found = (assembled(last_words(said, notes), notes) for said in samples.values())
    return [record for record in found if record]


def _values(record: Record, part: str) -> dict[str, Any]:
    if part == _WHOLE:
        return asdict(record) | {"reported_s": None}
    return {name: getattr(record, name) for name in _PARTS[type(record)][part]}


def _known_s(record: Record) -> float:
    return record.known_s if isinstance(record, LabResult) else record.reported_s


def _which(record: Record) -> str:
    moment = datetime.fromtimestamp(key_of_record(record)[-1], UTC)
    return f"of {record.reactor} at {moment:%Y-%m-%d %H:%M} UTC"
