import pkgutil
import re
from typing import get_args

import pytest
from pydantic import BaseModel

from tests.conftest import ROOT
from twin.config import Config, load_config
from twin.config.signals import SIGNALS
from twin.records import CYCLE_COLUMNS, CycleRecord
from twin.web import create_app

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    index = PAGES[0].read_text(encoding="utf-8").partition("## Manual")[2]
    pages = [page.relative_to(ROOT) for page in PAGES[1:] if page.parent.name != "validation"]
    assert [page for page in pages if f"({page.as_posix()})" not in index] == []


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", read(page), re.DOTALL)[1]


def keys_in(annotation, around=()):
    """The keys of every table that this type holds, without the tables' own names."""
    if annotation in around:  # a table that may hold its own kind
        return set()
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return {key for argument in get_args(annotation) for key in keys_in(argument, around)}
    fields, around = annotation.model_fields.items(), (*around, annotation)
    return {key for name, field in fields for key in keys_in(field.annotation, around) or [name]}


@pytest.fixture
def plant_toml(tmp_path):
    (path := tmp_path / "plant.toml").write_text(example("configuration.md", "toml"))
    return path


def test_the_columns_are_those_documented():
    names = {re.sub("(_lab)?_(low|high)_", "_", column.name) for column in CYCLE_COLUMNS}
    table = read("outputs.md").partition("| Column |")[2]
    assert set(re.findall(r"^\| `(\w+)`", table, re.MULTILINE)) == names


def test_every_key_and_signal_is_documented():
    pages = (
        "configuration",
        "connectors",
        "service",
        "api",
        "replay",
        "lab-results",
        "field-trial",
        "plan",
    )
    text = "".join(read(f"{page}.md") for page in pages)
    names = keys_in(Config) | set(SIGNALS)
    assert {"endpoint", "window_h", "fixed_min"} <= names
    assert [name for name in names if not re.search(rf"[`.]{name}[`\]]", text)] == []


def test_the_routes_are_those_documented(plant_toml):
    app = create_app(load_config(plant_toml), plant_toml.with_name("twin.sqlite"), live=True)
    with app.state.plant.store:
        paths = app.openapi()["paths"]
    served = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert set(re.findall(r"^\| `(\w+ /api/\S+)`", read("api.md"), re.MULTILINE)) == served


def test_the_public_python_names_exist():
    table = read("architecture.md").partition("| Name | Is |")[2].partition("```")[0]
    names = re.findall(r"`((?:twin|connectors)\.[\w.]+)`", table)
    assert len(names) >= 11  # those of the first release
    assert all(callable(pkgutil.resolve_name(name)) for name in names)


def test_the_python_example_runs_on_the_configuration_example(plant_toml, monkeypatch):
    monkeypatch.chdir(plant_toml.parent)
    exec(example("architecture.md", "python"), names := {})
    (cycle,) = (record for record in names["records"] if isinstance(record, CycleRecord))
    assert (cycle.reactor, cycle.start_s, cycle.values["complete"]) == ("R1", 1_700_000_000, False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:twin|soft_sensors|connectors)/[\w/.]*)`", page.read_text("utf-8"))
    assert [name for name in named if not (ROOT / name).exists()] == []
