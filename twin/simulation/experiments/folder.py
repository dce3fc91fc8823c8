"""The folder that takes a simulation's tables and plots."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from connectors.errors import InputError


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn a failure to write into a message."""
    try:
        yield
    except OSError as error:
        place = error.filename or folder
        raise InputError(f"--out {place}: {error.strerror}; name a folder to write in") from None


def prepare(folder: Path) -> None:
    """Make the folder before the work starts, so that no finished run is lost."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder}: not writable; name a folder to write in")
