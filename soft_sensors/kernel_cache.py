"""Compiled kernels on disk, such that no interruption or upgrade leaves a wrong one.

numba's own cache looks only at the file that defines a kernel, though the machine code also holds
the kernels and constants of other files. It also writes its index before the code that the index
names. Here each kernel is one file, put in place whole, and named after all that went into it.
"""

import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba
import numpy as np
from numba.core.serialize import dumps

PATIENCE_S = 60.0  # several times what the slowest kernel takes to compile
_IMPORT = re.compile(r"^\s*(?:from (\S+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_ROOT = Path(__file__).parents[1]


class KernelFiles:
    """Takes the place of numba's `IndexDataCacheFile`. Like that, it holds pickles."""

    def __init__(self, folder: str, stem: str, source: str) -> None:
        self._folder = Path(folder)
        self._stem = re.sub(r"-\d+", "", stem)  # without the line, so that older ones are found
        self._stamp, self._threaded = _describe(Path(source))

    def load(self, key: object) -> Any:
        """What `save` kept, or None."""
        if self._threaded:
            numba.get_num_threads()  # starts the threads, without which cached code crashes
        with suppress(OSError):
            kept = self._path(key).read_bytes()
            if kept[:32] == hashlib.sha256(kept[32:]).digest():  # a power cut may leave less
                return pickle.loads(kept[32:])
        return None

    def save(self, key: object, compiled: Any) -> None:
        """Keep this kernel, and remove those of other sources. A full disk costs only time."""
        path, packed = self._path(key), dumps(compiled)
        partial = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):
            partial.write_bytes(hashlib.sha256(packed).digest() + packed)
            partial.replace(path)
        self._remove(keeping=self._stamp)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this kernel. Its code can then simply be loaded."""
        with ExitStack() as stack:
            if sys.platform != "win32":
                with suppress(OSError):
                    _wait_for(stack.enter_context((self._folder / f"{self._stem}-turn").open("ab")))
            yield

    def flush(self) -> None:
        """Remove all of this kernel's files."""
        self._remove(keeping=None)

    def _remove(self, keeping: str | None) -> None:
        with suppress(OSError):
            for old in self._folder.iterdir():
                if old.name.startswith(f"{self._stem}.") and not (keeping and keeping in old.name):
                    old.unlink()

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._stem}.{self._stamp}.{_digest(repr(key).encode())}.kernel"


def _wait_for(file: IO[bytes]) -> None:
    """The lock ends with the file, also if its process is killed. A paused one may keep it."""
    import fcntl  # Windows has none

    deadline_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        with suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.05)


@cache
def _describe(source: Path) -> tuple[str, bool]:
    """A digest of a module and all that it imports, and whether any of it runs in parallel."""
    sources, waiting = dict[Path, bytes](), [source]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path], imported = _read(path)
            waiting += imported
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    texts = [sources[path] for path in sorted(sources)]
    threaded = any(b"\n@parallel_kernel" in text for text in texts)
    return _digest(b"\0".join([repr(versions).encode(), *texts])), threaded


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's text, and the files of this project that it imports."""
    try:
        text = path.read_bytes()
    except OSError:
        return b"", []
    names = []
    for origin, members, whole in _IMPORT.findall(text.decode(errors="replace")):
        names += [origin or whole, *(f"{origin}.{name}" for name in re.findall(r"\w+", members))]
    # Once installed, the libraries lie in the same folder as the project.
    own = [n for n in names if n.partition(".")[0] in ("soft_sensors", "twin", "connectors")]
    places = [_ROOT.joinpath(*name.split(".")) for name in own]
    files = [f for place in places for f in (place.with_suffix(".py"), place / "__init__.py")]
    return text, [file for file in files if file.is_file()]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
