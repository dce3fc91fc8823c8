"""`[files]`."""

import codecs
import re
from datetime import date, timedelta, timezone, tzinfo
from typing import Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from connectors.settings import ConfigPath, Settings

DateOrder = Literal["dmy", "mdy", "ymd"]
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+−])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


class FileSettings(Settings):
    """What a file cannot say about itself. Whatever is left out is read from the file."""

    paths: tuple[ConfigPath, ...] = ()  # replayed when the command names no file
    timezone: str | None = None  # of times without an offset; the plant's if left out
    date_order: DateOrder | None = None
    start_date: date | None = None  # of the first row, where a file has only times of day
    repeated_hour: Literal["first", "second", "skip"] | None = None
    missing_hour: Literal["skip"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    delimiter: str | None = Field(None, pattern=r"^[\t !#-/:-@\\^|~]$")
    sheet: str | None = None
    header_row: int | None = Field(None, ge=1, le=200)
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    good_quality: tuple[int | str, ...] = ()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("start_date", mode="before")
    @classmethod
    def _year_first(cls, given: object) -> object:
        try:
            first = given if given is None else date.fromisoformat(str(given))
        except ValueError:
            first = date.min
        if first and not 1971 <= first.year < 2100:
            raise ValueError("give a date with the year first, such as 2025-03-14")
        return first

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
            return name and codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError(f'unknown encoding {name!r}; use a name such as "cp1252"') from None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if self.value_column and not self.tag_column:
            raise ValueError("value_column needs tag_column; add it")
        return self


def fixed_offset_s(text: str) -> int | None:
    """The offset that "+01:00", "-0500" or "UTC+1" spells, if the text is one."""
    if not (found := _OFFSET.fullmatch(text)):
        return None
    sign, hours, minutes = found.groups()
    return (1 if sign == "+" else -1) * (int(hours) * 3600 + int(minutes or 0) * 60)


def zone_named(name: str) -> tzinfo:
    """A zone by its IANA name, or a clock that never changes by its offset."""
    if (offset_s := fixed_offset_s(name)) is not None:
        return timezone(timedelta(seconds=offset_s))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'unknown time zone {name!r}; use a name such as "Europe/Amsterdam", or an offset '
            'such as "+01:00"'
        ) from None


def remedy(key: str, *choices: str) -> str:
    """How to settle something, in the configuration and on the command line."""
    values = " or ".join(f'"{choice}"' for choice in choices)
    setting = f"{key} = {values}" if choices else key
    return f"set {setting} under [files], or give --{key.replace('_', '-')}"


def withdrawal(key: str) -> str:
    """How to take back a setting that does not fit a file."""
    return f"remove {key} from [files], or leave out --{key.replace('_', '-')}"
