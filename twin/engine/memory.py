"""All that one reactor carries from one moment of its cycle to the next."""

import operator
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from soft_sensors.nitrogen.bed import LAYERS, SizeClasses
from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.forecast import Forecast
from soft_sensors.nitrogen.hindcast import Hindcast, Setting, Water
from soft_sensors.nutrients.forecast import NutrientForecast
from soft_sensors.nutrients.learning import LearnedRates
from twin.config import ReactorConfig
from twin.engine.cycle_data import CycleData, validate
from twin.engine.cycles.baselines import Baselines
from twin.engine.cycles.cycle import Cycle
from twin.engine.cycles.own_control import OwnControl
from twin.engine.next_feed import BatchForecaster, NextFeed, expect_feed
from twin.engine.nitrogen.bed import commissioned_sludge, dip_doubt
from twin.engine.nitrogen.certainty import Certainty
from twin.engine.nitrogen.deficit import (
    draws_of,
    forecast_nitrogen,
    hindcast_nitrogen,
    setting_of,
)
from twin.engine.nitrogen.evidence import Evidence, weigh
from twin.engine.nitrogen.ledger import SCUM_STAYS_S, Ledger
from twin.engine.nitrogen.observations import nitrate_floor
from twin.engine.nutrients.forecast import forecast_nutrients
from twin.engine.planning.endings import Outlook
from twin.engine.planning.following import is_following
from twin.engine.planning.plan import settings_in
from twin.engine.planning.situation import Situation, expected_wait_min
from twin.engine.planning.standing import Standing, lowest_reading_mg_l
from twin.engine.quality.readings import Readings, read_period
from twin.engine.recording import entries
from twin.engine.recording.cycle_record import Draft
from twin.engine.signals.held import HeldSamples
from twin.engine.sludge.tracker import SludgeTracker
from twin.engine.tuning.review import Tuning
from twin.lab.findings import Experience, Finding, Sighting
from twin.reasons import Reason, because
from twin.records import Advice, Record
from twin.views import Condition

OFFERS_KEPT = 5  # they span more than the longest stripping


@dataclass(slots=True, kw_only=True)
class Memory:
    """The steps of a cycle change it. The estimates that it gives change nothing."""

    reactor: ReactorConfig
    sludge: SludgeTracker
    bed: SizeClasses = field(init=False)  # as commissioned
    _dip_doubt: Reason | None = field(init=False)
    samples: HeldSamples = field(default_factory=HeldSamples)
    baselines: Baselines = field(default_factory=Baselines)
    calibration: Calibration = field(default_factory=Calibration)
    ledger: Ledger = field(default_factory=Ledger)
    findings: Sequence[Finding] = ()  # as they stand; the driver keeps them
    asked_s: list[float] = field(default_factory=list)  # the last feeds that wanted a look
    rates: LearnedRates = field(default_factory=LearnedRates)
    batches: BatchForecaster = field(default_factory=BatchForecaster)
    tuning: Tuning = field(default_factory=Tuning)  # the standing settings
    origin: Water | None = None  # when the last cycle's settling started
    settled: Water | None = None  # the same for this cycle, once it settles
    standing: Standing = field(default_factory=Standing)  # this cycle's advice
    # Without a code for stripping: what stood at each of the latest decisions.
    offered: list[tuple[float, Advice | None, Draft]] = field(default_factory=list)
    draft: Draft = field(default_factory=Draft)
    previous: Draft | None = None  # waits for the next feed to end
    latest: dict[str, Advice] = field(default_factory=dict)  # by subject; "final" for stripping
    conditions: dict[str, list[Condition]] = field(default_factory=dict)  # by what raised them
    # The last answers, which save work and change no result.
    _read: Readings | None = field(default=None, init=False)
    _setting: Setting | None = field(default=None, init=False)
    _past: Hindcast | None = field(default=None, init=False)
    _weighed: tuple[tuple[object, ...], object, Evidence] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.bed = commissioned_sludge(self.reactor)
        self._dip_doubt = dip_doubt(self.reactor, self.bed)
        self.sludge.steer(self.tuning.steered)

    def afresh(self) -> Self:
        """A memory that has learned nothing. It goes on with the running cycle and its record."""
        return type(self)(
            reactor=self.reactor,
            sludge=SludgeTracker(self.reactor),
            samples=self.samples,
            draft=self.draft,
            previous=self.previous,
            latest=self.latest,
            standing=self.standing,
            offered=self.offered,
            findings=self.findings,
        )

    def next_cycle(self, ended: Draft) -> None:
        """The next feed has begun. The record of the cycle that has `ended` waits for its end."""
        self.origin, self.settled, self.standing = self.settled, None, Standing()
        self.draft, self.previous, self.offered = Draft(), ended, []

    def lose_thread(self) -> None:
        """The next cycle does not follow on: forget the water, and keep what was learned."""
        self.origin = self.settled = self.previous = None
        self.standing, self.draft, self.batches = Standing(), Draft(), self.batches.awaiting([])
        self.offered = []

    def issue(self, *advice: Advice) -> list[Record]:
        """This advice now stands. Gives it as records."""
        self.latest |= {each.subject: each for each in advice}
        return [*advice]

    def advise(self, data: CycleData, *advice: Advice, entered: bool = True) -> list[Record]:
        """Issue this advice, and enter it in the cycle's record; stripping only if `entered`."""
        for each in advice:
            if each.subject == "plan":
                kept = each if each.plan else None if each.final else self.standing.plan
                self.standing = replace(self.standing, plan=kept)
                self.draft = entries.plan(self.draft, data, each)
                continue
            self.standing = replace(self.standing, stripping=each)
            self.draft = entries.stripping(self.draft, each) if entered else self.draft
            self.latest |= {"final": each} if each.final else {}
        if not self.reactor.has_strip_code:
            offer = data.time_s, self.standing.stripping, self.draft
            self.offered = [*self.offered[1 - OFFERS_KEPT :], offer]
        return self.issue(*advice)

    def uphold(self, earlier: Self, until_s: float, starts_s: tuple[float, float]) -> None:
        """Take over the running cycle's advice, which an `earlier` memory gave up to that time.

        Late data may have moved the start of that cycle from the first of `starts_s` to the second.
        """

        def moved(advice: Advice) -> Advice:
            own = advice.cycle_start_s == starts_s[0]
            return replace(advice, cycle_start_s=starts_s[1]) if own else advice

        theirs = earlier.standing
        self.standing = replace(
            theirs,
            due_s=max(theirs.due_s or until_s, until_s),
            stripping=theirs.stripping and moved(theirs.stripping),
            plan=theirs.plan and moved(theirs.plan),
            stripped=self.standing.stripped,
        )
        self.draft = self.draft.with_advice_of(earlier.draft)
        self.offered = [
            (s, advice and moved(advice), draft) for s, advice, draft in earlier.offered
        ]
        self.latest |= {k: moved(a) for k, a in earlier.latest.items() if k != "selection"}

    def keep_offered(self, strip_s: float) -> bool:
        """The record takes what stood at that time. Gives whether stripping advice was among it."""
        if not (in_time := [offer for offer in self.offered if offer[0] <= strip_s]):
            return False
        _, advice, draft = in_time[-1]
        self.draft = self.draft.filled(draft.values, **draft.detail)
        self.latest |= {"final": advice} if advice else {}
        return advice is not None and strip_s < advice.expires_s

    def needed_from_s(self, cycle: Cycle) -> float:
        """The earliest time whose samples this cycle uses."""
        return self.origin.time_s if self.origin else cycle.start_s

    def validate(self, cycle: Cycle, time_s: float) -> CycleData:
        """The validated signals up to `time_s`, and no later."""
        period = (self.needed_from_s(cycle), time_s)
        lag_min = self.calibration.lag_min(self.reactor.assume.analyser_lag_min)
        self._read = read_period(self.samples, self.reactor, period, self._read)
        return validate(
            self.samples, self._read, cycle, time_s, self.reactor, self.baselines, lag_min=lag_min
        )

    def evidence(self, time_s: float) -> Evidence:
        """What has been learned and confirmed, with the findings that were known by then."""
        parts, last = (self.ledger, self.calibration, self.findings), self._weighed
        floor = nitrate_floor(self.baselines) if self.reactor.stripping.learn else []
        if last and all(map(operator.is_, parts, last[0])) and floor == last[1]:
            from_s, until_s = last[2].period
            if from_s <= time_s < until_s:
                return last[2]
        own = self.calibration.after(floor)
        evidence = weigh(self.ledger, own, self.findings, self.reactor, time_s)
        self._weighed = parts, floor, evidence
        return evidence

    def certainty(self, time_s: float) -> Certainty:
        """What that evidence means for the advice."""
        return Certainty.of(self.evidence(time_s), self.reactor)

    def bed_doubt(self) -> Reason | None:
        """Why the bed may stand higher than the risk takes it to, if so."""
        return because("bed_unsettled") if self.sludge.is_unsettled else self._dip_doubt

    def look_wanted_s(self, time_s: float) -> float | None:
        """When the feed is expected at which a look is wanted, until it is reported or too late."""
        if not self.asked_s or time_s > (feed_s := self.asked_s[-1]) + SCUM_STAYS_S:
            return None
        looks = (f for f in self.findings if isinstance(f, Sighting) and f.reported_s <= time_s)
        return None if any(abs(f.feed_s - feed_s) < SCUM_STAYS_S for f in looks) else feed_s

    def setting(self, data: CycleData) -> Setting:
        """The N₂ ensemble's members, and the sludge as of the last settling."""
        diameters_um, g_l = self.sludge.classes()
        sludge = replace(self.bed, diameters_um=diameters_um, g_l=g_l)
        belief = self.evidence(data.time_s).calibration.belief
        self._setting = setting_of(data, belief, sludge, self._setting)
        return self._setting

    def hindcast(self, data: CycleData, until_s: float | None = None) -> Hindcast:
        """Dissolved N₂ up to the end of the data, or an earlier time."""
        self._past = hindcast_nitrogen(data, self.origin, self.setting(data), until_s, self._past)
        return self._past

    def next_feed(self, data: CycleData, settle_s: float) -> NextFeed:
        """If settling starts at about that time, after the wait that the plant will use."""
        feed = expect_feed(data, settle_s, self.batches, self.baselines)
        if not (self.reactor.plan and is_following(self.baselines)):
            return feed
        own, plan = OwnControl.of(self.reactor, self.baselines), self.standing.advised
        wait_min, feed_min = (
            settings_in(plan["advised"])[3:] if plan else (own.wait_min, own.feed_min)
        )
        if not own.on_clock:
            wait_min = float(expected_wait_min(np.array([wait_min]), self.baselines)[0])
        error_min = 0.0 if own.on_clock else feed.wait_error_min
        return replace(
            feed,
            wait_min=wait_min,
            wait_error_min=error_min,
            feed_min=feed_min,
            shortest_wait_min=None,
        )

    def forecast(self, data: CycleData, past: Hindcast, feed: NextFeed) -> Forecast:
        """From the end of the hindcast to the end of that feed."""
        return forecast_nitrogen(data, past, feed, self.baselines)

    def nutrients(self, data: CycleData) -> NutrientForecast | None:
        """Ammonium, nitrate and phosphate from now on; None without the signals."""
        return forecast_nutrients(data, self.rates)

    def situation(self, data: CycleData, stripping: bool) -> Situation:
        """Where the reaction stands, for data without an obstacle."""
        return Situation(
            data=data,
            baselines=self.baselines,
            rates=self.rates,
            own=OwnControl.of(self.reactor, self.baselines),
            lowest_mg_l=lowest_reading_mg_l(data, self.standing.known_s),
            stripping=stripping,
        )

    def outlook(
        self, now: Situation, settle_min: float, past: Hindcast | None = None
    ) -> tuple[Outlook, NextFeed]:
        """Both forecasts, with settling expected in about so many minutes."""
        data, past = now.data, past or self.hindcast(now.data)
        feed = self.next_feed(data, past.time_s + 60 * settle_min)
        forecast, draws = self.forecast(data, past, feed), draws_of(self.reactor).ahead
        return Outlook.of(past, forecast, now.nutrients, draws, feed.shortest_wait_min), feed

    def assumed(self, data: CycleData) -> list[str]:
        """What stands in for a measurement."""
        evidence = self.evidence(data.time_s)
        unlearned = not (evidence.proved or evidence.uses(Sighting, Experience))
        return [*data.batch.assumed, *["degassing threshold"] * unlearned]

    def state(self) -> dict[str, Any]:
        """Its parts of a checkpoint."""
        return {
            "history": self.samples.state(),
            "recent": self.baselines.series,
            "sensor": {
                "knowledge": self.calibration.state(),
                "ledger": self.ledger.state(),
                "asked_s": self.asked_s,
                "batches": asdict(self.batches),
                "anchors": [water and asdict(water) for water in (self.origin, self.settled)],
            },
            "nutrients": self.rates.state(),
            "sludge": self.sludge.state(),
            "tuning": self.tuning.state(),
            "recorder": {
                "drafts": [draft and asdict(draft) for draft in (self.draft, self.previous)],
                "latest": {subject: asdict(advice) for subject, advice in self.latest.items()},
                "standing": self.standing.state(),
                "offered": [(s, a and asdict(a), asdict(draft)) for s, a, draft in self.offered],
                "conditions": self.conditions,
            },
        }

    @classmethod
    def restore(cls, reactor: ReactorConfig, state: dict[str, Any]) -> Self:
        """The inverse of `state`. Profiles of an ensemble of another size are dropped."""
        nitrogen, recorded, samples = state["sensor"], state["recorder"], HeldSamples()
        samples.load(state["history"])
        shape = (LAYERS, reactor.stripping.members)
        origin, settled = (
            Water(**saved) if saved and saved["n2_mg_l"].shape == shape else None
            for saved in nitrogen["anchors"]
        )
        draft, previous = recorded["drafts"]
        return cls(
            reactor=reactor,
            sludge=SludgeTracker.restore(reactor, state["sludge"]),
            samples=samples,
            baselines=Baselines(state["recent"]),
            calibration=Calibration.from_state(nitrogen["knowledge"]),
            ledger=Ledger.from_state(nitrogen["ledger"]),
            asked_s=nitrogen["asked_s"],
            standing=Standing.from_state(recorded["standing"]),
            offered=[(s, a and Advice(**a), Draft(**draft)) for s, a, draft in recorded["offered"]],
            rates=LearnedRates.from_state(state["nutrients"]),
            batches=BatchForecaster(**nitrogen["batches"]),
            tuning=Tuning.from_state(state["tuning"]),
            origin=origin,
            settled=settled,
            draft=Draft(**draft),
            previous=previous and Draft(**previous),
            latest={subject: Advice(**fields) for subject, fields in recorded["latest"].items()},
            conditions=recorded["conditions"],
        )
