"""The units that a file states, beside those of the configuration."""

import re

from connectors.errors import InputError
from twin.config.signals import SIGNALS
from twin.config.tags import SignalTag

_SPELLINGS = (
    (r"^deg(?:rees?)? ?", ""),
    (r"\^|\.$", ""),
    (r"/(?:hr|hour|u|uur)$", "/h"),
    (r"/day$", "/d"),
    (r"^(mg|g) ?o2 ?/", r"\1/"),
    (r"^mg/l (?:as )?(\w+-)?([np])$", r"mg \1\2/l"),
    (r"^mg/l as ", "mg/l "),
    (r"^ppmv$", "ppm"),
    (r"^feet$", "ft"),
    (r"^ftu$", "fnu"),
)


def known_unit(signal: str, stated: str) -> str | None:
    """The configuration's spelling of a unit that a file states; None if there is none."""
    text = stated.casefold().strip()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    kind = SIGNALS[signal]
    rule = kind.conversion(text) if text else None
    names = (name for name in (kind.unit, *kind.other_units) if kind.conversion(name) == rule)
    return next(names, None)


def is_current(stated: str) -> bool:
    """Whether the file holds an instrument's loop current, and not yet its reading."""
    return stated.casefold().strip() == "ma"


def check_unit(signal: str, mapped: SignalTag, stated: str, origin: str) -> str | None:
    """A warning if the file's unit is doubtful. InputError if it would be misread unasked."""
    kind, unit = SIGNALS[signal], known_unit(signal, stated)
    used = mapped.unit or kind.unit
    says = f"{origin} gives {mapped.tag!r} in {stated}"
    if is_current(stated):
        if mapped.is_scaled:
            return None
        raise InputError(
            f"{says}; under [reactors.signals] give the instrument's range, such as "
            f'{signal} = {{ tag = "...", raw = [4, 20], span = [0, 50] }}'
        )
    if unit is None:
        return f"{says}, no unit of {signal}; it is read as {used}."
    if kind.conversion(unit) == kind.conversion(used):
        return None
    if mapped.unit:
        plain_mass = stated.casefold() == "mg/l" and "mg" in used  # silent on the ion or element
        return None if plain_mass else f"{says}, but it is read as {used}, as configured."
    raise InputError(
        f"{says}, but the configuration expects {used}; under [reactors.signals] write "
        f'{signal} = {{ tag = "...", unit = "{unit}" }}'
    )
