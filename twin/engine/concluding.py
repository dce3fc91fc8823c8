"""A cycle's record is filled in as its reaction ends, and closed as the cycle ends."""

from dataclasses import replace

from twin.engine import learning
from twin.engine.backtest import forecasts
from twin.engine.cycle_data import CycleData
from twin.engine.cycles.batch import is_dry
from twin.engine.memory import Memory
from twin.engine.planning import following
from twin.engine.recording import baselines, entries
from twin.engine.recording.cycle_record import Detail, Draft
from twin.engine.recording.totals import measure
from twin.engine.signals.faults import listed
from twin.engine.sludge.operation import operation_of
from twin.engine.tuning.aftermath import ran_of
from twin.engine.tuning.showing import standing_columns, standing_view
from twin.records import Record


def reaction(memory: Memory, data: CycleData, *, gwp: float, details: Detail) -> list[Record]:
    """Estimate N₂ and the sludge as settling starts. Gives the advice on wasting."""
    first = not memory.draft.concluded  # the reactor may aerate and settle again
    estimated, drawn = data.obstacle() is None, Detail.DRAWINGS in details
    totals = measure(data, memory.samples, memory.baselines, gwp=gwp, finished=True)
    past, feed = memory.hindcast(data), memory.next_feed(data, data.time_s)
    forecast, records = memory.forecast(data, past, feed), list[Record]()
    if first and estimated:
        learning.from_reaction(memory, data, past, forecast.feed_starts_s(0.0))
    draft = replace(memory.draft.filled(totals.values), estimated=estimated, concluded=True)
    if estimated:
        draft = entries.forecast_deficit(draft, data, past, forecast, drawn=drawn)
    if totals.n2o is not None:
        memory.conditions["n2o"] = totals.n2o
    if first:
        sludge = memory.sludge.advance(operation_of(data, totals.figures, feed))
        seen = baselines.of_reaction(data) | {"estimated": float(estimated)}
        memory.baselines = memory.baselines.after(seen)
        assumed = listed([*memory.assumed(data), *sludge.assumed])
        sizes = sludge.view if drawn else None
        draft = draft.filled(sludge.values | {"assumed": assumed}, sizes=sizes)
        records += memory.issue(sludge.advice)
    memory.settled = past.water
    memory.draft = entries.description(draft, data)
    return records


def cycle(memory: Memory, data: CycleData, *, gwp: float, details: Detail) -> Draft:
    """The record of a cycle that has ended, or was lost. Only the next feed can add to it."""
    draft = memory.draft
    if not draft.concluded:
        totals = measure(data, memory.samples, memory.baselines, gwp=gwp, finished=False)
        draft = draft.filled(totals.values | {"assumed": listed(data.batch.assumed)})
        draft = entries.description(draft, data)
    if details:
        draft = entries.trends(draft, data)
    draft = draft.filled({"plan_followed": following.was_followed(data, memory.standing)})
    own = following.for_baselines(data, memory.standing, memory.baselines)
    own["added_strip_min"] = following.added_strip_min(data, _offers(memory), memory.baselines)
    tested = forecasts.for_baselines(draft.values) | data.yield_scores()
    memory.baselines = memory.baselines.after(baselines.of_timing(data) | own | tested)
    draft = entries.ending(draft, data)
    return _reviewed(memory, data, draft) if memory.reactor.plan else draft


def _offers(memory: Memory) -> following.Offers:
    """A plant that follows its plan takes no other stripping time."""
    follows, offers = following.is_following(memory.baselines), []
    for time_s, advice, draft in memory.offered:
        times_min = draft.values.get("plan_strip_min"), advice and not follows and advice.value
        offers.append((time_s, [minutes for minutes in times_min if isinstance(minutes, float)]))
    return offers


def _reviewed(memory: Memory, data: CycleData, draft: Draft) -> Draft:
    """The cycle counts for the standing settings, and its record gets them."""
    reactor, sludge = memory.reactor, memory.sludge
    sound = data.cycle.complete and data.cycle.end_s and not data.trace.blindness
    counts = sound and is_dry(data.batch, reactor, memory.baselines)
    ran, follows = (
        ran_of(data, draft.values) if counts else None,
        following.is_following(memory.baselines),
    )
    memory.tuning = memory.tuning.after_cycle(ran, data.time_s, reactor, sludge, follows=follows)
    sludge.steer(memory.tuning.steered)
    view = standing_view(memory.tuning, reactor, memory.latest.get("selection"))
    return draft.filled(standing_columns(view))
