"""One virtual reactor, cycle after cycle, under a policy."""

from collections.abc import Callable

from connectors.clock import DAY_S
from connectors.samples import SampleBlock
from twin.engine import ReactorEngine
from twin.records import Advice, CycleRecord, Record
from twin.simulation.loop.following import orders_of
from twin.simulation.loop.rivals import SAMPLED_DAYS, SEARCH_RUNS, best_timetable, rule_min
from twin.simulation.loop.trial import JudgedCycle, Trial, TrialResult
from twin.simulation.virtual_plant import VirtualPlant, VirtualReactor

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
    twin = _Twin(plant, reactor, trial) if trial.policy in ("stripping", "plan") else None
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


class _Twin:
    """The engine beside a reactor that does as it advises."""

    def __init__(self, plant: VirtualPlant, reactor: VirtualReactor, trial: Trial) -> None:
        self._planned, self._table = trial.policy == "plan", plant.spec.timetable
        config = plant.twin_config(
            signals="six" if trial.signals == "six" else "all", planned=self._planned
        )
        self._engine = ReactorEngine(config, reactor.name, live=False, details=False)
        self._reactor, self._lab_results = reactor, 0
        self._records: dict[float, CycleRecord] = {}

    def cycle(self) -> Advice | None:
        """One cycle. Returns the advice that was followed."""
        reactor = self._reactor
        if self._planned:
            return self._planned_cycle()
        advice = self._hear(reactor.run_to_stripping()).get("stripping")
        self._engine.push(reactor.finish_cycle(advice.value if advice else None))
        return advice

    def _planned_cycle(self) -> Advice | None:
        """The plan changes only at a review, so the plant need not stop in between."""
        reactor, plan, until_s = self._reactor, None, self._reactor.time_s
        while not reactor.at_stripping:
            plan = self._hear(reactor.run_to(until_s, orders_of(plan, self._table))).get(
                "plan", plan
            )
            until_s = self._engine.next_review_s()
        orders = orders_of(plan, self._table)
        self._engine.push(
            reactor.finish_cycle(
                orders.strip_min, wait_min=orders.wait_min, feed_min=orders.feed_min
            )
        )
        return plan

    def finish(self, block: SampleBlock) -> dict[float, CycleRecord]:
        """Every cycle's record, by its start."""
        self._hear(block)
        self._keep(self._engine.finish())
        return self._records

    def _hear(self, block: SampleBlock) -> dict[str, Advice]:
        """What the twin advises for the running cycle after these samples, by subject."""
        reactor, engine = self._reactor, self._engine
        if len(reactor.lab) > self._lab_results:
            self._lab_results = len(reactor.lab)
            engine.set_lab(reactor.lab)
        engine.push(block)
        self._keep(records := engine.advance(reactor.time_s))
        began_s = reactor.truth[-1].end_s if reactor.truth else 0.0
        return {r.subject: r for r in records if isinstance(r, Advice) and r.issued_s >= began_s}

    def _keep(self, records: list[Record]) -> None:
        self._records |= {r.start_s: r for r in records if isinstance(r, CycleRecord)}
