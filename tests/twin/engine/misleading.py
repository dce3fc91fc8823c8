"""Ways in which a sound reactor's signals reach the twin wrongly."""

from dataclasses import replace
from functools import cache

import numpy as np

from connectors.samples import SampleBlock
from tests.twin.engine.dead_signals import healthy
from twin.engine import ReactorEngine
from twin.records import CycleRecord


def _of(block, tags):
    return np.isin(block.tag_index, [block.tags.index(tag) for tag in tags])


def coarsened(block, tags, step_min, *, stamp="start", mean=True):
    """One value a step: its mean, or its value at the stamp. A phase is never averaged."""
    parts = [block.take(~_of(block, tags))]
    for tag in tags:
        own = block.take(_of(block, [tag]))
        bins, first, counts = np.unique(
            own.time_s // (60 * step_min), return_index=True, return_counts=True
        )
        stamps_s = 60.0 * step_min * (bins + (stamp == "end"))
        held = own.take(np.maximum(own.time_s.searchsorted(stamps_s, "right") - 1, 0))
        values = np.add.reduceat(own.value, first) / counts if mean else held.value
        parts.append(replace(held, time_s=stamps_s, value=values))
    return SampleBlock.join(parts).sorted()


def swapped(block, one, other):
    places = np.arange(len(block.tags), dtype=np.int32)
    a, b = block.tags.index(one), block.tags.index(other)
    places[[a, b]] = b, a
    return replace(block, tag_index=places[block.tag_index])


def rescaled(block, tag, factor):
    return replace(block, value=np.where(_of(block, [tag]), factor * block.value, block.value))


def shifted(block, tags, minutes):
    """A wrong clock or, by a part of the cycle, a sister reactor's tag."""
    return replace(block, time_s=block.time_s + 60 * minutes * _of(block, tags)).sorted()


def without(block, from_s, until_s, tags=None):
    lost = (block.time_s > from_s) & (block.time_s < until_s)
    return block.take(~(lost & _of(block, tags or block.tags)))


def interpolated(block, tags, step_min, *, stamp="start", digits=3):
    """Means over each step, which a historian has joined by lines and rounded, at each minute."""
    means, parts = coarsened(block, tags, step_min, stamp=stamp), []
    for tag in tags:
        own, knots = (each.take(_of(each, [tag])) for each in (block, means))
        time_s = np.arange(knots.time_s[0], knots.time_s[-1], 60.0)
        held = own.take(np.maximum(own.time_s.searchsorted(time_s, "right") - 1, 0))
        values = np.interp(time_s, knots.time_s, knots.value).round(digits)
        parts.append(replace(held, time_s=time_s, value=values))
    return SampleBlock.join([block.take(~_of(block, tags)), *parts]).sorted()


def lowered(block, tag, mg_l):
    """A probe whose zero is wrong, and which shows nothing below zero."""
    low = np.maximum(block.value - mg_l, 0.0)
    return replace(block, value=np.where(_of(block, [tag]), low, block.value))


@cache
def simulated(name, seed, signals, control, days=1):
    """The twin is told of a low bed. Else it gives hardly any `ok`, misled or not."""
    config, block, reactor = healthy(name, seed, days, signals, control=control)
    own = config.reactor(reactor.name)
    assume = own.assume.model_copy(update={"bed_height_m": (1.7, 1.7)})
    config = config.model_copy(update={"reactors": [own.model_copy(update={"assume": assume})]})
    return config, block, reactor.name, advised(config, block, reactor.name, details=True)


def advised(config, block, name, *, details=False):
    engine = ReactorEngine(config, name, live=False, details=details)
    engine.push(block)
    return [r for r in engine.finish() if isinstance(r, CycleRecord) and r.values["strip_status"]]


def added_risks_pct(records, true):
    """Of each `ok`, on the `true` signals: beyond the accepted risk and that of their advice."""
    added = []
    for record in records:
        same = min(true, key=lambda each: abs(each.start_s - record.start_s))
        if record.values["strip_status"] == "ok" and (curve := same.detail.get("risk")):
            minutes = [each.values["strip_advice_min"] for each in (record, same)]
            risk_pct, true_pct = np.interp(minutes, curve["strip_min"], curve["risk_pct"])
            added.append(float(risk_pct - max(true_pct, curve["accepted_risk_pct"])))
    return added
