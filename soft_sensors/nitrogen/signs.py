"""How likely each sign of degassing is: turbidity, scum, experience, and solids in the effluent.

A feed has one of three grades: no degassing, slight, or plain. All chances here are assumed.
"""

from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, rel_entr

from soft_sensors.compiled import Array

PLAIN_EXCESS_MG_L = 0.4  # of N₂ past the threshold; with less, degassing may not show
Places = NDArray[np.intp]
Often = Literal["never", "rarely", "often"]


class Turbidity(IntEnum):
    """What the probe showed over one feed."""

    UNKNOWN = 0
    CLEAR = 1
    HAZY = 2
    RAISED = 3


class Look(IntEnum):
    """What an operator saw of the scum of degassing (van Dijk 2022, §6.2)."""

    NONE = 0
    NOT_SEEN = 1
    SEEN = 2


# Nobody knows beforehand what a plant's probe can see, so that is inferred with the rest. The kinds
# are: restless whatever the bed does, blind, weak, and good.
PROBE_PRIOR = np.array([0.03, 0.42, 0.2, 0.35])
PROBE_SEES = np.array([False, False, True, True])
_DRY, _WET = (0.94, 0.05, 0.01), (0.74, 0.19, 0.07)  # clear, hazy, raised; rain clouds it too
_VERDICTS = np.array(  # as [dry or wet, kind of probe, grade, verdict]
    [
        [
            [(0.7, 0.22, 0.08)] * 3,
            [_DRY] * 3,
            [_DRY, (0.88, 0.09, 0.03), (0.55, 0.22, 0.23)],
            [_DRY, (0.62, 0.2, 0.18), (0.05, 0.12, 0.83)],
        ],
        [
            [(0.5, 0.3, 0.2)] * 3,
            [_WET] * 3,
            [_WET, (0.7, 0.21, 0.09), (0.4, 0.27, 0.33)],
            [_WET, (0.52, 0.26, 0.22), (0.05, 0.22, 0.73)],
        ],
    ]
)
_BY_VERDICT = np.insert(_VERDICTS, Turbidity.UNKNOWN, 1.0, axis=3).transpose(0, 3, 2, 1)
NOTICED = np.array([0.0, 0.5, 0.85])  # by grade: looks miss some
MISTAKEN = 0.04  # a thin scum lies on most feeds without any degassing (van Dijk 2022, §2.3.6)
_REPORTED = np.maximum(NOTICED, MISTAKEN)
_BY_LOOK = np.array([np.ones(3), 1 - _REPORTED, _REPORTED])
SHARES_SEEN: dict[Often, tuple[float, float]] = {  # of the looks
    "never": (0.0, 0.0),
    "rarely": (0.04, 0.2),
    "often": (0.3, 1.0),
}

# Without degassing, Utrecht had 7.8 mg/L with scum baffles and 23 without them (§2.3.6). A plant's
# own level is not known, nor what a feed that degasses adds to it. That is little if the
# sample mixes several reactors' effluent.
_CLEAR_MG_L = 11.0 * np.exp(0.55 * ndtri((np.arange(12) + 0.5) / 12))
_ADDED_MG_L = np.array([0.0, 4.0, 8.0, 14.0, 22.0, 32.0, 48.0])
_LIFTED = np.array([0.0, 0.35, 1.0])  # by grade, as a share of that
_SOLIDS_SD, _WET_SOLIDS_SD, _UPSETS = 0.35, 0.6, 0.05  # in ln; the share that has another cause


def feed_chances(turbidity: Places, wet: Places, looks: Places) -> Array:
    """The chance of what each feed showed, as [feed, grade, kind of probe]."""
    return np.asarray(_BY_VERDICT[wet, turbidity] * _BY_LOOK[looks, :, np.newaxis])


def experience_log(grades: Array, looks: Array, scum: Often) -> Array:
    """The log-likelihood of a statement, by node.

    `grades` is [feed, node, grade], and `looks` the chance that someone looked at each feed. The
    statement is about all these feeds together. It is as unlikely as a count that far off would be.
    """
    count = float(looks.sum())
    share = np.clip(looks @ (grades @ NOTICED) / count, 1e-4, 1.0)
    stated = np.clip(share, *SHARES_SEEN[scum])
    return np.asarray(-count * (rel_entr(stated, share) + rel_entr(1 - stated, 1 - share)))


class Sampled(NamedTuple):
    """One composite sample of the effluent."""

    solids_mg_l: float
    grades: Array  # of its feeds, as [feed, node, grade]
    wet: bool


def solids_log(samples: list[Sampled]) -> Array:
    """The log-likelihood of all samples together, by node."""
    # In single precision NumPy takes logarithms on vectors, and these chances are far rougher.
    clear_mg_l = _CLEAR_MG_L.astype(np.float32)[:, np.newaxis]
    total, scale = np.ones(1), 0.0
    for solids_mg_l, grades, wet in samples:
        lifted = grades @ _LIFTED
        variance = (grades @ _LIFTED**2 - lifted**2).sum(axis=0) / len(grades) ** 2
        added_mg_l = np.outer(_ADDED_MG_L, lifted.mean(axis=0)).astype(np.float32).ravel()
        variance = np.outer(_ADDED_MG_L**2, variance).astype(np.float32).ravel()
        mean_mg_l = clear_mg_l + added_mg_l  # as [own level, what degassing adds × node]
        precision = 1 / (variance / mean_mg_l**2 + (_WET_SOLIDS_SD if wet else _SOLIDS_SD) ** 2)
        off = np.log(max(solids_mg_l, 1.0) / mean_mg_l)
        usual = np.exp(np.maximum(off * off * precision / -2, -30)) * np.sqrt(precision)
        total = total * ((1 - _UPSETS) * usual + _UPSETS / 2)
        scale += np.log(most := total.max())
        total /= most
    by_node = total.reshape(_CLEAR_MG_L.size * _ADDED_MG_L.size, -1).sum(axis=0)
    return np.asarray(np.log(by_node + 1e-300) + scale)
