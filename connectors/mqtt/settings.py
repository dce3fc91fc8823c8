"""`[[sources]]` with `kind = "mqtt"`, and `[publish.mqtt]`."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from connectors.credentials import EnvName
from connectors.mqtt.tags import parse_tag, topic_problem
from connectors.settings import ConfigPath, ZoneName
from connectors.source_settings import CommonSourceSettings, ConnectionSettings


class BrokerSettings(ConnectionSettings):
    """How to reach a broker."""

    host: str = Field(min_length=1, max_length=253)
    port: int | None = Field(None, ge=1, le=65535)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    tls: bool = False
    ca_file: ConfigPath | None = None
    certificate: ConfigPath | None = None
    private_key: ConfigPath | None = None
    username: str | None = None
    password_env: EnvName | None = None
    client_id: str | None = Field(None, min_length=1, max_length=200)

    @property
    def address(self) -> tuple[str, int]:
        """Host and port; the port defaults to the one registered for MQTT with or without TLS."""
        return self.host, self.port or (8883 if self.tls else 1883)

    @property
    def url(self) -> str:
        """The address, for messages."""
        return "{}://{}:{}".format("mqtts" if self.tls else "mqtt", *self.address)

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        if host.count(":") == 1 or any(mark in host for mark in "/@ "):
            raise ValueError("give only a name or address; port, tls and username have own keys")
        return host

    @field_validator("protocol", mode="before")
    @classmethod
    def _version_as_text(cls, version: object) -> object:
        return "5" if version in (5, "5.0") else version

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.ca_file or self.certificate) and not self.tls:
            raise ValueError("certificates are used only over TLS; add tls = true")
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs its certificate; add it")
        if self.password_env and not self.username:
            raise ValueError("password_env needs a username; add it")
        return self


class MqttSettings(BrokerSettings, CommonSourceSettings):
    """One broker to read from."""

    kind: Literal["mqtt"]
    session_expiry_h: float = Field(168.0, ge=0, le=8784)
    value_path: str = "value"
    time_path: str = "time"
    quality_path: str = "quality"
    quality_codes: Literal["opc-da", "opc-ua"] = "opc-da"  # 0 is bad in one and good in the other
    timezone: ZoneName | None = None  # of times that carry no offset
    time_format: str | None = Field(None, max_length=100)  # as for strptime
    decimal_comma: bool = False
    trust_retained_phase: bool = False
    reorder_timeout_s: float = Field(2.0, ge=0, le=60)  # Sparkplug's wait for a missing message
    max_unpacked_bytes: int = Field(16_000_000, ge=16, le=64_000_000)
    max_payload_bytes: int = Field(1_000_000, ge=16, le=16_000_000)
    request_rebirth: bool = False
    rebirth_interval_s: float = Field(300.0, ge=5, le=86_400)

    @property
    def label(self) -> str:
        """What messages call this source."""
        return self.name or self.url

    @field_validator("time_format")
    @classmethod
    def _whole_time(cls, form: str) -> str:
        moment = datetime(2024, 11, 28, 17, 45, tzinfo=UTC)
        with suppress(ValueError, re.error):
            if datetime.strptime(moment.strftime(form), form).replace(tzinfo=UTC) == moment:
                return form
        raise ValueError('give the date and the time of day, such as "%d/%m/%Y %H:%M:%S"')

    @staticmethod
    def tag_problem(tag: str) -> str | None:
        """Why no broker could carry this tag."""
        try:
            parse_tag(tag)
        except ValueError as error:
            return str(error)
        return None


class MqttPublishSettings(BrokerSettings):
    """Retained advice topics."""

    topic: str = Field("nereda-twin/advice", max_length=500)

    @field_validator("topic")
    @classmethod
    def _plain_topic(cls, topic: str) -> str:
        if problem := topic_problem(topic.rstrip("/")):
            raise ValueError(problem)
        return topic.rstrip("/")
