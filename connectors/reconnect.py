"""Staying connected for years."""

import asyncio
import logging
import os
import random
import socket
import ssl
import time
from collections.abc import Awaitable, Callable

from connectors.inbox import Inbox

log = logging.getLogger(__name__)

FIRST_PAUSE_S = 0.1
STEADY_S = 30.0  # a connection that lasted this long starts the back-off afresh


class LinkError(Exception):
    """Why a connection failed, with the remedy if there is one."""


def describe(error: BaseException) -> str:
    """A network failure in an operator's words."""
    if isinstance(error, LinkError):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check ca_file and host"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); check the port and the certificates"
    if isinstance(error, TimeoutError):
        return "no answer in time; check the server and the network"
    if isinstance(error, socket.gaierror):
        return "its name is not known; check the address"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; check the address and that the server runs"
    if isinstance(error, OSError):
        return f"connection lost ({os.strerror(error.errno) if error.errno else error})"
    return f"{type(error).__name__}: {error}"


async def keep_connected(
    name: str, session: Callable[[], Awaitable[None]], lost: Callable[[str], None], max_s: float
) -> None:
    """Run one session after another until cancelled, telling `lost` why each ended."""
    pause_s, told = FIRST_PAUSE_S, None
    while True:
        began = time.monotonic()
        try:
            await session()
        except Exception as error:
            stop_if_cancelled()
            if time.monotonic() - began > STEADY_S:
                pause_s, told = FIRST_PAUSE_S, None
            problem = describe(error)
            if problem != told:
                log.warning("%s: %s", name, problem)
                log.debug("%s: in detail", name, exc_info=True)
            lost(told := problem)
        await asyncio.sleep(min(pause_s, max_s) * random.uniform(0.5, 1.0))
        pause_s = min(pause_s * 2, max_s)


async def keep_reading(intake: Inbox, session: Callable[[], Awaitable[None]]) -> None:
    """`keep_connected` for a source, whose status follows."""

    def lost(problem: str) -> None:
        intake.counters["disconnects"] += intake.connected
        intake.connected, intake.backfilling, intake.state = False, False, problem

    try:
        await keep_connected(intake.name, session, lost, intake.settings.reconnect_max_s)
    finally:
        lost("stopped")


def stop_if_cancelled() -> None:
    """Honour a cancellation that a library swallowed while it was tidying up."""
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError
