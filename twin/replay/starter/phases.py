"""Guessing which codes, flags or equipment stand for which phase."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from connectors.samples import NO_TEXT, Quality, SampleBlock
from soft_sensors.compiled import Array
from twin.config.conditions import MAX_PARTS
from twin.config.reactor import phase_code
from twin.config.signals import PHASES, TRUTH
from twin.replay.inspection import Inspection
from twin.replay.starter import words
from twin.replay.starter.recognition import Candidates

Code = int | float | str
Spans = Array  # [start or end, span]

_BY_COUNT = {
    1: ("feed",),
    2: ("feed", "react"),
    3: ("feed", "react", "settle"),
    4: ("feed", "react", "strip", "settle"),
}
_RUNNING_SHARE = 0.1  # of a flow's high values; assumed
_AERATED_SHARE = 0.4  # of the step with the most air; assumed


@dataclass(frozen=True, slots=True, kw_only=True)
class PhaseGuess:
    """Either a step signal with its `codes`, or `flags`; or neither."""

    tag: str | None = None
    codes: dict[str, list[Code]] = field(default_factory=dict)
    unplaced: list[Code] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)  # as the configuration writes them
    doubt: str = ""

    @property
    def tags(self) -> set[str]:
        """Those that it reads."""
        parts = [p for f in self.flags.values() for p in (f if isinstance(f, list) else [f])]
        return {p if isinstance(p, str) else p["tag"] for p in [*parts, *filter(None, [self.tag])]}


def telling_tags(found: Candidates) -> set[str]:
    """The tags whose samples `guess_phases` and the timings need."""
    measured = (found.best(signal) for signal in ("flow", "airflow", "oxygen"))
    switches = (tag for tags in found.switches.values() for tag in tags)
    steps = [*found.steps[:1], *found.numbered_flags.values()]
    return {*steps, *switches, *(candidate.tag for candidate in measured if candidate)}


def guess_phases(found: Candidates, inspection: Inspection, samples: SampleBlock) -> PhaseGuess:
    """From a step signal if there is one, else from flags, else from what the equipment does."""
    if found.steps:
        return _from_codes(found, list(inspection.tags[found.steps[0]].codes or ()), samples)
    if {"feed", "react"} <= found.switches.keys() or len(found.numbered_flags) < 2:
        return _from_equipment(found, samples)
    numbered = sorted(found.numbered_flags.items())
    spans = {tag: _spans(samples, tag, {c for c, on in TRUTH.items() if on}) for _, tag in numbered}
    steps = [tag for number, tag in numbered if number]
    flags: dict[str, list[str]] = {}
    for tag, phase in zip(*_in_order(steps, spans, found, samples), strict=True):
        flags.setdefault(phase, []).append(tag)
    if "react" not in flags:
        return _from_equipment(found, samples)
    return PhaseGuess(flags=_plain(flags), doubt="guessed from the order of the steps")


def _from_codes(found: Candidates, seen: list[float | str], samples: SampleBlock) -> PhaseGuess:
    tag, doubt = found.steps[0], ""
    spelled = {
        phase_code(c): int(c) if isinstance(c, float) and c.is_integer() else c for c in seen
    }
    codes: list[Code] = sorted(spelled.values(), key=lambda code: (isinstance(code, str), code))
    phases = {code: words.phase_named(str(code)) for code in codes}
    if not {"feed", "react"} <= set(phases.values()):
        steps = [code for code in codes if code != 0]
        steps = steps if len(steps) > 1 else codes[::-1]
        if len(steps) < 2:
            return PhaseGuess(tag=tag, unplaced=codes)
        spans = {code: _spans(samples, tag, {phase_code(code)}) for code in steps}
        phases = dict.fromkeys(codes, "idle")
        phases |= zip(*_in_order(steps, spans, found, samples), strict=True)
        doubt = "guessed from the order of the steps"
    by_phase = {phase: [code for code in codes if phases[code] == phase] for phase in PHASES}
    return PhaseGuess(
        tag=tag,
        codes={phase: chosen for phase, chosen in by_phase.items() if chosen},
        unplaced=[code for code in codes if phases[code] is None],
        doubt=doubt,
    )


def _in_order(
    steps: list[Any], spans: dict[Any, Spans], found: Candidates, samples: SampleBlock
) -> tuple[list[Any], Sequence[str]]:
    """The steps from the feed on, and their phases.

    The feed is the step with clearly the most flow, else the first. The reaction ends with the
    last step that has air, else with the longest.
    """

    def means(*signals: str) -> Array:
        tag = next((best.tag for s in signals if (best := found.best(s))), None)
        return np.array([_mean(samples, tag, spans[step]) for step in steps])

    flows = means("flow")
    if len(steps) > 1 and flows.max() > 3 * max(np.sort(flows)[-2], 0):
        steps = steps[int(flows.argmax()) :] + steps[: int(flows.argmax())]
    air = means("airflow", "oxygen")
    aerated = np.flatnonzero(air > _AERATED_SHARE * air.max())
    tells = 0 < aerated.size < len(steps) and aerated[-1] > 0
    if len(steps) <= 3 or (len(steps) == 4 and not (tells and aerated[-1] == 1)):
        return steps, _BY_COUNT[len(steps)]
    lengths_s = [np.diff(spans[step], axis=0).sum() for step in steps[1:]]
    last = int(aerated[-1] if tells else 1 + np.argmax(lengths_s))
    return steps, ["feed", *["react"] * last, *["settle"] * (len(steps) - 1 - last)]


def _from_equipment(found: Candidates, samples: SampleBlock) -> PhaseGuess:
    flags: dict[str, list[Any]] = {p: [*found.switches[p]] for p in PHASES if p in found.switches}
    # A decanter runs only once the sludge has settled, so alone it would start settling too late.
    if all(map(words.says_drawing, flags.get("settle", []))):
        flags.pop("settle", None)
    for phase, signal in (("feed", "flow"), ("react", "airflow")):
        if (best := found.best(signal)) and (phase == "react" or phase not in flags):
            values = _numbers(samples, best.tag)[1]
            limit = float(f"{_RUNNING_SHARE * np.percentile(values, 99):.2g}") if values.size else 0
            if limit > 0 and np.mean(values < limit) > 0.05:  # it stops for part of each cycle
                flags.setdefault(phase, []).append({"tag": best.tag, "above": limit})
    if not {"feed", "react"} <= flags.keys():
        return PhaseGuess()
    in_order = {phase: flags[phase] for phase in PHASES if phase in flags}
    return PhaseGuess(flags=_plain(in_order), doubt="guessed from the names")


def _plain(flags: dict[str, list[Any]]) -> dict[str, Any]:
    return {phase: parts[:MAX_PARTS] if parts[1:] else parts[0] for phase, parts in flags.items()}


def _good(samples: SampleBlock, tag: str | None) -> SampleBlock:
    place = samples.tags.index(tag) if tag in samples.tags else -1
    return samples.take((samples.tag_index == place) & (samples.quality == Quality.GOOD))


def _numbers(samples: SampleBlock, tag: str | None) -> tuple[Array, Array]:
    own = _good(samples, tag)
    known = np.isfinite(own.value)
    return own.time_s[known], own.value[known]


def _spans(samples: SampleBlock, tag: str, codes: set[str]) -> Spans:
    """When the tag held one of these codes."""
    own = _good(samples, tag)
    numbers = [number for number in np.unique(own.value) if phase_code(number) in codes]
    texts = [at for at, text in enumerate(own.texts) if phase_code(text) in codes]
    on = np.where(
        own.text_index == NO_TEXT, np.isin(own.value, numbers), np.isin(own.text_index, texts)
    )
    edges_s = own.time_s[np.flatnonzero(np.diff(on, prepend=False))]
    return edges_s[: edges_s.size // 2 * 2].reshape(-1, 2).T


def _mean(samples: SampleBlock, tag: str | None, spans: Spans) -> float:
    """Of a tag's values in those spans; 0 if it has none."""
    time_s, values = _numbers(samples, tag)
    inside = np.searchsorted(spans.T.ravel(), time_s, side="right") % 2 == 1
    return float(values[inside].mean()) if inside.any() else 0.0
