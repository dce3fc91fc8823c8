"""Whether the twin was right on this history, and what it learned from it."""

import json
from typing import NamedTuple

from twin.engine.backtest import verdict
from twin.lab.findings import stated_experience
from twin.replay.driver import Results
from twin.views import Answer, Backtest, Learned


class Verdict(NamedTuple):
    """`yes`, `partly`, `no` or `too_few`, and the sentence that says so."""

    answer: Answer
    sentence: str


def backtest_of(results: Results) -> Backtest:
    """Over the whole history, as configured."""
    names = (reactor.name for reactor in results.config.reactors)
    cycles = {name: [cycle.values for cycle in results.cycles(name)] for name in names}
    return verdict.backtest(cycles, [*stated_experience(results.config), *results.found])


def was_right(backtest: Backtest) -> Verdict:
    """The answer to "Was the twin right on this history?", for the first screen."""
    return Verdict(backtest["answer"], backtest["sentence"])


def backtest_json(backtest: Backtest) -> str:
    """The text of backtest.json."""
    return json.dumps(backtest["forecasts"], indent=2) + "\n"


def learned_of(results: Results, reactor: str) -> list[Learned]:
    """All that one reactor had learned when the history ended."""
    snapshot = results.snapshots[reactor]
    return [*snapshot["learned"], *snapshot.get("learned_treatment", [])]
