"""`simulate plant`."""

import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

PLANT_HELP = "low-oxygen, post-denitrification, ammonium-ended, or random: drawn by --seed."
INFLOW_HELP = "An export with times and the plant's inflow, in place of invented weather."
CONTROL_HELP = (
    "clock: a fixed cycle. setpoints: the reaction ends on ammonium and nitrate, and the cycle is "
    "free. intermediate: a fixed cycle that pauses to denitrify between two aerations."
)
_FAULT_HELP = (
    "reactor:signal:kind:hours in:hours long, as R1:nitrate:flat:24:6. Kinds: drift, flat, spikes, "
    "dropout, calibration, fouling. May be repeated."
)
_PROCESS_FAULT_HELP = (
    "reactor:part:hours in:hours long:percent lost, as R1:nitrifiers:480:120:50. Parts: granules, "
    "nitrifiers, phosphate, diffusers. The loss stays. May be repeated."
)


class ControlName(StrEnum):
    """The choices of `--control`."""

    clock = "clock"
    setpoints = "setpoints"
    intermediate = "intermediate"


def plant(
    out: Annotated[Path, typer.Option(help="Folder for history, lab, truth and configuration.")],
    name: Annotated[str, typer.Option("--plant", help=PLANT_HELP)] = "post-denitrification",
    control: Annotated[ControlName, typer.Option(help=CONTROL_HELP)] = ControlName.clock,
    days: Annotated[float | None, typer.Option(help="14; when serving, until Ctrl-C.")] = None,
    start: Annotated[
        str | None, typer.Option(help="First day, as 2025-01-06; when serving, now.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Sets weather, load, noise and faults.")] = 0,
    reactors: Annotated[int | None, typer.Option(help="Instead of the plant's number.")] = None,
    strip_min: Annotated[float | None, typer.Option(help="Instead of its own 29.")] = None,
    fault: Annotated[list[str] | None, typer.Option(help=_FAULT_HELP)] = None,
    process_fault: Annotated[list[str] | None, typer.Option(help=_PROCESS_FAULT_HELP)] = None,
    faults_per_week: Annotated[
        float | None, typer.Option(help="Chance faults per reactor: 0 to 1; 0.5 if not given.")
    ] = None,
    opcua_port: Annotated[int | None, typer.Option(help="Serve OPC UA on loopback.")] = None,
    mqtt_port: Annotated[int | None, typer.Option(help="Publish to a broker on loopback.")] = None,
    speed: Annotated[float, typer.Option(help="When serving: times real time.")] = 60.0,
    follow: Annotated[bool, typer.Option(help="Do as the twin advises on that broker.")] = False,
    follow_plan: Annotated[bool, typer.Option(help="The same, with the whole plan.")] = False,
    advice_wait_s: Annotated[float, typer.Option(help="How long to wait for advice.")] = 20.0,
    inflow: Annotated[Path | None, typer.Option(help=INFLOW_HELP)] = None,
    gas_probe: Annotated[
        bool, typer.Option("--gas-probe", help="Add a dissolved gas probe and a barometer.")
    ] = False,
) -> None:
    """A whole plant with sensors, whose dissolved N₂ is known: as files, or live."""
    from twin.simulation.virtual_plant.run import PlantOptions, simulate

    request = PlantOptions(
        out=out,
        plant=name,
        control=control.value,
        seed=seed,
        start=start,
        days=days,
        reactors=reactors,
        strip_min=strip_min,
        faults=fault or (),
        process_faults=process_fault or (),
        faults_per_week=faults_per_week,
        opcua_port=opcua_port,
        mqtt_port=mqtt_port,
        speed=speed,
        follow=follow,
        follow_plan=follow_plan,
        advice_wait_s=advice_wait_s,
        inflow=inflow,
        gas_probe=gas_probe,
    )
    # SIGTERM acts as Ctrl-C, so that the files are completed. A live plant takes that between two
    # steps; an exception at just any place could be swallowed there, as numba's loader does.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    simulate(request, typer.echo)


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(plant)
