"""A client that can close a session which an earlier, broken connection left on the server.

A server keeps such a session, with its subscription, until it times out (OPC 10000-4, §5.7.2).
A controller has room for only a few of each, and the plant's own clients need them.
"""

import asyncio
from dataclasses import dataclass
from typing import Any

from asyncua import Client, ua
from asyncua.client.ua_session import SessionState

APPLICATION_URI = "urn:nereda-twin"
MAX_MESSAGE_BYTES = 64_000_000
MIN_SESSION_S = 30.0  # short, because a killed twin cannot close its session
GOODBYE_S = 1.0


def lifetime_s(timeout_s: float) -> float:
    """How long a server is asked to keep a session or a subscription without hearing from us."""
    return max(MIN_SESSION_S, 3 * timeout_s)


@dataclass(slots=True)
class Ticket:
    """What it takes to enter a session again over another connection."""

    url: str
    token: ua.NodeId
    nonce: bytes | None
    logins: list[ua.UserTokenPolicy]
    tries: int = 0


class TidyClient(Client):  # type: ignore[misc]
    """`ticket` is that of its session, until the server has confirmed the session's end."""

    _server_nonce: bytes | None
    _policy_ids: list[ua.UserTokenPolicy]

    def __init__(self, url: str, timeout_s: float) -> None:
        super().__init__(url, timeout=timeout_s, watchdog_intervall=timeout_s)
        self.name = self.description = "nereda-twin"
        self.application_uri = self.product_uri = APPLICATION_URI
        self.session_timeout = round(1000 * lifetime_s(timeout_s))
        self.max_messagesize = MAX_MESSAGE_BYTES
        self.ticket: Ticket | None = None

    async def activate_session(self, *arguments: Any, **keys: Any) -> ua.ActivateSessionResult:
        """The ticket is made first, because the server may act though its answer is lost."""
        token = self.uaclient.session.authentication_token
        url = self.server_url.geturl()
        self.ticket = ticket = self.ticket or Ticket(
            url, token, self._server_nonce, self._policy_ids
        )
        try:
            result = await super().activate_session(*arguments, **keys)
        except ua.UaStatusCodeError:
            self.ticket = None
            raise
        ticket.nonce = result.ServerNonce
        return result

    async def enter(self, ticket: Ticket) -> None:
        """Take up an earlier session in place of a new one (OPC 10000-4, §6.7)."""
        self.ticket = ticket
        await self.connect_sessionless()
        ticket.tries += 1
        self.uaclient.session.restore_authentication_token(ticket.token)
        self._server_nonce, self._policy_ids = ticket.nonce, ticket.logins
        await self._activate_with_credentials()

    async def leave(self) -> None:
        """Close the session and its subscriptions, if the server answers soon, and hang up."""
        # In a task of its own: the library swallows cancellations while it closes.
        goodbye = asyncio.create_task(self._say_goodbye())
        try:
            await asyncio.wait([goodbye], timeout=GOODBYE_S)
        finally:
            self.disconnect_socket()

    async def _say_goodbye(self) -> None:
        was_active = self.uaclient.session.state is SessionState.ACTIVATED
        try:
            await self.close_session()  # over a closed connection it does nothing, in silence
            if was_active and self.uaclient.protocol and not self.uaclient.protocol.is_closed:
                self.ticket = None
        except Exception:  # the ticket stays
            return
        finally:
            await self.disconnect()
