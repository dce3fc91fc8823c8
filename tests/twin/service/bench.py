"""The service without its connections, on a pretend clock."""

import random
from dataclasses import dataclass, field
from unittest import mock

from connectors.clock import HOST_CLOCK
from connectors.inbox import Inbox, Reading
from connectors.live import Wanted
from connectors.samples import SampleBlock
from connectors.source_settings import CommonSourceSettings
from tests.twin import batches
from twin.engine.recording.cycle_record import is_advice
from twin.service.ordering import Supply
from twin.service.processor import Processor
from twin.service.warmup import made_up_samples
from twin.store import Store

START_S = 1.5e9
TROUBLES = ("delay", "outage", "fast clock", "frozen stamps", "duplicates")
MINUTES = 800  # two cycles, and the feed that judges the second


def unadvised(cycles):
    """Their values without the advice, which stays as it was issued when data comes late."""
    return [{k: v for k, v in c.values.items() if not is_advice(k)} for c in cycles]


class Bench:
    """A `Processor` and its store."""

    def __init__(self, store, config, wall_s=1.8e9):
        self.store, self.config, self.wall_s = store, config, wall_s
        self.crash()

    def crash(self):
        self.processor = Processor(self.config, self.store)

    def journal(self, samples, source="plc"):
        self.store.journal.append(self.wall_s, source, SampleBlock.of(samples))

    def wait(self, seconds, supply=Supply.WHOLE):
        supplies = {reactor.name: supply for reactor in self.config.reactors}
        for part in (0, seconds / 2, seconds / 2):
            self.wall_s += part
            while self.processor.step(self.wall_s, supplies):
                pass

    def send(self, first_min, last_min):
        minutes = range(first_min, last_min)
        for reactor in self.config.reactors:
            self.journal(made_up_samples(f"{reactor.name}/", START_S, minutes))
        self.wait(5)

    def advice(self, reactor):
        cycles = {self.store.snapshot(reactor)["cycle_start_s"]}
        cycles |= {cycle.start_s for cycle in self.store.cycles.between(reactor)}
        return [
            a for start_s in sorted(cycles) for a in self.store.advice.of_cycle(reactor, start_s)
        ]


@dataclass
class Outcome:
    cycles: dict  # by reactor
    advice: dict
    counts: dict
    troubles: set = field(default_factory=set)  # reactor and kind


def _deliveries(name, troubles, chance):
    """When each minute's samples arrive, and the stamps that they then carry."""
    minutes = {}
    for sample in batches.until(batches.cycles(3, name=name), MINUTES):
        minutes.setdefault(sample.time_s, []).append(sample)
    share = (MINUTES - 60) // max(len(troubles), 1)
    spans = {}
    for place, trouble in enumerate(chance.sample(troubles, len(troubles))):
        first = 20 + place * share + chance.randrange(share // 4)
        spans[trouble] = range(first, first + chance.randrange(share // 4, share // 2))
    skew_s = chance.randrange(1000, 10_000)  # beyond the window, so that it cannot be right
    stamps, found = {}, []
    for minute, (time_s, samples) in enumerate(sorted(minutes.items())):
        now, arrivals_s = {trouble for trouble, span in spans.items() if minute in span}, [time_s]
        if "delay" in now:
            arrivals_s = [time_s + chance.uniform(0, 900)]
        elif "outage" in now:  # the flush comes behind the first live samples
            arrivals_s = [batches.START_S + 60 * (spans["outage"].stop + 2) + 20 + minute / 1000]
        elif "duplicates" in now:
            arrivals_s.append(time_s + chance.uniform(0, 3600))
        if "frozen stamps" not in now:
            stamps |= {sample.tag: time_s + skew_s * ("fast clock" in now) for sample in samples}
        readings = [Reading(s.tag, s.value, stamps[s.tag]) for s in samples]
        found += [(arrival_s, name, readings) for arrival_s in arrivals_s]
    return found


def disturbed_run(path, seed, troubles):
    """Two reactors on two live sources. R2's has these troubles, and the service crashes twice."""
    chance, config = random.Random(seed), batches.plant(names=("R1", "R2"))
    deliveries = _deliveries("R1", [], chance) + _deliveries("R2", list(troubles), chance)
    deliveries.sort(key=lambda delivery: delivery[0])
    inboxes = {}
    for reactor in config.reactors:
        tags = frozenset(mapped.tag for mapped in reactor.tags)
        wanted = Wanted(tags=tags, words=tags)
        inboxes[reactor.name] = Inbox(reactor.name, "test", CommonSourceSettings(), wanted)
    with Store(path) as store:
        store._database.read("PRAGMA synchronous = OFF")
        bench, seen = Bench(store, config, batches.START_S), set()
        crashes, stepped_s = chance.sample(range(len(deliveries)), 2), batches.START_S
        with mock.patch.object(HOST_CLOCK, "now_s", lambda: bench.wall_s):
            for number, (arrival_s, name, readings) in enumerate(deliveries):
                if arrival_s - stepped_s > 600 and arrival_s > bench.wall_s:
                    bench.processor.step(stepped_s := arrival_s)
                    seen |= {(t["reactor"], t["kind"]) for t in bench.processor.view.troubles}
                bench.wall_s, inbox = arrival_s, inboxes[name]
                for reading in readings:
                    if reading.tag in inbox.wanted.tags:
                        inbox.change(reading)
                bench.journal(inbox.pending, name)
                seen |= {(name, "clock")} if inbox.status().wrong_clocks else set()
                inbox.pending = []
                if number in crashes:
                    bench.crash()
        bench.wait(100)
        bench.wait(100)
        cycles = {name: store.cycles.between(name) for name in inboxes}
        advice = {name: bench.advice(name) for name in inboxes}
        return Outcome(cycles, advice, bench.processor.view.counts, seen)
