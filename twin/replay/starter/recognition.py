"""Guessing from a tag's name and its values what it measures, and in which reactor."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from connectors.files.summary import TagSummary
from twin.config.reactor import phase_code
from twin.config.signals import PHASE, SIGNALS, TRUTH
from twin.replay.inspection import Inspection
from twin.replay.starter import words
from twin.replay.units import is_current, known_unit

_LIKELY_UNITS = {"temperature": ("°F", "K"), "solids": ("mg/L",), "level": ("ft", "cm", "mm")}


@dataclass(frozen=True, slots=True, kw_only=True)
class Candidate:
    """A tag that may be a signal."""

    tag: str
    unit: str | None  # as the configuration spells it
    doubts: tuple[str, ...]  # what was guessed, or speaks against it
    usable: bool  # false if it can hardly be this signal


@dataclass(slots=True)
class Candidates:
    """One reactor's tags, the likeliest first."""

    steps: list[str] = field(default_factory=list)  # tags that hold a phase's code
    numbered_flags: dict[int, str] = field(default_factory=dict)  # by step number
    switches: dict[str, list[str]] = field(default_factory=dict)  # by the phase they are on in
    signals: dict[str, list[Candidate]] = field(default_factory=dict)

    def best(self, signal: str) -> Candidate | None:
        """The likeliest tag, if it is usable."""
        return next((found for found in self.signals.get(signal, [])[:1] if found.usable), None)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Meanings:
    """What each tag could be, whichever reactor it belongs to."""

    steps: list[str]
    numbered: list[str]
    switches: dict[str, str]
    signals: dict[str, str]

    @classmethod
    def of(cls, tags: Mapping[str, TagSummary], units: Mapping[str, str]) -> Self:
        named = {tag: signal for tag in tags if (signal := words.signal_named(tag))}
        for tag in (tag for tag, signal in named.items() if signal == "n2o_offgas"):
            named[tag] = "n2o_liquid" if "g" in units.get(tag, "").casefold() else named[tag]
        flags = [tag for tag in tags if _is_flag(tags[tag]) and named.get(tag, PHASE) == PHASE]
        numbered = [tag for tag in flags if words.step_number(tag) is not None]
        numbered = numbered if len(numbered) > 1 else []
        switches = {tag: phase for tag in flags if (phase := words.phase_of_switch(tag))}
        steps = [tag for tag in named if named[tag] == PHASE and tags[tag].codes]
        return cls(
            steps=[tag for tag in steps if tag not in switches and tag not in numbered],
            numbered=numbered,
            switches=switches,
            signals={t: s for t, s in named.items() if s != PHASE and _has_values(s, tags[t])},
        )

    @property
    def leading(self) -> list[str]:
        """The tags that tell the phase."""
        return self.steps or self.numbered or list(self.switches)

    def number(self, tag: str, *, certain: bool = False) -> int | None:
        """Of the tag's reactor."""
        return words.reactor_number(tag, certain=certain, is_flag=tag in self.numbered)

    def reactors(self) -> list[int]:
        """Their numbers."""
        numbers = {self.number(tag, certain=True) for tag in self.leading or self.signals}
        if not any(numbers) and len(self.leading) > 1:
            numbers = set(map(self.number, self.leading))
            if not (self.steps or self.numbered):  # two blowers may serve one reactor
                for phase in ("feed", "react"):
                    numbers &= {self.number(t) for t, p in self.switches.items() if p == phase}
        return sorted(filter(None, numbers)) or [1]


def recognise(found: Inspection) -> dict[str, Candidates]:
    """By reactor name. A tag without a reactor's number serves them all."""
    meanings = _Meanings.of(found.tags, found.units)
    numbers = meanings.reactors()
    return {f"R{own}": _candidates(found, meanings, own, set(numbers) - {own}) for own in numbers}


def _candidates(found: Inspection, meanings: _Meanings, own: int, others: set[int]) -> Candidates:
    def mine(tags: Iterable[str]) -> list[str]:
        kept = (tag for tag in tags if meanings.number(tag) not in others)
        return sorted(kept, key=lambda tag: meanings.number(tag) != own)

    def distance(tag: str) -> tuple[int, ...]:
        """How far a tag's name is from that of the reactor's phase."""
        shared = set(words.spaced(tag).split()) & set(words.spaced(lead).split())
        feeds = meanings.signals[tag] == "flow" and words.says_feed(tag)
        return _is_foreign(tag, lead), meanings.number(tag) != own, not feeds, -len(shared)

    lead = next(iter(mine(meanings.leading)), "")
    steps = sorted(mine(meanings.steps), key=lambda tag: len(found.tags[tag].codes or ()) < 2)
    chosen = Candidates(steps=steps)
    for tag in mine(meanings.numbered):
        chosen.numbered_flags.setdefault(words.step_number(tag) or 0, tag)
    for tag in mine(meanings.switches):
        if not _is_foreign(tag, lead) or not words.reactor_number(lead, certain=True):
            chosen.switches.setdefault(meanings.switches[tag], []).append(tag)
    for tag in sorted(mine(meanings.signals), key=distance):
        signal = meanings.signals[tag]
        chosen.signals.setdefault(signal, []).append(_judged(signal, tag, found, lead))
    for rivals in chosen.signals.values():
        rivals.sort(key=lambda rival: _rank(rival, found.tags[rival.tag]))
    return chosen


def _has_values(signal: str, tag: TagSummary) -> bool:
    return bool(tag.count) or (signal == "maintenance" and _is_flag(tag))


def _is_flag(tag: TagSummary) -> bool:
    return bool(tag.codes) and all(phase_code(code) in TRUTH for code in tag.codes or ())


def _is_foreign(tag: str, lead: str) -> bool:
    """`mbr_1_level` is not of the tank that `bio_1_phase` is of."""
    tank, own = words.unit_named(tag), words.unit_named(lead)
    return bool(tank and own) and tank != own and not words.reactor_number(tag, certain=True)


def _rank(candidate: Candidate, tag: TagSummary) -> tuple[bool, ...]:
    return not candidate.usable, tag.lowest == tag.highest, words.says_status(candidate.tag)


def _judged(signal: str, name: str, found: Inspection, lead: str) -> Candidate:
    kind, tag, stated = SIGNALS[signal], found.tags[name], found.units.get(name)
    if signal == "maintenance":
        doubt = "the probes are set aside while this is on"
        return Candidate(tag=name, unit=None, doubts=(doubt,), usable=_is_flag(tag))
    unit = known_unit(signal, stated) if stated else _unit_by_range(signal, tag)
    factor, offset = kind.conversion(unit) or (1.0, 0.0)
    low, high = (value * factor + offset for value in (tag.lowest, tag.highest))
    impossible = high < kind.lowest or low > kind.highest
    status = words.says_status(name) and all(
        isinstance(code, str) or code.is_integer() for code in tag.codes or [0.5]
    )
    current = is_current(stated or "")
    doubts = {
        "the file says mA, so add raw = [4, 20] and the instrument's span": current,
        f"the file says {stated}, and it is read in {kind.unit}": bool(stated)
        and not (unit or current),
        f"the unit, as values reach {tag.highest:g}": not stated
        and (bool(unit) or high > kind.highest),
        f"the file gives no unit, and it is read in {kind.unit}": not (stated or unit),
        f"its values, {tag.lowest:g} to {tag.highest:g}, are impossible": impossible,
        "it looks like a status": status,
        "it never changes": tag.count > 1 and low == high,
        "it may belong to another tank": _is_foreign(name, lead),
        "it must be this reactor's feed": signal == "flow" and not words.says_feed(name),
    }
    return Candidate(
        tag=name,
        unit=unit,
        doubts=tuple(doubt for doubt, holds in doubts.items() if holds),
        usable=not (impossible or status),
    )


def _unit_by_range(signal: str, tag: TagSummary) -> str | None:
    kind = SIGNALS[signal]
    if tag.lowest <= kind.highest and tag.highest < 20 * kind.highest:
        return None  # any excess is more likely a few wild values
    for unit in _LIKELY_UNITS.get(signal, ()):
        factor, offset = kind.other_units[unit]
        if tag.highest * factor + offset <= kind.highest:
            return unit
    return None
