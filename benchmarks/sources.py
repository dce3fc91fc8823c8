"""What a sample costs to receive, beside the bare client library doing nothing with it.

Judged by this process's CPU time: the servers and the sender have processes of their own.
"""

import asyncio
import importlib
import json
import tempfile
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from multiprocessing import get_context
from typing import Any

import paho.mqtt.client as paho
from asyncua import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.timing import Row
from connectors.live import Source, Wanted
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.source import MqttSource
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.source import OpcUaSource
from connectors.samples import Sample

AIM_PER_S = 5000
NAMES = [f"R{reactor}.S{signal}" for reactor in range(12) for signal in range(10)]
SAMPLES = 24_000
START_S = 1_510_000_000.0
PATIENCE_S = 600
Send = Callable[[], None]
servers: Any = importlib.import_module("tests.servers")  # untyped, so kept from the type checker


def measure() -> list[Row]:
    """One row per protocol."""
    with tempfile.TemporaryDirectory() as folder:
        return [_mqtt(folder), _opcua(folder)]


def _rows() -> list[tuple[str, float, float]]:
    return [(NAMES[i % len(NAMES)], i + 1.0, START_S + i) for i in range(SAMPLES)]


def _publish(port: int) -> None:
    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.connect(servers.HOST, port)
    client.loop_start()
    for name, value, time_s in _rows():
        moment = datetime.fromtimestamp(time_s, UTC).isoformat()
        sent = client.publish(name, json.dumps({"time": moment, "value": value}), qos=1)
    sent.wait_for_publish(PATIENCE_S)
    client.disconnect()


def _mqtt(folder: str) -> Row:
    with servers.Mosquitto(folder, extra="max_queued_messages 1000000") as broker:

        def send() -> None:
            sender = get_context("spawn").Process(target=_publish, args=(broker.port,))
            sender.start()
            sender.join()

        bare_s = _bare_paho_s(broker.port, send)
        settings = MqttSettings(kind="mqtt", host=servers.HOST, port=broker.port)
        ours_s = asyncio.run(_ours_s(MqttSource(settings, Wanted(tags=frozenset(NAMES))), send))
    return _row("MQTT at QoS 1 from mosquitto", ours_s, "paho parsing JSON and time", bare_s)


def _opcua(folder: str) -> Row:
    with servers.UaServer(folder, dict.fromkeys(NAMES, 0.0)) as server:
        rows = _rows()

        def send() -> None:
            for at in range(0, SAMPLES, AIM_PER_S):
                server.write(rows[at : at + AIM_PER_S])

        settings = OpcUaSettings(kind="opcua", endpoint=server.endpoint, security="none")
        source = OpcUaSource(settings, Wanted(tags=frozenset(map(server.tag, NAMES))))
        ours_s = asyncio.run(_ours_s(source, send))
        server.write((name, 0.0, None) for name in NAMES)
        bare_s = asyncio.run(_bare_asyncua_s(server.endpoint, send))
    return _row("OPC UA from node-opcua", ours_s, "an asyncua subscription handler", bare_s)


async def _cpu_s(send: Send, received: set[Any]) -> float:
    """CPU time until every value sent is in `received`."""
    began_s = time.process_time()
    async with asyncio.timeout(PATIENCE_S):
        await asyncio.to_thread(send)
        while len(received) - (0.0 in received) < SAMPLES:
            await asyncio.sleep(0.05)
    return time.process_time() - began_s


async def _ours_s(source: Source, send: Send) -> float:
    received: set[float | str | None] = set()

    async def deliver(samples: list[Sample]) -> None:
        received.update(sample.value for sample in samples)

    running = asyncio.create_task(source.run(deliver))
    try:
        async with asyncio.timeout(PATIENCE_S):
            while source.status().state != "connected":
                await asyncio.sleep(0.05)
        return await _cpu_s(send, received)
    finally:
        running.cancel()
        await asyncio.wait([running])


async def _bare_asyncua_s(endpoint: str, send: Send) -> float:
    received: set[float] = set()

    class Handler:
        def datachange_notification(self, _node: object, value: float, _data: object) -> None:
            received.add(value)

    async with Client(endpoint, timeout=60, watchdog_intervall=60) as client:
        index = await client.get_namespace_index(servers.UaServer.uri)
        nodes = [client.get_node(f"ns={index};s={name}") for name in NAMES]
        subscription = await client.create_subscription(100, Handler())
        await subscription.subscribe_data_change(nodes, queuesize=5000, sampling_interval=0)
        return await _cpu_s(send, received)


def _bare_paho_s(port: int, send: Send) -> float:
    received: set[float] = set()
    subscribed = threading.Event()

    def on_message(_client: object, _data: object, message: paho.MQTTMessage) -> None:
        document = json.loads(message.payload)
        datetime.fromisoformat(document["time"]).timestamp()
        received.add(document["value"])

    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.on_message, client.on_subscribe = on_message, lambda *_: subscribed.set()
    client.connect(servers.HOST, port)
    client.subscribe("#", 1)
    client.loop_start()
    try:
        subscribed.wait(PATIENCE_S)
        return asyncio.run(_cpu_s(send, received))
    finally:
        client.disconnect()
        client.loop_stop()


def _row(what: str, ours_s: float, baseline: str, bare_s: float) -> Row:
    return Row(
        work=f"Receive, check and sort {SAMPLES:,} samples of {len(NAMES)} tags: {what}",
        measured=f"{SAMPLES / ours_s:,.0f} samples per CPU second",
        baseline=f"{baseline}: {SAMPLES / bare_s:,.0f}",
        result=f"{bare_s / ours_s:.2f} × its rate; every sample arrived in both",
        aims={f"{AIM_PER_S:,} samples per CPU second": SAMPLES / ours_s >= AIM_PER_S},
    )
