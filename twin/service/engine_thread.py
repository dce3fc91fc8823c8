"""The thread in which the models run, so that they never hold up a connection."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from connectors.clock import HOST_CLOCK
from twin.config import Config
from twin.service.ordering import Supply
from twin.service.progress import View
from twin.store import Store, StoreError

log = logging.getLogger(__name__)

IDLE_S = 0.1
RETRY_S = 1.0
STALLED_AFTER_S = 300.0  # far beyond the first compilation on a slow machine


class Modelling:
    """Steps a `Processor` until told to stop."""

    def __init__(
        self, config: Config, path: Path, complete: Callable[[], tuple[float, Mapping[str, Supply]]]
    ) -> None:
        self._config, self._path, self._complete = config, path, complete
        self._stepped_s = time.monotonic()
        self.view = View()
        self.store_problem = ""

    @property
    def is_stalled(self) -> bool:
        """Whether one step has been running for minutes."""
        return time.monotonic() - self._stepped_s > STALLED_AFTER_S

    def run(self, stop: threading.Event) -> None:
        """The thread's whole life."""
        # Importing numba takes seconds; the sources connect meanwhile.
        from twin.service.processor import Processor
        from twin.service.warmup import compile_models

        with Store(self._path) as store:
            processor, compiled = Processor(self._config, store), False
            while not stop.is_set():
                try:
                    wait_s = 0.0 if processor.step(*self._complete()) else IDLE_S
                    self.store_problem = ""
                except StoreError as error:
                    if not self.store_problem:
                        log.error("Results wait in memory: %s", error)
                    wait_s, self.store_problem = RETRY_S, f"{error}."
                self.view, self._stepped_s = processor.view, time.monotonic()
                if not compiled:
                    compile_models()
                    compiled = True
                stop.wait(wait_s)
            if not self.store_problem:
                processor.commit(HOST_CLOCK.now_s())
