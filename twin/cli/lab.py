"""`lab inspect` and `lab import`."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.service import DEFAULT_DATA, DataFolder
from twin.cli.terminal import say

if TYPE_CHECKING:
    from connectors.files import FileSettings
    from twin.config import Config

Sheet = Annotated[Path, typer.Argument(help="A CSV file or workbook.")]
DateOrder = Annotated[str | None, typer.Option(metavar="ORDER", help="dmy, mdy or ymd.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1251.")]
_SHOWN = 10


def register(app: typer.Typer) -> None:
    """Add the commands."""
    lab = typer.Typer(no_args_is_help=True, help="Lab results, gas readings and sightings.")
    lab.command("inspect")(inspect_lab)
    lab.command("import")(import_lab)
    app.add_typer(lab, name="lab")


def inspect_lab(
    file: Sheet,
    *,
    config_file: Annotated[
        Path | None,
        typer.Option("--config", metavar="F", help="Also check the reactors, and use its [files]."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Show which columns are used and what they give, without importing anything."""
    from twin.config import load_config
    from twin.lab import read_sheet
    from twin.lab.findings import key_of

    config = load_config(config_file) if config_file else None
    found = read_sheet(file, config, _files(config, date_order, decimal, encoding))
    if as_json:
        used = [{"heading": heading, "as": use} for heading, use in found.used]
        typer.echo(json.dumps(asdict(found) | {"used": used}, indent=2))
        return
    lines = found.account()
    rows = [(r.sampled_s, r.reactor, r.in_words()) for r in found.results]
    rows = sorted(rows + [(key_of(f)[1], f.reactor, f.in_words()) for f in found.findings])
    lines += [f"The last {_SHOWN} samples:"] * (len(rows) > _SHOWN)
    for sampled_s, reactor, words in rows[-_SHOWN:]:
        sampled = datetime.fromtimestamp(sampled_s, config.plant.zone if config else UTC)
        lines.append(f"{sampled:%Y-%m-%d %H:%M} {reactor}: {words}")
    say("\n".join(lines))


def import_lab(
    file: Sheet,
    *,
    data: DataFolder = DEFAULT_DATA,
    config_file: Annotated[
        Path | None,
        typer.Option("--config", metavar="F", help="Needed for [files], or before the first run."),
    ] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Add or correct what a sheet holds. A running service uses it at once."""
    from twin.config import load_config
    from twin.service.lab_files import import_file
    from twin.store import LIVE_NAME, Store

    given = load_config(config_file) if config_file else None
    with Store(data / LIVE_NAME, create=given is not None) as store:
        config = given or store.config()
        files = _files(config, date_order, decimal, encoding)
        lines = import_file(store, config.model_copy(update={"files": files}), file, store.now_s())
    say("\n".join(lines))


def _files(config: "Config | None", *options: str | None) -> "FileSettings":
    from connectors.files import FileSettings
    from twin.replay.inspection import with_overrides

    given = zip(("date_order", "decimal", "encoding"), options, strict=True)
    overrides = {key: value for key, value in given if value is not None}
    return with_overrides(config.files if config else FileSettings(), overrides)
