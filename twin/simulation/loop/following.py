"""A controller that does as the twin's plan says."""

from connectors.samples import SampleBlock
from twin.engine import ReactorEngine
from twin.records import Advice, CycleRecord, Record
from twin.simulation.loop.trial import Trial
from twin.simulation.virtual_plant import VirtualPlant, VirtualReactor
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.spec import Timetable
from twin.simulation.virtual_plant.steering import orders_from


def orders_of(advice: Advice | None, table: Timetable) -> Orders:
    """Without a plan, as in a fallback, the plant keeps its own settings."""
    return orders_from(advice.plan["advised"], table) if advice and advice.plan else Orders()


class Twin:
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
