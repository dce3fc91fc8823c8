"""Filling the template."""

from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from twin.config import ReactorConfig
from twin.engine.aeration.transfer import assumed_airflow_nm3_h
from twin.engine.backtest import forecasts, verdict
from twin.engine.cycles.batch import ASSUMED_RAIN_BATCH_FACTOR
from twin.engine.wording import GAS_CANNOT_TELL, SCUM_LOOKS
from twin.replay import blower, planning
from twin.replay.inspection import skipped_rows
from twin.replay.report import (
    associations,
    charts,
    depth,
    drawing,
    early_warnings,
    permit,
    standing,
    wording,
)
from twin.replay.report.answers import first_screen
from twin.replay.report.backtest import learned_of
from twin.replay.report.findings import Findings
from twin.replay.strip_step import NUTRIENTS


def report_html(findings: Findings) -> str:
    """The whole page. Every value is escaped, so names stay text."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "data_url": drawing.data_url,
        "figure": wording.figure,
        "time_span": wording.time_span,
        "signed": wording.signed,
        "percent": wording.percent,
        "counted": wording.counted,
        "verdict": verdict.in_words,
        "cycles_by": wording.cycles_by,
        "month": wording.month,
        "when": partial(wording.day_and_time, zone=findings.zone),
        "skipped_rows": skipped_rows,
        "file_name": lambda path: PurePath(path).name,  # a forwarded report shows no folders
    }
    environment.globals |= {
        "plant": findings,
        "results": findings.results,
        "screen": first_screen(findings),
        "associations": associations,
        "permit": permit,
        "charts": charts,
        "depth": depth,
        "drawing": drawing,
        "early_warnings": early_warnings,
        "standing": standing,
        "blower": blower,
        "planning": planning,
        "limit_words": _limits_in_words(findings.results.config.reactors),
        "assumed_values": _assumed_values,
        "gas_cannot_tell": GAS_CANNOT_TELL,
        "scum_looks": SCUM_LOOKS,
        "failed_verdicts": (*forecasts.FAILED, *verdict.CONTRADICTED),
        "learned_of": learned_of,
        "version": version("nereda-twin"),
    }
    with drawing.house_style():
        return environment.get_template("report.html").render()


def _limits_in_words(reactors: Sequence[ReactorConfig]) -> dict[str, str]:
    """By nutrient, for a table over all these reactors."""
    limits = {name: {getattr(r.limits, f"{name}_mg_l") for r in reactors} for name in NUTRIENTS}
    return {
        name: f"{min(mg_l):g} mg/L" if len(mg_l) == 1 else "the reactor's limit"
        for name, mg_l in limits.items()
    }


def _assumed_values(reactor: ReactorConfig) -> dict[str, str]:
    """What stands in for each quantity that the `assumed` column can name."""
    return {
        "batch": f"{reactor.assumed_batch_m3:,.0f} m³, times {ASSUMED_RAIN_BATCH_FACTOR:g} in rain",
        "temperature": f"{reactor.assume.temperature_c:g} °C",
        "airflow": f"{assumed_airflow_nm3_h(reactor):,.0f} Nm³/h",
        "selection pressure": f"{reactor.sludge.selection_pressure_m_h:g} m/h",
    }
