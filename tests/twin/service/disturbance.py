"""A plant's export through real servers, while the twin is killed and the servers misbehave."""

import contextlib
import random
import time
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from tests.servers import Influx, Mosquitto, UaServer, wait_until
from tests.twin.service import rig
from tests.twin.store.flips import flip_anywhere
from twin.store import LIVE_NAME, back_up

STALL_S = 3.0
IMPATIENT = "timeout_s = 1.5\n"  # so that a stall of STALL_S outlasts it
ROOMY = "max_queued_messages 100000"  # for all that a slow twin has not confirmed at its death
SERVICE = "[service]\nreorder_s = 1\n"
KILL_WITHIN_S = 2.5  # of sending a piece: before, during and after its journalling and modelling
KILLED_WHILE_STARTING = 0.2
SERVER_TROUBLES = ("source restart", "source stall", "InfluxDB restart", "InfluxDB stall")


@dataclass
class Outcome:
    troubles: Counter
    sent: int
    missing: list  # samples sent that never reached the journal
    lost: int  # samples once seen in the journal that are neither there nor named as damaged
    stored: list
    in_influx: list
    advice: list
    gaps: list
    damaged: list  # the names of the rows that were set aside


class Run:
    """`kind` is "mqtt", "opcua" (node-opcua with history) or "opcua without history"."""

    def __init__(self, kind, data, folder, stack):
        self.influx = stack.enter_context(Influx(folder))
        if kind == "mqtt":
            self.source = stack.enter_context(Mosquitto(folder, extra=ROOMY))
            self.tag_of, table = rig.topic, rig.mqtt_table(self.source)
            self.send = lambda rows: self.source.publish(rig.messages(rows))
        else:
            server = UaServer(folder, rig.placeholders(), history=kind == "opcua")
            self.source = stack.enter_context(server)
            self.tag_of, table, self.send = server.tag, rig.opcua_table(server), server.write
        tables = (table + IMPATIENT, rig.influx_table(self.influx, "v1") + IMPATIENT, SERVICE)
        config = rig.export_config(data, self.tag_of, *tables)
        self.twin = stack.enter_context(rig.Twin(folder, config))
        self.seen = set()

    def journal(self):
        with self.twin.store() as store:
            entries = store.journal.after(0, 10**9)
        return {(s.tag, s.value, round(s.time_s, 3)) for entry in entries for s in entry.block}

    def kill(self, before, after, chance, flips):
        self.send(before)
        time.sleep(chance.uniform(0, KILL_WITHIN_S))
        self.seen |= self.journal()
        self.twin.kill()
        if flips:
            self.seen |= self.journal()
            flip_anywhere(self.twin.data / LIVE_NAME, flips)
        self.send(after)

    def disturb(self, trouble, before, after):
        server = self.source if trouble.startswith("source") else self.influx
        self.send(before)
        if trouble == "source stall":
            with server.stalled():
                time.sleep(STALL_S)
            self.send(after)
        elif trouble == "source restart":
            server.restart()
            self.send(after)
        elif trouble == "InfluxDB stall":
            with server.stalled():
                self.send(after)
                time.sleep(STALL_S)
        else:
            server.stop()
            self.send(after)
            time.sleep(STALL_S)
            server.start()


def disturbed(kind, data, folder, *, kills, troubles=SERVER_TROUBLES, seed=0, flipping=False):
    """Send the export in `data` in pieces, with one mishap between each pair of pieces."""
    flips = random.Random(seed) if flipping else None  # one bit after each kill
    chance, rows = random.Random(seed), rig.export_rows(data)
    plan = chance.sample([*troubles, *["kill"] * kills], len(troubles) + kills)
    cuts = [len(rows) * n // (2 * len(plan) + 2) for n in range(2 * len(plan) + 3)]
    first, *pieces = [rows[start:end] for start, end in pairwise(cuts)]
    done = Counter()
    with contextlib.ExitStack() as stack:
        run = Run(kind, data, folder, stack)
        run.twin.wait_for_source()
        # Until it has one sample, the twin cannot know that it should refill from years ago.
        run.send(first)
        wait_until(lambda: any(at_s <= first[0][2] for *_, at_s in run.journal()))
        for trouble, before, after in zip(plan, pieces[::2], pieces[1::2], strict=False):
            if trouble != "kill":
                run.disturb(trouble, before, after)
            elif run.twin.process:
                run.kill(before, after, chance, flips)
            else:
                run.twin.launch()
                run.kill(before, after, chance, flips)
            done[trouble] += 1
            following = plan[done.total() :][:1]
            early = chance.random() < KILLED_WHILE_STARTING and following == ["kill"]
            if not (run.twin.process or early):
                run.twin.start()
        run.twin.wait_for_source()
        run.send(pieces[-1])
        run.twin.wait_until_done(rows[-1][2])
        journal = run.journal()
        back_up(run.twin.data / LIVE_NAME, run.twin.folder / "copy")  # no damage is left unnamed
        with run.twin.store() as store:
            spans = store.damage.of("journal")
            journal |= {
                sample
                for sample in run.seen
                if any(span.first_s - 1e-3 <= sample[2] <= span.last_s + 1e-3 for span in spans)
            }
            return Outcome(
                troubles=done,
                sent=len(rows),
                missing=[
                    r for r in rows if (run.tag_of(r[0]), r[1], round(r[2], 3)) not in journal
                ],
                lost=len(run.seen - journal),
                stored=[record.values for record in store.cycles.between()],
                in_influx=rig.read_back(run.influx),
                advice=run.influx.query("SELECT * FROM advice"),
                gaps=store.journal.gaps(),
                damaged=store.damage.names(),
            )


def unreported(outcome):
    """Missing samples that lie in no reported gap."""
    return [
        row
        for row in outcome.missing
        if not any(gap["start_s"] <= row[2] <= gap["end_s"] for gap in outcome.gaps)
    ]
