"""Sources and publishers running on a loop of their own, for tests to watch."""

import asyncio
import contextlib
import csv
import threading
from datetime import datetime

from connectors.live import Offer, Wanted
from connectors.samples import Sample
from tests.servers import PATIENCE_S, wait_until

NOVEMBER_2017_S = 1_510_000_000.0
QUICK = {"reconnect_max_s": 0.2}


@contextlib.contextmanager
def in_background(coroutine):
    """Gives a function that calls another on the coroutine's loop."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(coroutine)

    def run():
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(asyncio.wait([task]))

    def on_loop(function, *arguments):
        async def call():
            return function(*arguments)

        return asyncio.run_coroutine_threadsafe(call(), loop).result(PATIENCE_S)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield on_loop
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join(PATIENCE_S)
    assert task.cancelled()


class Watch:
    """What a running source has delivered. Clear `accepting` to make its journal hang."""

    def __init__(self):
        self.samples, self.offered, self.accepting, self.status = [], 0, True, None

    async def deliver(self, samples):
        self.offered += len(samples)
        while not self.accepting:
            await asyncio.sleep(0.01)
        self.samples += samples

    def of(self, tag):
        return [sample for sample in list(self.samples) if sample.tag == tag]

    def values(self, tag):
        return [sample.value for sample in self.of(tag)]

    def until_value(self, tag, value):
        wait_until(lambda: value in self.values(tag))

    def until_problem(self, tag, words):
        wait_until(lambda: words in self.status().tag_problems.get(tag, ""))

    def until_connected(self, times=1):
        def settled():
            status = self.status()
            return status.state == "connected" and status.counters["connects"] >= times

        wait_until(settled)


@contextlib.contextmanager
def watching(source, *, connected=True):
    watch = Watch()
    with in_background(source.run(watch.deliver)) as on_loop:
        watch.status = lambda: on_loop(source.status)
        if connected:
            watch.until_connected()
        yield watch


def wanted(*tags, resume_from_s=None):
    """Tags that end in "phase" may hold words."""
    return Wanted(
        tags=frozenset(tags),
        words=frozenset(tag for tag in tags if tag.endswith("phase")),
        resume_from_s=dict.fromkeys(tags, resume_from_s) if resume_from_s else {},
        identity=repr(tags),
    )


def offer(now_s, value=12.5, reactor="R1", valid_s=600):
    return Offer(
        path=(reactor, "stripping"),
        value=value,
        unit="min",
        status="ok",
        reason="Enough.",
        issued_s=now_s,
        expires_s=now_s + valid_s,
    )


def exported(folder):
    """The three files' samples, oldest first."""
    samples = []
    for path in folder.glob("*.csv"):
        for row in csv.DictReader(path.read_text().splitlines()):
            value = row["value"] if row["signal"] == "phase" else float(row["value"])
            samples.append(
                Sample(row["signal"], datetime.fromisoformat(row["time"]).timestamp(), value)
            )
    return sorted(samples, key=lambda sample: sample.time_s)
