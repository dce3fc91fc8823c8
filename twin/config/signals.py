"""The signals that the twin understands: their units, and what a working sensor can show."""

from dataclasses import dataclass, field

Conversion = tuple[float, float]  # ours = theirs × factor + offset

PHASE = "phase"
PHASES = ("feed", "react", "strip", "settle", "waste", "idle", "anoxic", "drain")  # stored by place
PART_OF = {"anoxic": "react"}  # whoever asks for the whole gets the part too
# How a switch's state is spelled, after `phase_code`, which also reads true and false.
TRUTH = {
    **dict.fromkeys(("1.0", "on", "yes", "open", "run", "running", "aan", "ein"), 1.0),
    **dict.fromkeys(("0.0", "off", "no", "closed", "stop", "stopped", "uit", "dicht", "aus"), 0.0),
}

_FOOT_M = 0.3048
_CUBIC_FOOT_M3 = _FOOT_M**3
_US_GALLON_M3 = 3.785411784e-3
_SAME: Conversion = (1.0, 0.0)
_MG_L = {"mg/L": _SAME, "g/m3": _SAME, "ppm": _SAME, "ug/L": (1e-3, 0.0)}
_LENGTH = {"cm": (0.01, 0.0), "mm": (1e-3, 0.0), "ft": (_FOOT_M, 0.0), "in": (0.0254, 0.0)}
_DURATION = {"s": (1 / 60, 0.0), "h": (60.0, 0.0)}
_PRESSURE = {
    **dict.fromkeys(("hPa", "mbar"), (0.1, 0.0)),
    "Pa": (1e-3, 0.0),
    "bar": (100.0, 0.0),
    "mmHg": (0.133322, 0.0),
    "inHg": (3.38639, 0.0),
    "psi": (6.89476, 0.0),
}
_VOLUME_FLOW = {
    "m3/s": (3600.0, 0.0),
    "m3/min": (60.0, 0.0),
    "m3/d": (1 / 24, 0.0),
    "L/s": (3.6, 0.0),
    "gpm": (60 * _US_GALLON_M3, 0.0),
    "MGD": (1e6 * _US_GALLON_M3 / 24, 0.0),
}


def counts_as(phase: str, *asked: str) -> bool:
    """Whether a phase is one of those asked for, or a part of one."""
    return phase in asked or PART_OF.get(phase) in asked


@dataclass(frozen=True, slots=True)
class Signal:
    """A numeric signal. The range is assumed: wider than any plant, narrower than a fault code."""

    label: str
    unit: str
    lowest: float
    highest: float
    other_units: dict[str, Conversion] = field(default_factory=dict)

    def conversion(self, unit: str | None) -> Conversion | None:
        """How to convert from `unit`, however it is spaced or cased; None if it is unknown."""
        known = {_plain(name): rule for name, rule in self.other_units.items()}
        return {**known, _plain(self.unit): _SAME}.get(_plain(unit or self.unit))


def _plain(unit: str) -> str:
    return unit.casefold().translate(str.maketrans("₂₃₄³µμ", "2343uu", " °"))


def _as_element(ion: str, element: str, mass_share: float) -> dict[str, Conversion]:
    whole_ion = (mass_share, 0.0)
    return {
        **_MG_L,
        f"mg {ion}-{element}/L": _SAME,
        f"mg {ion}/L": whole_ion,
        f"mg/L {ion}": whole_ion,
    }


SIGNALS: dict[str, Signal] = {
    "ammonium": Signal("Ammonium", "mg N/L", -0.5, 100, _as_element("NH4", "N", 14.007 / 18.039)),
    "nitrate": Signal("Nitrate", "mg N/L", -0.5, 80, _as_element("NO3", "N", 14.007 / 62.004)),
    "oxygen": Signal("Dissolved oxygen", "mg/L", -0.3, 15, _MG_L),
    "turbidity": Signal("Effluent turbidity", "FNU", -1, 4000, {"NTU": _SAME}),
    "n2o_offgas": Signal("Off-gas N₂O", "ppm", -10, 5000, {"ppb": (1e-3, 0.0), "%": (1e4, 0.0)}),
    "n2o_liquid": Signal("Dissolved N₂O", "mg N/L", -0.1, 10, _as_element("N2O", "N", 0.6365)),
    "phosphate": Signal("Phosphate", "mg P/L", -0.5, 100, _as_element("PO4", "P", 30.974 / 94.97)),
    "temperature": Signal(
        "Temperature", "°C", 3, 45, {"°F": (5 / 9, -160 / 9), "K": (1.0, -273.15)}
    ),
    "flow": Signal("Feed flow", "m3/h", -50, 1e5, _VOLUME_FLOW),
    "level": Signal("Water level", "m", 0.5, 20, _LENGTH),
    "airflow": Signal(
        "Airflow",
        "Nm3/h",
        -50,
        2e5,
        # A standard cubic foot is taken at 20 °C, a normal cubic metre at 0 °C.
        {"Nm3/min": (60.0, 0.0), "scfm": (60 * _CUBIC_FOOT_M3 * 273.15 / 293.15, 0.0)},
    ),
    "solids": Signal("Suspended solids", "g/L", -0.2, 40, {"kg/m3": _SAME, "mg/L": (1e-3, 0.0)}),
    "blanket": Signal("Sludge blanket", "m", -0.2, 20, _LENGTH),
    "buffer": Signal("Influent buffer", "m3", -10, 1e6, {"gal": (_US_GALLON_M3, 0.0), "%": _SAME}),
    "selection_pressure": Signal("Selection pressure", "m/h", 0, 30, {"ft/h": (_FOOT_M, 0.0)}),
    "mixed_wasting": Signal("Mixed wasting flow", "m3/h", -50, 1e5, _VOLUME_FLOW),
    "gas_pressure": Signal("Total dissolved gas pressure", "kPa", 60, 250, _PRESSURE),
    "air_pressure": Signal("Air pressure", "kPa", 60, 110, _PRESSURE),
    "next_batch": Signal("Next batch", "m3", 0, 1e6, {"gal": (_US_GALLON_M3, 0.0)}),
    "next_feed": Signal("Time to the next feed", "min", 0, 1440, _DURATION),
    "maintenance": Signal("Maintenance flag", "0 or 1", 0, 1e9),
}
