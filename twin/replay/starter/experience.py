"""What `init` asks about degassing, which no export can tell."""

import time
from collections.abc import Iterator
from datetime import UTC, date, datetime

from twin.config.experience import ExperienceConfig
from twin.replay.inspection import Inspection


def period_of(found: Inspection) -> tuple[date, date]:
    """The first and the last day of the files, or today if they hold no number."""
    ends_s = [s for tag in found.tags.values() if tag.count for s in (tag.first_s, tag.last_s)]
    days = [datetime.fromtimestamp(end_s, UTC).date() for end_s in ends_s or [time.time()]]
    return min(days), max(days)


def experience_lines(
    found: Inspection, stated: ExperienceConfig | None, mark: str
) -> Iterator[str]:
    """Without an answer the table is commented out, as the twin must not assume one."""
    first, last = (stated.first, stated.last) if stated else period_of(found)
    lines = [
        "[[reactors.experience]]",
        f"from = {first}",
        f"to = {last}",
        f'scum = "{stated.scum if stated else "never"}"  # of degassing; or "rarely" or "often"',
        f"looks_per_week = {stated.looks_per_week if stated else 5:g}  # feeds that someone saw",
    ]
    yield ""
    if not stated:
        yield f"# {mark}: how often have you seen the silky scum of degassing grow during a feed?"
        yield "# If you know, fill this in and remove each #. Nothing teaches the twin more."
    yield from lines if stated else (f"# {line}" for line in lines)
