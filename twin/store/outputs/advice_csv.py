"""advice.csv: all advice, as it was issued."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo

from twin.records import Advice, OutputColumn, Value
from twin.store.outputs.cycles_csv import csv_text
from twin.store.outputs.flat_plan import flat_own, flat_plan

ADVICE_COLUMNS = (
    OutputColumn("reactor", "text", "The reactor's name"),
    OutputColumn("subject", "text", "`stripping`, `plan` or `selection`"),
    OutputColumn("cycle_start", "time", "As `start` in cycles.csv"),
    OutputColumn("issued", "time", "When the twin gave it"),
    OutputColumn("expires", "time", "Until when it stood"),
    OutputColumn("final", "flag", "None of its values changed any more"),
    OutputColumn("status", "text", "`ok`, `degraded`, `fallback` or `unreachable`"),
    OutputColumn("value", "number", "The stripping time, or the selection pressure"),
    OutputColumn("low", "number", "Lower end of the 90 % interval of what is needed"),
    OutputColumn("high", "number", "Upper end of that interval"),
    OutputColumn("unit", "text", "Of these three and of the plant's setting"),
    OutputColumn("plant_setting", "number", "What the plant uses without the twin"),
    OutputColumn("evidence", "text", "What had confirmed the estimate"),
    OutputColumn("reason", "text", "What to do and why"),
    *(
        OutputColumn(name, part.kind, "A value of the plan")
        for name, part in (flat_plan(None) | flat_own(None)).items()
    ),
)


def advice_rows(advice: Iterable[Advice]) -> Iterator[dict[str, Value]]:
    """In the order of issue. Advice has a row each time that it changes, or more becomes final."""
    last: dict[tuple[str, str], object] = {}
    for each in sorted(advice, key=lambda each: (each.issued_s, each.reactor)):
        said = (each.cycle_start_s, each.status, each.value, each.risk_pct)
        said_final = said, each.plan["final"] if each.plan else []
        if each.final or said_final != last.get((each.reactor, each.subject)):
            plan = flat_plan(each.plan) | flat_own(each.plan) if each.plan else {}
            times = {"cycle_start": each.cycle_start_s, "issued": each.issued_s}
            fields = {c.name: getattr(each, c.name, None) for c in ADVICE_COLUMNS}
            parts_of_plan = {name: part.value for name, part in plan.items()}
            yield fields | times | {"expires": each.expires_s} | parts_of_plan
        last[each.reactor, each.subject] = said_final


def advice_csv(advice: Iterable[Advice], zone: tzinfo) -> str:
    """The text of advice.csv. Save it as UTF-8."""
    return csv_text(ADVICE_COLUMNS, advice_rows(advice), zone)
