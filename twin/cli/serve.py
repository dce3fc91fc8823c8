"""`serve`: a finished replay in the control-room page."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError

LOOK_S = 1.0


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
    import threading

    from twin.config import load_config
    from twin.config.loading import check_tables
    from twin.config.web import WebConfig
    from twin.replay.output import STORE
    from twin.store import Store

    results = folder / STORE
    if not results.is_file():
        raise InputError(f"{folder}: holds no {STORE}; give the --out folder of a replay")
    given = {key: value for key, value in (("host", host), ("port", port)) if value is not None}
    listed = load_config(config).web.model_dump() if config else {}
    web = check_tables(listed | given, WebConfig, origin="serve")

    from twin.web import WebServer, create_app  # slow, so after the checks

    def run_until_replaced(web: WebConfig) -> int | None:
        """Gives the port, if a new replay has taken the place of this one."""
        served = _identity(results)
        with Store(results, create=False) as store:
            replayed = store.config()
        app = create_app(replayed.model_copy(update={"web": web}), results, live=False)
        server, stopped = WebServer(app, web), threading.Event()

        def watch() -> None:
            while not stopped.wait(LOOK_S) and _identity(results) in (served, None):
                pass
            server.stop()

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopped.set())
        threading.Thread(target=watch, daemon=True).start()
        typer.echo(f"The replay of {replayed.plant.name} is at {server.url} (Ctrl-C stops)")
        server.run()
        return None if stopped.is_set() else server.port

    while (port := run_until_replaced(web)) is not None:
        web = web.on_port(port)


def _identity(path: Path) -> int | None:
    """A replay moves a new file into place. None while there is no file."""
    try:
        return path.stat().st_ino
    except OSError:
        return None
