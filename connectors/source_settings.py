"""The keys that every `[[sources]]` table shares."""

from typing import Literal

from pydantic import Field

from connectors.settings import Settings


class ConnectionSettings(Settings):
    """The patience of anything that stays connected."""

    timeout_s: float = Field(10.0, ge=0.2, le=300)
    reconnect_max_s: float = Field(10.0, ge=0.05, le=3600)


class CommonSourceSettings(ConnectionSettings):
    """A source's name, and how far its clock is believed."""

    name: str | None = Field(None, min_length=1, max_length=100)
    keep_alive_s: float = Field(60.0, ge=0.1, le=3600)
    simulated: bool = False  # its time is its own, and not this machine's
    timestamps: Literal["checked", "source", "arrival"] = "checked"
    implausible_time: Literal["replace", "drop"] = "replace"
    max_ahead_min: float = Field(15.0, gt=0)
    max_back_d: float = Field(30.0, gt=0)
