import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.servers import unused_port

ROOT = Path(__file__).resolve().parents[1]
NO_MEASUREMENTS = "compares with other people's measurements, and ../shared/data is absent"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes a whole file, so that the file's servers and histories are made once."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and NO_MEASUREMENTS not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"CI allows no such skip: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(NO_MEASUREMENTS)
    return folder


@pytest.fixture(scope="session")
def export(tmp_path_factory):
    """A folder with simulated history and its plant.toml. Copy what you want to change."""
    from tests.export import write_export  # it loads the models, which most tests do not need

    return write_export(tmp_path_factory.mktemp("export"))


@pytest.fixture(scope="session")
def free_port():
    return unused_port


@pytest.fixture(scope="session")
def cli():
    """Run the command as a user would; gives the finished process."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "twin", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run
