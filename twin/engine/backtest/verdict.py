"""The whole backtest of a period, and its answer in one sentence."""

from collections.abc import Mapping, Sequence

from twin.engine.backtest import degassing, forecasts
from twin.engine.backtest.forecasts import Cycle
from twin.engine.wording import clause, sentences
from twin.lab.findings import Finding
from twin.reasons import Reason, because
from twin.views import Answer, Backtest, DegassingScore, ForecastScore

CONTRADICTED = ("overstated", "understated")


def backtest(cycles: Mapping[str, Sequence[Cycle]], findings: Sequence[Finding]) -> Backtest:
    """From the records' values, by reactor."""
    scores = [s for name, own in cycles.items() for s in forecasts.backtest(name, own)]
    seen = {name: degassing.backtest(name, own, findings) for name, own in cycles.items()}
    due, feeds = degassing.expected(cycle for own in cycles.values() for cycle in own)
    rows = [row for own in seen.values() for row in own]
    several = len(cycles) > 1

    def on(reactor: str, reason: Reason) -> Reason:
        return because("on_reactor", reactor=reactor, said=reason) if several else reason

    deciding = [row for own in seen.values() if (row := _deciding(own))]
    wrong = [on(row["reactor"], _fault(row)) for row in deciding if row["verdict"] != "agrees"]
    failed = [on(s["reactor"], why) for s in scores if (why := forecasts.failure([s]))]
    unchecked = [name for name, own in seen.items() if not any(map(_confirms, own))]
    answer, reason = _answer(scores, [*wrong[:1], *failed[:1]], unchecked if several else None)
    if answer == "partly" and not unchecked:
        answer, reason = "yes", because("was_right", forecasts=reason["forecasts"])
    advised = [
        because(
            "contradiction", said=on(row["reactor"], _counts(row)), remedy=_remedy(row, deciding)
        )
        for row in rows
        if row["verdict"] in CONTRADICTED
    ]
    return Backtest(
        answer=answer,
        sentence=sentences([reason]),
        problems=[sentences([each]) for each in (*advised, *failed)],
        forecasts=scores,
        degassing=rows,
        feeds=feeds,
        expected_degassed=round(due, 1),
    )


def in_words(score: ForecastScore | DegassingScore) -> str:
    """One row's verdict."""
    return clause(because(f"verdict_{score['verdict']}"))


def _deciding(rows: Sequence[DegassingScore]) -> DegassingScore | None:
    """Of one reactor. Degassing that was not expected counts whoever saw it.

    Otherwise the first witness that can tell decides, because a probe may be blind.
    """
    telling = [row for row in rows if row["verdict"] in ("agrees", *CONTRADICTED)]
    return next(iter([row for row in telling if row["verdict"] == "understated"] or telling), None)


def _confirms(row: DegassingScore) -> bool:
    """The risks were learned from stated experience, so their agreeing with it is no test."""
    return row["verdict"] == "agrees" and row["witness"] != "experience"


def _answer(
    scores: Sequence[ForecastScore], faults: list[Reason], unchecked: list[str] | None
) -> tuple[Answer, Reason]:
    if faults:
        return "no", because("was_wrong", faults=faults)
    if not (judged := [score for score in scores if score["verdict"] != "too_few"]):
        count = max((score["count"] for score in scores), default=0)
        return "too_few", because("too_early", count=count, least=forecasts.LEAST_FORECASTS)
    total = sum(score["count"] for score in judged)
    error, no_change, held = (
        sum(score["count"] * score[name] for score in judged) / total
        for name in ("error", "no_change_error", "interval_held_pct")
    )
    said = because("forecasts_held", error_mg_l=error, no_change_mg_l=no_change, held_pct=held)
    if unchecked:
        return "partly", because("partly_right_on", forecasts=said, reactors=unchecked)
    return "partly", because("partly_right", forecasts=said)


def _counts(row: DegassingScore) -> Reason:
    counts = {"expected": row["expected"], "seen": row["seen"], "count": row["count"]}
    return because(f"against_{row['witness']}", **counts)


def _fault(row: DegassingScore) -> Reason:
    blind = (row["witness"], row["verdict"]) == ("turbidity", "overstated")
    return because("unless_blind", said=_counts(row)) if blind else _counts(row)


def _remedy(row: DegassingScore, deciding: Sequence[DegassingScore]) -> Reason:
    if row["verdict"] == "understated":
        return because("risk_understated")
    if row["witness"] != "turbidity":
        return because("risk_overstated")
    looked = any(d["reactor"] == row["reactor"] and d["verdict"] == "agrees" for d in deciding)
    return because("probe_misses" if looked else "overstated_or_blind")
