"""`test-controller`."""

import logging
from typing import Annotated

import typer

from connectors.errors import InputError
from twin.cli.service import DEFAULT_DATA, ConfigFile, DataFolder, log_to_stderr


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command("test-controller")(try_controller)


def try_controller(
    config_file: ConfigFile,
    data: DataFolder = DEFAULT_DATA,
    step_s: Annotated[
        float, typer.Option(min=1, max=3600, help="How long each step of the script lasts.")
    ] = 60.0,
    yes: Annotated[bool, typer.Option("--yes", help="Start without asking.")] = False,
) -> None:
    """Publish a script of made-up advice, expiry and silence, to accept a controller's side."""
    from twin.config import load_config

    config = load_config(config_file)

    import asyncio

    from twin.service.controller_script import play
    from twin.service.folder import exclusive
    from twin.service.published_advice import publishers_of

    log_to_stderr(logging.CRITICAL)
    publishers = list(publishers_of(config, "test-controller").values())
    if not publishers:
        raise InputError(f"{config_file}: nothing to test; add [publish.mqtt] or [publish.opcua]")
    with exclusive(data):
        places = " and ".join(publisher.place for publisher in publishers)
        typer.echo(f"The twin will publish MADE-UP advice, marked as a test, on {places}.")
        if not yes:
            typer.confirm("Is the controller kept from acting on the plant?", abort=True)
        asyncio.run(play(config, publishers, step_s, typer.echo))
