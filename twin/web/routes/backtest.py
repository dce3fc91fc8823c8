"""Whether the twin has been right."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from twin.engine.backtest import forecasts, verdict
from twin.engine.wording import sentences
from twin.lab.findings import stated_experience
from twin.reasons import because
from twin.views import Backtest, DegassingScore, ForecastScore
from twin.web.routes.common import LAST_TIME_S, ReactorOrAll, ThePlant, Time, answer
from twin.web.routes.cycles import MAX_CYCLES
from twin.web.schema import answers

router = APIRouter(tags=["history"])


class RunningBacktest(Backtest):
    """The backtest of the cycles that were asked for, and the one that the advice goes by."""

    latest: list[ForecastScore]
    failing: list[str]  # a sentence for each of the latest that fails
    verdicts: dict[str, str]  # the words for each


@router.get("/backtest", responses=answers(RunningBacktest))
def backtest(
    plant: ThePlant,
    reactor: ReactorOrAll,
    from_s: Time = 0,
    to_s: Time = LAST_TIME_S,
    limit: Annotated[int, Query(ge=1, le=MAX_CYCLES)] = 120,
) -> Response:
    """Forecasts as they were issued against what came, in each reactor's latest `limit` cycles."""
    store, cycles, latest = plant.store, {}, list[ForecastScore]()
    for name in [reactor] if reactor else [each.name for each in plant.config.reactors]:
        found = store.cycles.between(name, from_s, to_s, limit=limit, newest_first=True)
        cycles[name] = [cycle.values for cycle in reversed(found)]
        latest += snapshot.get("backtest", []) if (snapshot := store.snapshot(name)) else []
    tested = verdict.backtest(
        cycles, [*stated_experience(plant.config), *store.findings.all(reactor)]
    )
    failures = ((score["reactor"], forecasts.failure([score])) for score in latest)
    failing = [because("on_reactor", reactor=name, said=why) for name, why in failures if why]
    rows: list[ForecastScore | DegassingScore] = [
        *latest,
        *tested["forecasts"],
        *tested["degassing"],
    ]
    return answer(
        RunningBacktest(
            **tested,
            latest=latest,
            failing=[sentences([each]) for each in failing],
            verdicts={row["verdict"]: verdict.in_words(row) for row in rows},
        )
    )
