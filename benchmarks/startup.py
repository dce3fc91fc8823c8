"""How soon the command answers."""

import subprocess
import sys

from benchmarks.timing import Row, median_s


def measure() -> list[Row]:
    """The one row."""

    def run(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        return median_s(lambda: subprocess.run(command, check=True, capture_output=True), 9)

    help_s, bare_s = run("-m", "twin", "--help"), run("-c", "pass")
    row = Row(
        work="`nereda-twin --help`",
        measured=f"{help_s:.2f} s",
        baseline=f"Python doing nothing: {bare_s:.2f} s",
        result=f"{help_s - bare_s:.2f} s more",
        aims={"at most 0.3 s": help_s <= 0.3},
    )
    return [row]
