"""The figures that a user decides on, from plants that the twin was not tuned for."""

import re
from dataclasses import replace
from itertools import cycle

from twin.parallel import run_tasks
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import WITH_TWIN, Trial
from twin.simulation.virtual_plant.inflow import read_inflow
from twin.simulation.virtual_plant.spec import CONTROL_KINDS
from validation.judge import ROWS
from validation.pages import PAGES, REFERENCE_DATA, ROOT, miss, table, write_page
from validation.policies import (
    CLAIMS,
    COLUMNS,
    Figure,
    Scores,
    air_pct,
    mean_of,
    policy_table,
    share,
)
from validation.trials import SEEDS, nudged, population, result_of

DAYS, INFLOW_EVERY = 21, 4  # every fourth plant also runs on measured inflow
LONG_DAYS, LONG_EVERY = 90, 2  # the standing settings move once a week, and so need longer
FOLLOWS = {
    "fixed": "Its own settings",
    "rule": "A simple rule on nitrate and temperature",
    "timetable": "The best fixed settings, found with the plant's hidden truth",
    "stripping": "The twin's stripping time alone",
    "plan": "The twin's plan",
    "plan-six": "The twin's plan, from six signals",
    "twin": "The plan, the selection advice and the standing settings",
}
HARMS = {"degassed": "degassing", "ammonium_over": "ammonium", "phosphate_over": "phosphate"}
# In per cent of the plant's own settings.
MOST_DEGASSING_PCT, MOST_AIR_PCT = {"plan": 50, "plan-six": 70}, 92
MOST_MEAN_POINTS, MOST_PLANT_POINTS = 1, 3
GRANULES: dict[str, tuple[Figure, str]] = {
    "Granules at the end (%)": (lambda score, _: score.granules_pct, ".0f")
}
_HEADLINES = re.compile(r"(?<=<!-- From docs/validation/summary.md -->\n).*?(?=\n\n)", re.S)


def trials_of(name: str) -> list[Trial]:
    """The plants take the kinds of control in turn."""
    runs = population(ROWS[name].policy, ROWS[name].signals, DAYS)
    return [replace(trial, control=kind) for trial, kind in zip(runs, cycle(CONTROL_KINDS))]


def _score(trial: Trial) -> Score:
    return Score.of(result_of(trial).cycles)


def _scores(trials: dict[str, list[Trial]]) -> Scores:
    runs = [trial for own in trials.values() for trial in own]
    scored = dict(zip(runs, run_tasks(_score, runs), strict=True))
    return {name: [scored[trial] for trial in own] for name, own in trials.items()}


def _placebo(trial: Trial) -> Score:
    return Score.of(nudged(trial).cycles)


def _long_run() -> str:
    """The twin with all its levers, beside the plant's own settings and the best fixed ones."""
    names = ("fixed", "timetable", "twin")
    scores = _scores(
        {
            name: [replace(trial, days=LONG_DAYS) for trial in trials_of(name)[::LONG_EVERY]]
            for name in names
        }
    )
    columns = COLUMNS | GRANULES
    degassed, air = (
        {name: mean_of(figure, scores, name) for name in names}
        for figure in (share("degassed"), air_pct)
    )
    pct = 100 * degassed["twin"] / degassed["fixed"]
    beats = degassed["twin"] <= degassed["timetable"] and air["twin"] <= air["timetable"]
    return f"""
{len(scores["fixed"])} of the plants also ran for {LONG_DAYS} days.

{policy_table(scores, columns)}

`twin` degassed {pct:.0f} % as often as the plant's own settings{miss(pct <= 33, "at most 33")},
with {air["twin"]:.0f} % of the air{miss(air["twin"] <= MOST_AIR_PCT, f"at most {MOST_AIR_PCT}")}.
It did {"better" if beats else "not do better"} than the best fixed settings on both counts.

{_harm_table(scores, ["timetable", "twin"])}
""".strip()


def _gain_row(scores: Scores, name: str) -> list[str]:
    degassed, own = (mean_of(share("degassed"), scores, policy) for policy in (name, "fixed"))
    pct, most_pct = 100 * degassed / own, MOST_DEGASSING_PCT.get(name, 100)
    air, aimed = mean_of(air_pct, scores, name), name == "plan"
    return [
        f"`{name}`",
        f"{pct:.0f}" + miss(pct <= most_pct, f"at most {most_pct}"),
        f"{air:.0f}" + miss(air <= MOST_AIR_PCT or not aimed, f"at most {MOST_AIR_PCT}"),
    ]


def _harm_row(scores: Scores, name: str) -> list[str]:
    cells = [f"`{name}`"]
    for figure in map(share, HARMS):
        pairs = zip(scores[name], scores["fixed"], strict=True)
        points = [figure(run, own) - figure(own, own) for run, own in pairs]
        mean, worse = sum(points) / len(points), sum(p > MOST_PLANT_POINTS for p in points)
        cells += [
            f"{mean:+.1f}" + miss(mean <= MOST_MEAN_POINTS, f"at most {MOST_MEAN_POINTS}"),
            f"{max(points):+.1f}" + miss(not worse, f"over {MOST_PLANT_POINTS} on {worse}"),
        ]
    return cells


def _harm_table(scores: Scores, names: list[str]) -> str:
    header = [f"{harm.capitalize()}, {of}" for harm in HARMS.values() for of in ("mean", "worst")]
    return table(["Policy", *header], (_harm_row(scores, name) for name in names))


def _headlines(scores: Scores) -> str:
    header = ["Cycles that degas", "Over 2 mg/L ammonium", "Over 1 mg/L phosphate", "Air"]
    rows = [
        [
            FOLLOWS[name],
            *(f"{mean_of(share(harm), scores, name):.1f} %" for harm in HARMS),
            f"{mean_of(air_pct, scores, name):.0f} %",
        ]
        for name in scores
    ]
    return table(["The reactor follows", *header], rows)


def _other_pages() -> str:
    pages = sorted(page for page in PAGES.glob("*.md") if page.stem != "summary")
    titles = {page.name: page.read_text(encoding="utf-8").splitlines()[0][2:] for page in pages}
    return "\n".join(f"- [{title}]({name})" for name, title in titles.items())


def main() -> None:
    """Rewrite the page, and the README's table."""
    scores = _scores({name: trials_of(name) for name in ROWS})
    advised = [name for name, row in ROWS.items() if row.policy in WITH_TWIN]
    inflow = read_inflow(REFERENCE_DATA / "inflow" / "danish_plant_hourly.csv")
    on_inflow = _scores(
        {
            name: [replace(trial, inflow=inflow) for trial in trials_of(name)[::INFLOW_EVERY]]
            for name in ("fixed", "stripping", "plan")
        }
    )
    placebo = list(run_tasks(_placebo, trials_of("fixed")))
    kinds, degassed = len(CONTROL_KINDS), share("degassed")
    by_kind = [
        [
            kind,
            *(f"{mean_of(degassed, own, name):.1f}" for name in own),
        ]
        for first, kind in enumerate(CONTROL_KINDS)
        for own in [{name: runs[first::kinds] for name, runs in scores.items()}]
    ]
    cycles = sum(score.cycles for score in scores["fixed"])
    write_page(
        "summary",
        f"""
# What the advice gains and costs (simulated)

**Every figure here is simulated.** Each policy ran one reactor of {len(SEEDS)}
[random plants](../virtual-plant.md) for {DAYS} days, which is {cycles:,} cycles. The plants take
the three kinds of control in turn, and their starts are spread over the year. All policies met the
same weather, load and sensor faults. The twin was not tuned on the seeds,
{SEEDS[0]} to {SEEDS[-1]}.

{table(["Policy", "The reactor follows"], ((f"`{n}`", words) for n, words in FOLLOWS.items()))}

The twin started with nothing learned, and nobody looked for scum. It was given the drawings, the
controller's settings, one sieve analysis and one dip of the bed. The best fixed settings were
chosen on the year before, with a knowledge that no real plant has. The plant follows all advice
that has a value, whatever its status.

## What happened

Each figure is the mean over the plants, with the highest plant in brackets.

{policy_table(scores, COLUMNS)}

These are the twin's policies in per cent of the plant's own settings.

{table(["Policy", "Degassing", "Air"], (_gain_row(scores, name) for name in advised))}

This is the share of cycles that degassed, in per cent, by the kind of control.

{table(["Control", *(f"`{name}`" for name in scores)], by_kind)}

## What got worse

These are points more cycles that degassed or passed a limit than under the plant's own settings, in
the mean and on the worst plant. One cycle of one plant is {100 * len(SEEDS) / cycles:.1f} points.

A plant's course parts after any small change. To show how much that alone gives, `placebo` is the
plant's own settings with one more minute of stripping.

{_harm_table({**scores, "placebo": placebo}, [*advised, "placebo"])}

{len(on_inflow["fixed"])} of the plants also ran on the hourly inflow that was measured at a Danish
plant. [The virtual plant](../virtual-plant.md) gives its source.

{_harm_table(on_inflow, ["stripping", "plan"])}

## Over a season

{_long_run()}

## What the twin claimed

{policy_table({name: scores[name] for name in advised}, CLAIMS, scores["fixed"])}

## The other pages

{_other_pages()}
""",
    )
    readme = ROOT / "README.md"
    text = _HEADLINES.sub(_headlines(scores), readme.read_text(encoding="utf-8"))
    readme.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
