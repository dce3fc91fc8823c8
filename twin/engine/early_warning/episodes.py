"""The early warnings over a finished history."""

from collections.abc import Sequence
from dataclasses import dataclass

from twin.engine.early_warning.watch import ProcessWatch
from twin.engine.quality.sisters import in_order
from twin.lab import LabResult
from twin.records import CycleRecord
from twin.views import Condition


@dataclass(slots=True, kw_only=True)
class Episode:
    """One warning, from the cycle that raised it to the last in which it stood."""

    reactor: str
    raised_s: float
    last_s: float
    condition: Condition  # as it last stood; once it is over, as it was raised
    standing: bool = True  # at the end of the history


def review_process(
    watch: ProcessWatch, records: Sequence[CycleRecord], lab: Sequence[LabResult]
) -> tuple[list[CycleRecord], list[Episode]]:
    """One plant's records, in the order given, with their trends and warnings."""
    reviewed, episodes = {}, []
    watch.set_lab(lab)
    running: dict[str, dict[str, tuple[Episode, Condition]]] = {}  # with its first words
    for record in in_order(records):
        name, time_s = record.reactor, record.values["settle_start"]
        reviewed[name, record.start_s] = watch.review(record)
        if not isinstance(time_s, float):
            continue
        own, now = running.setdefault(name, {}), watch.conditions(name, time_s)
        for key in own.keys() - {condition["key"] for condition in now}:
            over, first = own.pop(key)
            over.standing, over.condition = False, first
        for condition in now:
            if condition["key"] not in own:
                new = Episode(reactor=name, raised_s=time_s, last_s=time_s, condition=condition)
                own[condition["key"]] = new, condition
                episodes.append(new)
            episode = own[condition["key"]][0]
            episode.last_s, episode.condition = time_s, condition
    return [reviewed[record.reactor, record.start_s] for record in records], episodes
