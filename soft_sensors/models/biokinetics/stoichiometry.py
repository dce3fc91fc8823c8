"""ASM2d's 14 components and 19 processes, as used by Carver (2020), Appendix A.

Only yields are data. Ammonium, phosphate and the electron acceptor follow from continuity, so
that the thesis's rounding does not leak mass. Units are g/m³ of COD, N, P or O₂.
"""

import numpy as np

from soft_sensors.compiled import Array

COMPONENTS = (
    *("oxygen", "ammonium", "fermentable", "acetate", "nitrate", "phosphate", "n2"),
    *("inert", "slow", "heterotrophs", "pao", "nitrifiers", "polyphosphate", "pha"),
)
O2, NH4, SF, SA, NO3, PO4, N2, XI, XS, XH, XPAO, XA, XPP, XPHA = range(len(COMPONENTS))
SOLUTES = 7  # the first components; the rest are solids
STRUCTURE = slice(XI, XPP)  # the solids that make up a granule, without what its cells store

YIELD = 0.625  # heterotrophs and PAO; the matrix's −1.6
NITRIFIER_YIELD = 0.24
INERT_SHARE = 0.1  # of lysed biomass
PHOSPHATE_PER_PHA = 0.4
PHA_PER_POLYPHOSPHATE = 0.2


def amounts(**g_m3: float) -> Array:
    """A vector over all components, by their names; the others are zero."""
    vector = np.zeros(len(COMPONENTS))
    for name, value in g_m3.items():
        vector[COMPONENTS.index(name)] = value
    return vector


_BIOMASS = amounts(heterotrophs=1, pao=1, nitrifiers=1)
# Rows: COD, N and P in one unit of each component. The N and P contents are those that the
# thesis's matrix implies.
CONTENT = np.array(
    [
        _BIOMASS
        + amounts(fermentable=1, acetate=1, inert=1, slow=1, pha=1)
        + amounts(oxygen=-1, nitrate=-64 / 14, n2=-24 / 14),
        0.07 * _BIOMASS
        + amounts(ammonium=1, nitrate=1, n2=1, fermentable=0.03, inert=0.03, slow=0.04),
        0.02 * _BIOMASS
        + amounts(phosphate=1, polyphosphate=1, fermentable=0.01, inert=0.01, slow=0.01),
    ]
)

_AEROBIC = amounts(oxygen=-1)
_ANOXIC = amounts(nitrate=-1, n2=1)
_HYDROLYSIS = amounts(slow=-1, fermentable=1)
_ON_FERMENTABLE = amounts(heterotrophs=1, fermentable=-1 / YIELD)
_ON_ACETATE = amounts(heterotrophs=1, acetate=-1 / YIELD)
_ON_PHA = amounts(pao=1, pha=-1 / YIELD)
_STORING = amounts(polyphosphate=1, pha=-PHA_PER_POLYPHOSPHATE)
_REMAINS = amounts(inert=INERT_SHARE, slow=1 - INERT_SHARE)

# Process: (conversion, electron acceptor, the solutes it consumes and is limited by)
_TABLE: dict[str, tuple[Array, Array | None, tuple[int, ...]]] = {
    "aerobic hydrolysis": (_HYDROLYSIS, None, ()),
    "anoxic hydrolysis": (_HYDROLYSIS, None, ()),
    "anaerobic hydrolysis": (_HYDROLYSIS, None, ()),
    "growth on fermentables": (_ON_FERMENTABLE, _AEROBIC, (O2, SF)),
    "growth on acetate": (_ON_ACETATE, _AEROBIC, (O2, SA)),
    "denitrification on fermentables": (_ON_FERMENTABLE, _ANOXIC, (SF, NO3)),
    "denitrification on acetate": (_ON_ACETATE, _ANOXIC, (SA, NO3)),
    "fermentation": (amounts(fermentable=-1, acetate=1), None, (SF,)),
    "heterotroph lysis": (_REMAINS + amounts(heterotrophs=-1), None, ()),
    "PHA storage": (amounts(acetate=-1, pha=1, polyphosphate=-PHOSPHATE_PER_PHA), None, (SA,)),
    "aerobic polyphosphate storage": (_STORING, _AEROBIC, (O2, PO4)),
    "anoxic polyphosphate storage": (_STORING, _ANOXIC, (NO3, PO4)),
    "aerobic PAO growth": (_ON_PHA, _AEROBIC, (O2,)),
    "anoxic PAO growth": (_ON_PHA, _ANOXIC, (NO3,)),
    "PAO lysis": (_REMAINS + amounts(pao=-1), None, ()),
    "polyphosphate lysis": (amounts(polyphosphate=-1), None, ()),
    "PHA lysis": (amounts(pha=-1, acetate=1), None, ()),
    "nitrifier growth": (amounts(nitrifiers=1, nitrate=1 / NITRIFIER_YIELD), _AEROBIC, (O2, NH4)),
    "nitrifier lysis": (_REMAINS + amounts(nitrifiers=-1), None, ()),
}


def _closed(conversion: Array, acceptor: Array | None) -> Array:
    cod, nitrogen, phosphorus = CONTENT
    if acceptor is not None:
        conversion = conversion - acceptor * (cod @ conversion) / (cod @ acceptor)
    nutrients = amounts(ammonium=nitrogen @ conversion, phosphate=phosphorus @ conversion)
    return conversion - nutrients


PROCESSES = tuple(_TABLE)
STOICHIOMETRY = np.array([_closed(row[0], row[1]) for row in _TABLE.values()])
LIMITED_BY = np.array([[s in row[2] for s in range(SOLUTES)] for row in _TABLE.values()])
