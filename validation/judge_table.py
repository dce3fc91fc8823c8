"""The judge's table: means over plants, and differences that are paired by plant."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev

from scipy.special import stdtrit

from twin.simulation.loop.score import Score
from validation.policies import CLAIMS, COLUMNS, Figure

Figures = dict[str, list[float]]  # by column, then by plant
CONFIDENCE = 0.95
LEGEND = (
    "A policy's row gives the mean over the plants, and the highest plant in brackets.\n"
    f"A difference is paired by plant, with its {100 * CONFIDENCE:.0f} % interval. "
    "A star marks one that is larger than that."
)


def figures_of(scores: Sequence[Score], fixed: Sequence[Score]) -> Figures:
    """Of one policy, beside the same plants under their own timetable."""
    return {
        column: [figure(*pair) for pair in zip(scores, fixed, strict=True)]
        for column, (figure, _) in (COLUMNS | CLAIMS).items()
    }


def difference(these: Sequence[float], those: Sequence[float], form: str) -> str:
    """Its mean and Student's interval. The plant is the unit, as its cycles are not independent."""
    each = [this - that for this, that in zip(these, those, strict=True)]
    if not any(each):
        return "same"
    mean = fmean(each)
    if len(each) == 1:
        return f"{mean:+{form}} ± ?"
    noise = stdtrit(len(each) - 1, (1 + CONFIDENCE) / 2) * stdev(each) / math.sqrt(len(each))
    return f"{mean:+{form}} ± {noise:{form}}" + " *" * bool(abs(mean) > noise)


def judge_table(
    figures: Mapping[str, Figures],
    against: Mapping[str, Mapping[str, Figures]],
    columns: Mapping[str, tuple[Figure, str]] = COLUMNS,
) -> str:
    """A row for each policy, and under it its difference from each thing that it is set against."""
    # Whole numbers would round a small change and its noise away.
    forms = {column: form.replace(".0", ".1") for column, (_, form) in columns.items()}
    rows = []
    for policy, own in figures.items():
        means = (f"{fmean(own[c]):{form}} ({max(own[c]):{form}})" for c, form in forms.items())
        rows.append([policy, *means])
        for name, other in against.get(policy, {}).items():
            # An earlier run lacks the columns that were added since.
            cells = (
                difference(own[c], other[c], f) if c in other else "" for c, f in forms.items()
            )
            rows.append([f"  less {name}", *cells])
    lines = [["Policy", *forms], *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
