import subprocess
import sys


def test_the_commands_are_listed_without_loading_any_heavy_library():
    code = "import sys, twin.cli; twin.cli.build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"numpy", "numba", "pandas", "pydantic"} & set(loaded) == set()
