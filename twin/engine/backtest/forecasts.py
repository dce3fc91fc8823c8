"""The forecasts of the nutrients against the later readings, and beside "no change".

All is read from the cycles' records. So a replay, the page and the advice judge in one way.
"""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from twin.engine.cycles.baselines import Baselines
from twin.reasons import Reason, because
from twin.records import FORECAST_STEMS, NUTRIENT_STEMS, Value, bounds_of
from twin.views import ForecastScore, ForecastVerdict

# All assumed.
LEAST_FORECASTS, RUNNING_FORECASTS = 12, 28  # about three days, and a week
SAME_MG_L = 0.1  # no analyser is sure of less, and no advice turns on it
CHANCE_SE = 2.0  # a mean difference within so many standard errors may be chance
LEAST_HELD = 0.5  # of the 90 % intervals; where fewer hold, they have failed
SAME_STRIPPING_MIN = 5.0
FAILED: tuple[ForecastVerdict, ...] = ("worse", "overconfident")

Cycle = Mapping[str, Value]


class Outcome(NamedTuple):
    """One forecast, and the reading that it was for."""

    lead_min: float
    error_mg_l: float  # the forecast less the reading
    no_change_mg_l: float  # the same for the reading at the time of the forecast
    outside_mg_l: float  # how far the reading lay beyond the interval


def backtest(reactor: str, cycles: Iterable[Cycle]) -> list[ForecastScore]:
    """One reactor's cycles, by quantity and lead."""
    counting: dict[tuple[str, str], list[Outcome]] = {}
    left_out = Counter[tuple[str, str]]()
    for cycle in cycles:
        for kind, outcome, counts in _outcomes(cycle):
            if counts:
                counting.setdefault(kind, []).append(outcome)
            left_out[kind] += not counts
    return [_score(reactor, k, counting[k], left_out[k]) for k in _KINDS if k in counting]


def for_baselines(cycle: Cycle) -> dict[str, float]:
    """What a cycle that has ended adds to the running backtest."""
    return {
        _series(kind, name): number
        for kind, outcome, counts in _outcomes(cycle)
        if counts
        for name, number in outcome._asdict().items()
    }


def running(reactor: str, baselines: Baselines) -> list[ForecastScore]:
    """Of the latest forecasts that have met their reading."""
    return [
        _score(reactor, kind, outcomes, 0)
        for kind in _KINDS
        if (outcomes := _latest(kind, baselines))
    ]


def failing(reactor: str, baselines: Baselines, wanted: Callable[..., bool]) -> Reason | None:
    """The `failure` among the running forecasts that are `wanted`, by quantity and issue."""
    latest = ((kind, _latest(kind, baselines)) for kind in _KINDS if wanted(*kind))
    return failure(
        _score(reactor, kind, each, 0) for kind, each in latest if _verdict(each) in FAILED
    )


def failure(scores: Iterable[ForecastScore]) -> Reason | None:
    """Why the first of these that fails cannot be trusted."""
    for score in scores:
        if score["verdict"] in FAILED:
            return because(
                f"forecast_{score['verdict']}",
                quantity=score["quantity"],
                lead_min=score["lead_min"],
                error_mg_l=score["error"],
                no_change_mg_l=score["no_change_error"],
                held_pct=score["interval_held_pct"],
                count=score["count"],
            )
    return None


_KINDS = [(quantity, issue) for quantity in NUTRIENT_STEMS for issue in FORECAST_STEMS]


def _series(kind: tuple[str, str], name: str) -> str:
    # With the signal last, the series is forgotten when that signal is edited.
    return f"backtest_{kind[1]}_{name}:{kind[0]}"


def _latest(kind: tuple[str, str], baselines: Baselines) -> list[Outcome]:
    columns = (baselines.last(_series(kind, name), RUNNING_FORECASTS) for name in Outcome._fields)
    return list(map(Outcome, *columns))


def _outcomes(cycle: Cycle) -> Iterator[tuple[tuple[str, str], Outcome, bool]]:
    """Each with whether it counts. A forecast for another stripping time was never put to test."""

    def number(name: str) -> float:
        value = cycle.get(name)
        return float(value) if isinstance(value, float | int) else math.nan

    for quantity, issue in _KINDS:
        nutrient = NUTRIENT_STEMS[quantity]
        stem, came = f"{nutrient}_{FORECAST_STEMS[issue]}", number(f"{nutrient}_end_mg_l")
        forecast, low, high = map(number, bounds_of(stem, "mg_l"))
        lead_min = (number("settle_start") - number(f"{issue}_forecast_at")) / 60
        outside = max(low - came, came - high, 0.0)
        parts = (lead_min, forecast - came, number(f"{stem}_from_mg_l") - came, outside)
        if lead_min > 0 and all(map(math.isfinite, parts)):
            other_min = abs(number("strip_actual_min") - number(f"{issue}_forecast_strip_min"))
            outcome = Outcome(*(round(part, 3) for part in parts))
            yield (quantity, issue), outcome, not other_min > SAME_STRIPPING_MIN


def _score(
    reactor: str, kind: tuple[str, str], outcomes: Sequence[Outcome], left_out: int
) -> ForecastScore:
    leads_min, errors, no_changes, outside = zip(*outcomes, strict=True)
    return ForecastScore(
        reactor=reactor,
        quantity=kind[0],
        unit="mg/L",
        issue=kind[1],
        lead_min=round(statistics.median(leads_min)),
        count=len(outcomes),
        left_out=left_out,
        error=round(statistics.fmean(map(abs, errors)), 3),
        no_change_error=round(statistics.fmean(map(abs, no_changes)), 3),
        bias=round(statistics.fmean(errors), 3),
        interval_held_pct=round(100 * outside.count(0) / len(outcomes), 1),
        verdict=_verdict(outcomes),
    )


def _verdict(outcomes: Sequence[Outcome]) -> ForecastVerdict:
    if (count := len(outcomes)) < LEAST_FORECASTS:
        return "too_few"
    losses_mg_l = [abs(each.error_mg_l) - abs(each.no_change_mg_l) for each in outcomes]
    loss_mg_l = statistics.fmean(losses_mg_l)
    variance = sum((each - loss_mg_l) ** 2 for each in losses_mg_l) / (count - 1)
    clear = abs(loss_mg_l) > max(SAME_MG_L, CHANCE_SE * math.sqrt(variance / count))
    if clear and loss_mg_l > 0:
        return "worse"
    if sum(each.outside_mg_l <= SAME_MG_L for each in outcomes) < LEAST_HELD * count:
        return "overconfident"
    return "better" if clear else "level"
