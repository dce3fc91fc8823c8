"""The learned rates of treatment, as an engineer would recognise them."""

import numpy as np

from soft_sensors.nitrogen.ensemble import Z_90
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.quantities import PRIOR_MEAN, STATES, Row
from twin.views import Learned

_SHOWN = {
    Row.NITRIFICATION: ("Nitrification at 15 °C, where nothing limits it", "mg N/L/h"),
    Row.DENITRIFICATION: ("Denitrification at 15 °C, where nothing limits it", "mg N/L/h"),
    Row.NITRATE_YIELD: ("Nitrate formed per ammonium that disappears", "mg/mg"),
    Row.UPTAKE: ("Phosphate uptake at 15 °C, where nothing limits it", "mg P/L/h"),
}


def learned_rates(rates: LearnedRates, *, phosphate: bool) -> list[Learned]:
    """Each beside where it started. All of these are learned as logarithms."""
    views = []
    for row, (name, unit) in _SHOWN.items():
        place, known = row - STATES, rates.known
        reach = Z_90 * np.sqrt(known.covariance[place, place])
        value, low, high = np.exp(known.mean[place] + np.array([0, -reach, reach])).tolist()
        prior = float(np.exp(PRIOR_MEAN[place]))
        view = Learned(
            name=name, unit=unit, prior=prior, value=value, low=low, high=high, cycles=rates.cycles
        )
        views += [view] * (phosphate or row is not Row.UPTAKE)
    return views
