"""The summary's sentences on what shorter stripping costs, and on a field trial."""

from collections.abc import Sequence
from datetime import tzinfo
from statistics import median

from twin.replay.comparison import Tally, column
from twin.replay.difference import LEAST_DAYS
from twin.replay.planning import summarise_plans
from twin.replay.report.wording import counted, day_and_time, figure, percent, time_span
from twin.replay.segment import ReplayedCycle
from twin.replay.trial import STRIPPING, Contrast, FieldTrial


def uncounted(cycles: Sequence[ReplayedCycle]) -> list[str]:
    """Why the savings are smaller than the mean advice suggests, if they are."""
    unsafe = [cycle for cycle in cycles if cycle.misses_risk()]
    cut_min = column(unsafe, "strip_actual_min") - column(unsafe, "strip_advice_min")
    if not (count := int((cut_min >= 0.5).sum())):
        return []
    return [
        f"In {counted(count, 'cycle')} the advice was shorter but did not hold the risk, so no "
        "saving is counted there."
    ]


UNWATCHED = " Phosphate is not watched, and the plan may break its limit more often."


def savings_and_costs(advised: Tally, applied: Tally) -> list[str]:
    """A saving is not shown without its price."""
    nm3, kwh = figure(abs(advised.saved_nm3)), figure(abs(advised.saved_kwh))
    number, unit = time_span(abs(advised.net_h))
    if number == "0":
        time = "freed no"
    elif advised.net_h > 0:
        time = f"freed {number} {unit} of"
    else:
        time = f"taken {number} {unit} more"
    air = f"saved {nm3} Nm³ of air" if advised.saved_nm3 >= 0 else f"used {nm3} Nm³ more air"
    found = [
        f"By estimate, following it would have {time} reactor time and {air} ({kwh} kWh), net "
        "of the air that treatment then needs."
    ]
    if advised.shorter:
        known = {name: left for name, left in advised.residues.items() if left}
        more = [f"{figure(left.extra_mg_l, 2)} mg/L more {name}" for name, left in known.items()]
        if more:
            found.append(f"It would have left {' and '.join(more)} in the mean cycle.")
        if unknown := [name for name in advised.residues if name not in known]:
            found.append(f"The cost in {' and '.join(unknown)} is unknown, for want of readings.")
    if advised.mean_risk_pct is not None and applied.mean_risk_pct is not None:
        after, before = (percent(tally.mean_risk_pct) for tally in (advised, applied))
        change = f"stayed at {after}" if after == before else f"gone from {before} to {after}"
        found.append(f"The mean risk of degassing would have {change}\xa0%.")
    return found


def plan_summary(name: str, cycles: Sequence[ReplayedCycle]) -> str | None:
    """The plan's gain beside its cost, if any cycle had a plan."""
    if not (plans := summarise_plans(cycles)):
        return None
    own, advised = plans.own, plans.advised
    return (
        f"{name}: by estimate, the plan has a mean risk of {percent(advised.risk_pct)}\xa0% where "
        f"the plant's own settings have {percent(own.risk_pct)}\xa0%. It uses "
        f"{figure(advised.air_pct, 0)}\xa0% of their air, and leaves "
        f"{figure(advised.ammonium_mg_l, 2)} mg/L of ammonium where they leave "
        f"{figure(own.ammonium_mg_l, 2)}."
    ) + UNWATCHED * (advised.phosphate_over_pct is None)


def weak_step(name: str, cycles: Sequence[ReplayedCycle]) -> str | None:
    """A warning if, in half the cycles or more, stripping blew no harder than the reaction."""
    judged = [cycle.step.strength for cycle in cycles if cycle.step and cycle.step.strength]
    weak = [strength for strength in judged if not strength.harder]
    if not weak or 2 * len(weak) < len(judged):
        return None
    by_airflow = [strength for strength in weak if strength.signal == "airflow"]
    label, unit, decimals = ("airflow", "Nm³/h", 0) if by_airflow else ("DO", "mg/L", 1)
    stripping = median(strength.stripping for strength in by_airflow or weak)
    reaction = median(strength.reaction for strength in by_airflow or weak)
    return (
        f"{name}: check the step mapped as strip before you shorten it. It does not strip harder "
        f"than the reaction in {len(weak):,} of {counted(len(judged), 'cycle')}: its {label} is "
        f"{figure(stripping, decimals)} {unit}, against {figure(reaction, decimals)} in the "
        "aerated reaction. It may be the end of treatment."
    )


def trial_summary(trial: FieldTrial) -> list[str]:
    """What the whole trial shows."""
    contrasts = trial.periods[0].contrasts
    opening = f"Trial of {trial.config.reactor} beside {trial.config.sister}:"
    untold = [c for c in contrasts if c.verdict == "too few"]
    if len(untold) == len(contrasts):
        before = max((c.days_before for c in contrasts), default=0)
        during = max((c.days for c in contrasts), default=0)
        return [
            f"{opening} there are too few cycles to tell. Both reactors have data on "
            f"{counted(before, 'day')} before the trial and {during:,} in it; each needs at "
            f"least {LEAST_DAYS}."
        ]
    differing = [_difference(c) for c in contrasts if c.verdict in ("higher", "lower")]
    found = [f"{opening} {'; '.join(differing) or 'no difference was found'}."]
    if doubtful := [c.quantity.label.lower() for c in contrasts if c.verdict == "drift"]:
        found.append(f"A change in {' and '.join(doubtful)} may be only drift.")
    if untold:
        names = ", ".join(c.quantity.label.lower() for c in untold)
        found.append(f"There are too few cycles to tell for {names}.")
    if any(c.quantity is STRIPPING and c.verdict in ("none shown", "drift") for c in contrasts):
        found.append("The stripping time did not change, so this says nothing about the advice.")
    return found


def trial_warnings(trial: FieldTrial, zone: tzinfo) -> list[str]:
    """Stop limits that were passed, or that nothing could check."""
    found, name = [], trial.config.reactor
    for quantity, limit, checked, passed, sister_passed in trial.limits:
        what = f"the stop limit for {quantity.label.lower()}, {limit:g} {quantity.unit}"
        if passed:
            found.append(
                f"{name}: go back one step of the trial. It passed {what}, in {len(passed):,} of "
                f"{counted(checked, 'cycle')}, first on {day_and_time(passed[0][0], zone)}; "
                f"{trial.config.sister} passed it in {sister_passed:,}."
            )
        elif 2 * checked < (cycles := len(trial.during[0])):
            found.append(
                f"{name}: check {what}, by other means. {counted(cycles - checked, 'cycle')} of "
                "the trial had no usable value."
            )
    return found


def _difference(contrast: Contrast) -> str:
    assert contrast.change is not None
    quantity = contrast.quantity
    value, *ends = (abs(number) for number in contrast.change)
    size, low, high = (figure(number, quantity.decimals) for number in (value, *sorted(ends)))
    amount = f"{size} {quantity.unit} ({low} to {high})"
    return f"{quantity.label.lower()} was {contrast.verdict} by {amount}"
