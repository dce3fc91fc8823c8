"""The base of every table in the configuration file."""

from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, model_validator


class Settings(BaseModel):
    """Frozen, and strict about unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _no_truth_as_number(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, dict) else ():
            field = cls.model_fields.get(key) if isinstance(value, bool) else None
            if field and field.annotation in (float, int, float | None, int | None):
                raise ValueError(f"{key} needs a plain number, not true or false")
        return given


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


# A relative path counts from the configuration file, not from the working directory.
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (LookupError, ValueError, OSError):
        raise ValueError(
            f'unknown time zone {name!r}; use a name such as "Europe/Amsterdam"'
        ) from None


ZoneName = Annotated[str, AfterValidator(_known_zone)]
