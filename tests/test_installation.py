"""The package as users install it, away from the checkout."""

import csv
import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
import venv

import pytest

from tests.conftest import ROOT
from tests.export import NAME

pytestmark = [pytest.mark.long, pytest.mark.timeout(1800)]


def advised_reactors(port, demo):
    deadline_s = time.monotonic() + 600
    while demo.poll() is None and time.monotonic() < deadline_s:
        try:
            with urllib.request.urlopen(
                f"http://127.0.0.1:{port}/api/reactors", timeout=5
            ) as reply:
                reactors = json.load(reply)
            if reactors and all(reactor["stripping"] for reactor in reactors):
                return reactors
        except (urllib.error.URLError, OSError):
            pass
        time.sleep(0.5)
    return []


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_replays_and_runs_the_demo(origin, tmp_path, export, free_port):
    package = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        subprocess.run([sys.executable, "-m", "build", "-w", "-o", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / "bin"
    outside = {"cwd": tmp_path, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}
    subprocess.run([scripts / "pip", "install", "--quiet", package], check=True, **outside)

    command = scripts / "nereda-twin"
    replay = ["replay", *export.glob("*.csv"), "--config", export / "plant.toml", "--out", "out"]
    subprocess.run([command, *replay], check=True, **outside)
    with (tmp_path / "out/cycles.csv").open(encoding="utf-8-sig") as file:
        assert [row["complete"] for row in csv.DictReader(file)] == ["true"] * 6
    assert f"<h1>{NAME}" in (tmp_path / "out/report.html").read_text(encoding="utf-8")

    port = free_port()
    with subprocess.Popen([command, "demo", "--port", str(port)], **outside) as demo:
        try:
            assert len(advised_reactors(port, demo)) == 3
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/", timeout=5) as page:
                assert b"<script" in page.read()
        finally:
            demo.terminate()
