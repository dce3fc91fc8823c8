"""How long a reactor's steps last, from the same tracker that a replay uses."""

import math
import statistics
from dataclasses import dataclass

from connectors.samples import SampleBlock
from twin.config import ReactorConfig
from twin.config.signals import PHASE
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.phases import PhaseReader
from twin.engine.cycles.tracker import CycleTracker
from twin.engine.signals.intake import Intake
from twin.replay.starter.phases import PhaseGuess


@dataclass(frozen=True, slots=True, kw_only=True)
class Timings:
    """Medians over whole cycles, so that rain and a gap in the data do not count."""

    cycles: int
    cycle_min: float
    feed_min: float
    react_min: float
    strip_min: float
    settle_min: float  # up to the next feed; 0 if settling was never seen
    settle_step_min: float  # the step alone


def timings_of(guess: PhaseGuess, samples: SampleBlock) -> Timings | None:
    """None if the samples hold no whole cycle."""
    if not ((guess.codes or guess.flags) and len(samples)):
        return None
    reactor = ReactorConfig.model_validate(
        {
            "name": "any",
            "volume_m3": 1,
            "depth_m": 1,
            "signals": {PHASE: guess.tag} if guess.tag else {},
            "phases": guess.codes,
            "phase_flags": guess.flags,
        }
    )
    ended = [(c, c.end_s) for c in _cycles(reactor, samples) if c.end_s and c.has("feed")]
    whole = [(c, end_s) for c, end_s in ended if c.start_seen] or ended
    lengths_min = [
        (
            (end_s - c.start_s) / 60,
            *(c.minutes(phase) for phase in ("feed", "react", "strip")),
            (end_s - (c.settle_s or end_s)) / 60,
            c.minutes("settle"),
        )
        for c, end_s in whole
        if c.has("react")
    ]
    if not lengths_min:
        return None
    cycle, feed, react, strip, settle, step = map(statistics.median, zip(*lengths_min, strict=True))
    return Timings(
        cycles=len(lengths_min),
        cycle_min=cycle,
        feed_min=feed,
        react_min=react,
        strip_min=strip,
        settle_min=settle,
        settle_step_min=step,
    )


def _cycles(reactor: ReactorConfig, samples: SampleBlock) -> list[Cycle]:
    intake, tracker, end_s = Intake(reactor), CycleTracker(reactor), samples.time_s.max() + 1
    intake.push(samples)
    events = []
    for time_s, phase in PhaseReader().read(reactor, intake.release(end_s), end_s, math.inf):
        while tracker.deadline_s() <= time_s:
            events += list(tracker.expire())
        events += list(tracker.read(time_s, phase))
    return [event.cycle for event in events if event.kind == "ended"]
