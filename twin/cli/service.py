"""`run`, `check`, `backup` and `reset-learning`."""

import getpass
import logging
import os
import time
from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError

DEFAULT_DATA = Path("twin-data")
ConfigFile = Annotated[Path, typer.Option("--config", metavar="F", help="The plant's TOML file.")]
DataFolder = Annotated[Path, typer.Option(metavar="DIR", help="Where the service keeps its store.")]
Port = Annotated[
    int | None, typer.Option(min=0, max=65535, metavar="P", help="The page's port; 0 picks one.")
]
Learned = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Start from what the replay in DIR had learned.")
]
RenamedTags = Annotated[
    bool,
    typer.Option("--renamed-tags", help="That replay had the same instruments under other tags."),
]


def register(app: typer.Typer) -> None:
    """Add the service's commands."""
    for command in (run, check, backup, reset_learning):
        app.command()(command)


def run(
    config_file: ConfigFile,
    data: DataFolder = DEFAULT_DATA,
    port: Port = None,
    lab: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A lab file, or a folder of them, to watch.")
    ] = None,
    learned: Learned = None,
    renamed_tags: RenamedTags = False,
) -> None:
    """Follow the plant, advise, and serve the page, until stopped."""
    from twin.config import load_config

    config = load_config(config_file)

    from twin.service.lab_files import lab_files
    from twin.service.runner import Service
    from twin.store.learned import Inheritance

    if renamed_tags and not learned:
        raise InputError("--renamed-tags is about --learned; add that, or remove this")
    inherited = Inheritance.read(learned, config, renamed_tags=renamed_tags) if learned else None
    if lab:
        lab_files(lab)
    service = config.service.model_copy(update={"lab": lab or config.service.lab})
    config = config.model_copy(update={"web": config.web.on_port(port), "service": service})
    log_to_stderr(logging.INFO)
    twin = Service(config, data, str(config_file), inherited)
    typer.echo(f"{config.plant.name}: the page is at {twin.url}")
    twin.run()


def check(
    config_file: ConfigFile,
    wait_s: Annotated[
        float, typer.Option(min=0.1, max=3600, help="How long to wait for each source's values.")
    ] = 5.0,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 2 on anything in the closing list.")
    ] = False,
) -> None:
    """Validate the configuration, try each source and sink, and show each signal's value."""
    from twin.config import load_config

    config = load_config(config_file)

    from twin.service.check import check as try_all

    log_to_stderr(logging.CRITICAL)
    try_all(config, str(config_file), wait_s, typer.echo, strict=strict)


def backup(
    target: Annotated[str, typer.Argument(help="A new file, or a folder/ to put a dated one in.")],
    data: DataFolder = DEFAULT_DATA,
) -> None:
    """Copy the store while the service runs, and check every checksum."""
    from twin.store import LIVE_NAME, back_up

    copy = Path(target)
    if copy.is_dir() or target.endswith(("/", os.sep)):
        copy /= time.strftime("twin-%Y%m%dT%H%M%SZ.sqlite", time.gmtime())
    back_up(data / LIVE_NAME, copy)
    typer.echo(f"Wrote {copy}. To restore, put it in an empty data folder as {LIVE_NAME}.")


def reset_learning(
    reactor: Annotated[list[str], typer.Option(metavar="NAME", help="Repeat it for several.")],
    data: DataFolder = DEFAULT_DATA,
) -> None:
    """Forget all that was learned of a reactor, as after new diffusers."""
    from twin.store import LIVE_NAME, Store

    with Store(data / LIVE_NAME, create=False) as store, store.transaction():
        known = [known.name for known in store.config().reactors]
        for name in reactor:
            if name not in known:
                raise InputError(f"{data}: no reactor {name!r}; use one of: {', '.join(known)}")
            store.ask_reset(name, _user(), "From the command line")
    typer.echo("Asked. A running service does it now, a stopped one when it starts.")


def log_to_stderr(level: int) -> None:
    """Our own messages. The libraries' stay out: they are many, and may quote a login."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.ERROR)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    for package in ("twin", "connectors"):
        logging.getLogger(package).setLevel(level)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"
