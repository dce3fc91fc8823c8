"""A start-up scenario from a TOML file: a published one, with whatever the file changes."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, create_model

from connectors.errors import InputError
from connectors.settings import Settings
from soft_sensors.models.granulation import (
    SCENARIOS,
    CycleConditions,
    GranulationParameters,
    Scenario,
    SeedSludge,
    SelectionRamp,
)
from soft_sensors.models.settling import SettlingParameters
from twin.config.loading import load_toml

Part = TypeVar("Part")

_TABLES = {
    "cycle": CycleConditions,
    "ramp": SelectionRamp,
    "seed_sludge": SeedSludge,
    "constants": GranulationParameters,
    "settling": SettlingParameters,
}


def _table(part: Any) -> type[BaseModel]:
    """The keys of a parameter class, all optional. The class itself checks their ranges."""
    keys: dict[str, Any] = {f.name: (f.type, None) for f in fields(part) if f.name not in _TABLES}
    return create_model(part.__name__, __base__=Settings, **keys)


_KEYS: dict[str, Any] = {
    "based_on": (Literal[tuple(SCENARIOS)], "reference"),
    "days": (int, None),
    "cycles_per_day": (int, None),
    **{name: (_table(part), None) for name, part in _TABLES.items()},
}
_FILE = create_model("ScenarioFile", __base__=Settings, **_KEYS)


def load_scenario(path: Path) -> Scenario:
    """The file's scenario; InputError names the key and the remedy."""
    given = load_toml(path, _FILE).model_dump(exclude_unset=True)
    if not given:
        raise InputError(f"{path}: sets nothing; add the keys that differ from the reference case")
    base = SCENARIOS[given.pop("based_on", "reference")]

    def changed(part: Part, table: str, **more: object) -> Part:
        try:
            return replace(part, **given.pop(table, {}), **more)  # type: ignore[type-var]
        except ValueError as error:
            raise InputError(f"{path}: {f'[{table}] ' if table else ''}{error}") from None

    settling = changed(base.parameters.settling, "settling")
    parts = {
        "conditions": changed(base.conditions, "cycle"),
        "ramp": changed(base.ramp, "ramp"),
        "seed_sludge": changed(base.seed_sludge, "seed_sludge"),
        "parameters": changed(base.parameters, "constants", settling=settling),
    }
    return changed(base, "", **parts, **given)
