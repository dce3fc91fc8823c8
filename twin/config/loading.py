"""Reading the TOML file, and turning what is wrong with it into one message."""

import difflib
import logging
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from connectors.errors import InputError
from connectors.files.encoding import encoding_of, is_unicode
from twin.config.root import Config

log = logging.getLogger(__name__)

MAX_BYTES = 1_000_000
MAX_PROBLEMS_SHOWN = 8
Model = TypeVar("Model", bound=BaseModel)

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "of at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "of at most"),
}


def load_config(path: Path | str) -> Config:
    """The plant's configuration; InputError names the key and the remedy."""
    return load_toml(Path(path), Config)


def load_toml(path: Path, model: type[Model]) -> Model:
    """Any TOML file, checked against `model`."""
    try:
        tables = tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}; correct that line") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply; use plain tables and lists") from None
    return check_tables(tables, model, origin=str(path), folder=path.parent)


def check_tables(
    tables: dict[str, Any], model: type[Model], *, origin: str, folder: Path = Path()
) -> Model:
    """`tables` as a `model`, or an InputError that begins with `origin`."""
    try:
        return model.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        # A list whose only entry is wrong is also reported as too short, which would mislead.
        found = [e for e in error.errors() if not (e["type"] == "too_short" and e["input"])]
        problems = [_describe(e, model) for e in (found or error.errors())[:MAX_PROBLEMS_SHOWN]]
        raise InputError(f"{origin}: " + "\n  and ".join(problems)) from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a TOML file") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES:,} bytes; is this the right file?")
    encoding = encoding_of(raw)
    if encoding is None:
        raise InputError(f"{path}: not a text file; give the path of a TOML file")
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        raise InputError(f"{path}: not {encoding} throughout; save it as UTF-8") from None
    if not (is_unicode(encoding) or text.isascii()):
        log.warning(
            "%s is not Unicode, and is read as %s. If names look wrong, save it as UTF-8.",
            *(path, encoding),
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _describe(error: ErrorDetails, model: type[BaseModel]) -> str:
    parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error["loc"]]
    place = "".join(parts).lstrip(".")
    remedy = _remedy(error, model)
    return f"{place}: {remedy}" if place else remedy


def _remedy(error: ErrorDetails, model: type[BaseModel]) -> str:
    # Values are echoed only where they are numbers: a misplaced text may be a secret.
    kind, context = error["type"], error.get("ctx", {})
    if kind == "extra_forbidden":
        return _unknown_key(str(error["loc"][-1]), _keys_at(model, error["loc"][:-1]))
    if kind == "missing":
        return "missing; add it"
    if kind in _BOUNDS:
        key, words = _BOUNDS[kind]
        return f"{error['input']} is impossible; give a value {words} {context[key]:g}"
    if kind in ("float_parsing", "float_type", "int_parsing", "finite_number"):
        return "give a plain number, without quotes or unit; the key's name ends in its unit"
    if kind == "value_error":
        return str(context["error"])
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is missing; add it"
    if kind == "tuple_type":
        return "give a list: [a, b] for values, or a [[double-bracket]] heading for tables"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return "give a table, such as { key = value }, or for a signal its tag in quotes"
    if kind == "string_type":
        return "give a text in quotes"
    if kind == "string_pattern_mismatch":
        return "holds a character that is not allowed here, such as a line break; remove it"
    return error["msg"].replace("Input should", "should")


def _unknown_key(key: str, known: list[str]) -> str:
    if f"{key}_env" in known:
        return f"secrets stay out of this file; name an environment variable in {key}_env"
    stem = key.split("_")[0]
    same_quantity = [name for name in known if name.split("_")[0] == stem]
    close = difflib.get_close_matches(key, known, n=1) or same_quantity
    if close:
        return f"unknown key; did you mean {close[0]}? A key's name ends in the unit it needs"
    return f"unknown key; remove it, or use one of: {', '.join(known)}"


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    models = [model]
    for part in place:
        fields = [m.model_fields[str(part)] for m in models if part in m.model_fields]
        if fields:
            models = [inner for field in fields for inner in _models_in(field.annotation)]
        else:  # a list index, a free key, or the tag that chose among several models
            models = [m for m in models if part in _kinds_of(m)] or models
    return [key for m in models for key in m.model_fields]


def _kinds_of(model: type[BaseModel]) -> tuple[Any, ...]:
    return get_args(model.model_fields["kind"].annotation) if "kind" in model.model_fields else ()


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
