"""The `nereda-twin` command.

Each module here and under `simulate` adds its commands in `register(app)`. They import anything
heavy inside the command, so that `--help` answers at once.
"""

import codecs
import gc
import importlib
import io
import os
import pkgutil
import sys
from types import ModuleType
from typing import Annotated

import typer

from connectors.errors import InputError

BAD_INPUT_STATUS = 2
GC_THRESHOLD = 50_000  # new objects between two collections


def register_modules(app: typer.Typer, package: ModuleType) -> None:
    """Let every module of `package` that has commands add them."""
    for found in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{found.name}")
        if hasattr(module, "register"):
            module.register(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"nereda-twin {version('nereda-twin')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """An advisory digital twin for aerobic granular sludge plants. It changes no plant setting."""


def build_app() -> typer.Typer:
    """The command with all its subcommands."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    register_modules(app, sys.modules[__name__])
    return app


def main() -> None:
    """Entry point: bad input ends in one message and status 2."""
    # The matrices here are tiny; BLAS threads would only spin beside the models.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the libraries makes very many objects that stay, and collecting would walk them all
    # again and again.
    gc.set_threshold(GC_THRESHOLD)
    for stream in (sys.stdout, sys.stderr):
        # Windows gives redirected output a code page, which lacks signs such as ₂.
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(encoding="utf-8")
    try:
        build_app()(prog_name="nereda-twin")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
