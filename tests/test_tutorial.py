"""The tutorial's own commands and edits, in its order. Only ports and the pace are changed."""

import csv
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
import urllib3

from tests.conftest import ROOT
from tests.servers import HOST, unused_port, wait_until

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


def edit(path):
    """Set the page's keys as a reader would: each in its table, in place of any earlier line."""
    tables = re.split(r"(?m)^(?=\[)", path.read_text(encoding="utf-8"))
    for wanted in blocks("toml").split("\n\n"):
        heading, *lines = wanted.splitlines()
        (at,) = (number for number, table in enumerate(tables) if table.startswith(heading))
        for line in lines:
            tables[at], found = re.subn(rf"(?m)^(# )?{line.split()[0]} = .*", line, tables[at])
            tables[at] += "" if found else f"{line}\n"
    path.write_text("".join(tables), encoding="utf-8")


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return {row["start"]: row for row in csv.DictReader(file)}


@contextmanager
def terminal(command, folder):
    """Gives `until(condition)`, which waits while the command runs, and a clean stop."""
    with subprocess.Popen([sys.executable, "-m", "twin", *command], cwd=folder) as process:

        def until(condition):
            wait_until(lambda: process.poll() is not None or condition())
            assert process.poll() is None

        def stop():
            process.terminate()  # as Ctrl-C, which a test run in the background would ignore
            assert process.wait() == 0

        try:
            yield until, stop
        finally:
            process.kill()


def test_the_tutorial_works_as_written(cli, tmp_path):
    text = blocks("sh").replace("4840", str(unused_port())).replace("--speed 300", "--speed 3000")
    commands = [shlex.split(line.removeprefix("nereda-twin")) for line in text.splitlines()]
    simulate, inspect, init, replay, serve_plant, check, run = commands
    port = unused_port()

    def done(command):
        finished = cli(*command, cwd=tmp_path)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        return finished.stdout

    def state():
        with suppress(urllib3.exceptions.HTTPError):
            return urllib3.request("GET", f"http://{HOST}:{port}/api/state", timeout=60).json()

    def advice():
        return state()["reactors"][0]["stripping"] or {}

    done(simulate)
    assert "R1.ammonium" in done(inspect)
    done(init)
    edit(tmp_path / "plant.toml")
    assert "(simulated)" in done(replay)

    report = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    sections = re.findall(r"(?m)^\| (.*?) \|", PAGE)[1:]
    assert sections and set(sections) <= set(re.findall(r"<h[23][^>]*>(.*?)</h", report))
    assert "Nothing has confirmed the estimate" in report
    truth, estimated = rows(tmp_path / "plant/truth.csv"), rows(tmp_path / "results/cycles.csv")
    cycles = [estimated[start] for start, true in truth.items() if true["min_bed_deficit_mg_l"]]
    assert len(cycles) > 12 and all(cycle["n2_deficit_mg_l"] for cycle in cycles)
    assert sum("cannot tell yet" in cycle["strip_reason"] for cycle in cycles) > len(cycles) / 2
    assert sum(float(c["plan_own_risk_pct"]) - float(c["plan_risk_pct"]) for c in cycles) > 0

    with terminal(serve_plant, tmp_path) as (plant_until, stop_plant):
        plant_until((tmp_path / "live/live.toml").exists)
        done(check)
        with terminal([*run, "--port", str(port)], tmp_path) as (until, stop_twin):
            until(state)
            until(lambda: advice().get("status") in ("ok", "degraded", "unreachable"))
            stop_plant()
            until(lambda: state()["status"]["state"] == "source_lost")
            assert advice()["expired"]
            stop_twin()
    assert (tmp_path / "twin-data").is_dir()
