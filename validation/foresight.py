"""How little a plant could degas with the plan's levers, if nothing about a cycle were unknown."""

import copy
from dataclasses import replace
from functools import partial
from statistics import fmean

import numpy as np

from connectors.clock import DAY_S
from twin.engine.planning.next_cycle import PER_AMMONIUM, PER_NITRATE
from twin.parallel import run_tasks
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import (
    AMMONIUM_LIMIT_MG_L,
    PHOSPHATE_LIMIT_MG_L,
    JudgedCycle,
    Policy,
    Trial,
    TrialResult,
)
from twin.simulation.virtual_plant import CycleTruth, PlantSpec, VirtualReactor
from twin.simulation.virtual_plant.control import Orders
from validation.kept import kept
from validation.pages import miss, write_page
from validation.policies import DEGASSING_AIMS_PCT, policy_table
from validation.trials import PLANT_SOURCES, first_days, population, results_of

DAYS = 6
STRIPS_MIN = (15.0, 30.0, 45.0)
AMPLE_MG_L, DEGASSING_WORTH_MG_L = 0.3, 2.0  # assumed; a wider margin gains nothing
AIR_STEPS, HALVINGS = 4, 2
RIVALS: tuple[Policy, ...] = ("fixed", "timetable", "plan")


def _finish(reactor: VirtualReactor, orders: Orders) -> CycleTruth:
    """The rest of the cycle, and the feed that judges it."""
    reactor.run_to_stripping(orders)
    reactor.finish(orders)
    reactor.run_to(reactor.time_s)
    return reactor.truth[-1]


def _tried(reactor: VirtualReactor, orders: Orders) -> CycleTruth:
    return _finish(copy.deepcopy(reactor, {id(reactor.truth): []}), orders)


def best_orders(reactor: VirtualReactor, spec: PlantSpec) -> Orders:
    """The ending that best serves this feed and the next cycle, within the limits."""
    table, own = spec.timetable, _tried(reactor, Orders())

    def worth_of(orders: Orders) -> float:
        truth = _tried(reactor, orders)
        kept_limits = truth.nh4_end_mg_l <= max(own.nh4_end_mg_l, AMMONIUM_LIMIT_MG_L)
        kept_limits &= truth.po4_end_mg_l <= max(own.po4_end_mg_l, PHOSPHATE_LIMIT_MG_L)
        handed_on_mg_l = PER_NITRATE * truth.no3_end_mg_l + PER_AMMONIUM * truth.nh4_end_mg_l
        own_mg_l = float(truth.degassing_margin_mg_l or 0.0)
        worth_mg_l = min(own_mg_l, AMPLE_MG_L) + DEGASSING_WORTH_MG_L * (own_mg_l >= 0)
        return worth_mg_l - handed_on_mg_l if kept_limits else -np.inf

    hurried = Orders(wait_min=table.shortest_wait_min, feed_min=table.shortest_feed_min)
    found = {hurried: worth_of(hurried)}
    first_s = reactor.tank.time_s + 60 * spec.control.shortest_aeration_min
    for strip_min in STRIPS_MIN:
        tail_s = 60 * (strip_min + table.settle_min + table.shortest_wait_min)
        last_s = max(reactor.next_feed.start_s - tail_s, first_s)
        ends_s, step_s = np.linspace(first_s, last_s, AIR_STEPS + 1, retstep=True)
        ends_s, worths = ends_s[1:], dict[float, float]()
        for _ in range(HALVINGS + 1):
            for end_s in ends_s.round().tolist():
                orders = replace(hurried, aeration_end_s=end_s, strip_min=strip_min)
                worths[end_s] = found[orders] = worth_of(orders)
            step_s /= 2
            best_s = max(worths, key=lambda end_s: (worths[end_s], end_s))
            ends_s = np.array([best_s - step_s, best_s + step_s])
            ends_s = ends_s[ends_s <= last_s]
    best = max(found, key=found.__getitem__)
    return best if np.isfinite(found[best]) else Orders()


def with_foresight(trial: Trial) -> TrialResult:
    """Each cycle is first played to the end of the next feed, in every way that is searched."""
    reactor = trial.build().reactors[trial.reactor]
    reactor.sensed = False
    reactor.run_to(reactor.time_s)
    while not reactor.truth or reactor.truth[-1].end_s < trial.start_s + DAY_S * trial.days:
        _finish(reactor, best_orders(reactor, trial.spec))
    return TrialResult(cycles=[JudgedCycle(truth=truth) for truth in reactor.truth], faults=[])


def _result_of(trial: Trial) -> TrialResult:
    sources = (*PLANT_SOURCES, "validation/foresight.py")
    return kept(f"foresight-{trial.seed}", sources, partial(with_foresight, trial))


def main() -> None:
    """Rewrite the page."""
    trials = {policy: population(policy) for policy in RIVALS}
    results = results_of([trial for runs in trials.values() for trial in runs])
    scores: dict[str, list[Score]] = {
        policy: [Score.of(first_days(trial, results[trial], DAYS)) for trial in runs]
        for policy, runs in trials.items()
    }
    foreseen = run_tasks(_result_of, population("fixed", days=DAYS))
    scores["foresight"] = [Score.of(result.cycles) for result in foreseen]
    degassed = {name: fmean(s.degassed / s.cycles for s in runs) for name, runs in scores.items()}

    def plan_beside(rival: str) -> str:
        pct, most = 100 * degassed["plan"] / degassed[rival], DEGASSING_AIMS_PCT[rival]
        return f"{pct:.0f} %" + miss(pct <= most, f"at most {most:g} %")

    write_page(
        "foresight",
        f"""
# What perfect knowledge would gain (simulated)

**Every figure here is simulated.** This page shows how much of the degassing that is left under the
plan is due to the twin's doubt, and how much is due to the plant. The plants and seeds are those of
the [comparison of policies](stripping.md), in their first {DAYS} days.

The policy `foresight` cannot exist on a real plant. In each cycle, it plays about
{1 + len(STRIPS_MIN) * (AIR_STEPS + 2 * HALVINGS)} endings on a copy of the virtual plant, up to
the end of the next feed. It then takes the ending that avoids degassing and leaves the least
nitrogen to the next cycle. It uses the shortest wait and the shortest feed, and it ignores the cost
of air. Like the plan, it may break an effluent limit only as far as the plant's own ending would.
It looks only one feed ahead, so it is a rival, and not a proven bound.

{policy_table(scores)}

With foresight, the plants degassed {100 * degassed["foresight"] / degassed["fixed"]:.0f} % as often
as under `fixed`, and {100 * degassed["foresight"] / degassed["timetable"]:.0f} % as often as under
the best timetable. Under the plan, these figures are
{plan_beside("fixed")} and
{plan_beside("timetable")}.
""",
    )


if __name__ == "__main__":
    main()
