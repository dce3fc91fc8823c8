"""`simulate plant`: from the command's options to files and servers."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import cast
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.progress import track

from connectors.clock import DAY_S
from connectors.errors import InputError
from connectors.samples import SampleBlock
from twin.simulation.experiments.folder import prepare, writing_to
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.faults import InjectedFault, Kind
from twin.simulation.virtual_plant.files import RunFiles
from twin.simulation.virtual_plant.inflow import read_inflow
from twin.simulation.virtual_plant.plant import TIMEZONE, Source, VirtualPlant, toml_table
from twin.simulation.virtual_plant.playback import Playback, Setting
from twin.simulation.virtual_plant.process_faults import ProcessFault, process_fault
from twin.simulation.virtual_plant.reactor import LONGEST_STRIP_MIN, VirtualReactor
from twin.simulation.virtual_plant.settings import plant_named
from twin.simulation.virtual_plant.spec import ControlKind

_FIRST_DAY, _FILE_DAYS, _MOST_DAYS = "2025-01-06", 14.0, 3660
_MOST_REACTORS = 12
# The plant's samples come in order, and its clock may run far ahead of this machine's.
_PROMPT_SERVICE = {"reorder_s": 0.5, "burst_wait_s": 0.5}
_OWN_CLOCK = {"simulated": True}


@dataclass(frozen=True, slots=True, kw_only=True)
class PlantOptions:
    """The command's options."""

    out: Path
    plant: str
    seed: int
    start: str | None
    days: float | None
    reactors: int | None
    strip_min: float | None
    faults: Sequence[str]
    faults_per_week: float | None
    opcua_port: int | None
    mqtt_port: int | None
    speed: float
    follow: bool
    advice_wait_s: float
    inflow: Path | None = None
    gas_probe: bool = False
    process_faults: Sequence[str] = ()
    follow_plan: bool = False
    control: ControlKind = "clock"

    def __post_init__(self) -> None:
        limits = {
            "seed": (0, 2**32),
            "days": (0.01, _MOST_DAYS),
            "reactors": (1, _MOST_REACTORS),
            "strip_min": (0, LONGEST_STRIP_MIN),
            "faults_per_week": (0, 1),
            "opcua_port": (1, 65_535),
            "mqtt_port": (1, 65_535),
            "speed": (1, 100_000),
            "advice_wait_s": (0, 3600),
        }
        for name, (low, high) in limits.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                option = "--" + name.replace("_", "-")
                raise InputError(f"{option}: {value} is impossible; give {low:g} to {high:.0f}")
        if (self.follow or self.follow_plan) and not self.mqtt_port:
            option = "--follow-plan" if self.follow_plan else "--follow"
            raise InputError(f"{option} reads the twin's advice from MQTT; add --mqtt-port")
        if self.follow_plan and self.strip_min is not None:
            raise InputError("--follow-plan sets the stripping time itself; leave out --strip-min")

    @property
    def live(self) -> bool:
        """Whether it runs against the clock."""
        return bool(self.opcua_port or self.mqtt_port)


def simulate(request: PlantOptions, say: Callable[[str], None]) -> None:
    """Run to the end or until interrupted; the files are complete either way."""
    start_s = _start_s(request)
    until_s = start_s + DAY_S * (request.days or (_MOST_DAYS if request.live else _FILE_DAYS))
    plant = _plant(request, start_s, say)
    playback = Playback(plant, start_s if request.follow_plan else math.inf)
    prepare(request.out)
    with writing_to(request.out):
        history = RunFiles(plant, request.out)
    try:
        with suppress(KeyboardInterrupt):
            if request.live:
                asyncio.run(_serve(request, plant, playback, history, until_s, say))
            else:
                _hurry(request, playback, history, until_s)
    finally:
        with writing_to(request.out):
            history.conclude(playback.time_s)
    cycles = [c for r in plant.reactors.values() for c in r.truth if c.end_s <= playback.time_s]
    say(
        f"Simulated {(playback.time_s - start_s) / DAY_S:.1f} days. Whole cycles: {len(cycles)}, "
        f"of which {sum(bool(c.degassed) for c in cycles)} degassed. See {request.out}."
    )


def _start_s(request: PlantOptions) -> float:
    if request.start is None and request.live:
        return float(round(time.time()))
    return first_day_s(request.start)


def first_day_s(given: str | None) -> float:
    """The moment that `--start` names."""
    try:
        start = datetime.fromisoformat(given or _FIRST_DAY)
        return start.replace(tzinfo=start.tzinfo or ZoneInfo(TIMEZONE)).timestamp()
    except ValueError:
        raise InputError(f"--start {given}: give a date such as {_FIRST_DAY}") from None


def _plant(request: PlantOptions, start_s: float, say: Callable[[str], None]) -> VirtualPlant:
    spec = plant_named(request.plant, request.seed, request.control)
    if request.reactors:
        spec = replace(spec, reactors=tuple(f"R{i + 1}" for i in range(request.reactors)))
    if request.faults_per_week is not None:
        instruments = replace(spec.instruments, faults_per_week=request.faults_per_week)
        spec = replace(spec, instruments=instruments)
    if request.gas_probe:
        spec = replace(spec, instruments=replace(spec.instruments, gas_probe=True))
    faults: list[InjectedFault | ProcessFault] = [_fault(text, start_s) for text in request.faults]
    faults += [process_fault(text, start_s) for text in request.process_faults]
    inflow = read_inflow(request.inflow) if request.inflow else None
    if inflow:
        say(inflow.note)
    return VirtualPlant(spec, seed=request.seed, start_s=start_s, faults=faults, inflow=inflow)


def _fault(text: str, start_s: float) -> InjectedFault:
    try:
        reactor, signal, kind, after_h, for_h = text.split(":")
        begins_s, lasts_s = start_s + 3600 * float(after_h), 3600 * float(for_h)
        if not math.isfinite(begins_s + lasts_s) or max(abs(begins_s), lasts_s) > 1e10:
            raise ValueError(text)
    except ValueError:
        raise InputError(
            f"--fault {text}: give reactor:signal:kind:hours in:hours long, as R1:nitrate:flat:24:6"
        ) from None
    return InjectedFault(
        reactor=reactor,
        signal=signal,
        kind=cast(Kind, kind),
        start_s=begins_s,
        end_s=begins_s + lasts_s,
    )


def _hurry(request: PlantOptions, playback: Playback, history: RunFiles, until_s: float) -> None:
    console = Console(stderr=True)
    days = range(math.ceil((until_s - playback.time_s) / DAY_S))
    for _ in track(days, "Simulating", console=console, disable=not console.is_terminal):
        day_end_s = min(playback.time_s + DAY_S, until_s)
        block = playback.skip(day_end_s, lambda _: Setting(Orders(strip_min=request.strip_min)))
        with writing_to(request.out):
            history.append(block)


async def _serve(
    request: PlantOptions,
    plant: VirtualPlant,
    playback: Playback,
    history: RunFiles,
    until_s: float,
    say: Callable[[str], None],
) -> None:
    from twin.simulation.virtual_plant import live, outlets  # asyncua takes a second to import

    async def record(block: SampleBlock) -> None:
        with writing_to(request.out):
            history.append(block)

    async def advise(reactor: VirtualReactor) -> Setting:
        setting = await twin(reactor) if twin else Setting()
        strip_min = setting.orders.strip_min
        if twin and reactor.at_stripping:
            what = "no advice came" if strip_min is None else f"advised {strip_min:g} minutes"
            say(f"{reactor.name} starts stripping: {what}.")
        own = Orders(strip_min=request.strip_min)
        return setting._replace(orders=own) if strip_min is None else setting

    async with AsyncExitStack() as stack:
        publishers: list[outlets.Publish] = [record]
        source: Source = {}
        twin, extra = None, toml_table("[service]", {"speed": request.speed, **_PROMPT_SERVICE})
        if port := request.mqtt_port:
            broker = {"host": outlets.HOST, "port": port}
            source = {"kind": "mqtt", "host": outlets.HOST, "port": port}
            publishers.append(await stack.enter_async_context(outlets.mqtt_outlet(port)))
            if request.follow or request.follow_plan:
                follower = live.following(port, request.advice_wait_s, request.follow_plan)
                twin = await stack.enter_async_context(follower)
                extra += "\n" + toml_table("[publish.mqtt]", broker)
        if port := request.opcua_port:
            source = {"kind": "opcua", "endpoint": outlets.opcua_endpoint(port), "security": "none"}
            publishers.append(await stack.enter_async_context(outlets.opcua_outlet(plant, port)))
        source = {**source, **_OWN_CLOCK}
        config = request.out / "live.toml"
        with writing_to(request.out):
            tables = plant.twin_toml(source=source, planned=True)
            config.write_text(f"{tables}\n{extra}", encoding="utf-8")
        say(f"The simulated plant runs. Put the twin on it: nereda-twin run --config {config}")
        await live.play(playback, publishers, advise, speed=request.speed, until_s=until_s)
