"""One virtual reactor, cycle after cycle, under a policy."""

from collections.abc import Callable

from connectors.clock import DAY_S
from twin.records import Advice
from twin.simulation.loop.following import Twin
from twin.simulation.loop.rivals import SAMPLED_DAYS, SEARCH_RUNS, best_timetable, rule_min
from twin.simulation.loop.trial import JudgedCycle, Trial, TrialResult

Progress = Callable[[float], None]  # takes the days simulated since it was last called


def days_of_work(trial: Trial) -> float:
    """About as many as `operate` will report."""
    return trial.days + SEARCH_RUNS * SAMPLED_DAYS * (trial.policy == "timetable")


def operate(trial: Trial, progress: Progress = lambda _: None) -> TrialResult:
    """Run the cycles that start within the trial's days, and the feed that judges the last."""
    spec, note = trial.spec, ""
    if trial.policy == "timetable":
        levers = best_timetable(trial, lambda: progress(SAMPLED_DAYS))
        spec, note = levers.applied(spec), str(levers)
    plant = trial.build(spec)
    reactor, end_s = plant.reactors[trial.reactor], trial.start_s + DAY_S * trial.days
    twin = Twin(plant, reactor, trial) if trial.policy in ("stripping", "plan") else None
    reactor.sensed = trial.policy not in ("fixed", "timetable")
    followed: list[Advice | None] = []
    while reactor.time_s < end_s or not reactor.truth:
        began_s, advice = reactor.time_s, None
        if twin:
            advice = twin.cycle()
        elif trial.policy == "rule":
            block = reactor.run_to_stripping()
            reactor.finish_cycle(rule_min(block, reactor.name, spec.timetable.strip_min))
        else:
            reactor.run_cycle()
        followed.append(advice)
        progress((reactor.time_s - began_s) / DAY_S)
    block = reactor.run_to(reactor.time_s)
    records = twin.finish(block) if twin else {}
    cycles = [
        JudgedCycle(
            truth=truth,
            record=records.get(truth.start_s),
            status=advice.status if advice else "fallback" if twin else None,
            risk_pct=advice.risk_pct if advice else None,
        )
        for truth, advice in zip(reactor.truth, followed, strict=True)
    ]
    faults = [fault for fault in reactor.faults if fault.start_s < end_s]
    return TrialResult(cycles=cycles, faults=faults, note=note)
