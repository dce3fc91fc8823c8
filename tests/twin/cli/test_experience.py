"""The question that `init` asks, at a real terminal and without one."""

import os
import tomllib
from types import SimpleNamespace

import pytest

from twin.cli import experience
from twin.config.experience import ExperienceConfig
from twin.replay.starter.experience import experience_lines

FOUND = SimpleNamespace(tags={"a": SimpleNamespace(count=2, first_s=1.74e9, last_s=1.75e9)})


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
@pytest.mark.parametrize(
    ("typed", "expected"),
    [(b"no\n5\nRarely\n3\n", ("rarely", 3)), (b"\n", None), (b"", None)],
    ids=["corrected", "does not know", "nobody there"],
)
def test_a_person_is_asked_and_a_script_at_a_terminal_goes_on(monkeypatch, typed, expected):
    keyboard, terminal = os.openpty()
    os.write(keyboard, typed)
    with (
        os.fdopen(terminal) as stdin,
        os.fdopen(os.dup(terminal), "w") as stdout,
        monkeypatch.context() as at,
    ):
        at.setattr("sys.stdin", stdin)
        at.setattr("sys.stdout", stdout)
        at.setattr(experience, "PATIENCE_S", 30.0 if typed else 0.1)
        stated = experience.ask_experience(FOUND)
        os.write(keyboard, b"\n")  # ends a reader that still waits
    os.close(keyboard)
    assert (stated and (stated.scum, stated.looks_per_week)) == expected
    tables = tomllib.loads("\n".join(experience_lines(FOUND, stated, "CHECK")))
    written = tables.get("reactors", {}).get("experience", [])
    assert [ExperienceConfig.model_validate(table) for table in written] == [stated] * bool(stated)


def test_without_a_terminal_nothing_is_asked(capsys):
    assert (experience.ask_experience(FOUND), capsys.readouterr().out) == (None, "")
