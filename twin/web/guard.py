"""What every request passes first: host name, origin, rate, login and size."""

import asyncio
import math
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from twin.config.web import WebConfig, is_loopback
from twin.web.limits import BODY_TIMEOUT_S, MAX_BODY_BYTES, Limits, RateLimit
from twin.web.login import Account, Accounts

SESSION_PATH = "/api/session"
_READING = ("GET", "HEAD")
_OPEN_PATHS = ("/", "/healthz", "/metrics", SESSION_PATH)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def client_of(request: Request) -> str:
    """The address that limits are counted against."""
    return request.client.host if request.client else ""


def require_allowance(limit: RateLimit, request: Request) -> None:
    """Refuse a client that has used up this limit."""
    if wait_s := math.ceil(limit.wait_s(client_of(request))):
        message = f"Too many attempts; try again in {wait_s} s."
        raise HTTPException(429, message, {"Retry-After": str(wait_s)})


class Guard:
    """ASGI middleware. It refuses by default, so a route added later is covered too."""

    def __init__(self, app: ASGIApp, web: WebConfig, accounts: Accounts, limits: Limits) -> None:
        self._app = app
        self._accounts = accounts
        self._limits = limits
        self._hosts = {host.lower() for host in (web.host, *web.allowed_hosts)}
        # A page that listens widely and lists no names is protected by its login instead.
        self._any_host = not web.is_local and not web.allowed_hosts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        send = _with_headers(send, static=scope["path"].startswith("/static/"))
        try:
            self._admit(request)
            if request.method not in _READING:
                receive = _replaying(await _body_of(request), receive)
        except ClientDisconnect:
            return None
        except HTTPException as refusal:
            answer = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            return await answer(scope, receive, send)
        return await self._app(scope, receive, send)

    def _admit(self, request: Request) -> None:
        changing = request.method not in _READING
        self._check_host(request)
        if changing:
            _check_origin(request)
        limit = self._limits.changes if changing else self._limits.reads
        require_allowance(limit, request)
        limit.spend(client_of(request))
        request.state.account = account = self._identify(request)
        path = request.scope["path"]
        if path == SESSION_PATH:
            return
        if changing and self._accounts.needed_to_change:
            if account is None:
                raise _login_needed(request, "Log in as an operator to change anything.")
            if account.role != "operator":
                raise HTTPException(403, "Log in as an operator. A viewer cannot change anything.")
        is_open = path in _OPEN_PATHS or path.startswith("/static/")
        if account is None and self._accounts.needed_to_read and not is_open:
            raise _login_needed(request, "Log in to see this plant.")

    def _check_host(self, request: Request) -> None:
        # Another site can point its own name at 127.0.0.1; the Host header gives that away.
        try:
            host = urlsplit("//" + request.headers.get("host", "")).hostname or ""
        except ValueError:
            host = ""
        if not (self._any_host or is_loopback(host) or host in self._hosts):
            raise HTTPException(421, "This host name is not served; add it to web.allowed_hosts.")

    def _identify(self, request: Request) -> Account | None:
        header = request.headers.get("authorization", "")
        if not (self._accounts.needed_to_change and header.lower().startswith("basic ")):
            return self._accounts.by_token(request.cookies.get(self._accounts.cookie, ""))
        require_allowance(self._limits.wrong_passwords, request)
        if account := self._accounts.by_basic_header(header):
            return account
        self._limits.wrong_passwords.spend(client_of(request))
        raise _login_needed(request, "Wrong name or password.")


def _login_needed(request: Request, message: str) -> HTTPException:
    # A Basic challenge would make a browser cover the page's own form with its dialog.
    from_browser = request.headers.get("user-agent", "").startswith("Mozilla/")
    challenge = f'{"Cookie" if from_browser else "Basic"} realm="nereda-twin"'
    return HTTPException(401, message, {"WWW-Authenticate": challenge})


def _check_origin(request: Request) -> None:
    headers = request.headers
    if site := headers.get("sec-fetch-site"):
        foreign = site not in ("same-origin", "none")
    elif origin := headers.get("origin"):
        foreign = origin.lower().partition("://")[2] != headers.get("host", "").lower()
    else:
        foreign = False  # not a browser
    if foreign:
        raise HTTPException(403, "A request from another site cannot change anything.")
    # No HTML form can send this type, and a foreign script would need a permission never given.
    kind = headers.get("content-type", "").partition(";")[0].strip().lower()
    if request.method == "POST" and kind != "application/json":
        raise HTTPException(415, "Send JSON, with the header Content-Type: application/json.")


async def _body_of(request: Request) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise HTTPException(413, f"A request holds at most {MAX_BODY_BYTES:,} bytes.")
    except TimeoutError:
        raise HTTPException(408, f"A request must arrive within {BODY_TIMEOUT_S:g} s.") from None
    return bytes(body)


def _replaying(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay


def _with_headers(send: Send, *, static: bool) -> Send:
    async def send_with_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            headers.update(_HEADERS)
            headers["Cache-Control"] = "no-cache" if static else "no-store"
        await send(message)

    return send_with_headers
