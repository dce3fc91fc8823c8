"""Trying each source and sink once, as when commissioning."""

import asyncio
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from connectors.clock import TOLERANCE_S, clock_words
from connectors.errors import InputError
from connectors.inbox import NOTHING_YET
from connectors.influx.writer import InfluxWriter
from connectors.live import Probe, Publisher
from connectors.mqtt.paths import uses_position
from connectors.mqtt.tags import TopicTag, parse_tag
from connectors.samples import Quality, Sample
from twin.config import Config
from twin.config.reactor import phase_code
from twin.config.signals import PHASE, SIGNALS, TRUTH
from twin.engine.nitrogen.bed import dip_warnings
from twin.service.lab_files import lab_files
from twin.service.live_snapshot import in_twin_units, phase_of
from twin.service.published_advice import publishers_of
from twin.service.routing import Route, Use, route
from twin.web.login import Accounts
from twin.web.server import check_certificate

Say = Callable[[str], None]


@dataclass(slots=True)
class Findings:
    """Each is one sentence that names its place."""

    failures: list[str] = field(default_factory=list)  # `run` could not work
    obstacles: list[str] = field(default_factory=list)  # it would run, and not advise as it should
    notes: list[str] = field(default_factory=list)


def check(config: Config, origin: str, wait_s: float, say: Say, *, strict: bool = False) -> None:
    """Report on everything. If the check fails, its closing list is an InputError instead."""
    names = ", ".join(reactor.name for reactor in config.reactors)
    routes = route(config, origin)[0] if config.sources else []
    say(f"{origin}: valid. {config.plant.name}: {names}.")
    if not routes:
        say("No [[sources]]: this file serves `replay`, not `run`.")
    found = Findings(notes=list(_unmapped(config)))
    found.notes += [said for reactor in config.reactors for said in dip_warnings(reactor)]
    used = [source.settings.label for source in routes]
    found.obstacles += [
        f"{source.label}: no tag is read from this source; use it, or remove it"
        + (". A redundant partner goes into the first one's endpoint" * (source.kind == "opcua"))
        for source in config.sources
        if source.label not in used
    ]
    for source, probe in zip(routes, asyncio.run(_probe(routes, wait_s)), strict=True):
        _report(config, source, probe, say, found)
    for name, trial in _sinks(config).items():
        try:
            problem = trial()
        except InputError as error:
            problem = str(error)
        say(f"\n{name}: {problem or 'ok'}")
        found.failures += [f"{name}: {problem}"] if problem else []
    blocking = [*found.failures, *found.obstacles]
    if found.notes:
        say(_listed("\nNotes:", found.notes))
    if found.failures or (strict and blocking):
        say("")
        raise InputError(_listed(f"{origin}: mend these before going live:", blocking))
    if blocking:
        say(_listed("\nMend these before going live:", blocking))
    else:
        say("\nNo fault was found in the sources, their values or their clocks.")


def _listed(heading: str, lines: list[str]) -> str:
    return "\n  - ".join([heading, *lines])


def _unmapped(config: Config) -> Iterator[str]:
    for reactor in config.reactors:
        missing = [name for name in ("ammonium", "nitrate") if name not in reactor.signals]
        missing += [] if {"oxygen", "airflow"} & reactor.signals.keys() else ["oxygen"]
        if missing:
            yield (
                f"{reactor.name}: map {' and '.join(missing)}. Until then its stripping advice is "
                "always the plant's fixed time"
            )


async def _probe(routes: list[Route], wait_s: float) -> list[Probe]:
    async def one(source: Route) -> Probe:
        try:
            return await source.connect().probe(wait_s, watch=True)
        except InputError as error:
            return Probe(error=str(error))

    return await asyncio.gather(*map(one, routes))


def _report(config: Config, source: Route, probe: Probe, say: Say, found: Findings) -> None:
    label = source.settings.label
    say(f"\n{label}: {probe.error or 'connected'}")
    if probe.error:
        found.failures.append(f"{label}: {probe.error}")
        return
    found.obstacles += [f"{label}: {warning}" for warning in probe.warnings]
    found.obstacles += _wrong_clocks(source, probe)
    rows = []
    for use in source.uses:
        sample, problem = probe.samples.get(use.tag), probe.tag_problems.get(use.tag, "")
        value, usable = _value(config, use, sample) if sample else ("no value", False)
        when = _when(config, sample) if sample else ""
        rows.append((use.reactor, use.signal, use.tag, value, when, problem))
        place = f"{use.reactor} {use.signal}, {use.tag}"
        # A topic may just be quiet, whereas a server knows its nodes.
        if sample is None and source.settings.kind == "opcua":
            found.failures.append(f"{place}: {problem or value}")
        elif problem or not usable:
            hint = "; check the tag, or raise --wait-s" if problem == NOTHING_YET else ""
            found.obstacles.append(f"{place}: {problem or value}{hint}")
        if source.settings.kind == "mqtt" and _is_positional(use.tag, source.settings.value_path):
            found.notes.append(
                f"{place}: a position in a list holds only while the list keeps its shape; choose "
                "the entry by a key if it has one, as in values[id=NH4]"
            )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def _is_positional(tag: str, value_path: str) -> bool:
    place = parse_tag(tag)
    return isinstance(place, TopicTag) and any(map(uses_position, (place.path or "", value_path)))


def _wrong_clocks(source: Route, probe: Probe) -> Iterator[str]:
    """By reactor, since one source may carry several controllers."""
    now_s = time.time()
    # A retained or standing value may be old, but it cannot be from the future.
    ahead_s = {tag: s.time_s - now_s for tag, s in probe.samples.items() if s.time_s > now_s}
    offsets_s = ahead_s | probe.offsets_s
    checked = source.settings.timestamps == "checked" and not source.settings.simulated
    for reactor in source.reactors if checked else ():
        own_s = (offsets_s.get(use.tag, 0.0) for use in source.uses if use.reactor == reactor)
        if abs(offset_s := max(own_s, key=abs)) > TOLERANCE_S:
            yield (
                f"{source.settings.label}: the stamps of {reactor} are {clock_words(offset_s)}; "
                'set that clock, or use timestamps = "arrival"'
            )


def _value(config: Config, use: Use, sample: Sample) -> tuple[str, bool]:
    """In words, and whether the twin can use it."""
    reactor = config.reactor(use.reactor)
    if sample.quality == Quality.BAD or sample.value is None:
        return "bad quality", False
    given = repr(sample.value[:40]) if isinstance(sample.value, str) else f"{sample.value:g}"
    if use.is_flag:
        if isinstance(sample.value, str) and phase_code(sample.value) not in TRUTH:
            return f"{given} is not a word for on or off", False
        return given, True
    if use.signal == PHASE:
        phase = phase_of(reactor, sample)
        return f"{given} = {phase or 'no phase; add it to [reactors.phases]'}", phase is not None
    mapped = reactor.signals[use.signal]
    if not isinstance(sample.value, str) and np.isnan(mapped.scaled(np.array([sample.value]))[0]):
        return f"{given} means that there is no reading; check the instrument", False
    if (value := in_twin_units(use.signal, mapped, sample)) is None:
        return f"{given} is not a possible value; check tag, unit and scale", False
    if not use.is_measurement:
        return f"{given} = {'on' if value > 0 else 'off'}", True
    return f"{value:g} {SIGNALS[use.signal].unit}", True


def _when(config: Config, sample: Sample) -> str:
    age_s = time.time() - sample.time_s
    try:
        stamp = datetime.fromtimestamp(sample.time_s, config.plant.zone).isoformat(" ", "seconds")
    except (OverflowError, ValueError, OSError):
        return "impossible time"
    return stamp + (" (ahead of this machine)" if age_s < -60 else "")


def _sinks(config: Config) -> dict[str, Callable[[], str | None]]:
    trials: dict[str, Callable[[], str | None]] = {}
    if influx := config.influxdb:

        def try_influx() -> str | None:
            with InfluxWriter(influx) as writer:
                return writer.check()

        trials[f"InfluxDB at {influx.url}"] = try_influx
    for name, publisher in publishers_of(config, "check").items():
        trials[name] = partial(_try_publisher, publisher)
    if place := config.service.lab:
        trials[f"Lab results in {place}"] = partial(_try_lab, config, place)
    trials["The page"] = partial(_try_page, config)
    return trials


def _try_page(config: Config) -> None:
    Accounts(config)  # refuses a page that is open to the network without a login
    check_certificate(config.web)


def _try_publisher(publisher: Publisher) -> str | None:
    return asyncio.run(publisher.check())


def _try_lab(config: Config, place: Path) -> None:
    from twin.lab import read_sheet

    for path in lab_files(place):
        if problem := read_sheet(path, config).problem:
            raise InputError(problem)
