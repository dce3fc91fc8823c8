"""A copy of a store as it is. An older format stays so, for the version that wrote it."""

from contextlib import closing
from pathlib import Path

from twin.store.database import Database, StoreError


def back_up(path: Path, target: Path) -> None:
    """Write a checked copy to a new file, while the service goes on."""
    with closing(Database(path, create=False, convert=False)) as original:
        if target.exists():
            raise StoreError(f"{target}: exists already; choose a new name")
        partial = target.with_name(target.name + ".partial")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.unlink(missing_ok=True)
            partial.touch()
        except OSError as error:
            raise StoreError(f"{target}: {error.strerror}; choose another place") from None
        try:
            original.copy_to(partial)
            with closing(Database(partial, create=False, convert=False)) as copy:
                (verdict,), *_ = copy.read("PRAGMA quick_check")
            if verdict != "ok":
                raise StoreError(f"{path}: damaged ({verdict}); restore an earlier backup")
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
