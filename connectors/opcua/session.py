"""Opening one OPC UA session securely, and saying why when that fails."""

import contextlib
import logging
from collections.abc import AsyncIterator, Iterator
from datetime import UTC, datetime
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from connectors.credentials import secret
from connectors.errors import InputError
from connectors.opcua.certificates import Identity, leaf_certificate, summary, trusted_certificates
from connectors.opcua.client import APPLICATION_URI, Ticket, TidyClient
from connectors.opcua.settings import OpcUaSettings
from connectors.reconnect import LinkError, stop_if_cancelled

# It logs a traceback for each failure that we handle and report in one line ourselves.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL)

POLICIES = (  # strongest first; those built on SHA-1 are left out
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
MODES = {
    "sign-and-encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
DISCOVERY = "discovery"  # as Ignition and Eclipse Milo name it
CLOSING_TRIES = 3  # a server may hang up on a session that it has forgotten
LOGIN_REFUSALS = ("BadUser", "BadIdentityToken")
CERTIFICATE_REFUSALS = ("BadCertificate", "BadSecurityChecksFailed")


class _LoginRefused(LinkError):
    """The right server was reached, so no other address is worth a try."""


class Connector:
    """Makes a fresh client for every connection, so that nothing stale survives an outage."""

    def __init__(self, settings: OpcUaSettings) -> None:
        self.settings = settings
        self._left_open: list[list[Ticket]] = [[] for _ in settings.endpoint]  # by server
        self._password = secret(settings.password_env, "password_env")
        key_password = secret(settings.private_key_password_env, "private_key_password_env")
        self._identity = self._user = None
        if settings.certificate and settings.private_key:
            self._identity = Identity.load(settings.certificate, settings.private_key, key_password)
        elif settings.security != "none":
            raise InputError(
                f"{settings.label}: a secure connection needs certificate and private_key; make "
                'them with `nereda-twin certificate`, or ask for security = "none"'
            )
        if settings.user_certificate and settings.user_private_key:
            self._user = Identity.load(settings.user_certificate, settings.user_private_key)

    @contextlib.asynccontextmanager
    async def session(self, server: int = 0, *, patience: float = 1.0) -> AsyncIterator[Client]:
        """A client that is logged in to one of the endpoints. Raises LinkError or OSError."""
        client = None
        try:
            client = await self._connect(server, patience * self.settings.timeout_s)
            stop_if_cancelled()
            yield client
        except ua.UaError as error:
            raise LinkError(f"the server answered: {error}") from error
        finally:
            if client:
                await self._leave(server, client)

    async def _connect(self, server: int, timeout_s: float) -> TidyClient:
        settings, failures = self.settings, list[Exception]()
        endpoint, discovery = settings.endpoint[server], settings.discovery_url[server : server + 1]
        offered = await discover(endpoint, timeout_s, *discovery)
        await self._close_left_open(server, offered, timeout_s)
        for url in _session_urls(endpoint, offered, MODES[settings.security]):
            client = TidyClient(url, timeout_s)
            try:
                with self._refusals_explained():
                    self._secure(client, offered)
                    await client.connect()
                return client
            except BaseException as error:
                await self._leave(server, client)
                if not isinstance(error, Exception) or isinstance(error, _LoginRefused):
                    raise
                failures.append(error)
        raise failures[0]

    async def _close_left_open(
        self, server: int, offered: list[ua.EndpointDescription], timeout_s: float
    ) -> None:
        """Before any new session, so that a flaky link never adds to what the twin occupies."""
        while self._left_open[server]:
            ticket = self._left_open[server].pop()
            client = TidyClient(ticket.url, timeout_s)
            try:
                self._secure(client, offered)
                await client.enter(ticket)
            except (ua.UaStatusCodeError, AssertionError, ConnectionRefusedError):
                client.ticket = None  # the server has ended it, or will not let us back in
            finally:
                await self._leave(server, client)

    async def _leave(self, server: int, client: TidyClient) -> None:
        try:
            await client.leave()
        finally:
            if client.ticket and client.ticket.tries < CLOSING_TRIES:
                self._left_open[server].append(client.ticket)

    def _secure(self, client: Client, endpoints: list[ua.EndpointDescription]) -> None:
        if self.settings.username:
            client.set_user(self.settings.username)
            client.set_password(self._password)
        if self._user:
            client.user_certificate, client.user_private_key = (
                self._user.certificate,
                self._user.key,
            )
        mode = MODES[self.settings.security]
        offered = {e.SecurityPolicyUri: e for e in endpoints if e.SecurityMode == mode}
        policy = next((policy for policy in POLICIES if policy.URI in offered), None)
        if self.settings.security == "none" and offered:
            return
        if policy is None or self._identity is None:
            raise LinkError(_not_offered(self.settings.security, endpoints))
        theirs = leaf_certificate(offered[policy.URI].ServerCertificate or b"")
        self._check_trust(theirs, client.server_url.geturl())
        client.application_uri = self._identity.uri or APPLICATION_URI
        ours = self._identity
        client.security_policy = policy(theirs, ours.certificate, ours.key, mode)
        client.uaclient.set_security(client.security_policy)

    def _check_trust(self, theirs: x509.Certificate, url: str) -> None:
        try:  # read each time, so that a replaced certificate can be trusted without a restart
            trusted = trusted_certificates(self.settings.server_certificate)
        except InputError as error:
            raise LinkError(f"the server's certificate is not trusted: {error}") from None
        if theirs not in trusted:
            raise LinkError(
                f"the server's certificate ({summary(theirs)}) is not trusted; if that is the "
                f"right one, save it with `nereda-twin certificate --server "
                f"{url}` and name it in server_certificate"
            )
        if not theirs.not_valid_before_utc <= datetime.now(UTC) <= theirs.not_valid_after_utc:
            raise LinkError(
                f"the server's certificate ({summary(theirs)}) has expired or is not yet valid; "
                "renew it, or correct this machine's clock"
            )

    @contextlib.contextmanager
    def _refusals_explained(self) -> Iterator[None]:
        try:
            yield
        except ua.UaStatusCodeError as error:
            name = ua.StatusCode(error.code).name
            if name.startswith(LOGIN_REFUSALS):
                raise _LoginRefused(f"login refused ({name}): {self._login_remedy()}") from None
            if name.startswith(CERTIFICATE_REFUSALS):
                raise self._distrusted(name) from None
            raise
        except AssertionError:  # how the library takes a fault in answer to opening the channel
            raise self._distrusted("secure channel refused") from None

    def _distrusted(self, detail: str) -> LinkError:
        if self._identity is None:
            return LinkError(f"the server wants a secure connection ({detail}); change security")
        return LinkError(
            f"the server does not trust our certificate ({detail}); have its administrator "
            f"trust {summary(self._identity.certificate)}"
        )

    def _login_remedy(self) -> str:
        if self.settings.username:
            return "wrong user name or password; check username and password_env"
        if self._user:
            return "the server does not accept user_certificate; have it trusted there"
        return "the server wants a user; add username and password_env, or user_certificate"


async def fetch_server_certificate(endpoint: str, timeout_s: float) -> x509.Certificate:
    """What the server presents, unverified."""
    for offered in await discover(endpoint, timeout_s):
        if offered.ServerCertificate:
            return leaf_certificate(offered.ServerCertificate)
    raise LinkError("the server has no certificate")


async def discover(
    endpoint: str, timeout_s: float, discovery_url: str | None = None
) -> list[ua.EndpointDescription]:
    """What the server offers. One that allows only secure channels tells this at another URL."""
    usual = [endpoint, f"{endpoint.rstrip('/')}/{DISCOVERY}"]
    for url in [discovery_url] if discovery_url else usual:
        client = TidyClient(url, timeout_s)
        try:
            return list(await client.connect_and_get_server_endpoints())
        except (ua.UaError, AssertionError, ConnectionError) as error:
            if isinstance(error, ConnectionRefusedError):
                raise
            client.disconnect_socket()
    raise LinkError(
        "the server does not list its endpoints at this address; give the address at which it "
        "does as discovery_url"
    )


def _session_urls(
    endpoint: str, offered: list[ua.EndpointDescription], mode: ua.MessageSecurityMode
) -> list[str]:
    """The configured address, and the server's own word for it.

    The host always stays ours: a server often gives a name that holds only in its own network.
    """
    ours, urls = urlsplit(endpoint), [endpoint]
    host = ours.netloc.rpartition(":")[0]
    for url in (e.EndpointUrl or "" for e in offered if e.SecurityMode == mode):
        with contextlib.suppress(ValueError):
            theirs = urlsplit(url)
            if (theirs.port, theirs.path.rstrip("/")) != (ours.port, ours.path.rstrip("/")):
                urls.append(f"opc.tcp://{host}:{theirs.port or ours.port}{theirs.path}")
    if ours.path.rstrip("/").endswith(DISCOVERY):
        return [*urls[1:2], endpoint]
    return urls[:2]


def _not_offered(security: str, endpoints: list[ua.EndpointDescription]) -> str:
    names = {mode: name for name, mode in MODES.items()}
    offers = {
        f"{names.get(e.SecurityMode)} ({str(e.SecurityPolicyUri).rpartition('#')[2]})"
        for e in endpoints
    }
    return (
        f'the server offers no usable endpoint for security = "{security}", only: '
        f"{', '.join(sorted(offers))}; change the server or that key"
    )
