"""The text of a starting configuration."""

import json
import math
import statistics
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from pydantic import BaseModel, ValidationError

from connectors.files import FileSettings
from connectors.files.settings import fixed_offset_s
from connectors.samples import SampleBlock
from twin.config.experience import ExperienceConfig
from twin.config.reactor import Assumptions, StrippingConfig
from twin.config.signals import PHASE, SIGNALS
from twin.config.sludge import SludgeConfig
from twin.replay.inspection import Inspection
from twin.replay.starter.experience import experience_lines
from twin.replay.starter.phases import PhaseGuess, guess_phases, telling_tags
from twin.replay.starter.plan import limit_keys, plan_keys
from twin.replay.starter.recognition import Candidate, Candidates, recognise
from twin.replay.starter.timings import Timings, timings_of

CHECK = "CHECK"
_COMMENT_COLUMN = 34
_MAX_LISTED = 200
_STUDIED_DAYS = 30
_GAP_MIN = 15
_ENOUGH_CYCLES = 8  # fewer may all be in rain
_TIMED = ("cycle_min", "feed_min", "settle_min")
_USUAL = ("ammonium", "nitrate", "oxygen", "turbidity", "n2o_offgas")


def starting_config(
    found: Inspection, settings: FileSettings, stated: ExperienceConfig | None = None
) -> str:
    """TOML that loads as it stands, with every guess marked."""
    reactors = recognise(found)
    telling = {tag for candidates in reactors.values() for tag in telling_tags(candidates)}
    samples = found.first_samples(telling, _STUDIED_DAYS)
    lines = [
        f"# A starting configuration. Correct each line marked {CHECK}: a file cannot tell these,",
        "# and results depend on them.",
        *_plant(found, settings),
    ]
    used: set[str] = set()
    for name, candidates in reactors.items():
        guess = guess_phases(candidates, found, samples)
        lines += _reactor(name, candidates, guess, found, samples)
        lines += experience_lines(found, stated, CHECK)
        used |= guess.tags | {best.tag for s in SIGNALS if (best := candidates.best(s))}
    if rest := [tag for tag in found.tags if tag not in used]:
        lines += ["", "# The other tags in the files:"]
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


def _reactor(
    name: str, candidates: Candidates, guess: PhaseGuess, found: Inspection, samples: SampleBlock
) -> Iterator[str]:
    sludge, timings = SludgeConfig(), timings_of(guess, samples)
    yield from ["", "[[reactors]]", _line("name", name)]
    yield _line("volume_m3", 1250, f"{CHECK}: a placeholder")
    yield _line("depth_m", 7.0, f"{CHECK}: a placeholder; water depth")
    yield _gap(candidates, found)
    yield from ["", _commented("[reactors.signals]", "signal = tag")]
    if guess.tag:
        yield _line(PHASE, guess.tag, _others(candidates.steps))
    elif not guess.flags:
        yield _line(PHASE, PHASE, f"{CHECK}: no such tag was recognised, and cycles need one")
        yield "# Without a step number, remove that line and add [reactors.phase_flags], such as"
        yield '# feed = "the feed pump" and react = ["the mixer", "the blower"].'
    for signal in SIGNALS:
        if rivals := candidates.signals.get(signal):
            yield _signal(signal, rivals, found)
        elif signal in _USUAL:
            yield _commented(f'# {signal} = ""', "not recognised")
    yield from _phases(guess)
    yield from _assumptions(candidates, timings, guessed=bool(guess.doubt))
    yield from _stripping(timings)
    yield from _plan(timings)
    yield from ["", "[reactors.sludge]"]
    yield _line("mlss_g_l", sludge.mlss_g_l, f"{CHECK}: when the history starts")
    yield _line("selection_pressure_m_h", sludge.selection_pressure_m_h, f"{CHECK}: the plant's")
    if candidates.best("solids"):
        yield _line("# probe_depth_m", 1.0, f"{CHECK}: of the solids probe, to read its settling")


def _gap(candidates: Candidates, found: Inspection) -> str:
    probes = [found.tags[best.tag] for s in _USUAL[:3] if (best := candidates.best(s))]
    steps_min = [(t.last_s - t.first_s) / 60 / (t.count - 1) for t in probes if t.count > 1]
    if steps_min and (step_min := statistics.median(steps_min)) > _GAP_MIN / 1.5:
        why = f"{CHECK}: a value stays valid this long; samples are {step_min:.0f} minutes apart"
        return _line("max_gap_min", min(math.ceil(2 * step_min), 1440), why)
    why = "a value stays valid this long; more if only changes are stored"
    return _line("max_gap_min", _GAP_MIN, why)


def _signal(signal: str, rivals: list[Candidate], found: Inspection) -> str:
    best = rivals[0]
    others = [f"or {', '.join(_toml(r.tag) for r in rivals[1:4] if r.usable)}"]
    doubts = [*best.doubts, *others * any(rival.usable for rival in rivals[1:4])]
    note = f"{CHECK}: {'; '.join(doubts)}" if doubts else f"the file says {found.units[best.tag]}"
    plain = best.unit in (None, SIGNALS[signal].unit)
    value = best.tag if plain else {"tag": best.tag, "unit": best.unit}
    return _line(signal if best.usable else f"# {signal}", value, note)


def _phases(guess: PhaseGuess) -> Iterator[str]:
    if guess.flags:
        yield from ["", _commented("[reactors.phase_flags]", "phase = what is on in it")]
    elif guess.codes:
        yield from ["", _commented("[reactors.phases]", "phase = the plant's codes for it")]
    for phase, value in (guess.flags or guess.codes).items():
        yield _line(phase, value, guess.doubt and f"{CHECK}: {guess.doubt}")
    if guess.unplaced:
        yield f"# {CHECK}: add these codes under [reactors.phases]: {_toml(guess.unplaced)}"


def _assumptions(found: Candidates, timings: Timings | None, *, guessed: bool) -> Iterator[str]:
    assumed = Assumptions()
    yield from ["", _commented("[reactors.assume]", "used where no signal measures it")]
    if not found.best("temperature"):
        yield _line("temperature_c", assumed.temperature_c, f"{CHECK}: of the water")
    for key in _TIMED:
        minutes = round(getattr(timings, key), 1) if timings else 0.0
        if timings and _allowed(Assumptions, key, minutes):
            doubt = f"{CHECK}: " * (guessed or timings.cycles < _ENOUGH_CYCLES)
            yield _line(key, minutes, f"{doubt}the median in the files; cycles: {timings.cycles}")
        else:
            seen = f"the files show {minutes:g}" if minutes else "the files do not show it"
            yield _line(f"# {key}", getattr(assumed, key), f"{CHECK}: in dry weather; {seen}")
    yield _commented("# bed_height_m = [3.2, 3.5]", "dip the bed as a feed starts and as it ends")
    yield _commented("# batch_m3 = 300", "a quarter of the volume if left out")
    yield _commented("# airflow_nm3_h = 400", "while stripping; for N₂O and blower energy")
    yield _commented("# blower_kw = 15", "while stripping; else estimated from the airflow")


def _stripping(timings: Timings | None) -> Iterator[str]:
    usual = StrippingConfig()
    seen_min = min(round(timings.strip_min, 1), 180.0) if timings else 0.0
    yield from ["", "[reactors.stripping]"]
    if seen_min:
        yield _line("fixed_min", seen_min, f"{CHECK}: the plant's setting, as the files show it")
    else:
        yield _commented("# fixed_min = 15", f"{CHECK}: the plant's own stripping time")
    least_min = min(usual.min_min, seen_min or usual.min_min)
    yield _line("min_min", least_min, "advice stays within these limits")
    yield _line("max_min", max(usual.max_min, seen_min))


def _plan(timings: Timings | None) -> Iterator[str]:
    seen = {key: round(getattr(timings, key), 1) for key in _TIMED} if timings else {}
    written = {key: value for key, value in seen.items() if _allowed(Assumptions, key, value)}
    keys = plan_keys(timings, Assumptions.model_validate(written))
    for heading, about, lines in (
        ("[reactors.plan]", "how far a plan may go; remove the table for no plan", keys),
        ("[reactors.limits]", "no advice makes a breach more likely", limit_keys()),
    ):
        yield from ["", _commented(heading, about)]
        yield from (_line(key.name, key.value, f"{CHECK}: {key.doubt}") for key in lines)


def _allowed(table: type[BaseModel], key: str, value: float) -> bool:
    try:
        table.model_validate({key: value})
    except ValidationError:
        return False
    return True


def _others(tags: list[str]) -> str:
    return f"{CHECK}: or {', '.join(map(_toml, tags[1:4]))}" if tags[1:] else ""


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: object, comment: str = "") -> str:
    return _commented(f"{key} = {_toml(value)}", comment)


def _commented(text: str, comment: str) -> str:
    printable = "".join(filter(str.isprintable, comment))
    return f"{text:{_COMMENT_COLUMN}} # {printable}" if comment else text
