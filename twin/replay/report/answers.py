"""The first screen: four questions, and the next step. The command prints the same."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from twin.engine.wording import clause
from twin.replay.report import early_warnings, permit
from twin.replay.report.findings import Findings
from twin.replay.report.wording import counted, figure, listed, percent, signed
from twin.replay.yearly import Estimate, Gains

# All assumed.
GOOD_SHARE, FAIR_SHARE = 0.8, 0.5  # of the cycles
USABLE_PCT = 80.0  # of a signal's minutes
LEAST_CYCLES = 28  # with advice, on one reactor: about a week
SAFER_PCT = 1.0  # in points of the mean risk
MOST_LISTED = 3
CANNOT_TELL = "Cannot tell yet"
_READ_REASONS = "Read what would lower the risk, in the column reason of advice.csv."
_MEASURABLE = ("batch", "temperature", "airflow")
_YEARLY = {
    "blower_kwh": "Blower energy in a year",
    "money": "Its cost",
    "co2e_kg": "CO₂e of power and N₂O",
}
Tone = Literal["good", "unsure", "bad"]


class Answer(NamedTuple):
    """A few words, and the sentences that they rest on."""

    question: str
    verdict: str
    tone: Tone
    sentences: list[str]
    section: str  # where the report says more
    changes: Sequence[tuple[str, str]] = ()  # what the advice changes, and by how much

    def in_words(self) -> str:
        """On one line."""
        changes = (f"{label}: {amount}." for label, amount in self.changes)
        return " ".join([self.question, f"{self.verdict}.", *changes, *self.sentences])


class FirstScreen(NamedTuple):
    """`withheld` says why the gains are no headline, if they are not."""

    answers: list[Answer]
    next_step: str
    withheld: str | None

    @property
    def lines(self) -> list[str]:
        """For a terminal."""
        return [*(answer.in_words() for answer in self.answers), f"Next step: {self.next_step}"]


def first_screen(plant: Findings) -> FirstScreen:
    """The next step is for the first thing that stands in the way."""
    data, wrong, obstacle = _data(plant), _going_wrong(plant), _obstacle(plant)
    steps = [e.condition["action"] for e in plant.results.episodes if e.standing]
    steps.append(obstacle[1] if obstacle else _step_to_gains(plant))
    withheld = obstacle[0] if obstacle else None
    return FirstScreen([data, _right(plant), wrong, _gains(plant, withheld)], steps[0], withheld)


def _data(plant: Findings) -> Answer:
    question, several = "Is the data good enough?", len(plant.reactors) > 1
    reasons = Counter[str]()
    for reactor in plant.reactors:
        reasons.update(dict(reactor.fallback_reasons))
    why = reasons.most_common(1)[0][0] if reasons else "They did not reach their stripping."
    if not plant.advised:
        said = ["The twin had no stripping advice of its own for any cycle.", why]
        return Answer(question, "No", "bad", said, "data")
    share, total = plant.advised / len(plant.cycles), counted(len(plant.cycles), "cycle")
    said = [f"The signals carried an estimate in {plant.advised:,} of {total}."]
    if _is_short(plant):
        said.append(f"That is too few: the twin needs {LEAST_CYCLES} such cycles of a reactor.")
    if share < GOOD_SHARE:
        said.append(f"In most of the others: {why}")
    weak = [
        f"{row.label}{f' of {reactor.name}' * several} ({figure(row.usable_pct or 0.0, 0)}\xa0%)"
        for reactor in plant.reactors
        for row in reactor.signals
        if not row.samples or (row.usable_pct is not None and row.usable_pct < USABLE_PCT)
    ]
    if weak:
        said.append(f"Only partly usable: {listed(weak, MOST_LISTED)}.")
    said += (doubted := _doubted(plant, 1 - GOOD_SHARE))[:MOST_LISTED]
    assumed = sum((reactor.assumed for reactor in plant.reactors), Counter[str]())
    if mostly := [name for name in _MEASURABLE if assumed[name] > FAIR_SHARE * len(plant.cycles)]:
        said.append(f"Assumed, and not measured: {listed(mostly)}.")
    if share < FAIR_SHARE or _is_short(plant) or _doubted(plant, FAIR_SHARE):
        return Answer(question, "No", "bad", said, "data")
    if share < GOOD_SHARE or weak or doubted or mostly:
        return Answer(question, "Partly", "unsure", said, "data")
    return Answer(question, "Yes", "good", said, "data")


def _doubted(plant: Findings, share: float) -> list[str]:
    """A sentence for each signal that was used, though in doubt, in over that share of cycles."""
    return [
        f"In {count:,} of {counted(len(reactor.cycles), 'cycle')}"
        f"{f' of {reactor.name}' * (len(plant.reactors) > 1)}, {clause(fault.reason)}."
        for reactor in plant.reactors
        for fault, count in reactor.faults.most_common()
        if fault.still_used and count > share * len(reactor.cycles)
    ]


def _is_short(plant: Findings) -> bool:
    return max(reactor.advised for reactor in plant.reactors) < LEAST_CYCLES


def _right(plant: Findings) -> Answer:
    verdicts: dict[str, tuple[str, Tone]] = {
        "yes": ("Yes", "good"),
        "partly": ("Partly", "unsure"),
        "no": ("No", "bad"),
        "too_few": ("It is too early to tell", "unsure"),
    }
    verdict, tone = verdicts[plant.was_right.answer]
    why = plant.was_right.sentence.partition(": ")[2]  # it opens with its own verdict
    said = [why[:1].upper() + why[1:]]
    return Answer("Was the twin right on this history?", verdict, tone, said, "backtest")


def _going_wrong(plant: Findings) -> Answer:
    question, episodes = "Is anything going wrong?", plant.results.episodes
    warned = early_warnings.summary(episodes, plant.zone)
    above, close = _permit(plant, "above"), _permit(plant, "unsure")
    seen = sum(cycle.values["degassing_seen"] is True for cycle in plant.cycles)
    scummy = sum(reactor.scummy for reactor in plant.confirmations)
    degassing = [f"Turbidity rose as in degassing in {counted(seen, 'feed')}."] * bool(seen)
    degassing += [f"An operator saw the scum of degassing in {counted(scummy, 'feed')}."] * bool(
        scummy
    )
    unsafe = sum(
        cycle.values["plan_status" if reactor.config.plan else "strip_status"] == "unreachable"
        for reactor in plant.reactors
        for cycle in reactor.cycles
    )
    degassing += [f"No allowed setting was safe in {counted(unsafe, 'cycle')}."] * bool(unsafe)
    said = [*warned, *above, *degassing, *close]
    section = "trends" if episodes or not (above or close) else "permit"
    if above or scummy or any(episode.standing for episode in episodes):
        return Answer(question, "Yes", "bad", said, section)
    if not plant.results.config.permit:
        said.append("No permit is configured.")
    elif not close and any(row["standing"] for row in plant.permit):
        said.append("Each mean that is known lies within the permit.")
    if trended := any(reactor.trended for reactor in plant.reactors):
        said.insert(0, "No early warning stands at the end.")
    else:
        said.insert(0, "This history is too short for early warnings.")
    if degassing or close:
        return Answer(question, "Perhaps", "unsure", said, section)
    if not trended:
        return Answer(question, CANNOT_TELL, "unsure", said, section)
    return Answer(question, "Nothing found", "good", said, section)


def _permit(plant: Findings, standing: str) -> list[str]:
    """A sentence for each limit that stands so, on its latest such period."""
    verb = "is above" if standing == "above" else "may be above"
    rows = [row for row in plant.permit if row["standing"] == standing]
    latest = {(row["label"], row["limit_mg_l"]): row for row in permit.periods(rows)}
    said = [
        f"The mean of {label.lower()} {verb} its limit of {limit_mg_l:g} mg/L in {row['period']}, "
        f"over {counted(row['days'], 'day')}: {figure(row['mean_mg_l'], 1)} "
        f"({figure(row['low_mg_l'], 1)} to {figure(row['high_mg_l'], 1)})."
        for (label, limit_mg_l), row in latest.items()
    ]
    return said + [
        f"The daily mean of {label.lower()} {verb} its limit of {limit_mg_l:g} mg/L "
        f"on {counted(len(days), 'day')}."
        for (label, limit_mg_l), days in permit.daily_limits(rows).items()
    ]


def _obstacle(plant: Findings) -> tuple[str, str] | None:
    """Why the twin cannot tell what its advice would gain, and what to do about that."""
    mend = "Mend the signals under Data quality, and replay again."
    if plant.advised < FAIR_SHARE * len(plant.cycles):
        return "Too few cycles had advice.", mend
    if _doubted(plant, FAIR_SHARE):
        return "Most of the advice rests on a signal that is in doubt.", mend
    if not plant.gains:
        said = "A saving needs cycles with a known batch, air and stripping time, and none has all."
        return said, "Map the stripping step under [reactors.phases], or add [reactors.plan]."
    if _is_short(plant) or plant.was_right.answer == "too_few":
        return (
            "This history is too short to check the twin.",
            "Replay a month or more without gaps.",
        )
    if plant.was_right.answer == "no":
        step = "Settle where the twin and the plant disagree, before you follow any advice."
        return "The twin was wrong on this history, so its gains cannot be trusted.", step
    # A risk that the plant's own feeds have confirmed is no doubt, and the gains then stand.
    if _mostly_missed(plant.gains) and plant.was_right.answer != "yes":
        missed = f"{plant.gains.advised - plant.gains.held:,} of {plant.gains.advised:,} cycles"
        worst = max(plant.reactors, key=lambda reactor: reactor.missed)
        ways = plant.results.snapshots[worst.name]["certainty"]["ways"]
        said = (
            f"In {missed}, the advice did not bring the risk of degassing down to what you accept. "
            "This history does not show whether that risk is real."
        )
        return said, ways[0] if ways else _READ_REASONS
    return None


def _mostly_missed(gains: Gains) -> bool:
    return gains.held < FAIR_SHARE * gains.advised


def _is_safer(gains: Gains) -> bool:
    return gains.risk_pct is not None and gains.risk_pct[1] < gains.risk_pct[0] - SAFER_PCT


def _gains(plant: Findings, withheld: str | None) -> Answer:
    question, gains = "What would the advice gain and cost?", plant.gains
    if withheld or not gains:
        return Answer(question, CANNOT_TELL, "unsure", [withheld or ""], "gains")
    units = {"blower_kwh": "kWh", "money": plant.results.config.report.currency, "co2e_kg": "kg"}
    changes = [
        (label, _change(gains.saved[name].negated(), units[name]))
        for name, label in _YEARLY.items()
        if name in gains.saved
    ]
    changes.append(("Capacity", _change(gains.capacity_m3_d, "m³/d", 0)))
    for name in ("ammonium", "nitrate", "phosphate"):
        left = gains.left_mg_l[name]
        changes.append((name.capitalize(), _change(left, "mg/L", 1) if left else "unknown"))
    if gains.risk_pct:
        changes.append(
            ("Risk of degassing", "from {} to {}\xa0%".format(*map(percent, gains.risk_pct)))
        )
    said = [f"The advice held the risk in {gains.held:,} of {counted(gains.advised, 'cycle')}."]
    kwh = gains.saved["blower_kwh"]
    if _mostly_missed(gains):
        verdict = (
            "Less degassing, but no end to it" if _is_safer(gains) else "No end to the degassing"
        )
        return Answer(question, verdict, "unsure", said, "gains", changes)
    if kwh.low > 0:
        share = figure(100 * kwh.value / gains.as_run["blower_kwh"].value, 0)
        verdict = f"About {share}\xa0% less blower energy"
    elif _is_safer(gains):
        verdict = "Less degassing" + ", for more blower energy" * (kwh.high < 0)
    else:
        verdict = "More blower energy" if kwh.high < 0 else "No clear change in energy"
    return Answer(question, verdict, "good" if kwh.low > 0 else "unsure", said, "gains", changes)


def _change(found: Estimate, unit: str, decimals: int | None = None) -> str:
    value, low, high = (signed(end, decimals) for end in found)
    return f"{value}\xa0{unit} ({low} to {high})"


def _step_to_gains(plant: Findings) -> str:
    gains = plant.gains
    if any(row["advised_standing"] == "above" != row["standing"] for row in plant.permit):
        return "The advice would break the permit. Tighten [reactors.limits], and replay again."
    safer = gains and _is_safer(gains)
    if gains and _mostly_missed(gains) and not safer:
        return _READ_REASONS
    if not (gains and (safer or gains.saved["blower_kwh"].low > 0 or gains.capacity_m3_d.low > 0)):
        return "Keep the plant's own settings, and let the twin watch."
    if plant.trial:
        return "Judge the advice by the field trial below, which measures what it changed."
    return (
        "Try the advice in steps on one reactor, beside a sister, and watch turbidity, ammonium "
        "and phosphate."
    )
