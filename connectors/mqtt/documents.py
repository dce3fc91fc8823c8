"""From a payload's bytes to its JSON or its text. One value that is not JSON costs no other."""

import json
import re
from itertools import accumulate

from connectors.values import UNREADABLE, Unusable

MAX_DEPTH = 32
_STRING = r'"(?:[^"\\]|\\.)*+"?'
_STRING_OR_BRACKET = re.compile(rf"{_STRING}|([][{{}}])", re.S)
# A string; what stands bare between the marks; or, as a key's value, nothing or a decimal comma.
_TOKEN = re.compile(
    rf'{_STRING}|(?P<bare>[^\s"{{}}[\]:,][^"{{}}[\]:,]*)|(?P<none>:\s*+(?=[,}}]))'
    r"|:\s*+(?P<comma>-?\d++,\d++)(?=\s*+[,}])",
    re.S,
)
_LITERAL = re.compile(r"true|false|null|-?(?:0|[1-9]\d{0,99})(?:\.\d+)?(?:[eE][+-]?\d+)?", re.A)


def parse(payload: bytes) -> object:
    """The JSON in a payload, or else its text. Raises Unusable."""
    text = payload.decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
    if not text.startswith(("{", "[", '"')):
        if UNREADABLE in text:
            raise Unusable("malformed", "sends something that is not UTF-8 text")
        return None if text == "null" else text
    if text.count("{") + text.count("[") > MAX_DEPTH and _depth(text) > MAX_DEPTH:
        raise Unusable("too_deep", f"sends JSON nested more than {MAX_DEPTH} deep")
    try:
        return json.loads(_TOKEN.sub(_as_json, text), strict=False)
    except ValueError:
        raise Unusable("malformed", "sends something that is not JSON") from None


def _as_json(token: re.Match[str]) -> str:
    """Gateways print JSON by hand. What is no JSON value becomes text, to be judged by itself."""
    if token["none"]:
        return ":null"
    if token["comma"]:
        return f':"{token["comma"]}"'
    bare = (token["bare"] or "").rstrip()
    return json.dumps(bare) if bare and not _LITERAL.fullmatch(bare) else token[0]


def _depth(text: str) -> int:
    brackets = filter(None, _STRING_OR_BRACKET.findall(text))
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)
