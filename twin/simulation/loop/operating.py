"""One virtual reactor, cycle after cycle, under a policy."""

from collections.abc import Callable

from connectors.clock import DAY_S
from twin.simulation.loop.following import Twin, stamped_s
from twin.simulation.loop.rivals import (
    SAMPLED_DAYS,
    SEARCH_RUNS,
    best_timetable,
    in_words,
    rule_min,
)
from twin.simulation.loop.trial import WITH_TWIN, Followed, JudgedCycle, Trial, TrialResult
from twin.simulation.virtual_plant.control import Orders

Progress = Callable[[float], None]  # takes the days simulated since it was last called


def days_of_work(trial: Trial) -> float:
    """About as many as `operate` will report."""
    searched_days = SEARCH_RUNS * SAMPLED_DAYS * (trial.policy == "timetable")
    return trial.watch_days + trial.days + searched_days


def operate(
    trial: Trial, progress: Progress = lambda _: None, timetable: Orders | None = None
) -> TrialResult:
    """Run the cycles that start within the trial's days, and the feed that judges the last.

    The policy `timetable` follows the one that is given, or else searches for the best.
    """
    orders, note = Orders(), ""
    if trial.policy == "timetable":
        orders = timetable or best_timetable(trial, lambda: progress(SAMPLED_DAYS))
        note = in_words(orders)
    plant = trial.build()
    reactor, end_s = plant.reactors[trial.reactor], trial.start_s + DAY_S * trial.days
    twin = Twin(plant, reactor, trial) if trial.policy in WITH_TWIN else None
    reactor.sensed = trial.policy not in ("fixed", "timetable")
    while (began_s := reactor.time_s) < round(trial.start_s):
        (twin.watch if twin else reactor.run_cycle)()
        progress((reactor.time_s - began_s) / DAY_S)
    watched, followed = len(reactor.truth), list[Followed]()
    while (began_s := reactor.time_s) < end_s or not followed:
        followed.append(twin.cycle() if twin else Followed())
        if trial.policy == "rule":
            block = reactor.run_to_stripping()
            reactor.finish_cycle(rule_min(block, reactor.name, plant.spec.timetable.strip_min))
        elif not twin:
            reactor.run_cycle(orders)
        progress((reactor.time_s - began_s) / DAY_S)
    block = reactor.run_to(reactor.time_s)
    records = twin.finish(block) if twin else {}
    cycles = [
        JudgedCycle(truth=truth, record=records.get(stamped_s(truth.start_s)), **advice._asdict())
        for truth, advice in zip(reactor.truth[watched:], followed, strict=True)
    ]
    faults = [fault for fault in reactor.faults if fault.start_s < end_s]
    return TrialResult(cycles=cycles, faults=faults, note=note)
