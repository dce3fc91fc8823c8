"""The folder of results. Nothing in it changes until a replay has succeeded."""

import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from connectors.errors import InputError
from twin.store.store import REPLAY_NAME

CYCLES, ADVICE, WHAT_IF = "cycles.csv", "advice.csv", "what_if.csv"
REPORT, BACKTEST, STORE = "report.html", "backtest.json", REPLAY_NAME
GAINS, PERMIT, FIGURES = "gains.csv", "permit.csv", "figures.json"
TEXTS = (REPORT, CYCLES, ADVICE, GAINS, PERMIT, FIGURES, BACKTEST, WHAT_IF)
_PREFIX = ".replay-"
_ABANDONED_AFTER_S = 86_400


def plant_folders(out: Path, names: list[str]) -> list[Path]:
    """`out` for one plant; for several, a folder in it for each."""
    if len(names) == 1:
        return [out]
    folders = [re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "plant" for name in names]
    if len({folder.casefold() for folder in folders}) < len(folders):
        raise InputError("two plants have the same name, or nearly; give each its own in [plant]")
    return [out / folder for folder in folders]


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden folder within `folder`, so that its files can be moved into place at once."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.glob(f"{_PREFIX}*"):  # of a run that was killed
            if time.time() - old.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(old, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=folder) as name:
            yield Path(name)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: {error.strerror}; give --out a folder with room that you "
            "may write to, and close its files in other programs"
        ) from None
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()  # only if it is still empty


def publish(staged: Path, folder: Path) -> None:
    """Replace the earlier results by the staged ones."""
    names = (*TEXTS, STORE)
    for name in names:  # a spreadsheet may hold one open; find out before any is replaced
        if (folder / name).exists():
            (folder / name).open("ab").close()
    # SQLite would apply the old store's log to the new one.
    for suffix in ("-wal", "-shm"):
        (folder / f"{STORE}{suffix}").unlink(missing_ok=True)
    for name in names:
        if (staged / name).exists():
            (staged / name).replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)
