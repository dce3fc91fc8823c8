"""`demo`."""

import contextlib
import logging
import math
import signal
import tempfile
import time
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError
from twin.cli.service import Port, log_to_stderr

MAX_REACTORS = 12


def register(app: typer.Typer) -> None:
    """Add `demo`."""
    app.command()(demo)


def demo(
    port: Port = None,
    speed: Annotated[float, typer.Option(min=1, max=3600, help="Plant seconds per second.")] = 60,
    reactors: Annotated[int, typer.Option(min=1, max=MAX_REACTORS, help="How many.")] = 3,
    reactor_name: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Name them yourself; repeat for each.")
    ] = None,
    history_days: Annotated[
        float, typer.Option(min=0.25, max=60, help="Days simulated before the page opens.")
    ] = 10,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Picks the weather; by default it opens on a dry day.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the demo here, and go on with it later."),
    ] = None,
) -> None:
    """A simulated plant, the twin and its page, all on this machine."""
    names = tuple(reactor_name or (f"R{number + 1}" for number in range(reactors)))
    if not len(set(names)) == len(names) <= MAX_REACTORS:
        raise InputError(f"--reactor-name: give at most {MAX_REACTORS} names, all different")
    if not all(math.isfinite(number) for number in (speed, history_days)):
        raise InputError("--speed, --history-days: give a number")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # until the service takes over
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        from twin.simulation.demo.scenario import DemoPlant, dry_seed
        from twin.simulation.demo.show import show

        log_to_stderr(logging.WARNING)
        opens_s = time.time() // 60 * 60
        seed = dry_seed(opens_s) if seed is None else seed
        scenario = DemoPlant(reactors=names, seed=seed, history_days=history_days, opens_s=opens_s)
        folder = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="twin-demo-")))
        show(scenario, folder, port=port, speed=speed, say=typer.echo)
