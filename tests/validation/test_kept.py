"""Runs are kept for as long as the code that they depend on stands, and no longer."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT
from validation import kept
from validation.trials import PLANT_SOURCES, TWIN_SOURCES


def test_a_run_is_repeated_only_if_it_was_interrupted_or_its_code_changed(monkeypatch, tmp_path):
    monkeypatch.setattr(kept, "ROOT", tmp_path)

    def run(code, work):
        (tmp_path / "model.py").write_text(code)
        with monkeypatch.context() as patch:  # as in a new process
            patch.setattr(kept, "fingerprint", kept.fingerprint.__wrapped__)
            return kept.kept("run", ("model.py",), work)

    with pytest.raises(SystemExit):
        run("x = 1", sys.exit)
    assert run("x = 1", lambda: "first") == "first"
    assert run("x = 1  # a comment", lambda: "second") == "first"
    assert run("x = 2", lambda: "third") == "third"


def test_the_rivals_depend_on_the_plant_and_not_on_the_twin():
    assert {
        "twin/simulation/loop/operating.py",
        "twin/simulation/loop/rivals.py",
        "twin/simulation/virtual_plant/tank.py",
        "soft_sensors/models/biokinetics/solver.py",
        "soft_sensors/compiled.py",
    } <= set(PLANT_SOURCES)
    of_the_twin = ("twin/engine", "twin/config", "soft_sensors/n", "soft_sensors/sizes")
    assert [path for path in PLANT_SOURCES if path.startswith(of_the_twin)] == []


@pytest.mark.slow
def test_the_twin_depends_on_all_that_python_loads_for_it():
    program = (
        "import sys, twin.simulation.loop.operating\n"
        "for module in list(sys.modules.values()): print(vars(module).get('__file__'))"
    )
    lines = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    ours = [ROOT / package for package in ("twin", "soft_sensors", "connectors")]
    loaded = {p for p in map(Path, lines.splitlines()) if any(map(p.is_relative_to, ours))}
    assert ROOT / "twin/engine/__init__.py" in loaded
    assert loaded <= {ROOT / path for path in TWIN_SOURCES}
