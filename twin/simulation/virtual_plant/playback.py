"""The virtual plant's samples, let out as a clock passes them."""

from collections.abc import Callable

from connectors.samples import SampleBlock
from twin.lab.result import LabResult
from twin.simulation.virtual_plant.plant import VirtualPlant
from twin.simulation.virtual_plant.reactor import VirtualReactor

Setting = tuple[float | None, float | None]  # stripping time, selection pressure; None: its own


class Playback:
    """Time stops where a reactor starts stripping, until it is told for how long."""

    def __init__(self, plant: VirtualPlant) -> None:
        self._reactors = list(plant.reactors.values())
        self._ahead = SampleBlock.of([])
        self.time_s = min(reactor.time_s for reactor in self._reactors)

    @property
    def waiting(self) -> VirtualReactor | None:
        """The reactor that has stopped the clock."""
        return next((r for r in self._reactors if r.at_stripping and r.time_s <= self.time_s), None)

    @property
    def lab(self) -> list[LabResult]:
        """The results reported so far."""
        return [result for r in self._reactors for result in r.lab if result.known_s <= self.time_s]

    def take(self, until_s: float) -> SampleBlock:
        """The samples up to then, or up to the start of stripping if that comes first."""
        for reactor in self._reactors:
            if not reactor.at_stripping:
                self._ahead = SampleBlock.join([self._ahead, reactor.run_to_stripping()])
        self.time_s = min(until_s, *(reactor.time_s for reactor in self._reactors))
        due = self._ahead.time_s <= self.time_s
        taken, self._ahead = self._ahead.take(due), self._ahead.take(~due)
        return taken.sorted()

    def resume(self, reactor: VirtualReactor, setting: Setting) -> None:
        """Let the waiting reactor finish its cycle."""
        self._ahead = SampleBlock.join([self._ahead, reactor.finish_cycle(*setting)])

    def skip(self, until_s: float, setting_of: Callable[[VirtualReactor], Setting]) -> SampleBlock:
        """The samples up to then, without stopping."""
        blocks = [self.take(until_s)]
        while reactor := self.waiting:
            self.resume(reactor, setting_of(reactor))
            blocks.append(self.take(until_s))
        return SampleBlock.join(blocks)
