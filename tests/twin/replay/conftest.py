import csv

import pytest

from twin.config import load_config
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants


@pytest.fixture(scope="session")
def traces(export):
    return sorted(export.glob("*.csv"))


@pytest.fixture
def plant(export, tmp_path):
    """The export's configuration with (old, new) replaced, and `more` added."""

    def configured(*edits, more=""):
        text = (export / "plant.toml").read_text()
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "plant.toml").write_text(f"{text}\n{more}", encoding="utf-8")
        return load_config(tmp_path / "plant.toml")

    return configured


@pytest.fixture
def replay(plant, traces, tmp_path):
    """Replay into `tmp_path`/out; gives the first plant's outcome."""

    def run(*plants, **options):
        options = {"files": traces, "out": tmp_path / "out"} | options
        return replay_plants(ReplayOptions(plants=list(plants) or [plant()], **options))[0]

    return run


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a small replay's time."""
    monkeypatch.setattr("twin.replay.run.report_html", lambda _: "")


@pytest.fixture(scope="session")
def rows():
    def read(path):
        with path.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    return read
