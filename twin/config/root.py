"""The whole configuration file."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from connectors.files.settings import FileSettings
from connectors.influx.settings import InfluxSettings
from connectors.mqtt.settings import MqttSettings
from connectors.opcua.settings import OpcUaSettings
from connectors.settings import Settings, ZoneName
from twin.config.permit import PermitLimit
from twin.config.reactor import Name, ReactorConfig
from twin.config.report import ReportConfig
from twin.config.service import PublishConfig, ServiceConfig
from twin.config.trial import TrialConfig
from twin.config.web import WebConfig

SourceSettings = Annotated[OpcUaSettings | MqttSettings, Field(discriminator="kind")]


class PlantConfig(Settings):
    """`[plant]`."""

    name: Name
    timezone: ZoneName = "UTC"
    simulated: bool = False  # every page and report then says so
    n2o_gwp: Literal[265, 273, 298] = 273  # IPCC AR5, AR6 and AR4

    @property
    def zone(self) -> ZoneInfo:
        """The plant's time zone."""
        return ZoneInfo(self.timezone)


class Config(Settings):
    """One plant."""

    plant: PlantConfig
    reactors: tuple[ReactorConfig, ...] = Field(min_length=1, max_length=64)
    sources: tuple[SourceSettings, ...] = Field((), max_length=32)
    influxdb: InfluxSettings | None = None
    files: FileSettings = FileSettings()
    service: ServiceConfig = ServiceConfig()
    publish: PublishConfig = PublishConfig()
    web: WebConfig = WebConfig()
    trial: TrialConfig | None = None
    permit: tuple[PermitLimit, ...] = Field((), max_length=24)
    report: ReportConfig = ReportConfig()

    def reactor(self, name: str) -> ReactorConfig:
        """The reactor of that name; KeyError if there is none."""
        return {reactor.name: reactor for reactor in self.reactors}[name]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [reactor.name for reactor in self.reactors]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two reactors are named {name!r}; give each its own name")
        former = [reactor.former_name for reactor in self.reactors if reactor.former_name]
        for name in former:
            if name in names or former.count(name) > 1:
                raise ValueError(
                    f"former_name {name!r} is still in use; rename one reactor at a time"
                )
        for name in (self.trial.reactor, self.trial.sister) if self.trial else ():
            if name not in names:
                raise ValueError(f"trial: no reactor is named {name!r}; use: {', '.join(names)}")
        return self
