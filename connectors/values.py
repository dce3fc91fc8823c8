"""What counts as a value, whichever protocol brought it."""

import re

MAX_WORD_CHARACTERS = 200
UNREADABLE = "\ufffd"  # in the place of bytes that were not UTF-8
# How C libraries print what is no number, beside `nan` and `inf`.
_NO_NUMBER = re.compile(r"[+-]?(?:nan\(\w*\)|1\.#(?:inf|ind|[qs]nan)\d*)", re.I | re.A)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_TRUTH = {"true": True, "false": False}


class Unusable(Exception):
    """A value or message to count and drop."""

    def __init__(self, counter: str, problem: str) -> None:
        super().__init__(problem)
        self.counter = counter


def clean_value(raw: object, *, word_allowed: bool, truth_allowed: bool = True) -> float | str:
    """A finite number or, where allowed, a word. Raises Unusable."""
    if isinstance(raw, Unusable):  # found while the value was being picked out
        raise raw
    if isinstance(raw, str):
        text = raw.strip(" \t\r\n\0")  # controllers pad their fixed-length strings
        if len(text) > MAX_WORD_CHARACTERS:
            raise Unusable("oversized", f"sends text of over {MAX_WORD_CHARACTERS} characters")
        if UNREADABLE in text:
            raise Unusable("malformed", "sends text that is not UTF-8")
        text = "nan" if _NO_NUMBER.fullmatch(text) else text
        raw = float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text.lower())
        if raw is None and text:
            if word_allowed and text.isprintable():
                return text
            raise Unusable("text_in_number", f"sends the text {text[:40]!r}, not a number")
    if isinstance(raw, bool) and not truth_allowed:
        raise Unusable("malformed", "sends true or false, not a measurement")
    if raw is None:
        raise Unusable("empty", "has no value")
    if not isinstance(raw, int | float):
        raise Unusable("malformed", f"sends a {type(raw).__name__}, not a single number or word")
    if not abs(raw) < 1e300:  # also NaN, and integers too long for a float
        raise Unusable("not_finite", "sends NaN or infinity")
    return float(raw)
