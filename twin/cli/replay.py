"""`inspect`, `init` and `replay`."""

import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli.service import Learned, RenamedTags
from twin.cli.terminal import say

Overrides = dict[str, Any]
Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Exports, or folders of them.")
]

# The keys of [files], which every command that reads exports also takes as options.
_FILE_OPTIONS = {
    "timezone": ("ZONE", "Of times without an offset: Europe/Amsterdam, UTC or +01:00."),
    "date_order": ("ORDER", "dmy, mdy or ymd, where a date such as 9/4/2019 is ambiguous."),
    "start_date": ("DATE", "Of the first row, such as 2025-03-14, where times have no date."),
    "repeated_hour": ("CHOICE", "first, second or skip, where rows do not tell the autumn pass."),
    "missing_hour": ("skip", "Leave out rows in the hour that clocks skip in spring."),
    "decimal": ("MARK", "The decimal mark, where a number such as 1,234 is ambiguous."),
    "encoding": ("NAME", "The code page, such as cp1251, if the one that is guessed is wrong."),
    "delimiter": ("MARK", "Between cells, unless it is a tab, semicolon, bar or comma."),
    "sheet": ("NAME", "Read only this sheet of a workbook."),
    "header_row": ("N", "The row with the column names."),
    "time_column": ("NAME", "The column with the times."),
    "tag_column": ("NAME", "In a long table, the column with the tags."),
    "value_column": ("NAME", "In a long table, the column with the values."),
    "quality_column": ("NAME", "The column with the quality."),
    "good_quality": ("CODES", "What marks a good value there, separated by commas."),
}


def register(app: typer.Typer) -> None:
    """Add the commands."""
    app.command("inspect")(_with_file_options(inspect_files))
    app.command("init")(_with_file_options(init))
    app.command("replay")(_with_file_options(replay))


def _with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the keys of [files] as options; the command gets those given as `overrides`."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        given = {key: value for key in _FILE_OPTIONS if (value := arguments.pop(key)) is not None}
        if "good_quality" in given:
            given["good_quality"] = given["good_quality"].split(",")
        command(**arguments, overrides=given)

    signature = inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.name != "overrides"]
    added = [
        inspect.Parameter(
            key,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                str | None, typer.Option("--" + key.replace("_", "-"), metavar=metavar, help=text)
            ],
        )
        for key, (metavar, text) in _FILE_OPTIONS.items()
    ]
    with_options.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    return with_options


def inspect_files(
    files: Files,
    *,
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
    config: Annotated[
        Path | None, typer.Option(help="Take [files] and the time zone from this configuration.")
    ] = None,
    overrides: Overrides,
) -> None:
    """Show how exports are read, and what each tag holds."""
    from connectors.files import FileSettings
    from twin.config import load_config
    from twin.replay.inspection import Inspection, with_overrides

    plant = load_config(config) if config else None
    settings = with_overrides(plant.files if plant else FileSettings(), overrides)
    found = Inspection(files, settings, plant.plant.zone if plant else None)
    if as_json:
        typer.echo(json.dumps(found.as_json(), indent=2))
    else:
        say(found.as_text())


def init(
    files: Files,
    *,
    out: Annotated[Path, typer.Option(help="The file to write, or - to print.")] = Path(
        "plant.toml"
    ),
    overrides: Overrides,
) -> None:
    """Write a commented starting configuration with the tags that can be recognised."""
    from connectors.errors import InputError
    from connectors.files import FileSettings
    from twin.cli.experience import ask_experience
    from twin.replay.inspection import Inspection, with_overrides
    from twin.replay.starter import CHECK, starting_config

    settings = with_overrides(FileSettings(), overrides)
    found, asks = Inspection(files, settings, None), str(out) != "-" and not out.exists()
    text = starting_config(found, settings, ask_experience(found) if asks else None)
    if str(out) == "-":
        typer.echo(text.encode(), nl=False)
        return
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; name another file with --out") from None
    say(
        f"Wrote {out}. Correct the {text.count(f'# {CHECK}')} lines marked {CHECK}, then run:\n"
        f"  nereda-twin replay {files[0]} --config {out} --out results"
    )


def replay(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Exports or folders; by default files.paths."),
    ] = None,
    *,
    config: Annotated[
        list[Path], typer.Option(help="The plant's configuration; repeat for several plants.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    lab: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Lab results, gas readings or sightings; may be repeated."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="2024-03-01 or 2024-03-01T06:00.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="A date alone includes that day.")
    ] = None,
    from_influxdb: Annotated[
        bool, typer.Option("--from-influxdb", help="Read history from [influxdb], not from files.")
    ] = False,
    influxdb: Annotated[
        bool, typer.Option("--influxdb", help="Also write the results to [influxdb].")
    ] = False,
    what_if: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=N",
            help="Compare with strip_min=15, risk_pct=5 or selection_pressure_m_h=7; may be "
            "repeated, and joined by commas.",
        ),
    ] = None,
    show_cycle: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME", help="Also draw the cycle that was running then."),
    ] = None,
    brief: Annotated[
        bool, typer.Option("--brief", help="Keep each cycle's figures and advice, but no curves.")
    ] = False,
    learned: Learned = None,
    renamed_tags: RenamedTags = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes; by default one a core.")
    ] = None,
    overrides: Overrides,
) -> None:
    """Run history through the twin, to DIR/cycles.csv and DIR/report.html."""
    from twin.config import load_config
    from twin.replay.inspection import with_overrides
    from twin.replay.progress import progress_bar
    from twin.replay.request import ReplayOptions
    from twin.replay.run import replay_plants
    from twin.replay.scenarios import parse_what_if

    plants = [load_config(path) for path in config]
    request = ReplayOptions(
        plants=[p.model_copy(update={"files": with_overrides(p.files, overrides)}) for p in plants],
        out=out,
        files=files or [],
        lab=lab or [],
        start=start,
        end=end,
        from_influxdb=from_influxdb,
        to_influxdb=influxdb,
        what_ifs=[parse_what_if(text) for text in what_if or []],
        shown_cycles=show_cycle or [],
        brief=brief,
        learned=learned,
        renamed_tags=renamed_tags,
        scheduler=scheduler,
        workers=workers,
    )
    with progress_bar() as progress:
        outcomes = replay_plants(request, progress)
    for outcome in outcomes:
        for warning in outcome.warnings:
            say(f"warning: {warning}", error=True)
        say("\n".join(outcome.lines))
