"""Nitrogen and oxygen balances of a batch (van Dijk 2022, §4.2.6 and §4.2.7)."""

import numpy as np

from soft_sensors.compiled import Array

EFFLUENT_ORGANIC_N_MG_L = 1.5  # §4.2.7
# Assumed: Dinxperlo's 531 mg COD/L (Table 4.1) at a yield of 0.32 (Table 5.2) and 8 % nitrogen
# puts a quarter of its 54 mg N/L into sludge.
GROWTH_SHARE = 0.25
O2_PER_NITRIFIED_N = 4.57  # stoichiometry
LIMITING_AMMONIUM_MG_L = 1.0  # assumed: with less, nitrification slows in proportion


def influent_nitrogen_mg_l(
    peak_mg_l: float, previous_effluent_mg_l: float, exchange_ratio: float, factor: float
) -> float:
    """Total nitrogen in the influent, from the ammonium peak (eq. 4.1)."""
    return (peak_mg_l - previous_effluent_mg_l * (1 - exchange_ratio)) / exchange_ratio * factor


def snd_fraction(
    nitrate_formed_mg_l: float, peak_mg_l: float, effluent_ammonium_mg_l: float, factor: float
) -> float:
    """Simultaneous nitrification and denitrification (eq. 4.3); NaN if nothing was converted."""
    converted_mg_l = factor * peak_mg_l - effluent_ammonium_mg_l - EFFLUENT_ORGANIC_N_MG_L
    return 1 - nitrate_formed_mg_l / converted_mg_l if converted_mg_l > 0 else np.nan


def nitrified_mg_l_h(ammonium_fall_mg_l_h: Array | float, factor: Array | float) -> Array:
    """Nitrogen oxidised: the measured fall, plus adsorbed and organic nitrogen, less growth."""
    return np.maximum(ammonium_fall_mg_l_h, 0.0) * factor * (1 - GROWTH_SHARE)


def nitrifying_share(ammonium_mg_l: float) -> float:
    """Of the rate with ample ammonium."""
    return min(ammonium_mg_l / LIMITING_AMMONIUM_MG_L, 1.0)


def n2_source_mg_l_h(
    nitrified: Array | float, nitrate_rise_mg_l_h: Array | float, n2o_mg_l_h: float = 0.0
) -> Array:
    """N₂ formed in a mixed reactor: what is oxidised and shows up neither as nitrate nor N₂O."""
    return np.asarray(np.maximum(nitrified - nitrate_rise_mg_l_h - n2o_mg_l_h, 0.0))
