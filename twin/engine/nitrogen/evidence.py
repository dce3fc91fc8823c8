"""What people and the effluent have shown of degassing on one reactor, weighed together.

Everything is worked out afresh from the ledger of past cycles and the findings that stand now, so a
finding that is withdrawn is gone from it. All limits are assumed.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.nitrogen import signs
from soft_sensors.nitrogen.belief import Belief
from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.dip import DippedBed
from soft_sensors.nitrogen.lasting import Margins, Posterior
from soft_sensors.nitrogen.observations import DissolvedGas
from soft_sensors.nitrogen.priors import Constant, bed_height_share
from soft_sensors.nitrogen.signs import Look, Turbidity
from twin.config import ReactorConfig
from twin.engine.nitrogen.gas import spot_reading
from twin.engine.nitrogen.ledger import Ledger
from twin.lab.findings import (
    DipReading,
    EffluentSample,
    Experience,
    Finding,
    GasReading,
    Sighting,
    key_of,
)
from twin.records import EvidenceLevel

GAS_HOLDS_S = 30 * DAY_S
SURE_SIGHT = 0.99  # that the turbidity probe sees; from here, its word alone may raise an alarm
OUTLIER_MG_L, OUTLIER_SD = 1.0, 3.0
CAREFUL_S = 3 * DAY_S  # after a contradiction, unless a look answers it; this spans a weekend
WEEK_S, MANNED_SHARE = 7 * DAY_S, 50 / 168  # of the week's hours


@dataclass(frozen=True, slots=True)
class SpotCheck:
    """A reading by hand, and what was believed without it."""

    reading: GasReading
    observation: DissolvedGas
    before: Belief
    temperature_c: float


@dataclass(slots=True, kw_only=True)
class Evidence:
    """How far the estimate may be trusted on this reactor."""

    calibration: Calibration  # with all of it
    ledger: Ledger
    level: EvidenceLevel = "none"
    posterior: Posterior | None = None  # of the lasting error; None before the first feed
    shown: bool = False  # scum, turbidity or experience says that this reactor can degas
    contradicted_s: float | None = None  # a feed that was called safe, and seems to have degassed
    used: set[Finding] = field(default_factory=set)
    replaced: set[Finding] = field(default_factory=set)  # by a later word
    spots: list[SpotCheck] = field(default_factory=list)
    period: tuple[float, float]  # in which time alone changes none of this

    @property
    def proved(self) -> bool:
        """Whether the turbidity probe has shown that it sees degassing here."""
        return self.posterior is not None and self.posterior.proved

    def uses(self, *kinds: type) -> bool:
        """Whether a finding of such a kind is part of the estimate."""
        return any(isinstance(finding, kinds) for finding in self.used)

    def until(self, time_s: float) -> None:
        """Something changes at that time."""
        self.period = self.period[0], min(self.period[1], time_s)


def weigh(
    ledger: Ledger,
    own: Calibration,
    findings: Sequence[Finding],
    reactor: ReactorConfig,
    now_s: float,
) -> Evidence:
    """All that is known by `now_s`, beside what the reactor's `own` signals have taught."""
    coming_s = min((f.reported_s for f in findings if f.reported_s > now_s), default=math.inf)
    # Years of findings must not slow a cycle, so those that no kept cycle can meet are left out.
    settled_s = ledger.settlings[0].start_s if ledger.settlings else math.inf
    from_s = float(ledger.column("start_s").min(initial=settled_s)) - DAY_S
    known = [f for f in findings if f.reported_s <= now_s and _ends_s(f) >= from_s]
    known.sort(key=lambda f: f.reported_s)
    evidence = Evidence(calibration=own, ledger=ledger, period=(now_s, coming_s))
    measured_s = _take_gas(evidence, ledger, known)
    if ledger.feeds.size:
        _take_dips(evidence, ledger, known, reactor)
        looks = _looks(evidence, ledger, known)
        _take_signs(evidence, ledger, known, looks)
        _find_contradiction(evidence, ledger, looks, now_s)
    evidence.level = "turbidity" if evidence.proved else "none"
    if now_s < measured_s + GAS_HOLDS_S:
        evidence.level = "gas"
        evidence.until(measured_s + GAS_HOLDS_S)
    if not reactor.stripping.learn:
        evidence.calibration = own
    return evidence


def _ends_s(finding: Finding) -> float:
    return finding.to_s if isinstance(finding, Experience) else key_of(finding)[1]


def _take_gas(evidence: Evidence, ledger: Ledger, known: Sequence[Finding]) -> float:
    """Gives when dissolved gas was last measured."""
    measured_s = [settling.start_s for settling in ledger.settlings if settling.probed]
    for reading in sorted((f for f in known if isinstance(f, GasReading)), key=key_of):
        if (settling := ledger.settling_at(reading.sampled_s)) is None:
            continue
        measured = spot_reading(reading, settling.temperature_c, settling.air_pa)
        seen = DissolvedGas(settling.gas.plus(Constant.GAS_METER_ERROR), *measured)
        if not _is_outlier(seen, before := evidence.calibration.belief):
            evidence.spots.append(SpotCheck(reading, seen, before, settling.temperature_c))
            evidence.calibration = evidence.calibration.after([seen])
            evidence.used.add(reading)
            measured_s.append(settling.start_s)
    return max(measured_s, default=-math.inf)


def _is_outlier(seen: DissolvedGas, belief: Belief) -> bool:
    """A slip of the pen or of the meter, rather than a surprise."""
    off_mg_l = abs(seen.measured_mg_l - seen.reading.mean(belief))
    return off_mg_l > OUTLIER_MG_L + OUTLIER_SD * math.hypot(
        seen.reading.sd(belief), seen.error_mg_l
    )


def _take_dips(
    evidence: Evidence, ledger: Ledger, known: Sequence[Finding], reactor: ReactorConfig
) -> None:
    share = bed_height_share(reactor.assume.bed_height_m is not None)
    for dip in (finding for finding in known if isinstance(finding, DipReading)):
        place = ledger.feed_at(dip.feed_s)
        if place is None or max(dip.start_m, dip.end_m) >= reactor.depth_m:
            continue
        off = math.log(dip.start_m * dip.end_m) / 2 - float(ledger.column("bed_ln")[place])
        if math.isfinite(off):
            seen = DippedBed(off, share, cycles_ago=len(ledger.feeds) - 1 - place)
            evidence.calibration = evidence.calibration.after([seen])
            evidence.used.add(dip)


def _looks(evidence: Evidence, ledger: Ledger, known: Sequence[Finding]) -> dict[int, Sighting]:
    """The last word on each feed that was looked at, by its place."""
    looks: dict[int, Sighting] = {}
    seen = [finding for finding in known if isinstance(finding, Sighting)]
    for sighting, place in zip(seen, ledger.feeds_at([s.feed_s for s in seen]), strict=True):
        if place is not None:
            evidence.replaced |= {looks[place]} if place in looks else set()
            looks[place] = sighting
    evidence.used.update(looks.values())
    return looks


def _take_signs(
    evidence: Evidence, ledger: Ledger, known: Sequence[Finding], sighted: dict[int, Sighting]
) -> None:
    margins = Margins.of(evidence.calibration.belief, *ledger.lines())
    turbidity, wet = (ledger.column(name).astype(np.intp) for name in ("turbidity", "wet"))
    grades, looks = margins.grades(), np.zeros_like(wet)
    looks[list(sighted)] = [Look.SEEN if s.seen else Look.NOT_SEEN for s in sighted.values()]
    parts = (
        _experience_logs(evidence, ledger, known, grades, looks != Look.NONE),
        _solids_logs(evidence, ledger, known, grades),
    )
    logs = [part for part in parts if part is not None]
    shown = signs.feed_chances(turbidity, wet, looks)
    evidence.posterior = posterior = margins.after(grades, shown, np.sum(logs, 0) if logs else None)
    stated = any(isinstance(f, Experience) and f.scum != "never" for f in evidence.used)
    evidence.shown = stated or posterior.sight >= SURE_SIGHT or bool((looks == Look.SEEN).any())
    counts = Counter(turbidity=int(np.count_nonzero(turbidity)), sighting=len(sighted))
    own = evidence.calibration
    evidence.calibration = replace(own, belief=posterior.belief(), cycles=own.cycles + counts)


def _experience_logs(
    evidence: Evidence, ledger: Ledger, known: Sequence[Finding], grades: Array, sighted: Array
) -> Array | None:
    """As [feed, node]. Of two statements on a feed, the newer one counts."""
    if not (stated := [finding for finding in known if isinstance(finding, Experience)]):
        return None
    start_s, logs = ledger.column("start_s"), np.zeros(grades.shape[:2])
    free = np.ones(start_s.size, np.bool_)
    for statement in reversed(stated):
        within = (statement.from_s <= start_s) & (start_s < statement.to_s)
        own, free = within & free, free & ~within
        if within.any():
            (evidence.used if own.any() else evidence.replaced).add(statement)
        looks = own * _unreported_looks(ledger, statement.looks_per_week, sighted)
        if looks.any():
            log = signs.experience_log(grades, looks, statement.scum)
            logs += np.outer(looks / looks.sum(), log - log.max())
    return logs


def _unreported_looks(ledger: Ledger, per_week: float, sighted: Array) -> Array:
    """The chance that someone looked at each feed, beside the looks that count as sightings.

    People look in working hours first, and those feeds may be the safer ones.
    """
    start_s, manned = ledger.column("start_s"), ledger.column("manned") > 0
    feeds, ago_s = WEEK_S / ledger.cycle_s, start_s[:, np.newaxis] - start_s[sighted > 0]
    left = np.maximum(per_week - ((ago_s >= 0) & (ago_s <= WEEK_S)).sum(axis=1), 0)
    by_day = feeds * max(MANNED_SHARE, float(manned.mean()))
    chance = np.where(manned, left / by_day, (left - by_day) / max(feeds - by_day, 1.0))
    return np.asarray(np.clip(chance, 0.0, 1.0) * (sighted == 0))


def _solids_logs(
    evidence: Evidence, ledger: Ledger, known: Sequence[Finding], grades: Array
) -> Array | None:
    """As [feed, node]. What the samples say together is shared out among their feeds."""
    start_s, wet = ledger.column("start_s"), ledger.column("wet")
    samples, shares = [], np.zeros(start_s.size)
    for sample in (finding for finding in known if isinstance(finding, EffluentSample)):
        within = np.abs(start_s - sample.sampled_s) <= DAY_S / 2
        if sample.solids_mg_l is not None and within.sum() > 1:
            samples.append(signs.Sampled(sample.solids_mg_l, grades[within], any(wet[within])))
            shares += within
            evidence.used.add(sample)
    if not samples:
        return None
    log = signs.solids_log(samples)
    return np.outer(shares / shares.sum(), log - log.max())


def _find_contradiction(
    evidence: Evidence, ledger: Ledger, looks: dict[int, Sighting], now_s: float
) -> None:
    """Scum in a feed that was called safe, or raised turbidity in two, and no clear look since."""
    start_s, promised = ledger.column("start_s"), ledger.column("promised") > 0
    answered = max((place for place, look in looks.items() if not look.seen), default=-1)
    raised = (ledger.column("turbidity") == Turbidity.RAISED) & (ledger.column("wet") == 0)
    raised_s: list[float] = start_s[answered + 1 :][(promised & raised)[answered + 1 :]].tolist()
    found = [
        (last_s, last_s)
        for first_s, last_s in pairwise(raised_s)
        if first_s < last_s <= min(first_s + CAREFUL_S, now_s)
    ]
    found += [
        (look.reported_s, float(start_s[place]))
        for place, look in looks.items()
        if place > answered and promised[place]
    ]
    if found and now_s < (ends_s := max(found)[0] + CAREFUL_S):
        evidence.contradicted_s = max(found)[1]
        evidence.until(ends_s)
