"""Which encoding a file's bytes are in. Exports, sheets and configurations all ask here."""

import re

import chardet

_MARKED = ("utf-8-sig", "utf-16", "utf-32")
_CANDIDATES = (
    *_MARKED, "utf-8", "utf-16-le", "utf-16-be", "ascii",
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949",
)  # fmt: skip
# The library knows languages. Numbers and the signs in °C, µm and m³ are in none, and mislead it.
_NO_WORD = re.compile(
    rb"(?<!\0)[\d\s;,.:-]+(?!\0)|\0{4,}|(?<=m)[\xb2\xb3]|(?<![\x80-\xff])[\xb0\xb5](?=[ -~])"
)


def encoding_of(raw: bytes, given: str | None = None) -> str | None:
    """None if it is no text. Only a byte-order mark overrules the encoding that is `given`."""
    words = b" ".join(dict.fromkeys(_NO_WORD.split(raw)))
    found = chardet.detect(
        words,
        max_bytes=len(words) + 1,
        include_encodings=_CANDIDATES,
        prefer_superset=True,
        compat_names=False,
    )["encoding"]
    return found if found in _MARKED else given or found


def is_unicode(encoding: str) -> bool:
    """Unicode shows itself in the bytes. A code page can only be guessed."""
    return encoding.startswith("utf")
