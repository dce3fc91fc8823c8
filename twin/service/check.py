"""Trying each source and sink once, as when commissioning."""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from connectors.errors import InputError
from connectors.influx.writer import InfluxWriter
from connectors.live import Probe, Publisher
from connectors.samples import Quality, Sample
from twin.config import Config
from twin.config.signals import PHASE, SIGNALS
from twin.service.lab_files import lab_files
from twin.service.offers import publishers_of
from twin.service.present import in_twin_units, phase_of
from twin.service.routing import Route, Use, route
from twin.web.login import Accounts
from twin.web.server import check_certificate

Say = Callable[[str], None]


def check(config: Config, origin: str, wait_s: float, say: Say) -> None:
    """Report on everything; InputError at the end if anything needs mending."""
    names = ", ".join(reactor.name for reactor in config.reactors)
    routes = route(config, origin)[0] if config.sources else []
    say(f"{origin}: valid. {config.plant.name}: {names}.")
    if not routes:
        say("No [[sources]]: this file serves `replay`, not `run`.")
    faults = []
    for source, probe in zip(routes, asyncio.run(_probe(routes, wait_s)), strict=True):
        faults += _report(config, source, probe, say)
    for name, trial in _sinks(config).items():
        try:
            problem = trial()
        except InputError as error:
            problem = str(error)
        say(f"\n{name}: {problem or 'ok'}")
        faults += [f"{name}: {problem}"] if problem else []
    if faults:
        raise InputError(f"{origin}: " + "\n  and ".join(faults))


async def _probe(routes: list[Route], wait_s: float) -> list[Probe]:
    async def one(source: Route) -> Probe:
        try:
            return await source.connect().probe(wait_s)
        except InputError as error:
            return Probe(error=str(error))

    return await asyncio.gather(*map(one, routes))


def _report(config: Config, source: Route, probe: Probe, say: Say) -> list[str]:
    label = source.settings.label
    say(f"\n{label}: {probe.error or 'connected'}")
    if probe.error:
        return [f"{label}: {probe.error}"]
    rows, faults = [], []
    for use in source.uses:
        sample, problem = probe.samples.get(use.tag), probe.tag_problems.get(use.tag, "")
        value = _value(config, use, sample) if sample else "no value"
        when = _when(config, sample) if sample else ""
        rows.append((use.reactor, use.signal, use.tag, value, when, problem))
        # A topic may just be quiet, whereas a server knows its nodes.
        if sample is None and source.settings.kind == "opcua":
            faults.append(f"{use.reactor} {use.signal}, {use.tag}: {problem or 'no value'}")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    return faults


def _value(config: Config, use: Use, sample: Sample) -> str:
    reactor = config.reactor(use.reactor)
    if sample.quality == Quality.BAD or sample.value is None:
        return "bad quality"
    given = repr(sample.value[:40]) if isinstance(sample.value, str) else f"{sample.value:g}"
    if use.is_flag:
        return given
    if use.signal == PHASE:
        return f"{given} = {phase_of(reactor, sample) or 'no phase; add it to [reactors.phases]'}"
    value = in_twin_units(use.signal, reactor.signals[use.signal].unit, sample)
    if value is None:
        return f"{given} is not a possible value; check tag and unit"
    return f"{value:g} {SIGNALS[use.signal].unit}"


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
    from twin.lab import read_lab

    for path in lab_files(place):
        read_lab(path, config)
