"""`serve`: a finished replay in the control-room page."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(serve)


def serve(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a replay.")],
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default 8080; 0 takes any free port.")
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="Default 127.0.0.1. Any other needs a login.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A configuration file to take [web] from.")
    ] = None,
) -> None:
    """Open a finished replay in the control-room page, read-only."""
    import signal

    from twin.config import load_config
    from twin.config.loading import check_tables
    from twin.config.web import WebConfig
    from twin.replay.output import STORE
    from twin.store import Store

    results = folder / STORE
    if not results.is_file():
        raise InputError(f"{folder}: holds no {STORE}; give the --out folder of a replay")
    with Store(results, create=False) as store:
        replayed = store.config()
    given = {key: value for key, value in (("host", host), ("port", port)) if value is not None}
    listed = load_config(config).web.model_dump() if config else {}
    web = check_tables(listed | given, WebConfig, origin="serve")

    from twin.web import WebServer, create_app  # slow, so after the checks

    app = create_app(replayed.model_copy(update={"web": web}), results, live=False)
    server = WebServer(app, web)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: server.stop())
    typer.echo(f"The replay of {replayed.plant.name} is at {server.url} (Ctrl-C stops)")
    server.run()
