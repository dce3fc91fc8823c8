"""The virtual plant's samples, let out as a clock passes them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from connectors.samples import SampleBlock
from twin.lab.result import LabResult
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.plant import VirtualPlant
from twin.simulation.virtual_plant.reactor import VirtualReactor
from twin.simulation.virtual_plant.steering import at_pressure

STEERING_S = 120.0  # how often a controller that follows a plan fetches it


class Setting(NamedTuple):
    """What a reactor is told where it stops. None is its own setting."""

    orders: Orders = Orders()
    pressure_m_h: float | None = None


class Playback:
    """Time stops where a reactor starts stripping, until it is told how to go on.

    From `steered_from_s` on, it also stops every few minutes of each reaction. On a free cycle it
    always does, so that the reactors take their turns in order.
    """

    def __init__(self, plant: VirtualPlant, steered_from_s: float = math.inf) -> None:
        self._reactors, self._steered_from_s = list(plant.reactors.values()), steered_from_s
        self._ahead = SampleBlock.of([])
        self._ahead_s = plant.together()
        self._stopped: set[str] = set()
        self.time_s = min(reactor.time_s for reactor in self._reactors)

    @property
    def waiting(self) -> VirtualReactor | None:
        """The reactor that has stopped the clock."""
        stopped = (r for r in self._reactors if r.name in self._stopped)
        return next((r for r in stopped if r.time_s <= self.time_s), None)

    @property
    def lab(self) -> list[LabResult]:
        """The results reported so far."""
        return [result for r in self._reactors for result in r.lab if result.known_s <= self.time_s]

    def take(self, until_s: float) -> SampleBlock:
        """The samples up to then, or up to the next stop if that comes first."""
        for reactor in self._reactors:
            if reactor.name not in self._stopped:
                self._run(reactor, Orders())
        self.time_s = min(until_s, *(reactor.time_s for reactor in self._reactors))
        due = self._ahead.time_s <= self.time_s
        taken, self._ahead = self._ahead.take(due), self._ahead.take(~due)
        return taken.sorted()

    def resume(self, reactor: VirtualReactor, setting: Setting) -> None:
        """Let the waiting reactor react on, or finish its cycle if it has started stripping."""
        orders = at_pressure(setting.orders, setting.pressure_m_h, reactor.spec)
        if not reactor.at_stripping:
            self._run(reactor, orders)
            return
        self._ahead = SampleBlock.join([self._ahead, reactor.finish(orders)])
        self._stopped.remove(reactor.name)

    def skip(self, until_s: float, setting_of: Callable[[VirtualReactor], Setting]) -> SampleBlock:
        """The samples up to then, without stopping."""
        blocks = [self.take(until_s)]
        while reactor := self.waiting:
            self.resume(reactor, setting_of(reactor))
            blocks.append(self.take(until_s))
        return SampleBlock.join(blocks)

    def _run(self, reactor: VirtualReactor, orders: Orders) -> None:
        stop_s = max((reactor.time_s // STEERING_S + 1) * STEERING_S, self._steered_from_s)
        stop_s = min(stop_s, reactor.time_s + self._ahead_s)
        self._ahead = SampleBlock.join([self._ahead, reactor.run_to(stop_s, orders)])
        self._stopped.add(reactor.name)
