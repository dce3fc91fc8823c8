"""Advice on an OPC UA server of our own, which clients can only read."""

import asyncio
import logging
from datetime import UTC, datetime
from urllib.parse import urlsplit

from asyncua import Node, Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import SimpleRoleRuleset, User, UserRole

from connectors.errors import InputError
from connectors.live import Part
from connectors.offers import OfferBoard, Shown
from connectors.opcua.certificates import Identity, der, trusted_certificates
from connectors.opcua.client import APPLICATION_URI
from connectors.opcua.settings import OpcUaPublishSettings
from connectors.reconnect import LinkError, keep_connected

logging.getLogger("asyncua.server").setLevel(logging.CRITICAL)

RETRY_S = 10.0
_KIND = ua.SecurityPolicyType
POLICIES = {
    "sign-and-encrypt": [
        _KIND.Basic256Sha256_SignAndEncrypt,
        _KIND.Aes256Sha256RsaPss_SignAndEncrypt,
    ],
    "sign": [_KIND.Basic256Sha256_Sign, _KIND.Aes256Sha256RsaPss_Sign],
    "none": [_KIND.NoSecurity],
}
_CALL = ua.NodeId(ua.ObjectIds.CallRequest_Encoding_DefaultBinary)


class OpcUaPublisher(OfferBoard):
    """See `connectors.live.Publisher`."""

    def __init__(self, settings: OpcUaPublishSettings) -> None:
        super().__init__(f"its own OPC UA server at {settings.endpoint}")
        self._settings = settings
        self._identity = None
        if settings.certificate and settings.private_key:
            self._identity = Identity.load(settings.certificate, settings.private_key)
        elif settings.security != "none":
            raise InputError(
                "publish.opcua: a secure server needs certificate and private_key; make them "
                'with `nereda-twin certificate`, or ask for security = "none"'
            )
        try:
            trusted_certificates(settings.client_certificates)
        except InputError as error:
            raise InputError(f"publish.opcua.client_certificates: {error}") from None

    async def run(self) -> None:
        """Serve until cancelled."""
        await keep_connected(
            f"advice on {self._settings.endpoint}", self._serve, self._lost, RETRY_S
        )

    async def check(self) -> str | None:
        """Whether the endpoint is an address of this machine. A running twin may hold the port."""
        try:
            host = urlsplit(self._settings.endpoint).hostname
            (await asyncio.get_running_loop().create_server(asyncio.Protocol, host, 0)).close()
        except OSError:
            return "its endpoint is not an address of this machine; correct it"
        return None

    async def _serve(self) -> None:
        server = await self._server()
        tree = _Tree(server, await server.register_namespace(self._settings.namespace))
        try:
            await server.start()
        except OSError as error:
            raise LinkError(f"cannot listen ({error.strerror}); change its endpoint") from None
        try:
            while True:
                for shown in self._current():
                    await _show(tree, shown)
                await tree.show(("Test",), _sign(self._is_test))
                await tree.show(("Heartbeat",), _sign(self.heartbeat))
                self.problem = None
                await self._wait_for_news()
        finally:
            await server.stop()

    async def _server(self) -> Server:
        server = Server(user_manager=_Readers(self._settings))
        await server.init()
        server.set_endpoint(self._settings.endpoint)
        server.set_server_name("nereda-twin advice")
        server.set_security_policy(POLICIES[self._settings.security], _ReadOnly())
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await server.set_application_uri((self._identity and self._identity.uri) or APPLICATION_URI)
        if self._identity:
            server.iserver.certificate = self._identity.certificate
            server.iserver.private_key = self._identity.key
        return server


class _ReadOnly(SimpleRoleRuleset):  # type: ignore[misc]
    """No user is an administrator and no node is writable; this takes away method calls too."""

    def check_validity(self, user: User, action_type_id: ua.NodeId, body: object) -> bool:
        return action_type_id != _CALL and bool(super().check_validity(user, action_type_id, body))


class _Readers:
    """Admits by the certificate that secures the channel."""

    def __init__(self, settings: OpcUaPublishSettings) -> None:
        self._settings = settings

    def get_user(self, _server: object, *, certificate: bytes | None = None, **_: object) -> User:
        trusted = trusted_certificates(self._settings.client_certificates)
        known = any((certificate or b"").startswith(der(one)) for one in trusted)
        if self._settings.security != "none" and not certificate:
            raise ServiceError(ua.StatusCodes.BadSecurityModeInsufficient)
        if self._settings.client_certificates and not known:
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)
        return User(role=UserRole.User)


class _Tree:
    """Folders and variables, made when first shown. A node's id is its path, joined by dots."""

    def __init__(self, server: Server, namespace: int) -> None:
        self._server, self._namespace = server, namespace
        self._folders: dict[tuple[str, ...], Node] = {(): server.nodes.objects}
        self._shown: dict[tuple[str, ...], tuple[ua.Variant, ua.StatusCode]] = {}

    async def show(self, path: tuple[str, ...], data: ua.DataValue) -> None:
        if path not in self._shown:
            folder = await self._folder(path[:-1])
            await folder.add_variable(*self._names(path), data.Value)
        elif self._shown[path] == (data.Value, data.StatusCode):
            return
        self._shown[path] = (data.Value, data.StatusCode)
        now = datetime.now(UTC)
        stamped = ua.DataValue(data.Value, data.StatusCode, now, now)
        await self._server.write_attribute_value(self._names(path)[0], stamped)

    async def _folder(self, path: tuple[str, ...]) -> Node:
        if path not in self._folders:
            parent = await self._folder(path[:-1])
            self._folders[path] = await parent.add_folder(*self._names(path))
        return self._folders[path]

    def _names(self, path: tuple[str, ...]) -> tuple[ua.NodeId, ua.QualifiedName]:
        identifier = ".".join(
            ("Advice", *(p.replace("%", "%25").replace(".", "%2E") for p in path))
        )
        return ua.NodeId(identifier, self._namespace), ua.QualifiedName(path[-1], self._namespace)


async def _show(tree: _Tree, shown: Shown) -> None:
    """`SafeToFollow` falls before any value changes, and rises only after all have."""
    values = _values(shown)
    safe = ("SafeToFollow", values.pop("SafeToFollow"))
    rest = list(values.items())
    for name, value in [*rest, safe] if shown.signs["safe_to_follow"] else [safe, *rest]:
        await tree.show((*shown.offer.path, name), value)


def _sign(value: bool | int) -> ua.DataValue:
    kind = ua.VariantType.Boolean if isinstance(value, bool) else ua.VariantType.Int32
    return ua.DataValue(ua.Variant(value, kind))


def _values(shown: Shown) -> dict[str, ua.DataValue]:
    """`Issued` follows the values, so a client that sees it change finds them renewed."""
    offer = shown.offer
    others = {
        "Unit": offer.unit,
        "Status": offer.status,
        "Reason": offer.reason,
        **{_node_name(name): text for name, text in offer.notes.items()},
        "Issued": datetime.fromtimestamp(offer.issued_s, UTC),
        "Expires": datetime.fromtimestamp(offer.expires_s, UTC),
    }
    parts = {"value": Part("number", offer.value), **offer.parts}
    values = {_node_name(name): _data_value(part) for name, part in parts.items()}
    values |= {_node_name(name): _sign(sign) for name, sign in shown.signs.items()}
    return values | {name: ua.DataValue(ua.Variant(v)) for name, v in others.items()}


def _node_name(name: str) -> str:
    return name.title().replace("_", "")


def _data_value(part: Part) -> ua.DataValue:
    number = float(part.value or 0)
    kinds = {"number": number, "flag": bool(number)}
    value = datetime.fromtimestamp(number, UTC) if part.kind == "time" else kinds[part.kind]
    # Under a bad status the server sends no value at all.
    status = ua.StatusCodes.BadNoData if part.value is None else ua.StatusCodes.Good
    return ua.DataValue(ua.Variant(value), ua.StatusCode(status))
