"""Samples that wait for a verdict, with the moment at which they came."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from connectors.samples import Quality, Sample


class Arrival(NamedTuple):
    """A sample, and this machine's time when it was journalled."""

    sample: Sample
    received_s: float


def packed(arrivals: Iterable[Arrival]) -> list[list[Any]]:
    """For `twin.packing`."""
    return [[s.tag, s.time_s, s.value, int(s.quality), received_s] for s, received_s in arrivals]


def unpacked(rows: Iterable[list[Any]]) -> list[Arrival]:
    """The inverse of `packed`."""
    return [
        Arrival(Sample(tag, time_s, value, Quality(quality)), received_s)
        for tag, time_s, value, quality, received_s in rows
    ]
