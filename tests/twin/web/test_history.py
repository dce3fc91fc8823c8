"""Sums over years read only the cycles that have changed, and never an outdated one."""

import random
from dataclasses import replace

from tests.twin.store.flips import flip
from twin.engine import n2o_totals
from twin.packing import plain
from twin.store import results
from twin.web.history import History


def test_it_follows_each_change_and_reads_nothing_else_again(store, monkeypatch):
    def stored(reactor=None, from_s=0):
        cycles = store.cycles.between(reactor, from_s)
        return [{"start": c.values["start"], "batch_m3": c.values["batch_m3"]} for c in cycles]

    def at(self, keys, real=results.Cycles.at):
        read.extend(keys)
        return real(self, keys)

    history, read = History(store, ("start", "batch_m3")), []
    monkeypatch.setattr(results.Cycles, "at", at)
    monkeypatch.setattr("twin.web.history._READ_AT_ONCE", 2)
    first, second, third, *_ = store.cycles.between()
    assert history.since("R1", first.start_s + 1) == stored("R1", first.start_s + 1) != stored()
    assert history.since(None, 0) == stored()
    read.clear()
    store.cycles.put(replace(first, values=first.values | {"batch_m3": 1.0}))
    store.cycles.remove(second.reactor, second.start_s)
    assert history.since(None, 0) == stored()
    assert read == [(first.reactor, first.start_s)]
    store.cycles.put(replace(third, values=third.values | {"batch_m3": 2.0}))
    flip(store.path, "cycles", random.Random(0), f"start_s = {third.start_s}")
    assert history.since(None, 0) == stored()


def test_n2o_totals_are_those_of_the_whole_records(client, store, recorded):
    estimated = {"n2o_emitted_low_kg_n": 0.01, "n2o_emitted_high_kg_n": 9.0, "n2o_reason": "Why."}
    store.save(replace(c, values=c.values | estimated) for c in store.cycles.between())
    whole = [cycle.values for cycle in store.cycles.between()]
    totals = n2o_totals(whole, recorded.config.plant.zone, "day")
    assert totals[-1]["emitted_high_kg_n"] and client.get("/api/n2o").json() == plain(totals)
