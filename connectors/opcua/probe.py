"""Trying an OPC UA source once, as when commissioning."""

import asyncio
import time
from dataclasses import replace
from datetime import datetime

from asyncua import Client, ua

from connectors.clock import HOST_CLOCK, TOLERANCE_S, clock_words
from connectors.inbox import Inbox, Reading
from connectors.live import Probe
from connectors.opcua.nodes import (
    GONE,
    Place,
    Resolver,
    locate,
    read_values,
    reading_of,
    seconds,
    status_code,
)
from connectors.opcua.redundancy import UNREACHABLE, Redundancy, service_level
from connectors.opcua.session import Connector
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.structures import Layouts
from connectors.opcua.subscription import missing_node
from connectors.reconnect import LinkError, describe
from connectors.stamps import FROZEN_S

TICK_S = 0.2
WATCH_S = FROZEN_S + 1  # stamps that are on time are watched only until a frozen one would show


async def probe(connector: Connector, intake: Inbox, timeout_s: float, watch_s: float) -> Probe:
    """Each tag's value, and what is wrong with the server and its clock."""
    redundancy = Redundancy(connector)
    try:
        server = await redundancy.choose()
        async with asyncio.timeout(timeout_s) as limit, connector.session(server) as client:
            limit.reschedule(None)  # from here on each request has its own limit
            places = await _places(client, intake)
            warnings = await _warnings(client, connector.settings, redundancy)
            offsets_s = await _watch(client, places, intake, watch_s)
    except Exception as error:
        return Probe(error=describe(error))
    return replace(intake.as_probe(), offsets_s=offsets_s, warnings=warnings)


async def _places(client: Client, intake: Inbox) -> dict[str, Place]:
    namespaces, places = await client.get_namespace_array(), {}
    resolver, layouts = Resolver(), Layouts(client)
    for tag in intake.wanted.tags:
        try:
            places[tag] = await locate(client, resolver.places(tag, namespaces), layouts)
        except LookupError as error:
            intake.problems[tag] = str(error)
    return places


async def _warnings(client: Client, settings: OpcUaSettings, redundancy: Redundancy) -> list[str]:
    try:
        warnings = [redundancy.judge(await service_level(client))]
    except LinkError as error:
        warnings = [str(error)]
    for server, endpoint in enumerate(settings.endpoint):
        if server != redundancy.server and await redundancy.level_of(server) == UNREACHABLE:
            warnings.append(f"its partner {endpoint} cannot be reached")
    (data,) = await read_values(client, [ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)])
    told = data.Value.Value if data.Value else None
    if isinstance(told, datetime) and settings.timestamps == "checked":
        offset_s = (seconds(told) or HOST_CLOCK.now_s()) - HOST_CLOCK.now_s()
        if abs(offset_s) > TOLERANCE_S:
            warnings.append(f"the server's clock is {clock_words(offset_s)}; set it")
    return [warning for warning in warnings if warning]


async def _watch(
    client: Client, places: dict[str, Place], intake: Inbox, wait_s: float
) -> dict[str, float]:
    """Read until a stamp has moved in each group. Gives how far ahead the telling stamps are."""
    began, last, offsets_s = time.monotonic(), dict[str, Reading](), dict[str, float]()
    unseen = {intake.wanted.groups.get(tag) for tag in places}
    while True:
        values = await read_values(client, [place.node for place in places.values()])
        on_time = set()
        for (tag, place), data in zip(places.items(), values, strict=True):
            if status_code(data) in GONE:
                intake.problems[tag] = missing_node(status_code(data))
                on_time.add(intake.wanted.groups.get(tag))
                continue
            reading = reading_of(tag, place, data, intake.clock(tag))
            moved = tag in last and last[tag].stamp_s != reading.stamp_s
            if tag not in last or moved or not reading.repeats(last[tag]):
                intake.change(reading)
            last[tag], own_s = reading, intake.own_stamp(reading)
            offset_s = own_s - HOST_CLOCK.now_s() if own_s else 0.0
            if moved or offset_s > TOLERANCE_S:  # an old stamp may be that of a steady value
                offsets_s[tag] = offset_s
                unseen.discard(intake.wanted.groups.get(tag))
            elif offset_s > -TOLERANCE_S:
                on_time.add(intake.wanted.groups.get(tag))
        limit_s = wait_s if unseen - on_time else min(wait_s, WATCH_S)
        if not unseen or time.monotonic() - began > limit_s:
            return offsets_s
        await asyncio.sleep(TICK_S)
