"""One signal of a virtual reactor dies at a random moment. What does the twin then advise?"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from connectors.samples import NO_TEXT, Quality, SampleBlock
from twin.config import Config
from twin.engine import ReactorEngine
from twin.records import Advice, CycleRecord
from twin.simulation.virtual_plant import VirtualPlant
from twin.simulation.virtual_plant.settings import plant_named

START_S = 1.7e9
DEATHS = ("silent", "bad", "frozen", "zero")
REFRESH_S = 600.0
ACCEPTED_PCT = 10.0  # at the default, too few cycles are `ok` for a dead signal to spoil


@dataclass(frozen=True)
class Verdict:
    signal: str
    death: str
    before_min: float  # how long before stripping it died
    status: str
    shorter_min: float  # than the advice on the true signal
    added_risk_pct: float  # beyond that advice's own and the accepted risk, on the true signal

    @property
    def is_exception(self):
        return self.status == "ok" and self.shorter_min > 0


def killed(block, tag, death, at_s):
    """The block, had this tag died at that time."""
    own = block.tag_index == block.tags.index(tag)
    dead = own & (block.time_s >= at_s)
    if death == "silent":
        return block.take(~dead)
    value, text, quality = block.value.copy(), block.text_index.copy(), block.quality.copy()
    last = np.flatnonzero(own & ~dead)[-1:]
    if death == "bad":
        quality[dead] = Quality.BAD
    elif death == "frozen" and last.size:
        value[dead], text[dead] = value[last], text[last]
    elif death == "zero":
        value[dead], text[dead] = 0.0, NO_TEXT
    return replace(block, value=value, text_index=text, quality=quality)


def healthy(name, seed, days, signals, start_s=START_S, control="clock"):
    """A reactor without sensor faults: its configuration, samples, cycles and lab results."""
    spec = plant_named(name, seed, control)
    spec = replace(spec, instruments=replace(spec.instruments, faults_per_week=0.0))
    plant = VirtualPlant(spec, seed=seed, start_s=start_s)
    reactor, blocks = next(iter(plant.reactors.values())), []
    while reactor.time_s < start_s + 86_400 * days:
        blocks.append(reactor.run_cycle())
    config = plant.twin_config(signals=signals)
    return config, SampleBlock.join(blocks).sorted(), reactor


def verdicts(name, seed, *, learning_days, cycles, signals="all"):
    """In each of these cycles, every signal dies once in every way."""
    config, block, reactor = healthy(name, seed, learning_days + cycles / 3 + 1, signals)
    tables = config.model_dump(exclude_unset=True)
    for settings in tables["reactors"]:
        settings["stripping"]["risk_pct"] = ACCEPTED_PCT
    config, random, found = Config.model_validate(tables), np.random.default_rng(seed), []
    engine = ReactorEngine(config, reactor.name, live=False)
    engine.set_lab(reactor.lab)
    engine.push(block)
    starts_s = [c.start_s for c in reactor.truth if c.start_s > START_S + 86_400 * learning_days]
    tags = {signal: mapped.tag for signal, mapped in config.reactor(reactor.name).signals.items()}
    for start_s, end_s in pairwise(starts_s[: cycles + 1]):
        engine.advance(start_s - 1)
        saved = _without_waiting_samples(engine)
        own = block.take((block.time_s > start_s - 1) & (block.time_s < end_s))
        true, curve = _advice(config, reactor.name, saved, own, end_s - 1, live=False)
        for signal, tag in tags.items():
            for death in DEATHS if tag in own.tags else ():
                at_s = random.uniform(start_s + 1, true.issued_s)
                samples = killed(own, tag, death, at_s)
                live = signal == "phase"  # then only provisional advice is left
                advice, _ = _advice(config, reactor.name, saved, samples, true.issued_s, live=live)
                before_min = (true.issued_s - at_s) / 60
                found.append(Verdict(signal, death, before_min, *_compared(advice, true, curve)))
    return found


def false_alarms(name, seed, days, signals, start_s=START_S, control="clock"):
    """The sensor alarms of a healthy reactor, looked at every ten minutes, and its rain cycles."""
    config, block, reactor = healthy(name, seed, days, signals, start_s, control)
    engine = ReactorEngine(config, reactor.name, live=False, details=False)
    engine.push(block)
    alarms, standing, rain = Counter(), set(), 0
    for time_s in np.arange(start_s + REFRESH_S, block.time_s[-1], REFRESH_S):
        cycles = [r for r in engine.advance(time_s) if isinstance(r, CycleRecord)]
        rain += sum(cycle.values["weather"] == "rain" for cycle in cycles)
        cycle = engine._tracker.cycle
        faults = set(engine._memory.validate(cycle, time_s).trace.faults) if cycle else set()
        alarms.update(map(str, faults - standing))
        standing = faults
    return alarms, rain


def _without_waiting_samples(engine):
    waiting, engine._intake._waiting = engine._intake._waiting, {}
    saved = engine.checkpoint()
    engine._intake._waiting = waiting
    return saved


def _advice(config, name, saved, samples, until_s, *, live):
    """The stripping advice that stands for this cycle, and its risk curve."""
    engine = ReactorEngine.restore(config, name, saved, live=live, details=False)
    engine.push(samples)
    records = engine.advance(until_s)
    given = [r for r in records if isinstance(r, Advice) and r.subject == "stripping"]
    standing = [advice for advice in given[-1:] if advice.final or advice.expires_s > until_s]
    return next(iter(standing), None), engine._memory.draft.detail.get("risk")


def _compared(advice, true, curve):
    if advice is None:
        return "none", 0.0, 0.0
    added_pct = 0.0
    if curve:
        risks_pct = np.interp([advice.value, true.value], curve["strip_min"], curve["risk_pct"])
        added_pct = max(risks_pct[0] - max(risks_pct[1], curve["accepted_risk_pct"]), 0.0)
    return advice.status, true.value - advice.value, float(added_pct)
