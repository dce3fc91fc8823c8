"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core.event import Event, Listener, install_listener
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bars

Progress = Callable[[str, float], None]  # the stage's name, and the share of it that is done


class _Compiling(Listener):  # type: ignore[misc]
    """Counts the kernels as they are compiled. One from the cache raises no event."""

    def __init__(self, bars: Bars) -> None:
        self._bars, self._task = bars, bars.add_task("", total=None, visible=False)
        self._depth = self._count = 0

    def on_start(self, _: Event) -> None:
        """Kernels compile the kernels that they call."""
        self._count += not self._depth
        self._depth += 1
        text = f"Compiling the models, on first use only ({self._count})"
        self._bars.update(self._task, description=text, visible=True)

    def on_end(self, _: Event) -> None:
        """Hide the line after the outermost one."""
        self._depth -= 1
        self._bars.update(self._task, visible=self._depth > 0)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """One bar for each stage, on standard error if that is a terminal."""
    console = Console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Bars(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:

        def show(stage: str, share: float) -> None:
            known = [task.id for task in bars.tasks if task.description == stage]
            bars.update(known[0] if known else bars.add_task(stage, total=1), completed=share)

        with install_listener("numba:compile", _Compiling(bars)):
            yield show
