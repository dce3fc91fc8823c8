"""What the judge found before the code last changed."""

import json
from pathlib import Path
from typing import TypedDict

from validation.judge_table import Figures


class Verdict(TypedDict):
    """One policy's figures on one set of plants."""

    code: str  # the fingerprint
    when: str
    figures: Figures


def record(path: Path, verdict: Verdict) -> Verdict | None:
    """Keep it, and give the last one from other code: asking twice shows the same change."""
    known: list[Verdict] = json.loads(path.read_bytes()) if path.exists() else []
    earlier = [old for old in known if old["code"] != verdict["code"]][-1:]
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps([*earlier, verdict]), encoding="utf-8")
    unfinished.replace(path)
    return earlier[0] if earlier else None
