"""`python -m benchmarks [NAME ...]` measures, and rewrites those parts of docs/performance.md."""

import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.timing import Row, rows_of
from validation.pages import ROOT, miss, table

PAGE = ROOT / "docs" / "performance.md"
SECTIONS = {
    "nitrogen": "Dissolved N₂",
    "clusters": "Cluster model",
    "sectional": "Sectional model",
    "vectors": "Vectorised ensembles",
    "biokinetics": "Biokinetics and the virtual plant",
    "morphology": "Morphology",
    "replay": "Replay",
    "decade": "Ten years of replay",
    "interfaces": "Python and the page's API",
    "service": "Live service",
    "plan": "The plan",
    "sources": "Sources",
    "startup": "Start-up",
}
INTRODUCTION = """# Performance

`make bench` rewrites this page; `make bench ARGS=replay` rewrites one section. Each figure is
measured beside its baseline in the same run, after warm-up, and is a median unless it says
"one run". The baselines are in `benchmarks/`, and the tests use them to check the kernels.

No single step of a replay takes most of the time. The compiled kernels take about a quarter of it,
and the rest goes to many small steps in Python. A cycle has five or six validations of its signals,
three or four forecasts of the nutrients, and with a plan two or three searches.

Each minute of a signal is checked once. What the checks found is weighed again at each moment of
the cycle, because that depends on the phases. The N₂ hindcast goes on from the periods that are
over, unless the cycle has changed what the twin knows. All forecasts of a cycle share the sludge's
settling until the feed. No ensemble or grid was cut for speed.

Kernels compile on first use and are then cached: beside the code, else in the user's cache folder
where the install is read-only, or in `NUMBA_CACHE_DIR` if that is set.

Measured on {machine}. On a shared host, times vary up to twofold between runs.
"""


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def rows_table(rows: list[Row]) -> str:
    """One section's table. Each missed aim follows its row's result."""
    lines = []
    for row in rows:
        misses = "".join(miss(met, aim) for aim, met in row.aims.items())
        lines.append([row.work, row.measured, row.baseline, row.result + misses])
    return table(["Work", "Measured", "Baseline", "Result"], lines)


def main() -> None:
    """Run the named benchmarks, or all, each in a fresh process."""
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"no benchmark named {', '.join(unknown)}; choose from: {', '.join(SECTIONS)}")
    for name in sys.argv[1:] or SECTIONS:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            rows = process.submit(rows_of, name).result()
        measured = rows_table(rows)
        print(measured, flush=True)
        parts = PAGE.read_text(encoding="utf-8").split("\n## ")[1:] if PAGE.exists() else []
        bodies = {title: body.strip() for title, body in (p.split("\n", 1) for p in parts)}
        bodies[SECTIONS[name]] = measured
        sections = [
            f"## {title}\n\n{bodies[title]}\n" for title in SECTIONS.values() if title in bodies
        ]
        text = "\n".join([INTRODUCTION.format(machine=_machine()), *sections])
        PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
