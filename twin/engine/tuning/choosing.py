"""The one step that a week's rehearsals speak for, on the planner's scale."""

from collections.abc import Callable, Sequence
from statistics import fmean

from twin.config import ReactorConfig
from twin.engine.planning.options import settling_at_min
from twin.engine.planning.plan import granulation_delay_pct
from twin.engine.planning.planner import BREACH_WORTH, CHANGE_WORTH
from twin.engine.sludge.steering import BedChange
from twin.engine.tuning.levers import Step
from twin.engine.tuning.rehearsal import Effect, change_of
from twin.reasons import Reason, because

# All assumed. The weights are in per cent of a cycle's air, as the planner's are.
LEAST_REHEARSALS = 4
SOLIDS_WORTH = 2.0  # each mg/L in the effluent
GRANULES_WORTH = 2.0  # each point of the granule fraction that is lost
MOST_BREACH_PCT = 1.0  # by which a step may raise that chance, for any one limit
MOST_TIGHT_SHARE = 0.25  # of the rehearsals may find phosphate without room, or the bed too high
# For each minute less between settling and the end of the feed. On simulated plants, a wait that
# is 7 minutes shorter adds about 1 mg/L.
SOLIDS_MG_L_MIN = 0.15

BedTrial = Callable[[Step], BedChange | None]  # None if the sludge does not allow the step


def best_step(
    steps: dict[str, Step],
    rehearsals: Sequence[dict[str, Effect]],
    reactor: ReactorConfig,
    try_bed: BedTrial,
) -> tuple[Step | None, list[Reason]]:
    """The step with its gain and cost in words, or why the settings stay."""
    if not steps:
        return None, [because("standing_bounded")]
    effects = {name: [each[name] for each in rehearsals if name in each] for name in steps}
    means = {name: _mean(each) for name, each in effects.items() if len(each) >= LEAST_REHEARSALS}
    if not means:
        return None, [because("standing_unrehearsed")]
    gains = {name: _gain(steps[name], effect, reactor) for name, effect in means.items()}
    best, best_gain, words, barred = None, CHANGE_WORTH, list[Reason](), list[Reason]()
    for name in sorted(gains, key=lambda name: -gains[name]):
        if gains[name] <= best_gain:  # the bed can only lower a gain, and is slow to ask
            break
        step, effect = steps[name], means[name]
        obstacle = _obstacle(effect)
        bed = None if obstacle else try_bed(step)
        gain = gains[name] + GRANULES_WORTH * min(bed.granules_pct, 0.0) if bed else 0.0
        if bed and gain > best_gain:
            best, best_gain, words = step, gain, _expected(step, effect, bed, reactor)
        elif not best:
            why = obstacle or because("standing_bed_first")
            barred.append(because("standing_barred", step=step_words(step, reactor), why=why))
    if best:
        return best, [because("standing_step", step=step_words(best, reactor)), *words]
    return None, [because("standing_keep"), *barred[:1]]


def step_words(step: Step, reactor: ReactorConfig) -> Reason:
    """What to set."""
    words = because(f"set_{step.lever}", old=step.old, new=step.new)
    if step.lever == "pressure_m_h":
        words["settle_min"] = round(settling_at_min(reactor, step.new), 1)
    return words


def _mean(effects: list[Effect]) -> Effect:
    names = dict.fromkeys(name for effect in effects for name in effect)
    return {name: fmean(e[name] for e in effects if name in e) for name in names}


def _breaches_pct(effect: Effect) -> dict[str, float]:
    return {k.removeprefix("over:"): pct for k, pct in effect.items() if k.startswith("over:")}


def _solids_mg_l(step: Step, reactor: ReactorConfig) -> float:
    change = change_of(step, reactor.selection.wasting_depth_m)
    return -SOLIDS_MG_L_MIN * (change.tail_min + change.feed_min) + 0.0


def _gain(step: Step, effect: Effect, reactor: ReactorConfig) -> float:
    """Fewer solids are assumed and not forecast, so they earn no step."""
    breaches = BREACH_WORTH * sum(_breaches_pct(effect).values())
    return -effect["price"] - breaches - SOLIDS_WORTH * max(_solids_mg_l(step, reactor), 0.0)


def _obstacle(effect: Effect) -> Reason | None:
    """No limit makes up for another."""
    if effect["no_room"] > MOST_TIGHT_SHARE:
        return because("standing_no_room")
    if effect["near_weir"] > MOST_TIGHT_SHARE:
        return because("lost_on_bed")
    passed = (name for name, pct in _breaches_pct(effect).items() if pct > MOST_BREACH_PCT)
    return next((because("standing_limit", limit=name) for name in passed), None)


def _expected(step: Step, effect: Effect, bed: BedChange, reactor: ReactorConfig) -> list[Reason]:
    old_pct = effect["usual_risk_pct"]
    said = [
        because(
            "standing_expected",
            old_pct=old_pct,
            new_pct=max(old_pct + effect["risk_pct"], 0.0),
            solids_mg_l=_solids_mg_l(step, reactor),
            **{name: effect[name] for name in ("air_pct", "ammonium_mg_l", "nitrate_mg_l")},
        )
    ]
    if step.lever == "pressure_m_h":
        said.insert(0, because("standing_gradually"))
    if abs(effect["cycle_min"]) >= 0.5:
        said.append(because("standing_cycle", minutes=effect["cycle_min"]))
    if bed.days:
        said.append(because("standing_bed", **bed._asdict()))
    if step.lever == "feed_min" and (delay_pct := granulation_delay_pct(step.new, step.old)):
        said.append(because("granulation_delay", delay_pct=delay_pct))
    return said
