"""The results that are one number or one word for a sample.

To read another one, add it here, and let a kind of record in `twin.lab.records` take it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from twin.config.signals import SIGNALS
from twin.config.sludge import MAX_MLSS_G_L, MIN_MLSS_G_L
from twin.lab.result import SVI_RANGE_ML_G

PERCENT = "%"
Units = Mapping[str | None, float]  # the factor to a quantity's own unit; None if none is given

PER_G_L: Units = {None: 1.0, "g/l": 1.0, "kg/m3": 1.0, "mg/l": 1e-3, "g/m3": 1e-3, "ppm": 1e-3}
PER_G: Units = {"g": 1.0, "mg": 1e-3}
PER_L: Units = {"l": 1.0, "ml": 1e-3}
_PER_ML_G: Units = {None: 1.0, "ml/g": 1.0, "l/kg": 1.0}
_PER_MG_L: Units = {None: 1.0, "mg/l": 1.0, "g/m3": 1.0, "ppm": 1.0}
_PER_KPA: Units = {"kpa": 1.0, "hpa": 0.1, "mbar": 0.1, "bar": 100.0, "pa": 1e-3, "mmhg": 0.133322}

SOLIDS = r"mlss|(?:mixed liquor )?suspended solids|t?ss|ts|ds|droge ?stof|slib|trockensubstanz"
EFFLUENT = r"(?:final )?effluent|outfall|ablauf"
_SUSPENDED = (
    r"(?:(?:total )?suspended )?solids|t?ss|zwevende stof|onopgeloste (?:bestanddelen|stoffen)"
    r"|afs|abfiltrierbare stoffe"
)
_WHOLE = r"(?:total|totaal|totale|gesamt|reactor|gehalte?|concentrati(?:on|e))"
_SVI = r"(?:svi|isv|sludge volume index|slib ?volume ?index|schlamm(?:volumen)?index)"
_MINUTES = r"(?: ?(?:min\w*|'))?"


@dataclass(frozen=True, slots=True, kw_only=True)
class Quantity:
    """What a column may hold."""

    label: str
    kind: str  # the record that it goes into
    words: str  # its headings. They may name another stream than the reactor, as "effluent TSS"
    unit: str = ""
    units: Units = field(default_factory=dict)
    bounds: tuple[float, float] = (0.0, 1.0)
    answers: Mapping[str, float] = field(default_factory=dict)  # if it is a word, not a number
    beside: str | None = None  # it is read only from a sheet that has this other quantity
    limited: bool = False  # "<5", for a value below the limit of detection, is read as 5
    share_of: str | None = None  # a value in % is a share of this other quantity

    def knows(self, unit: str | None) -> bool:
        """Whether a value in this unit can be read."""
        return unit in self.units or (unit == PERCENT and self.share_of is not None)


def _range_of(signal: str) -> tuple[float, float]:
    return SIGNALS[signal].lowest, SIGNALS[signal].highest


def _total(symbol: str, element: str) -> str:
    """Such as `TN`, `N-tot` or `total nitrogen`."""
    whole, named = r"(?:tot(?:aa?l)?|ges(?:amt)?)\.?", f"(?:{symbol}|{element})"
    return rf"t-?{symbol}|{whole}[ -]?{named}|{named}[ -]?{whole}"


def _of_effluent(label: str, words: str, highest_mg_l: float) -> Quantity:
    return Quantity(
        label=f"effluent {label}",
        kind="solids",
        words=rf"(?:{EFFLUENT})[ -](?:{words})|(?:{words})[ -](?:{EFFLUENT})",
        unit="mg/L",
        units=_PER_MG_L,
        bounds=(0.0, highest_mg_l),
        limited=True,
    )


QUANTITIES = {
    "mlss_g_l": Quantity(
        label="MLSS",
        kind="sludge",
        words=rf"(?:{_WHOLE} )?(?:{SOLIDS})(?:[ -]?{_WHOLE})*",
        unit="g/L",
        units=PER_G_L,
        bounds=(MIN_MLSS_G_L, MAX_MLSS_G_L),
    ),
    "svi5_ml_g": Quantity(
        label="SVI₅",
        kind="sludge",
        words=rf"{_SVI}[ -]?5{_MINUTES}",
        unit="mL/g",
        units=_PER_ML_G,
        bounds=SVI_RANGE_ML_G,
    ),
    "svi30_ml_g": Quantity(
        label="SVI₃₀",
        kind="sludge",
        words=rf"{_SVI}(?:[ -]?30{_MINUTES})?",
        unit="mL/g",
        units=_PER_ML_G,
        bounds=SVI_RANGE_ML_G,
    ),
    "air_pressure_kpa": Quantity(
        label="air pressure",
        kind="gas",
        words=r"bp|baro(?:meter)?|(?:air|barometric|atmospheric) pressure|luchtdruk",
        unit="kPa",
        units=_PER_KPA,
        bounds=_range_of("air_pressure"),
        beside="gas_pressure_kpa",
    ),
    "gas_pressure_kpa": Quantity(
        label="total gas pressure",
        kind="gas",
        words=r"td?gp?|(?:total )?(?:dissolved )?gas(?: pressure)?|(?:totale )?gasdruk",
        unit="kPa",
        units=_PER_KPA,
        bounds=_range_of("gas_pressure"),
        share_of="air_pressure_kpa",
    ),
    "oxygen_mg_l": Quantity(
        label="DO",
        kind="gas",
        words=r"do|o2|(?:dissolved )?oxygen|zuurstof",
        unit="mg/L",
        units=_PER_MG_L,
        bounds=_range_of("oxygen"),
        beside="gas_pressure_kpa",
    ),
    "solids_mg_l": _of_effluent("solids", _SUSPENDED, 2000.0),
    "total_n_mg_l": _of_effluent("total nitrogen", _total("n", "nitrogen|sti[ck]k?stoff?"), 500.0),
    "total_p_mg_l": _of_effluent(
        "total phosphorus", _total("p", "phosphor(?:o?us)?|fosfor"), 100.0
    ),
    "seen": Quantity(
        label="a sighting",
        kind="sighting",
        words=r"(?:scum|degassing)(?: seen)?|seen|sighting|drijflaag",
        answers=dict.fromkeys(("seen", "yes", "y", "true", "1", "ja", "waar"), 1.0)
        | dict.fromkeys(("not seen", "no", "n", "false", "0", "nee", "onwaar"), 0.0),
    ),
}
OF_EFFLUENT = ("solids_mg_l", "total_n_mg_l", "total_p_mg_l")
