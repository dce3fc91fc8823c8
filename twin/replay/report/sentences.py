"""The summary's sentences on a weak stripping step, and on a field trial."""

from collections.abc import Sequence
from datetime import tzinfo
from statistics import median

from twin.replay.difference import LEAST_DAYS
from twin.replay.report.wording import counted, day_and_time, figure
from twin.replay.segment import ReplayedCycle
from twin.replay.trial import STRIPPING, Contrast, FieldTrial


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
