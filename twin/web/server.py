"""Listening: the socket, HTTPS, and a shutdown that does not wait for open pages."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from connectors.errors import InputError
from twin.config.web import WebConfig

MAX_CONNECTIONS = 1000
SHUTDOWN_TIMEOUT_S = 5


class WebServer(uvicorn.Server):
    """Takes its port at once, so that a port in use is reported before anything else starts.

    Signals are left to the caller: `await serve()` runs until `stop()`.
    """

    def __init__(self, app: FastAPI, web: WebConfig) -> None:
        check_certificate(web)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=SHUTDOWN_TIMEOUT_S,
            ssl_certfile=web.certificate,
            ssl_keyfile=web.private_key,
        )
        config.load()
        super().__init__(config)
        self._app = app
        self._socket = _listen(web)
        self.port: int = self._socket.getsockname()[1]
        host = f"[{web.host}]" if ":" in web.host else web.host
        self.url = f"{'https' if web.certificate else 'http'}://{host}:{self.port}/"

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        """Answer requests until `stop()`."""
        with self._socket:
            await super().serve([self._socket])

    def stop(self) -> None:
        """End the event streams and stop. Safe from any thread or signal handler."""
        self._app.state.closing = True
        self.should_exit = True

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Uvicorn would take the signals from the service."""
        yield


def check_certificate(web: WebConfig) -> None:
    """InputError if HTTPS is asked for and cannot be served. An encrypted key is refused."""
    if web.certificate is None:
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(web.certificate, web.private_key, password="no prompt")
    except OSError as error:
        raise InputError(
            f"web.certificate, web.private_key: {error.strerror}; give a PEM certificate "
            "and its unencrypted key"
        ) from None


def _listen(web: WebConfig) -> socket.socket:
    family = socket.AF_INET6 if ":" in web.host else socket.AF_INET
    try:
        return socket.create_server((web.host, web.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {web.host}, port {web.port}: {cause}; choose another with "
            "--port or in [web]"
        ) from None
