"""`nereda-twin simulate`: the models on their own."""

import sys

import typer

from twin.cli import register_modules

MAX_SEEDS = 100


def register(app: typer.Typer) -> None:
    """Add the `simulate` group."""
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    register_modules(group, sys.modules[__name__])
    app.add_typer(group, name="simulate", help="Run a model on its own. Results are simulated.")
