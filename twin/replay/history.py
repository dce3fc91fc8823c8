"""Gathering a plant's history from files or InfluxDB, and saying what is wrong with it."""

import difflib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from connectors.errors import InputError
from connectors.files.export import Description
from connectors.files.series import SeriesReader
from connectors.files.spool import Spool
from connectors.files.summary import Summary
from connectors.files.table import folded
from connectors.samples import SampleBlock
from twin.config import Config, ReactorConfig
from twin.config.reactor import phase_code
from twin.config.signals import PHASE, TRUTH
from twin.replay.request import ReplayOptions
from twin.replay.units import check_unit
from twin.store.outputs.cycles_csv import iso_time


@dataclass(slots=True)
class History:
    """What was found; the samples themselves wait in a spool."""

    tags: Summary = field(default_factory=Summary)
    tables: list[Description] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    first_s: float = math.inf
    last_s: float = -math.inf


def gather(
    request: ReplayOptions, config: Config, spool: Spool, progress: Callable[[float], None]
) -> History:
    """Fill the spool with the mapped tags. InputError if no reactor's cycles can be followed."""
    zone, history = config.plant.zone, History()
    start_s, end_s = request.period_s(zone)
    wanted = sorted({mapped.tag for reactor in config.reactors for mapped in reactor.tags})
    reader = None
    if request.from_influxdb:
        blocks = _from_influxdb(config, wanted, start_s, end_s, progress, history.warnings.append)
    else:
        reader = SeriesReader(request.files or config.files.paths, config.files, zone, wanted)
        blocks = _from_files(reader, progress)
    outside_s: list[float] = []
    for block in blocks:
        if not (inside := (block.time_s >= start_s) & (block.time_s < end_s)).all():
            outside_s += [block.time_s.min(), block.time_s.max()]
            block = block.take(inside)
        if len(block):
            spool.add(block)
            history.tags.add(block)
            history.first_s = min(history.first_s, float(block.time_s.min()))
            history.last_s = max(history.last_s, float(block.time_s.max()))
    if outside_s and not spool.samples:
        raise InputError(
            f"no samples between --from and --to; the files run from "
            f"{iso_time(min(outside_s), zone)} to {iso_time(max(outside_s), zone)}"
        )
    if reader:
        history.tables = [export.describe() for export in reader.exports]
        history.warnings += [f"Passed over {reason}." for reason in reader.ignored]
        history.warnings += _cautions(history.tables)
        history.warnings += _unit_warnings(config, reader)
    _check_tags(config, history, reader)
    return history


def _from_files(reader: SeriesReader, progress: Callable[[float], None]) -> Iterator[SampleBlock]:
    for block in reader.blocks():
        yield block
        progress(reader.share_read)


def _from_influxdb(
    config: Config,
    tags: list[str],
    start_s: float,
    end_s: float,
    progress: Callable[[float], None],
    warn: Callable[[str], None],
) -> Iterator[SampleBlock]:
    from connectors.influx.reader import read_blocks

    assert config.influxdb is not None
    good = config.files.good_quality
    for block in read_blocks(config.influxdb, tags, start_s, end_s, good_quality=good, warn=warn):
        yield block
        progress((block.time_s[-1] - start_s) / (end_s - start_s))


def _cautions(tables: list[Description]) -> list[str]:
    """A folder's files mostly share theirs, so each is said once."""
    files: dict[str, dict[str, None]] = {}
    for table in tables:
        for caution in table["cautions"]:
            files.setdefault(caution, {})[table["file"]] = None
    return [
        f"{first}{f' and {len(others)} more' if others else ''}: {caution}."
        for caution, (first, *others) in files.items()
    ]


def _unit_warnings(config: Config, reader: SeriesReader) -> list[str]:
    found = {
        (signal, mapped, export.units[mapped.tag]): export.table.name
        for export in reader.exports
        for reactor in config.reactors
        for signal, mapped in reactor.signals.items()
        if signal != PHASE and mapped.tag in export.units
    }
    return [text for stated, origin in found.items() if (text := check_unit(*stated, origin))]


def _check_tags(config: Config, history: History, reader: SeriesReader | None) -> None:
    mapped = {folded(tag.tag) for reactor in config.reactors for tag in reactor.tags}
    spare = [tag for tag in reader.tags_seen if folded(tag) not in mapped] if reader else []
    blind = {}
    for reactor in config.reactors:
        feed = reactor.phase_flags["feed"].switches("feed") if reactor.phase_flags else {}
        fed_by = [switch.tag for switch in feed.values()]
        for name, tag in (reactor.signals | reactor.switches).items():
            if tag.tag not in history.tags:
                history.warnings.append(
                    f"{reactor.name}: {name} is absent, as its tag {tag.tag!r} has no samples in "
                    f"{'the files' if reader else 'InfluxDB'}{_hint(tag.tag, spare)}."
                )
                if name == PHASE or (name in feed and not any(t in history.tags for t in fed_by)):
                    blind[reactor.name] = history.warnings[-1]
        history.warnings += _unknown_codes(reactor, history.tags)
        history.warnings += _unknown_states(reactor, history.tags)
    if len(blind) == len(config.reactors):
        files = ", ".join(str(path) for path in reader.files[:3]) + ": " if reader else ""
        remedy = "`nereda-twin inspect` lists the tags" if reader else "check [influxdb.history]"
        raise InputError(
            f"{files}{next(iter(blind.values()))} Cycles cannot be followed without it; "
            f"correct the tag or the period ({remedy})"
        )


def _hint(tag: str, spare: list[str]) -> str:
    by_folded = {folded(name): name for name in spare[:5000]}
    containing = [name for name in by_folded if folded(tag) in name]
    close = difflib.get_close_matches(folded(tag), by_folded, n=3) or containing[:3]
    return f" (close names: {', '.join(repr(by_folded[name]) for name in close)})" if close else ""


def _unknown_codes(reactor: ReactorConfig, tags: Summary) -> list[str]:
    if PHASE not in reactor.signals or not (found := tags.get(reactor.signals[PHASE].tag)):
        return []
    known = reactor.phase_of_code
    unknown = [code for code in found.codes or () if phase_code(code) not in known]
    listed = ", ".join(repr(code).removesuffix(".0")[:40] for code in unknown)
    advice = "cycles are not followed there. Add the plant's codes to [reactors.phases]."
    return [f"{reactor.name}: the phase signal also holds {listed}, and {advice}"] * bool(unknown)


def _unknown_states(reactor: ReactorConfig, tags: Summary) -> list[str]:
    warnings = []
    for tag in dict.fromkeys(switch.tag for switch in reactor.switches.values()):
        codes = (found.codes or ()) if (found := tags.get(tag)) else ()
        if words := [c[:40] for c in codes if isinstance(c, str) and phase_code(c) not in TRUTH]:
            warnings.append(
                f"{reactor.name}: {tag!r} also holds {', '.join(map(repr, words))}, which is "
                "neither on nor off; the state before it is kept. Export it as 1 and 0."
            )
    return warnings
