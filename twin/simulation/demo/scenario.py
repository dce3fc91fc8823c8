"""Which plant the demo shows, and from when."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from connectors.clock import DAY_S
from twin.simulation.virtual_plant import PLANTS, InjectedFault, VirtualPlant
from twin.simulation.virtual_plant.settings import changed
from twin.simulation.virtual_plant.weather import Weather

LEAD_S = 45 * 60.0  # the page opens this long before the first reactor starts stripping
# The demo opens in any season. The named plant makes so much nitrate in winter that no plan is
# safe, which would show nothing but alarms. No validation uses these settings.
EASY_DAYS = ("control.oxygen_mg_l=1.3", "sewage.ammonium_mg_l=30")


def dry_seed(opens_s: float) -> int:
    """The first seed without rain from a day before until a day after. Rain needs little advice."""
    halves_s = opens_s + np.linspace(-DAY_S, DAY_S, 48).reshape(4, -1)

    def is_dry(weather: Weather) -> bool:
        return not any(weather.inflow(times_s)[1].any() for times_s in halves_s)

    return next(seed for seed in count() if is_dry(Weather(PLANTS["demo"], seed)))


@dataclass(frozen=True, slots=True, kw_only=True)
class DemoPlant:
    """All that is needed to make the same plant again."""

    reactors: tuple[str, ...]
    seed: int
    history_days: float
    opens_s: float  # about; rain shifts the cycles

    @property
    def start_s(self) -> float:
        """When the first reactor is first fed."""
        table = PLANTS["demo"].timetable
        cycles = round(self.history_days * DAY_S / (60 * table.cycle_min))
        before_strip_min = table.cycle_min - table.strip_min - table.settle_min - table.wait_min
        return self.opens_s + LEAD_S - 60 * (before_strip_min + cycles * table.cycle_min)

    def plant(self) -> VirtualPlant:
        """With one analyser out of order for the first day, so that there is an alarm to see."""
        fault = InjectedFault(
            reactor=self.reactors[-1],
            signal="n2o_offgas",
            kind="dropout",
            start_s=self.opens_s - DAY_S / 4,
            end_s=self.opens_s + DAY_S,
        )
        spec = replace(changed(PLANTS["demo"], EASY_DAYS), reactors=self.reactors)
        return VirtualPlant(spec, seed=self.seed, start_s=self.start_s, faults=[fault])
