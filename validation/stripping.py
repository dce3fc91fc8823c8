"""Stripping advice and the plan beside their rivals, on plants that the twin was not tuned for."""

from typing import get_args

from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import Policy
from validation.pages import write_page
from validation.policies import comparison_table, policy_table, share
from validation.trials import DAYS, SEEDS, population, results_of


def main() -> None:
    """Rewrite the page."""
    trials = {policy: population(policy) for policy in get_args(Policy)}
    results = results_of([trial for runs in reversed(trials.values()) for trial in runs])
    scores = {p: [Score.of(results[trial].cycles) for trial in runs] for p, runs in trials.items()}
    degassed = {policy: [score.degassed for score in runs] for policy, runs in scores.items()}
    pairs = list(zip(degassed["plan"], degassed["timetable"], strict=True))
    over = share("either_over")
    added = [
        over(plan, own) - over(own, own)
        for plan, own in zip(scores["plan"], scores["fixed"], strict=True)
    ]
    write_page(
        "stripping",
        f"""
# Stripping advice and the plan, beside their rivals (simulated)

**Every figure here is simulated.** Each policy ran one reactor of {len(SEEDS)}
[random plants](../virtual-plant.md) for {DAYS} days, which is
{sum(score.cycles for score in scores["fixed"]):,} cycles. The starts are spread evenly over the
year, and all policies met the same weather, load and sensor faults. The seeds, {SEEDS[0]} to
{SEEDS[-1]}, were never used for tuning. Other plants of the same population were.

| Policy | The reactor follows |
|---|---|
| `fixed` | Its own timetable. Its 29 minutes of stripping are an example, not a known practice |
| `rule` | A rule of two lines on nitrate and temperature |
| `timetable` | The best fixed timetable for that plant, chosen on the year before |
| `stripping` | The twin's stripping time alone |
| `plan` | The twin's whole [plan](../plan.md) |

The timetable was chosen with the plant's hidden truth in view, which no real plant has. The twin
started with nothing learned. It was given the drawings, the controller's settings, one sieve
analysis and [one dip of the bed](../evidence.md#dip-the-bed-first) with an error of 7 %. It then
saw all signals but the gas probe, and weekly lab results.

## Gains and costs

Each figure is the mean over the plants, with the highest plant in brackets. Concentrations are
those when settling starts.

{policy_table(scores)}

{comparison_table(scores)}

The plan degassed less often than the timetable on {sum(a < b for a, b in pairs)} plants, more
often on {sum(a > b for a, b in pairs)}, and equally often on {sum(a == b for a, b in pairs)}. On
{sum(points > 2 for points in added)} plants it had over 2 points more cycles above a limit than
`fixed`, and at worst {max(added):.1f} points.

A plan is `unreachable` when the twin cannot vouch for a risk under 1 %. On plants with much
nitrate no allowed ending is that safe. On the others, the cause is mostly the twin's own doubt
about the bed. [How far `ok` holds](trust.md) has the stated risk beside what happened,
and the same figures for six signals, for a gas probe, without the dip and with measured inflow.
""",
    )


if __name__ == "__main__":
    main()
