"""`[[sources]]` with `kind = "opcua"`, and `[publish.opcua]`."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from connectors.credentials import EnvName
from connectors.settings import ConfigPath, Settings
from connectors.source_settings import CommonSourceSettings

NODE_ID = re.compile(r"(?:nsu=(?P<uri>.+?);|ns=(?P<index>\d+);)?(?P<kind>[isgb])=(?P<id>.+)", re.S)
Security = Literal["sign-and-encrypt", "sign", "none"]


def _endpoint(url: str) -> str:
    parts = urlsplit(url)
    if "@" in parts.netloc:
        raise ValueError("secrets stay out of this file; use username and password_env")
    if parts.scheme != "opc.tcp" or not parts.hostname:
        raise ValueError('give an address such as "opc.tcp://192.0.2.10:4840"')
    return url if parts.port else parts._replace(netloc=f"{parts.netloc}:4840").geturl()


Endpoint = Annotated[str, AfterValidator(_endpoint)]
Endpoints = Annotated[
    tuple[Endpoint, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
]


class OpcUaSettings(CommonSourceSettings):
    """One OPC UA server to read from, or a redundant set of them."""

    kind: Literal["opcua"]
    endpoint: Endpoints = Field(min_length=1, max_length=8)
    discovery_url: Endpoints = ()  # one for each endpoint
    security: Security = "sign-and-encrypt"
    certificate: ConfigPath | None = None
    private_key: ConfigPath | None = None
    private_key_password_env: EnvName | None = None
    server_certificate: ConfigPath | None = None  # a file, or a folder of them
    username: str | None = None
    password_env: EnvName | None = None
    user_certificate: ConfigPath | None = None
    user_private_key: ConfigPath | None = None
    publish_interval_s: float = Field(0.1, ge=0.01, le=60)
    sampling_interval_s: float = Field(0.0, ge=0, le=3600)  # 0: as fast as the server offers
    queue_size: int = Field(50_000, ge=1, le=1_000_000)
    history_samples: int = Field(5_000_000, ge=0)  # the most to refill after one outage

    @property
    def label(self) -> str:
        """What messages call this source."""
        return self.name or self.endpoint[0]

    @staticmethod
    def tag_problem(tag: str) -> str | None:
        """Why no OPC UA server could have this tag."""
        if NODE_ID.fullmatch(tag):
            return None
        return 'not a node id such as "nsu=urn:plant;s=R1.NH4"; `nereda-twin browse` lists them'

    @model_validator(mode="after")
    def _one_whole_login(self) -> Self:
        for pair in (
            ("username", "password_env"),
            ("certificate", "private_key"),
            ("user_certificate", "user_private_key"),
        ):
            given = [getattr(self, key) is not None for key in pair]
            if any(given) and not all(given):
                raise ValueError(f"{pair[0]} and {pair[1]} go together; give both or neither")
        if len(self.discovery_url) not in (0, len(self.endpoint)):
            raise ValueError("give one discovery_url for each endpoint, in the same order")
        if self.username and self.user_certificate:
            raise ValueError("log in with username or with user_certificate; remove one")
        return self


class OpcUaPublishSettings(Settings):
    """Our own read-only server."""

    endpoint: Endpoint = "opc.tcp://127.0.0.1:4841"
    namespace: str = Field("urn:nereda-twin:advice", min_length=1, max_length=200)
    security: Security = "sign-and-encrypt"
    certificate: ConfigPath | None = None
    private_key: ConfigPath | None = None
    client_certificates: ConfigPath | None = None  # a file or folder; without it anyone may read

    @model_validator(mode="after")
    def _clients_can_be_told_apart(self) -> Self:
        if self.client_certificates and self.security == "none":
            raise ValueError('client_certificates cannot be checked with security = "none"')
        return self
