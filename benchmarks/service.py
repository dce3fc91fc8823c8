"""The live service: sustained intake and time to advice, on made-up samples.

Memory over months takes minutes to measure, so it is in `validation.endurance`.
"""

import json
import multiprocessing
import os
import sqlite3
import statistics
import tempfile
import time
from itertools import pairwise
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.timing import Row
from tests.servers import HOST, Influx, Mosquitto, wait_until
from tests.twin.service import rig
from twin.config.service import ServiceConfig
from twin.service.warmup import CYCLE_MIN, STRIP_AT_MIN, made_up_samples
from twin.store import Store

REACTORS = [f"R{number + 1}" for number in range(12)]
SIGNALS = [sample.tag for sample in made_up_samples("", 0.0, range(1))]
RATE_PER_S = 5000
FLOOD_S = 15
TICKS_PER_S = 20
REORDER_S = 0.2  # ample on one machine; the default allows for sources that publish each second
PAUSE_S = 1.5  # before the last sample, so that only its own work is timed
ADVICE_ROUNDS = 3
NOW_MIN = ADVICE_ROUNDS * CYCLE_MIN + 120  # the flood falls in a reaction phase
Rows = list[tuple[str, Any, float]]


def config_text(reorder_s: float, *tables: str, each: str = "") -> str:
    """Twelve reactors, with the tables of `each`."""
    text = f'[plant]\nname = "Benchmark"\n[service]\nreorder_s = {reorder_s}\n'
    for name in REACTORS:
        text += (
            f'[[reactors]]\nname = "{name}"\nvolume_m3 = 1000\ndepth_m = 7\n[reactors.signals]\n'
        )
        text += "".join(f'{signal} = "{rig.topic(name)}/{signal}"\n' for signal in SIGNALS)
        text += each
    return text + "".join(tables)


def made_up_rows(start_s: float, minutes: range) -> Rows:
    """Those minutes of all reactors, in time order."""
    samples = [s for name in REACTORS for s in made_up_samples(f"{name}/", start_s, minutes)]
    return sorted(((s.tag, s.value, s.time_s) for s in samples), key=lambda row: row[2])


def _cpu_s(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _flood(broker: Mosquitto, latest: Rows) -> float:
    """Publish at the full rate, stamped now; gives the seconds it took."""
    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(0)  # or the sender would be what is measured
    client.connect(HOST, broker.port)
    each, began_s = RATE_PER_S // TICKS_PER_S, time.time()
    for tick in range(FLOOD_S * TICKS_PER_S):
        while (wait_s := began_s + tick / TICKS_PER_S - time.time()) > 0:
            client.loop(wait_s)
        for number in range(tick * each, (tick + 1) * each):
            tag, value, _ = latest[number % len(latest)]
            payload = json.dumps({"time": time.time(), "value": value})
            sent = client.publish(rig.topic(tag), payload, qos=1)
        client.loop(0)
    while not sent.is_published():
        client.loop(0.1)
    client.disconnect()
    return time.time() - began_s


def _plain_logger(port: int, path: Path, ready: Event) -> None:
    """The baseline: decode, insert, and commit ten times a second. Acknowledges before storing."""
    database = sqlite3.connect(path)
    database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE s (tag, time, value)")

    def store(_client: object, _data: object, message: paho.MQTTMessage) -> None:
        fields = json.loads(message.payload)
        database.execute("INSERT INTO s VALUES (?,?,?)", (message.topic, *fields.values()))

    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.on_message, client.on_subscribe = store, lambda *_: ready.set()
    client.connect(HOST, port)
    client.subscribe(rig.topic("#"), 1)
    while True:
        due_s = time.monotonic() + 0.1
        while time.monotonic() < due_s:
            client.loop(0.1)
        database.commit()


def _plain_cpu_share(broker: Mosquitto, latest: Rows, folder: Path) -> float:
    context = multiprocessing.get_context("spawn")
    ready = context.Event()
    logger = context.Process(target=_plain_logger, args=(broker.port, folder / "plain", ready))
    logger.start()
    try:
        ready.wait(60)
        before_s = _cpu_s(logger.pid or 0)
        took_s = _flood(broker, latest)
        return (_cpu_s(logger.pid or 0) - before_s) / took_s
    finally:
        logger.kill()
        logger.join()


def _advice_delay_s(twin: rig.Twin, broker: Mosquitto, rows: Rows) -> float:
    """From publishing the phase that starts stripping until every reactor's advice is stored."""
    strip_s = rows[-1][2]
    earlier = [row for row in rows if row[2] < strip_s]
    broker.publish(rig.messages(earlier))
    twin.wait_until_done(earlier[-1][2])
    time.sleep(PAUSE_S)
    with twin.store() as store, broker.client() as client:
        began_s = time.perf_counter()
        for topic, payload in rig.messages(rows[len(earlier) :]):
            client.publish(topic, json.dumps(payload), qos=1)
        for name in REACTORS:
            wait_until(lambda name=name: _is_final(store, name, strip_s))
        return time.perf_counter() - began_s


def _is_final(store: Store, reactor: str, strip_s: float) -> bool:
    advice = store.advice.latest(reactor, "stripping")
    if advice is None or not advice.final or advice.issued_s < strip_s:
        return False
    assert advice.status != "fallback", f"no forecast was made, so none is timed: {advice.reason}"
    return True


def _advice_row(twin: rig.Twin, broker: Mosquitto, start_s: float, reorder_s: float) -> Row:
    twin.wait_for_source()
    edges = [0, *(cycle * CYCLE_MIN + STRIP_AT_MIN + 1 for cycle in range(ADVICE_ROUNDS))]
    delay_s = statistics.median(
        _advice_delay_s(twin, broker, made_up_rows(start_s, range(*minutes)))
        for minutes in pairwise(edges)
    )
    default = ", the default" * (reorder_s == ServiceConfig().reorder_s)
    return Row(
        work="Last sample to stored advice, 12 reactors starting to strip at once, with "
        f"`reorder_s` {reorder_s:g}{default}",
        measured=f"{delay_s:.2f} s, through the broker",
        baseline=f"The wait for older samples: {reorder_s:g} s",
        result=f"{delay_s - reorder_s:.2f} s more",
        aims={"under 1 s": delay_s < 1},
    )


def _default_advice_row(folder: Path) -> Row:
    start_s, reorder_s = time.time() // 60 * 60 - 60 * NOW_MIN, ServiceConfig().reorder_s
    with Mosquitto(folder, extra="max_queued_messages 0") as broker, Influx(folder) as influx:
        config = config_text(reorder_s, rig.mqtt_table(broker), rig.influx_table(influx, "v1"))
        with rig.Twin(folder, config) as twin:
            return _advice_row(twin, broker, start_s, reorder_s)


def _live_rows(folder: Path) -> list[Row]:
    start_s = time.time() // 60 * 60 - 60 * NOW_MIN
    with Mosquitto(folder, extra="max_queued_messages 0") as broker, Influx(folder) as influx:
        config = config_text(REORDER_S, rig.mqtt_table(broker), rig.influx_table(influx, "v1"))
        with rig.Twin(folder, config) as twin:
            advice = _advice_row(twin, broker, start_s, REORDER_S)
            minute = (ADVICE_ROUNDS - 1) * CYCLE_MIN + STRIP_AT_MIN + 1
            broker.publish(rig.messages(made_up_rows(start_s, range(minute, NOW_MIN + 1))))
            twin.wait_until_done(start_s + 60 * NOW_MIN)
            latest = made_up_rows(start_s, range(NOW_MIN, NOW_MIN + 1))
            intake = _intake(twin, broker, latest)
        plain_share = _plain_cpu_share(broker, latest, folder)
    rate, taken, behind_s, share = intake
    return [
        Row(
            work=f"Live intake over MQTT (QoS 1, JSON), 12 reactors, for {FLOOD_S} s",
            measured=f"{rate:,.0f} samples/s on {share:.0%} of a core, models included",
            baseline=f"A paho client that only inserts into SQLite: {plain_share:.0%} of a core",
            result=f"{taken:,} of {RATE_PER_S * FLOOD_S:,} journalled before being acknowledged; "
            f"the last one {behind_s:.2f} s after it was sent",
            aims={
                "every sample journalled": taken == RATE_PER_S * FLOOD_S,
                f"{RATE_PER_S:,} samples/s": rate >= 0.98 * RATE_PER_S,
                "the last one in under 1 s": behind_s < 1,
            },
        ),
        advice,
    ]


def _intake(twin: rig.Twin, broker: Mosquitto, latest: Rows) -> tuple[float, int, float, float]:
    """The rate sent, the number journalled, how late the last one was, and the share of a core."""
    with twin.store() as store:
        before, cpu_s = store.journal.samples_after(0), _cpu_s(twin.pid)
        took_s, sent_s = _flood(broker, latest), time.time()
        taken = 0
        while taken < RATE_PER_S * FLOOD_S and time.time() < sent_s + 60:
            taken, behind_s = store.journal.samples_after(0) - before, time.time() - sent_s
            time.sleep(0.02)
    share = (_cpu_s(twin.pid) - cpu_s) / (took_s + behind_s)
    return RATE_PER_S * FLOOD_S / took_s, taken, behind_s, share


def measure() -> list[Row]:
    """Needs Linux, mosquitto and influxd."""
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        return [*_live_rows(Path(first)), _default_advice_row(Path(second))]
