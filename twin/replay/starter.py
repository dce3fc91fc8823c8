"""`init`: a commented starting configuration for the tags in some exports."""

import json
from collections.abc import Iterator
from pathlib import Path

from connectors.files import FileSettings
from connectors.files.settings import fixed_offset_s
from connectors.files.summary import TagSummary
from twin.config.reactor import Assumptions, StrippingConfig
from twin.config.signals import PHASE, PHASES, SIGNALS
from twin.config.sludge import SludgeConfig
from twin.replay.inspection import Inspection
from twin.replay.recognition import Candidates, phase_named, recognise
from twin.replay.units import known_unit

CHECK = "CHECK"
_COMMENT_COLUMN = 34
_MAX_LISTED = 200
_USUAL = ("ammonium", "nitrate", "oxygen", "turbidity", "n2o_offgas")
_STEPS_BY_COUNT = {
    2: ("feed", "react"),
    3: ("feed", "react", "settle"),
    4: ("feed", "react", "strip", "settle"),
}
_LIKELY_UNITS = {"temperature": ("°F", "K"), "solids": ("mg/L",), "level": ("ft", "cm", "mm")}


def starting_config(found: Inspection, settings: FileSettings) -> str:
    """TOML that loads as it stands, with every guess marked."""
    reactors = recognise(found.tags)
    lines = [
        f"# A starting configuration. Correct each line marked {CHECK}: a file cannot tell these,",
        "# and results depend on them.",
        *_plant(found, settings),
    ]
    for name, candidates in reactors.items():
        lines += _reactor(name, candidates, found)
    used = {tags[0] for c in reactors.values() for tags in (*c.signals.values(), *c.flags.values())}
    if rest := [tag for tag in found.tags if tag not in used]:
        lines += ["", f"# The {len(rest)} other tags in the files:"]
        lines += [f"#   {_toml(tag)}" for tag in rest[:_MAX_LISTED]]
        lines += ["#   ... (`nereda-twin inspect` lists all)"] * (len(rest) > _MAX_LISTED)
    return "\n".join(lines) + "\n"


def _plant(found: Inspection, settings: FileSettings) -> Iterator[str]:
    given = settings.model_dump(exclude_unset=True)
    named = settings.timezone and fixed_offset_s(settings.timezone) is None
    why = "results are shown in it" if found.zone_known else "the files' times have no offset"
    yield "[plant]"
    yield _line("name", Path(found.tables[0]["file"]).stem[:100], "on every page and report")
    if named:
        yield _line("timezone", given.pop("timezone"))
    else:
        yield _line("timezone", "UTC", f'{CHECK}: such as "Europe/Amsterdam"; {why}')
    if given:
        yield from ["", "[files]", *(_line(key, value) for key, value in given.items())]


def _reactor(name: str, candidates: Candidates, found: Inspection) -> Iterator[str]:
    assumed, stripping, sludge = Assumptions(), StrippingConfig(), SludgeConfig()
    yield from ["", "[[reactors]]", _line("name", name)]
    yield _line("volume_m3", 1250, f"{CHECK}: a placeholder")
    yield _line("depth_m", 7.0, f"{CHECK}: a placeholder; water depth")
    yield _line("max_gap_min", 15, "a value stays valid this long; more if only changes are stored")
    yield from ["", _commented("[reactors.signals]", "signal = tag")]
    phase_tags = candidates.signals.get(PHASE, [])
    by_flags = not phase_tags and {"feed", "react"} <= candidates.flags.keys()
    if phase_tags:
        yield _line(PHASE, phase_tags[0], _others(phase_tags))
    elif not by_flags:
        yield _line(PHASE, PHASE, f"{CHECK}: no such tag was recognised, and cycles need one")
    for signal in SIGNALS:
        if tags := candidates.signals.get(signal):
            yield _signal(signal, tags, found)
        elif signal in _USUAL:
            yield _commented(f'# {signal} = ""', "not recognised")
    if by_flags:
        yield from ["", _commented("[reactors.phase_flags]", "phase = the tag that is true in it")]
        yield from (_line(p, tags[0], _others(tags)) for p, tags in candidates.flags.items())
    elif phase_tags:
        yield from _phases(found.tags[phase_tags[0]])
    yield from ["", _commented("[reactors.assume]", "used where no signal measures it")]
    if "temperature" not in candidates.signals:
        yield _line("temperature_c", assumed.temperature_c, f"{CHECK}: of the water")
    yield _commented("# batch_m3 = 300", "a quarter of the volume if left out")
    yield _commented("# airflow_nm3_h = 400", "while stripping; for N₂O and blower energy")
    yield _commented("# blower_kw = 15", "while stripping; else estimated from the airflow")
    yield from ["", "[reactors.stripping]"]
    yield _line("fixed_min", stripping.fixed_min, f"{CHECK}: the plant's setting, and the fallback")
    yield _line("min_min", stripping.min_min, "advice stays within these limits")
    yield _line("max_min", stripping.max_min)
    yield from ["", "[reactors.sludge]"]
    yield _line("mlss_g_l", sludge.mlss_g_l, f"{CHECK}: when the history starts")
    yield _line("selection_pressure_m_h", sludge.selection_pressure_m_h, f"{CHECK}: the plant's")


def _signal(signal: str, tags: list[str], found: Inspection) -> str:
    tag, kind = tags[0], SIGNALS[signal]
    stated, highest = found.units.get(tag), found.tags[tag].highest
    unit = known_unit(signal, stated) if stated else None
    note = f"in {kind.unit}"
    if stated:
        note = (
            f"the file says {stated}" if unit else f"{CHECK}: the file says {stated}; read {note}"
        )
    elif highest > kind.highest:
        unit = _unit_by_range(signal, found.tags[tag])
        note = f"{CHECK}: the unit, as values reach {highest:g}"
    comment = "; ".join(filter(None, [note, _others(tags)]))
    if unit in (None, kind.unit):
        return _line(signal, tag, comment)
    return _commented(f"{signal} = {{ tag = {_toml(tag)}, unit = {_toml(unit)} }}", comment)


def _unit_by_range(signal: str, tag: TagSummary) -> str | None:
    kind = SIGNALS[signal]
    if tag.lowest <= kind.highest and tag.highest < 20 * kind.highest:
        return None  # more likely a few wild values
    for unit in _LIKELY_UNITS.get(signal, ()):
        factor, offset = kind.other_units[unit]
        if tag.highest * factor + offset <= kind.highest:
            return unit
    return None


def _phases(tag: TagSummary) -> Iterator[str]:
    codes = sorted(
        (int(c) if isinstance(c, float) and c.is_integer() else c for c in tag.codes or ()),
        key=lambda code: (isinstance(code, str), code),
    )
    phases = {code: phase_named(str(code)) for code in codes}
    comment = ""
    if not {"feed", "react"} <= set(phases.values()):
        steps = [code for code in codes if code != 0]
        order = _STEPS_BY_COUNT.get(len(steps), PHASES)
        phases = dict.fromkeys(codes) | dict(zip(steps, order, strict=False))
        phases |= {0: "idle"} if 0 in phases else {}
        comment = f"{CHECK}: guessed from the order of the codes"
    yield from ["", _commented("[reactors.phases]", "phase = the plant's codes for it")]
    for phase in PHASES:
        if chosen := [code for code in codes if phases[code] == phase]:
            yield _line(phase, chosen, comment)
    if rest := [code for code in codes if phases[code] is None]:
        yield f"# {CHECK}: add these codes to their phases: {_toml(rest)}"


def _others(tags: list[str]) -> str:
    return f"{CHECK}: or {', '.join(map(_toml, tags[1:4]))}" if tags[1:] else ""


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: object, comment: str = "") -> str:
    return _commented(f"{key} = {_toml(value)}", comment)


def _commented(text: str, comment: str) -> str:
    printable = "".join(filter(str.isprintable, comment))
    return f"{text:{_COMMENT_COLUMN}} # {printable}" if comment else text
