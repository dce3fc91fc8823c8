"""constraints.txt against the ranges in pyproject.toml."""

import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.conftest import ROOT


def pins():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if not line.startswith("#")]


def test_a_pin_is_a_name_and_a_version_and_nothing_else():
    assert [pin for pin in pins() if not re.fullmatch(r"[\w.-]+==[\w.]+", pin)] == []


def test_every_direct_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    pairs = (pin.split("==") for pin in pins())
    pinned = {canonicalize_name(name): version for name, version in pairs}
    pinned[project["name"]] = project["version"]  # one extra includes another
    needs = [Requirement(text) for group in groups for text in group]
    found = [(need, pinned.get(canonicalize_name(need.name))) for need in needs]
    assert [(str(need), pin) for need, pin in found if not pin or pin not in need.specifier] == []
