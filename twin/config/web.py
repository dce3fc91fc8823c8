"""`[web]`."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from connectors.settings import ConfigPath, Settings

# A name or an address, without scheme or port.
HostName = Annotated[str, Field(max_length=253, pattern=r"^[A-Za-z0-9._-]+$|^[0-9A-Fa-f:.]+$")]


def is_loopback(host: str) -> bool:
    """Whether this name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class WebUser(Settings):
    """`[[web.users]]`: someone who may log in. A viewer changes nothing."""

    name: str = Field(min_length=1, max_length=60, pattern=r"^[^\x00-\x1f\x7f:]+$")
    password_env: str = Field(min_length=1, max_length=200)
    role: Literal["operator", "viewer"] = "operator"


class WebConfig(Settings):
    """Where the page and the API listen, and for whom."""

    host: HostName = "127.0.0.1"
    port: int = Field(8080, ge=0, le=65535)
    allowed_hosts: tuple[HostName, ...] = Field((), max_length=32)
    users: tuple[WebUser, ...] = Field((), max_length=50)
    session_h: float = Field(12.0, gt=0, le=24 * 365)
    certificate: ConfigPath | None = None
    private_key: ConfigPath | None = None

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach the page, directly or through a proxy."""
        return all(is_loopback(host) for host in (self.host, *self.allowed_hosts))

    def on_port(self, port: int | None) -> Self:
        """The same settings on another port, if one is given."""
        return self if port is None else self.model_copy(update={"port": port})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("HTTPS needs both certificate and private_key; add the other")
        names = [user.name for user in self.users]
        if len(set(names)) < len(names):
            raise ValueError("two users have the same name; give each their own")
        return self
