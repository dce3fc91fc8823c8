"""A controller that does as the twin advises."""

import math
from dataclasses import replace

import numpy as np

from connectors.samples import SampleBlock
from twin.config import Config
from twin.engine import ReactorEngine
from twin.lab.findings import EffluentSample
from twin.records import Advice, CycleRecord, Record
from twin.simulation.loop.finals import changed_finals
from twin.simulation.loop.trial import Followed, Trial
from twin.simulation.virtual_plant import VirtualPlant, VirtualReactor
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.faults import WEEK_S
from twin.simulation.virtual_plant.laboratory import Composite
from twin.simulation.virtual_plant.lookout import Lookout, Rounds
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.steering import (
    Heard,
    at_pressure,
    orders_from,
    strip_orders,
    valid_orders,
)


def stamped_s(time_s: float) -> float:
    """As the engine stamps a sample of that time. A free cycle's steps start at any moment."""
    return float(np.round(time_s, 3))


def heard_from(advice: Advice, spec: PlantSpec) -> Heard:
    """In a fallback, the plant keeps its own settings."""
    orders = Orders()
    if advice.plan:
        orders = orders_from(advice.plan["advised"], spec)
    elif advice.subject == "stripping" and advice.status != "fallback" and advice.value is not None:
        orders = strip_orders(advice.value)
    return Heard(orders, advice.issued_s, advice.expires_s, advice.final)


def advised_pressure_m_h(advice: Advice | None, time_s: float) -> float | None:
    """Of selection advice that is still valid. It holds for more than one cycle."""
    valid = advice and advice.status != "fallback" and time_s < advice.expires_s
    return advice.value if advice and valid else None


def effluent_sample(sample: Composite) -> EffluentSample:
    """As the twin gets it from the lab."""
    return EffluentSample(
        reactor=sample.reactor,
        sampled_s=(sample.start_s + sample.end_s) / 2,
        solids_mg_l=sample.solids_mg_l,
        total_n_mg_l=sample.total_n_mg_l,
        reported_s=sample.reported_s,
    )


def with_all_levers(config: Config, spec: PlantSpec) -> Config:
    """With bounds for the pause, as the best timetable has them, and for the target MLSS."""
    tables, mlss_g_l = config.model_dump(exclude_unset=True), spec.control.mlss_g_l
    for reactor in tables["reactors"]:
        reactor["plan"]["pause_min"] = (0.0, spec.timetable.pause_min + 15)
        reactor["selection"]["mlss_range_g_l"] = (0.95 * mlss_g_l, 1.05 * mlss_g_l)
    return Config.model_validate(tables)


class Twin:
    """The engine beside a reactor that does as it advises."""

    def __init__(self, plant: VirtualPlant, reactor: VirtualReactor, trial: Trial) -> None:
        self._planned, self._selecting = trial.policy != "stripping", trial.policy == "twin"
        config = plant.twin_config(
            signals="six" if trial.signals == "six" else "all",
            planned=self._planned,
            own_settings=trial.own_settings,
        )
        config = with_all_levers(config, trial.told) if self._selecting else config
        self._engine = ReactorEngine(config, reactor.name, live=False, details=False)
        self._reactor, self._lab_results, self._found = reactor, 0, 0
        self._rounds, self._asked_s = Rounds(trial.seed, trial.looks_per_week), -math.inf
        self.lookout, self._stated = Lookout(trial.seed, self._will_look), trial.experience
        self._records: dict[float, CycleRecord] = {}
        self._issued: list[Advice] = []  # for the running cycle, on the subject that is followed
        self._selection: Advice | None = None
        self._mixed_pct_d: float | None = None
        self._stepped_min: dict[str, float] = {}  # the times that the standing settings have moved

    def watch(self) -> None:
        """One cycle at the plant's own settings."""
        reactor = self._reactor
        self._start(Orders())
        self._hear(reactor.run_to_stripping())
        self._engine.push(reactor.finish_cycle())

    def cycle(self) -> Followed:
        """One cycle. Advice changes only at a review, so the plant need not stop in between."""
        reactor = self._reactor
        self._start(Orders(pause_min=self._stepped_min.get("pause_min")))
        while not reactor.at_stripping:
            # Stripping advice alone does not move the start of stripping.
            orders = self._orders() if self._planned else Orders()
            self._hear(reactor.run_to(self._next_stop_s(), orders))
        advice = self._standing()
        followed = Followed(
            status=advice.status if advice else "fallback",
            risk_pct=advice.risk_pct if advice else None,
            final_changed=changed_finals(self._issued),
        )
        wasting_pct_d = self._mixed_pct_d if self._pressure_m_h() else None
        self._engine.push(reactor.finish(self._orders(), wasting_pct_d))
        return followed

    def finish(self, block: SampleBlock) -> dict[float, CycleRecord]:
        """Every cycle's record, by its start as that is stamped."""
        self._hear(block)
        self._keep(self._engine.finish())
        return self._records

    def _start(self, orders: Orders) -> None:
        """Up to the first air."""
        reactor, self._issued = self._reactor, []
        self._hear(reactor.run_to(reactor.time_s, orders))
        if reactor.truth:
            self.lookout.attend(reactor.truth[-1], reactor.fed.feed_s / 60)

    def _will_look(self, feed_s: float) -> bool:
        """While the twin names feeds, the operator spends the day's looks on those."""
        wanted_s = self._engine.look_wanted_s()
        self._asked_s = wanted_s or self._asked_s
        if any(stated.from_s <= feed_s < stated.to_s for stated in self._stated):
            return False  # the statement stands for these looks
        return bool(wanted_s or feed_s > self._asked_s + WEEK_S) and self._rounds(feed_s)

    def _next_stop_s(self) -> float:
        advice, review_s = self._standing(), self._engine.next_review_s()
        if review_s == math.inf:  # a twin may look no further than a pause
            review_s = self._reactor.pause_end_s
        return max(
            min(review_s, advice.expires_s if advice else math.inf), self._reactor.time_s + 1
        )

    def _standing(self) -> Advice | None:
        valid = self._issued and self._reactor.time_s < self._issued[-1].expires_s
        return self._issued[-1] if valid else None

    def _pressure_m_h(self) -> float | None:
        selection = self._selection if self._selecting else None
        return advised_pressure_m_h(selection, self._reactor.time_s)

    def _orders(self) -> Orders:
        reactor, advice = self._reactor, self._standing()
        orders = valid_orders(heard_from(advice, reactor.spec) if advice else None, reactor)
        if orders.wait_min is None:  # a plan goes first
            stepped_min = self._stepped_min
            orders = replace(
                orders, wait_min=stepped_min.get("wait_min"), feed_min=stepped_min.get("feed_min")
            )
        return at_pressure(orders, self._pressure_m_h(), reactor.spec)

    def _hear(self, block: SampleBlock) -> None:
        reactor, engine = self._reactor, self._engine
        if len(reactor.lab) > self._lab_results:
            self._lab_results = len(reactor.lab)
            engine.set_lab(reactor.lab)
        sightings = self.lookout.reported(reactor.time_s)
        if (found := len(self._stated) + len(sightings) + len(reactor.composites)) > self._found:
            self._found = found
            engine.set_findings(
                [*self._stated, *sightings, *map(effluent_sample, reactor.composites)]
            )
        engine.push(block)
        self._keep(engine.advance(max(reactor.time_s, stamped_s(reactor.time_s))))

    def _keep(self, records: list[Record]) -> None:
        subject = "plan" if self._planned else "stripping"
        for record in records:
            if isinstance(record, CycleRecord):
                self._records[record.start_s] = record
                if isinstance(pct_d := record.values["mixed_wasting_pct_d"], int | float):
                    self._mixed_pct_d = pct_d
                # Steps of the pressure and of MLSS come by way of the selection advice.
                lever = str(record.values["standing_step"])
                if self._selecting and lever.endswith("_min"):
                    self._stepped_min[lever] = float(record.values[f"standing_{lever}"] or 0.0)
            elif record.subject == "selection":
                self._selection = record
            elif record.subject == subject and record.issued_s > self._reactor.began_s:
                self._issued.append(record)
