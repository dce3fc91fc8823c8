"""ASM2d's rate equations with the changes of Carver (2020), §2.1.5."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.biokinetics.stoichiometry import (
    NH4,
    NO3,
    O2,
    PO4,
    SA,
    SF,
    XA,
    XH,
    XPAO,
    XPHA,
    XPP,
    XS,
)

Constants = NDArray[np.void]  # one record with the fields of `Kinetics`, rates per second
TRACE_G_M3 = 1e-9  # stands in for zero, so that a rate over its concentration stays finite
_DAY_S = 86_400.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Kinetics:
    """Rates per day at 20 °C and half-saturation constants; Carver (2020), Appendix A."""

    hydrolysis: float = 3.0
    fermentation: float = 3.0
    heterotroph_growth: float = 6.0
    heterotroph_lysis: float = 0.4
    pha_storage: float = 3.0
    polyphosphate_storage: float = 1.5
    pao_growth: float = 1.0
    pao_lysis: float = 0.05  # also of their stores; aerobic only
    nitrifier_growth: float = 1.0
    nitrifier_lysis: float = 0.15
    anoxic_hydrolysis_share: float = 0.6
    anaerobic_hydrolysis_share: float = 0.4
    anoxic_heterotroph_share: float = 0.8
    anoxic_pao_share: float = 0.6
    oxygen_g_m3: float = 0.2  # the thesis has one value for hydrolysis, heterotrophs and PAO
    nitrate_g_m3: float = 0.5  # likewise
    substrate_g_m3: float = 4.0  # likewise for acetate and fermentables
    phosphate_g_m3: float = 0.2
    nitrifier_oxygen_g_m3: float = 0.5
    ammonium_g_m3: float = 1.0
    slow_g_g: float = 0.1
    pha_g_g: float = 0.01
    polyphosphate_g_g: float = 0.01
    full_store_g_g: float = 0.02  # the thesis's K_IPP; assumed for PHA too
    most_polyphosphate_g_g: float = 0.34
    most_pha_g_g: float = 0.5
    # A rate at 10 °C over that at 20 °C. Assumed, at ASM2d's usual values: the thesis has none.
    cold_storage: float = 2 / 3
    cold_heterotrophs: float = 0.5
    cold_nitrifiers: float = 0.35

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 <= value < math.inf or (value == 0 and name.endswith(("_g_m3", "_g_g"))):
                raise ValueError(f"{name} must be finite and positive, got {value}")

    def at(self, temperature_c: float) -> Constants:
        """The constants as the kernels take them."""
        values = {name: getattr(self, name) for name in _RECORD.names or ()}
        for cold, rates in _COOLING.items():
            factor = values[cold] ** ((20 - temperature_c) / 10) / _DAY_S
            values.update({rate: values[rate] * factor for rate in rates})
        return np.array([tuple(values.values())], dtype=_RECORD)

    @property
    def half_saturation_g_m3(self) -> Array:
        """By solute, the largest that applies to it; N₂ limits nothing."""
        oxygen = max(self.oxygen_g_m3, self.nitrifier_oxygen_g_m3)
        cod, nutrients = self.substrate_g_m3, (self.nitrate_g_m3, self.phosphate_g_m3)
        return np.array([oxygen, self.ammonium_g_m3, cod, cod, *nutrients, math.inf])


_RECORD = np.dtype([(name, np.float64) for name in asdict(Kinetics())])
_COOLING = {
    "cold_storage": ("hydrolysis", "pha_storage", "polyphosphate_storage", "pao_growth"),
    "cold_heterotrophs": ("fermentation", "heterotroph_growth", "heterotroph_lysis", "pao_lysis"),
    "cold_nitrifiers": ("nitrifier_growth", "nitrifier_lysis"),
}


@kernel
def _monod(value: float, half: float) -> float:
    return value / (half + value)


@kernel
def process_rates(cells: Array, constants: Constants, rates: Array) -> None:
    """Fill `rates[process, cell]`, in g/m³/s, from `cells[component, cell]`."""
    k = constants[0]
    for i in range(cells.shape[1]):
        oxygen, nitrate = max(cells[O2, i], TRACE_G_M3), max(cells[NO3, i], TRACE_G_M3)
        fermentable, acetate = max(cells[SF, i], TRACE_G_M3), max(cells[SA, i], TRACE_G_M3)
        heterotrophs, pao = max(cells[XH, i], TRACE_G_M3), max(cells[XPAO, i], TRACE_G_M3)
        polyphosphate, pha = max(cells[XPP, i], 0.0), max(cells[XPHA, i], 0.0)

        aerobic = _monod(oxygen, k["oxygen_g_m3"])
        anoxic = (1 - aerobic) * _monod(nitrate, k["nitrate_g_m3"])
        anaerobic = 1 - aerobic - anoxic
        has_fermentable = _monod(fermentable, k["substrate_g_m3"])
        has_acetate = _monod(acetate, k["substrate_g_m3"])

        covered = _monod(max(cells[XS, i], 0.0), k["slow_g_g"] * heterotrophs)
        hydrolysis = k["hydrolysis"] * covered * heterotrophs
        rates[0, i] = hydrolysis * aerobic
        rates[1, i] = hydrolysis * anoxic * k["anoxic_hydrolysis_share"]
        rates[2, i] = hydrolysis * anaerobic * k["anaerobic_hydrolysis_share"]

        growth = k["heterotroph_growth"] * heterotrophs / (fermentable + acetate)
        on_fermentable = growth * has_fermentable * fermentable
        on_acetate = growth * has_acetate * acetate
        rates[3, i] = on_fermentable * aerobic
        rates[4, i] = on_acetate * aerobic
        rates[5, i] = on_fermentable * anoxic * k["anoxic_heterotroph_share"]
        rates[6, i] = on_acetate * anoxic * k["anoxic_heterotroph_share"]
        rates[7, i] = k["fermentation"] * anaerobic * has_fermentable * heterotrophs
        rates[8, i] = k["heterotroph_lysis"] * heterotrophs

        full = k["full_store_g_g"] * pao
        room_for_pha = _monod(max(k["most_pha_g_g"] * pao - pha, 0.0), full)
        room = _monod(max(k["most_polyphosphate_g_g"] * pao - polyphosphate, 0.0), full)
        fed_pao = _monod(pha, k["pha_g_g"] * pao) * pao
        has_phosphate = _monod(max(cells[PO4, i], TRACE_G_M3), k["phosphate_g_m3"])
        storing = k["polyphosphate_storage"] * has_phosphate * room * fed_pao
        charged_pao = _monod(polyphosphate, k["polyphosphate_g_g"] * pao) * pao
        rates[9, i] = k["pha_storage"] * has_acetate * room_for_pha * charged_pao
        rates[10, i] = storing * aerobic
        rates[11, i] = storing * anoxic * k["anoxic_pao_share"]
        rates[12, i] = k["pao_growth"] * fed_pao * aerobic
        rates[13, i] = k["pao_growth"] * fed_pao * anoxic * k["anoxic_pao_share"]
        rates[14, i] = k["pao_lysis"] * aerobic * pao
        rates[15, i] = k["pao_lysis"] * aerobic * polyphosphate
        rates[16, i] = k["pao_lysis"] * aerobic * pha

        has_ammonium = _monod(max(cells[NH4, i], TRACE_G_M3), k["ammonium_g_m3"])
        has_oxygen = _monod(oxygen, k["nitrifier_oxygen_g_m3"])
        rates[17, i] = k["nitrifier_growth"] * has_oxygen * has_ammonium * cells[XA, i]
        rates[18, i] = k["nitrifier_lysis"] * cells[XA, i]
