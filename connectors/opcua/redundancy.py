"""Which of a redundant set of servers to read, by ServiceLevel (OPC 10000-4, §6.6.2.4.2)."""

import asyncio

from asyncua import Client, ua

from connectors.opcua.nodes import read_values, status_code
from connectors.opcua.session import Connector
from connectors.reconnect import LinkError

MAINTENANCE, NO_DATA, HEALTHY, BEST = 0, 1, 200, 255
UNREACHABLE = -1


async def service_level(client: Client) -> int:
    """A server that does not tell is taken to be healthy."""
    (data,) = await read_values(client, [ua.NodeId(ua.ObjectIds.Server_ServiceLevel)])
    level = data.Value.Value if data.Value and not status_code(data) >> 30 else None
    return level if isinstance(level, int) else BEST


class Redundancy:
    """Chooses a server, and says when to leave it."""

    def __init__(self, connector: Connector) -> None:
        self._connector, self._endpoints = connector, connector.settings.endpoint
        self.server = 0
        # Some servers that stand alone never fill the level in, and show 0 for good.
        self._level_is_used = len(self._endpoints) > 1

    async def choose(self) -> int:
        """The server with the highest level. Among equals, the one that was read last."""
        servers = range(len(self._endpoints))
        if len(servers) > 1:
            levels = await asyncio.gather(*map(self.level_of, servers))
            self.server = max(servers, key=lambda n: (levels[n], n == self.server))
        return self.server

    async def level_of(self, server: int) -> int:
        """From a short session of its own."""
        try:
            async with self._connector.session(server) as client:
                return await service_level(client)
        except Exception:
            return UNREACHABLE

    def judge(self, level: int) -> str:
        """A warning, or nothing. Raises LinkError if this server's values mean nothing."""
        self._level_is_used |= level > MAINTENANCE
        words = f"{self._name()} reports ServiceLevel {level}"
        if level <= NO_DATA and self._level_is_used:
            remedy = (
                "check the servers" if len(self._endpoints) > 1 else "add its partner to endpoint"
            )
            raise LinkError(f"{words}, so it is a standby or out of service; {remedy}")
        return (
            "" if level >= HEALTHY else f"{words}, and a healthy server reports {HEALTHY} or more"
        )

    async def has_better(self, level: int) -> bool:
        """Whether a partner is in better health than this."""
        others = (n for n in range(len(self._endpoints)) if n != self.server)
        return max(await asyncio.gather(*map(self.level_of, others)), default=level) > level

    def _name(self) -> str:
        return self._endpoints[self.server] if len(self._endpoints) > 1 else "the server"
