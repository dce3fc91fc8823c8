"""`[reactors.phase_flags]`: a phase as a condition on the tags of pumps, valves and blowers."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from twin.config.tags import SignalTag

MAX_NESTING = 4
MAX_PARTS = 16
_GROUPS = ("any_of", "all_of", "none_of")


class Condition(SignalTag):
    """One tag that is on, or a group of conditions. A bare list in the file is `any_of`."""

    tag: str = Field("", max_length=1000)
    above: float | None = None  # in the tag's own numbers, after any scale
    below: float | None = None
    any_of: tuple["Condition", ...] = Field((), max_length=MAX_PARTS)
    all_of: tuple["Condition", ...] = Field((), max_length=MAX_PARTS)
    none_of: tuple["Condition", ...] = Field((), max_length=MAX_PARTS)

    @property
    def is_plain(self) -> bool:
        """Whether it is a single true/false tag."""
        return bool(self.tag) and self.above is None and self.below is None

    def switches(self, name: str) -> dict[str, "Condition"]:
        """Its single tags, each named by its place, such as `react.any_of[2]`."""
        if self.tag:
            return {name: self}
        parts = (part for group in _GROUPS for part in self._parts(name, group))
        return {
            key: switch for place, part in parts for key, switch in part.switches(place).items()
        }

    def with_switches(self, name: str, switches: Mapping[str, "Condition"]) -> "Condition":
        """The same condition on other single tags, named as by `switches`."""
        if self.tag:
            return switches[name]
        groups = {
            group: tuple(
                part.with_switches(place, switches) for place, part in self._parts(name, group)
            )
            for group in _GROUPS
        }
        return self.model_copy(update=groups)

    def is_on(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """For a single tag: 1 where its values meet the condition, else 0; NaN stays NaN."""
        if self.is_plain:
            return np.abs(np.sign(values))
        low = -np.inf if self.above is None else self.above
        high = np.inf if self.below is None else self.below
        return np.where(np.isnan(values), np.nan, (values > low) & (values < high))

    def holds(self, name: str, on: Mapping[str, bool]) -> bool | None:
        """Whether it is met, given its switches. None if that hangs on one not yet heard."""
        if self.tag:
            return on.get(name)
        some, every, none = (
            {part.holds(place, on) for place, part in self._parts(name, group)} for group in _GROUPS
        )
        if some == {False} or False in every or True in none:
            return False
        return None if None in every | none or (some and True not in some) else True

    def _parts(self, name: str, group: str) -> list[tuple[str, "Condition"]]:
        parts = enumerate(getattr(self, group), start=1)
        return [(f"{name}.{group}[{number}]", part) for number, part in parts]

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        if _too_deep(given, MAX_NESTING):
            raise ValueError(f"groups are nested more than {MAX_NESTING} deep; simplify it")
        return {"any_of": given} if isinstance(given, list | tuple) else given

    @model_validator(mode="after")
    def _tag_or_group(self) -> Self:
        grouped = any(getattr(self, group) for group in _GROUPS)
        if not grouped and not self.tag:
            raise ValueError('name a tag, or give a list of tags such as ["Mixer", "Blower"]')
        if grouped and (own := sorted(self.model_fields_set - set(_GROUPS))):
            raise ValueError(f"{own[0]} belongs to one tag; move it into the list, beside its tag")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no value is both above and below these limits; exchange them")
        return self


def _too_deep(given: Any, room: int) -> bool:
    groups = [given.get(group) for group in _GROUPS] if isinstance(given, dict) else [given]
    lists = [group for group in groups if isinstance(group, list | tuple)]
    return any(room == 0 or _too_deep(part, room - 1) for group in lists for part in group)
