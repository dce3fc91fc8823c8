"""A sedimentation analysis from what a solids probe shows while the reactor settles.

Each size class passes the probe at its own time, the fastest first (van Dijk 2022, chapter 3). The
curve is compared with those of many sludges and probes, and each is weighed by how well it fits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from soft_sensors.compiled import Array
from soft_sensors.models.settling import TWIN, Suspension, terminal_velocity_m_h

LONGEST_MIN, SHORTEST_MIN = 40, 10
# The sludges and probes that are compared. All ranges are assumed.
_FLOC_LOGITS = np.linspace(-3.3, 3.3, 23)
_LARGE_LOGITS = np.array([-2.5, -1.25, 0.0, 1.25, 2.5])  # of large granules among all granules
_FLOC_SIZES = (0.65, 0.8, 1.0)  # times the size that flocs settle as
_SPEEDS = np.geomspace(0.6, 1.7, 7)  # on every velocity; density varies between plants
_RESPONSES_MIN = (0.3, 0.8, 1.6, 3.0)  # of the probe, first order
_DELAYS_MIN = (0.0, 1.0, 2.0)  # until the water is still
_SMALL_UM, _LARGE_UM = (520.0, 800.0), (1300.0, 2100.0)
_REACH_M = 0.18  # above and below the probe: waves and eddies blur each front
_STEP_MIN, _REFERENCE_C, _MLSS_STEP = 0.5, 15.0, 1.25
_LAYERS_ABOVE, _LAYERS = 6, (32, 80)
# Of a reading, as a share of the mixed level and of itself. They are several times a probe's noise,
# because the model's own error is alike in neighbouring minutes. Chosen on four virtual plants.
_ERROR, _RELATIVE_ERROR = 0.07, 0.2
_WORST_MISFIT = 0.8  # RMS, in those errors
_INDEPENDENT_CURVES, _KNOWN_SD = 2.0, 0.25
_LEAST_VALUES = 5  # different ones within `SHORTEST_MIN`; a slow logger gives stairs
_LEAST_FALL = 0.2  # of the mixed level, or the probe has seen too little
_RESOLVED_SD = 0.7  # of a logit: a third of what is left without a curve
_NEGLIGIBLE = -40.0


class Reading(NamedTuple):
    """A share as its logit, with the standard deviation that one curve leaves."""

    logit: float
    sd: float

    @property
    def resolved(self) -> bool:
        """Whether the curve tells this share."""
        return self.sd < _RESOLVED_SD


class Sedimentation(NamedTuple):
    """The shares that would give this curve in the settling model. A plant's own are offset."""

    flocs: Reading  # of all sludge
    large: Reading  # of the granules


@dataclass(frozen=True, slots=True, kw_only=True)
class Probe:
    """Where it hangs."""

    depth_m: float  # below the surface
    water_m: float

    def __post_init__(self) -> None:
        if not 0 < self.depth_m < self.water_m < math.inf:
            raise ValueError(f"the probe must hang in the water: {self}")


class Curve(NamedTuple):
    """One settling."""

    minutes: Array  # since the air stopped
    shares: Array  # the readings, over the mixed level; NaN where unusable
    mlss_g_l: float
    temperature_c: float


def analyse(probe: Probe, curve: Curve, kinds: Array | None = None) -> Sedimentation | None:
    """None if the curve is too short or coarse, hardly falls, or is like none that settling gives.

    `kinds` is from `plant_kinds`; without it, every kind of plant is as likely.
    """
    if (fits := _fits(probe, curve)) is None:
        return None
    if kinds is not None:
        fits += kinds
    chances = np.exp(np.maximum(fits - fits.max(), _NEGLIGIBLE)).sum(axis=2)
    return Sedimentation(
        flocs=_reading(_FLOC_LOGITS, chances.sum(axis=1)),
        large=_reading(_LARGE_LOGITS, chances.sum(axis=0)),
    )


def plant_kinds(probe: Probe, curves: Sequence[Curve], flocs: Reading) -> Array:
    """How likely each floc size, speed, delay and response is (ln), from a known sludge's curves.

    A shallow probe cannot tell fast flocs from small granules without this.
    """
    known = -0.5 * ((_FLOC_LOGITS - flocs.logit) / max(flocs.sd, _KNOWN_SD)) ** 2
    usable = [fits for curve in curves if (fits := _fits(probe, curve)) is not None]
    evidence = np.mean([logsumexp(f + known[:, None, None], axis=(0, 1)) for f in usable], axis=0)
    return np.asarray(_INDEPENDENT_CURVES * (evidence - evidence.max()), dtype=np.float32)


def _fits(probe: Probe, curve: Curve) -> Array | None:
    """The ln of the likelihood: [floc share, large share, kind of plant]."""
    usable = np.isfinite(curve.shares) & (curve.minutes > 0) & (curve.minutes <= LONGEST_MIN)
    minutes, shares = curve.minutes[usable], curve.shares[usable]
    early = shares[minutes <= SHORTEST_MIN]
    if np.unique(early).size < _LEAST_VALUES or shares.min() > 1 - _LEAST_FALL:
        return None
    place = math.log(min(max(curve.mlss_g_l, 1.0), 16.0), _MLSS_STEP)
    thinner, thicker = (_curves(probe, math.floor(place) + step) for step in (0, 1))
    true = thinner + np.float32(place % 1) * (thicker - thinner)
    weights = (1 / np.hypot(_ERROR, _RELATIVE_ERROR * shares)).astype(np.float32)
    own_m_h, usual_m_h = (
        terminal_velocity_m_h(700, c) for c in (curve.temperature_c, _REFERENCE_C)
    )
    instruments = _instruments(minutes, round(float(own_m_h / usual_m_h) / 0.02) * 0.02) * weights
    off = (true @ instruments.reshape(true.shape[1], -1)).reshape(-1, minutes.size)
    off -= shares.astype(np.float32) * weights
    misfit = np.einsum("ij,ij->i", off, off)
    if misfit.min() > _WORST_MISFIT**2 * minutes.size:
        return None
    return np.asarray(-misfit.reshape(_FLOC_LOGITS.size, _LARGE_LOGITS.size, -1) / 2)


def _reading(logits: Array, chances: Array) -> Reading:
    mean = float(np.average(logits, weights=chances))
    variance = np.average((logits - mean) ** 2, weights=chances)
    return Reading(mean, math.sqrt(variance + (logits[1] - logits[0]) ** 2 / 12))


def _model_minutes() -> Array:
    """Close together at first, where the fast classes pass."""
    return np.linspace(0, math.sqrt(1.3 * _SPEEDS[-1] * LONGEST_MIN), 48) ** 2


@lru_cache(maxsize=64)
def _curves(probe: Probe, mlss_step: int) -> Array:
    """What is truly at the probe, over the mixed level: [sludge, model minute]."""
    layers = int(np.clip(_LAYERS_ABOVE * probe.water_m / probe.depth_m, *_LAYERS))
    edges_m = np.linspace(0, probe.water_m, layers + 1)
    nearness = np.diff(np.clip(edges_m - probe.depth_m, -_REACH_M, _REACH_M))
    nearness /= nearness.sum()
    spans_h, curves = np.diff(_model_minutes(), prepend=0.0) / 60, []
    for flocs, large, floc_size in product(expit(_FLOC_LOGITS), expit(_LARGE_LOGITS), _FLOC_SIZES):
        granules = (1 - flocs) * np.repeat([1 - large, large], 2) / 2
        column = Suspension(
            [floc_size * TWIN.floc_um, *_SMALL_UM, *_LARGE_UM],
            _MLSS_STEP**mlss_step * np.append(flocs, granules),
            depth_m=probe.water_m,
            temperature_c=_REFERENCE_C,
            layers=layers,
            parameters=replace(TWIN, floc_um=0.0),
        )
        curves.append(column.settle(spans_h, 0 * spans_h).sum(axis=1) @ nearness)
    return np.asarray(np.array(curves) / _MLSS_STEP**mlss_step, dtype=np.float32)


def _instruments(minutes: Array, warmth: float) -> Array:
    """What each model minute adds to each reading: [model minute, kind of plant, reading]."""
    table = _instrument_table(warmth)
    place = minutes / _STEP_MIN
    before = np.minimum(place.astype(np.intp), table.shape[2] - 2)
    part = (place - before).astype(np.float32)
    return np.asarray((1 - part) * table[..., before] + part * table[..., before + 1])


@lru_cache(maxsize=32)
def _instrument_table(warmth: float) -> Array:
    """Faster settling only shrinks time, and the probe is linear, so one table serves all."""
    model_min, kinds = _model_minutes(), []
    nodes = np.arange(model_min.size)
    clock_min = np.arange(0, LONGEST_MIN + _STEP_MIN, _STEP_MIN)
    since_min = clock_min - clock_min[:, None]
    lags = {  # the share of each moment's true value in each later reading
        response_min: np.triu(np.exp(-np.abs(since_min) / response_min))
        * -math.expm1(-_STEP_MIN / response_min)
        for response_min in _RESPONSES_MIN
    }
    for speed, delay_min in product(warmth * _SPEEDS, _DELAYS_MIN):
        settled_min = speed * np.maximum(clock_min - delay_min, 0.0)
        place = np.interp(settled_min, model_min, nodes)
        true = np.maximum(1 - np.abs(nodes[:, None] - place), 0.0)
        for response_min in _RESPONSES_MIN:
            kinds.append(true[:, :1] + (true - true[:, :1]) @ lags[response_min])
    return np.stack(kinds, axis=1).astype(np.float32)
