"""One real cycle, played by the planner's evaluation as it runs and under each possible step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twin.engine.planning.endings import Cases, Endings, Outcomes, Outlook
from twin.engine.planning.limits import keeps_bed_in, watched_limits
from twin.engine.planning.options import Settings, cases_of, has_room_for_phosphate
from twin.engine.planning.planner import RISK_WORTH, cost_of, danger_of, limit_rules
from twin.engine.planning.situation import Situation
from twin.engine.tuning.levers import MOVES, Step

# A plant that follows its plan turns a wider margin into less stripping. Assumed.
STRIP_CHANGES_MIN = (0.0, -2.0, -4.0, -8.0)

# What a step would have changed in one cycle, by figure. "over:NAME" is the chance of passing a
# limit, in points, and "price" is on the planner's scale.
Effect = dict[str, float]


class Change(NamedTuple):
    """A step, in the terms of a cycle's ending."""

    tail_min: float = 0.0  # from the start of settling to the feed
    feed_min: float = 0.0
    reaction_min: float = 0.0  # the time that the reaction gains
    sludge_share: float = 1.0


def change_of(step: Step, depth_m: float | None, reaction_min: float = 0.0) -> Change:
    """Less sludge does the same work more slowly, which is as if the reaction had less time."""
    match step.lever:
        case "pressure_m_h":
            return Change(tail_min=60 * (depth_m or 0.0) * (1 / step.new - 1 / step.old))
        case "wait_min":
            return Change(tail_min=step.new - step.old)
        case "pause_min":
            return Change(reaction_min=step.old - step.new)
        case "feed_min":
            return Change(feed_min=step.new - step.old)
    share = step.new / step.old
    return Change(reaction_min=reaction_min * (1 - 1 / share), sludge_share=share)


def rehearse(
    now: Situation, outlook: Outlook, usual: Settings, steps: dict[str, Step], *, follows: bool
) -> dict[str, Effect]:
    """By move. The same members play every case, so that small differences are sharp."""
    reactor, reaction_min = now.data.reactor, now.baselines.median("react_min", 0.0)
    depth_m, least_min = reactor.selection.wasting_depth_m, reactor.stripping.min_min
    changes = [Change(), *(change_of(step, depth_m, reaction_min) for step in steps.values())]
    strips_min = [usual.strip_min + by for by in STRIP_CHANGES_MIN[: None if follows else 1]]
    strips_min = [strips_min[0], *(minutes for minutes in strips_min[1:] if minutes >= least_min)]
    rows = [(change, minutes) for change in changes for minutes in strips_min]
    cases = _cases(now, usual, rows)
    outcomes = _outcomes(outlook, cases, [change.sludge_share for change, _ in rows])

    accepted_pct = np.minimum(outcomes.risk_pct, reactor.stripping.risk_pct)
    price = cost_of(cases, outcomes) + danger_of(outcomes) - RISK_WORTH * accepted_pct
    limits = watched_limits(outcomes.water, reactor.limits)
    rules = limit_rules(cases, outcomes, limits, reactor, sure=True)
    broken = np.any([rule.broken for rule in rules], axis=0)
    broken[:: len(strips_min)] = False  # what the step itself does to a limit is judged by week
    best = np.where(broken, np.inf, price).reshape(len(changes), -1).argmin(axis=1)
    base, *chosen = best + len(strips_min) * np.arange(len(changes))
    figures = {
        "price": price,
        "risk_pct": outcomes.risk_pct,
        "air_pct": 100 * outcomes.air / max(float(outcomes.air[base]), 1e-9),
        "ammonium_mg_l": outcomes.water.ammonium_mg_l.mean(axis=1),
        "nitrate_mg_l": outcomes.water.nitrate_mg_l.mean(axis=1),
        "cycle_min": 0 * price if cases.cycle_min is None else cases.cycle_min,
        **{f"over:{x.name}": x.over_pct for x in limits},
    }
    tight = not has_room_for_phosphate(now)
    bed_in = keeps_bed_in(outlook.bed_clearance_m(cases.endings), base)
    return {
        name: {figure: float(values[case] - values[base]) for figure, values in figures.items()}
        | {"usual_risk_pct": float(outcomes.risk_pct[base])}
        | {"no_room": float(tight and MOVES[name].costs_phosphate)}
        | {"near_weir": float(not bed_in[case])}
        for name, case in zip(steps, chosen, strict=True)
    }


def _cases(now: Situation, usual: Settings, rows: list[tuple[Change, float]]) -> Cases:
    """A clock counts back from its feed, so there a reaction gains time as by a shorter wait."""
    gained_min = np.array([change.reaction_min for change, _ in rows])
    counted_min = gained_min * (now.feed_s is not None)
    settings = [
        usual._replace(
            strip_min=strip_min,
            wait_min=usual.wait_min + change.tail_min - less_min,
            feed_min=usual.feed_min + change.feed_min,
        )
        for (change, strip_min), less_min in zip(rows, counted_min.tolist(), strict=True)
    ]
    cases = cases_of(now, settings)
    return replace(
        cases,
        endings=replace(cases.endings, wait_min=(cases.endings.wait_min + counted_min).round(3)),
        cycle_min=None if cases.cycle_min is None else cases.cycle_min - gained_min,
    )


def _outcomes(outlook: Outlook, cases: Cases, sludge_shares: list[float]) -> Outcomes:
    """Each amount of sludge makes a bed of its own."""
    found, forecast = (
        outlook.outcomes(cases.endings, emulated=True, stages=cases.stages),
        outlook.nitrogen,
    )
    # Such a step keeps the usual wait and feed, and each other one would need a settling.
    endings = cases.endings
    usual = Endings.of(*endings.columns[:3], endings.wait_min[0], endings.feed_min[0])
    for share in set(sludge_shares) - {1.0}:
        sludge = replace(forecast.sludge, g_l=share * forecast.sludge.g_l)
        other = replace(outlook, nitrogen=replace(forecast, sludge=sludge))
        played = other.outcomes(usual, emulated=True, stages=cases.stages)
        own = np.equal(sludge_shares, share)
        found.risk_pct[own], found.deficits_mg_l[own] = (
            played.risk_pct[own],
            played.deficits_mg_l[own],
        )
    return found
