"""The virtual plant's OPC UA server and MQTT client. Both stay on loopback."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from asyncua import Server, ua

from connectors.errors import InputError
from connectors.mqtt.link import Broker, Link, passing_client_id
from connectors.mqtt.settings import BrokerSettings
from connectors.reconnect import LinkError, describe
from connectors.samples import SampleBlock
from twin.config.signals import PHASE
from twin.simulation.virtual_plant.plant import NAMESPACE, TAG_PREFIX, VirtualPlant

HOST = "127.0.0.1"
Publish = Callable[[SampleBlock], Awaitable[None]]
_KEEP_ALIVE_S = 300.0  # nothing is sent while the kernels compile, at first start
_IN_FLIGHT = 1000  # messages that the broker has yet to confirm


def opcua_endpoint(port: int) -> str:
    """Where `opcua_outlet` listens."""
    return f"opc.tcp://{HOST}:{port}"


@asynccontextmanager
async def opcua_outlet(plant: VirtualPlant, port: int) -> AsyncIterator[Publish]:
    """A read-only server without security. A node is Bad until its first sample is published."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    server = Server()
    await server.init()
    server.set_endpoint(opcua_endpoint(port))
    server.set_server_name("Simulated plant")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    namespace = await server.register_namespace(NAMESPACE)
    start_s = min(reactor.time_s for reactor in plant.reactors.values())

    async def write(tag: str, value: float | str | None, time_s: float) -> None:
        code = ua.StatusCodes.BadWaitingForInitialData if value is None else ua.StatusCodes.Good
        stamp = datetime.fromtimestamp(time_s, UTC)
        data = ua.DataValue(ua.Variant(value), ua.StatusCode(code), SourceTimestamp=stamp)
        await server.write_attribute_value(ua.NodeId(tag, namespace), data)

    async def publish(block: SampleBlock) -> None:
        for sample in block:
            await write(sample.tag, sample.value, sample.time_s)

    for tag in (tag for reactor in plant.reactors.values() for tag in reactor.tags):
        blank = "" if tag.endswith(PHASE) else 0.0
        await server.nodes.objects.add_variable(ua.NodeId(tag, namespace), tag, blank)
        await write(tag, None, start_s)
    try:
        await server.start()
    except OSError as error:
        raise InputError(f"cannot listen on port {port} ({error.strerror}); use another") from None
    try:
        yield publish
    finally:
        await server.stop()


@asynccontextmanager
async def broker_link(port: int) -> AsyncIterator[Link]:
    """A connection to the broker that runs on this machine."""
    settings = BrokerSettings(host=HOST, port=port, timeout_s=_KEEP_ALIVE_S)
    connection = Broker(settings).connect(passing_client_id())
    try:
        async with connection as link:
            yield link
    except (OSError, LinkError) as error:
        raise InputError(
            f"MQTT broker at {HOST}:{port}: {describe(error)}; if none runs, start one"
        ) from None


@asynccontextmanager
async def mqtt_outlet(port: int) -> AsyncIterator[Publish]:
    """One topic per tag, each value with its time. Publishing waits for the broker."""
    async with broker_link(port) as link:

        async def publish(block: SampleBlock) -> None:
            for number, sample in enumerate(block, 1):
                stamp = datetime.fromtimestamp(sample.time_s, UTC).isoformat()
                payload = json.dumps({"time": stamp, "value": sample.value})
                sent = link.client.publish(TAG_PREFIX["mqtt"] + sample.tag, payload, qos=1)
                if number % _IN_FLIGHT == 0 or number == len(block):
                    await link.take(0)  # raises once the connection has failed
                    while not sent.is_published():
                        await asyncio.sleep(0.005)
                        await link.take(0)

        yield publish
