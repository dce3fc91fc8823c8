"""Policies side by side, over many plants: the tables that the judge's pages share."""

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean

from twin.simulation.loop.score import Score
from validation.pages import table

Scores = Mapping[str, Sequence[Score]]  # by policy, then by plant; `fixed` is the yardstick
Figure = Callable[[Score, Score], float]  # of one run, and the same plant's under `fixed`


def share(name: str) -> Figure:
    """A count of `Score` in per cent of the cycles."""
    return lambda score, _: 100 * float(getattr(score, name) or 0) / score.cycles


def air_pct(score: Score, fixed: Score) -> float:
    """Of the air under the plant's own timetable, for each cubic metre that is treated."""
    return 100 * score.air_nm3 / score.treated_m3 / (fixed.air_nm3 / fixed.treated_m3)


def treated_pct(score: Score, fixed: Score) -> float:
    """Of what the plant's own timetable treats in a day."""
    return 100 * score.treated_m3_d / fixed.treated_m3_d


def mean_of(figure: Figure, scores: Scores, policy: str) -> float:
    """Over the plants, each counting alike."""
    return fmean(map(figure, scores[policy], scores["fixed"]))


COLUMNS: dict[str, tuple[Figure, str]] = {
    "Degassed (%)": (share("degassed"), ".1f"),
    "Over 2 mg/L ammonium (%)": (share("ammonium_over"), ".1f"),
    "Over 1 mg/L phosphate (%)": (share("phosphate_over"), ".1f"),
    "Total N (mg/L)": (lambda score, _: score.total_n_mg_l, ".1f"),
    "Solids (mg/L)": (lambda score, _: score.solids_mg_l, ".1f"),
    "Treated (% of `fixed`)": (treated_pct, ".0f"),
    "Air (% of `fixed`)": (air_pct, ".0f"),
    "Stripping (min)": (lambda score, _: score.strip_min, ".0f"),
    "Feed (min)": (lambda score, _: score.feed_min, ".0f"),
}
# What the twin claims, in per cent of the cycles. The second is over the same cycles as the first.
CLAIMS: dict[str, tuple[Figure, str]] = {
    "Stated risk (%)": (share("expected_degassed"), ".1f"),
    "Came true (%)": (share("stated_degassed"), ".1f"),
    "`ok` (%)": (share("ok_cycles"), ".0f"),
    "`ok`, but degassed (%)": (share("ok_degassed"), ".1f"),
    "No advice (%)": (share("fallback"), ".0f"),
    "Final values changed (per 100 cycles)": (share("final_changed"), ".0f"),
}


def policy_table(
    scores: Scores,
    columns: Mapping[str, tuple[Figure, str]] = COLUMNS,
    fixed: Sequence[Score] | None = None,
) -> str:
    """Each figure's mean over the plants, and its highest plant in brackets."""

    def cell(runs: Sequence[Score], figure: Figure, form: str) -> str:
        values = list(map(figure, runs, fixed or scores["fixed"]))
        return f"{fmean(values):{form}} ({max(values):{form}})"

    rows = [
        [f"`{policy}`", *(cell(runs, *column) for column in columns.values())]
        for policy, runs in scores.items()
    ]
    return table(["Policy", *columns], rows)
