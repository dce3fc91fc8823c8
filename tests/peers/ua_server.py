"""The asyncua side of `tests.servers.UaServer`: one JSON request per line, a dot for each."""

import asyncio
import json
import os
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.structures104 import new_struct, new_struct_field
from asyncua.server.history import HistoryDict, UaNodeAlreadyHistorizedError


async def add_structures(server, folder, index):
    """`Tank` holds a text, a structure, an array and an optional field that is left out."""
    kinds, field = ua.VariantType, new_struct_field
    probe, _ = await new_struct(
        server, index, "Probe", [field("Fault", kinds.Boolean), field("PV", kinds.Float)]
    )
    members = [
        field("Name", kinds.String),
        field("Spare", kinds.Int16, optional=True),
        field("NO3", probe),
        field("Levels", kinds.Double, array=True),
    ]
    tank, _ = await new_struct(server, index, "Tank", members)
    await server.load_data_type_definitions()
    value = ua.Tank(Name="R1", Spare=None, NO3=ua.Probe(False, 3.25), Levels=[6.5, 7.0])
    variant = ua.Variant(value, kinds.ExtensionObject)
    await folder.add_variable(ua.NodeId("Tank", index), "Tank", variant, datatype=tank.nodeid)


async def serve(setup, answers):
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{setup['port']}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    history = HistoryDict(max_history_data_response_size=setup.get("page", 10_000))
    server.iserver.history_manager.set_storage(history)
    for number in range(setup.get("spacers", 0)):
        spacer = await server.register_namespace(f"urn:spacer:{number}")
        for name in setup["nodes"]:
            await server.nodes.objects.add_variable(ua.NodeId(name, spacer), name, -999.0)
    index = await server.register_namespace(setup["uri"])
    folder = await server.nodes.objects.add_folder(ua.NodeId("Plant", index), "Plant")

    if setup.get("structures"):
        await add_structures(server, folder, index)
    read_history, released = history.read_node_history, asyncio.Event()
    released.set()

    async def when_released(*arguments):
        await released.wait()
        return await read_history(*arguments)

    history.read_node_history = when_released

    async def obey(request):
        if "hold_history" in request:
            (released.clear if request["hold_history"] else released.set)()
        if "level" in request:
            level = ua.DataValue(ua.Variant(request["level"], ua.VariantType.Byte))
            await server.write_attribute_value(ua.NodeId(ua.ObjectIds.Server_ServiceLevel), level)
        for name in request.get("remove", []):
            await server.delete_nodes([server.get_node(ua.NodeId(name, index))])
        for name, value in request.get("nodes", {}).items():
            node = await folder.add_variable(ua.NodeId(name, index), name, value)
            if setup.get("history"):
                # Only marked nodes have a history. `historize_node_data_change` would mark them,
                # but also record each write a second time, and later.
                await node.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(True))
                for level in (ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel):
                    await node.set_attr_bit(level, ua.AccessLevel.HistoryRead)
                with suppress(UaNodeAlreadyHistorizedError):
                    await history.new_historized_node(node.nodeid, None)
        for name, value, time_s, status in request.get("rows", []):
            stamp = None if time_s is None else datetime.fromtimestamp(time_s, UTC)
            data = ua.DataValue(ua.Variant(value), ua.StatusCode(status), SourceTimestamp=stamp)
            await server.write_attribute_value(ua.NodeId(name, index), data)
            if setup.get("history"):
                await history.save_node_value(ua.NodeId(name, index), data)
        if request.get("drop"):
            service = server.iserver.subscription_service
            await service.delete_subscriptions(list(service.subscriptions))

    await obey(setup)
    async with server:
        while line := await asyncio.to_thread(sys.stdin.readline):
            await obey(json.loads(line))
            os.write(answers, b".")


if __name__ == "__main__":
    asyncio.run(serve(json.loads(Path("setup.json").read_text()), int(sys.argv[1])))
