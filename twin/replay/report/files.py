"""figures.json: the report's sums, so that none stands in the report alone."""

import json
import math
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any

from twin.replay.planning import summarise_plans
from twin.replay.report.answers import FirstScreen
from twin.replay.report.backtest import learned_of
from twin.replay.report.findings import Findings


def figures_json(plant: Findings, screen: FirstScreen) -> str:
    """The text of that file."""
    reactors = [
        {
            "name": reactor.name,
            "statuses": reactor.statuses,
            "risk_not_held": reactor.missed,
            "stripping": reactor.savings,
            "plan": summarise_plans(reactor.cycles),
            "n2o": reactor.associations,
            "signals": reactor.signals,
            "assumed": reactor.assumed,
            "learned": learned_of(plant.results, reactor.name),
            "sizes": reactor.sizes,
            "findings": confirmed.findings,
        }
        for reactor, confirmed in zip(plant.reactors, plant.confirmations, strict=True)
    ]
    figures = {
        "simulated": plant.plant.simulated,
        **screen._asdict(),
        "gains": plant.gains,
        "stripping": dict(plant.ways),
        "degassing": {k: plant.backtest[k] for k in ("feeds", "expected_degassed", "degassing")},
        "n2o_months": plant.n2o_months,
        "trial": plant.trial and plant.trial.periods,
        "reactors": reactors,
    }
    return json.dumps(_plain(figures), indent=1, ensure_ascii=False) + "\n"


def _plain(value: Any) -> Any:
    """Records keep their fields' names, and what is unknown is null."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items() if not callable(each)}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    return value.isoformat() if isinstance(value, date) else value
