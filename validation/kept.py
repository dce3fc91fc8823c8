"""Long simulations, kept under build/ for as long as the code behind them stands."""

import ast
import functools
import hashlib
import pickle
from collections.abc import Callable, Sequence
from modulefinder import ModuleFinder
from pathlib import Path
from typing import TypeVar

from validation.pages import ROOT

Result = TypeVar("Result")


def kept(name: str, sources: tuple[str, ...], run: Callable[[], Result]) -> Result:
    """The result of `run`. `sources` are patterns of the files that it depends on."""
    path = ROOT / "build" / "validation" / fingerprint(sources) / f"{name}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(run()))
        unfinished.replace(path)
    result: Result = pickle.loads(path.read_bytes())
    return result


def sources_of(module: str, without: Sequence[str] = ()) -> tuple[str, ...]:
    """Our files that it imports, however indirectly, but not by way of the modules `without`."""
    finder = ModuleFinder([str(ROOT)], excludes=list(without))
    finder.import_hook(module)
    files = (vars(found)["__file__"] for found in finder.modules.values())
    return tuple(sorted(Path(file).relative_to(ROOT).as_posix() for file in files if file))


@functools.cache
def fingerprint(sources: tuple[str, ...]) -> str:
    """Of the code as it stood when this process first asked. Comments and layout do not count."""
    paths = sorted(path for pattern in sources for path in ROOT.glob(pattern))
    code = (ast.dump(ast.parse(path.read_bytes())) for path in paths if path.stem != "pictures")
    return hashlib.sha256("".join(code).encode()).hexdigest()[:16]
