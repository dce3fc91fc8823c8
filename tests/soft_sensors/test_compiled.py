import os
import shutil
import subprocess
import sys
import tomllib

import numba
import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.slow

PROGRAM = """
from soft_sensors.compiled import kernel

@kernel
def double(x):
    return 2 * x

print(double(2.0), len(double.stats.cache_hits))
"""


@pytest.mark.parametrize(("user_cache", "second_run"), [("home", "4.0 1"), ("blocked", "4.0 0")])
def test_kernels_run_where_the_install_cannot_be_written(tmp_path, user_cache, second_run):
    # Files in the place of folders stop even root from writing there.
    for name in ("__pycache__", "blocked"):
        (tmp_path / name).touch()
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / user_cache))
    command = [sys.executable, tmp_path / "program.py"]
    printed = [subprocess.check_output(command, env=environment, text=True) for _ in range(2)]
    assert [text.strip() for text in printed] == ["4.0 0", second_run]


def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    started = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in "abc"]
    printed = sorted(process.communicate()[0].strip() for process in started)
    assert printed == [b"4.0 0", b"4.0 1", b"4.0 1"]


CALLER = """
import numpy as np
from soft_sensors.compiled import kernel
from soft_sensors.callee import fill

@kernel
def total(count):
    values = np.zeros(count)
    fill(values)
    return values.sum()

print(total(4), len(total.stats.cache_hits))
"""
CALLEE = """
import numba
from soft_sensors.compiled import kernel, parallel_kernel

@{}
def fill(values):
    for at in numba.prange(values.size):
        values[at] = {}
"""


@pytest.fixture
def project(tmp_path):
    """A copy of the cache's own code, with a kernel that calls one in another file."""
    (package := tmp_path / "soft_sensors").mkdir()
    for name in ("__init__.py", "compiled.py", "kernel_cache.py"):
        shutil.copy(ROOT / "soft_sensors" / name, package)
    (tmp_path / "caller.py").write_text(CALLER)

    def run(decorator, value):
        (package / "callee.py").write_text(CALLEE.format(decorator, value))
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    return run


def test_a_change_in_another_file_or_a_file_cut_short_is_compiled_again(project, tmp_path):
    assert project("kernel", 1) == "4.0 0"
    assert project("kernel", 2) == "8.0 0"
    (kept,) = (tmp_path / "__pycache__").glob("*.kernel")
    kept.write_bytes(kept.read_bytes()[:1000])
    assert project("kernel", 2) == "8.0 0"


def test_a_caller_compiled_against_a_cached_parallel_kernel_does_not_crash(project, tmp_path):
    project("parallel_kernel", 1)
    shutil.rmtree(tmp_path / "__pycache__")  # as if Ctrl-C came between the two
    assert [project("parallel_kernel", 1) for _ in range(2)] == ["4.0 0", "4.0 1"]


def test_numba_is_bound_to_the_release_that_is_tested():
    major, minor = numba.version_info.short
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"numba>={major}.{minor},<{major}.{minor + 1}" in project["dependencies"]
