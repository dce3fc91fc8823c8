import html
import json
import re
from datetime import UTC
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests.export import NAME
from tests.servers import program
from twin.engine.signals.faults import Fault
from twin.engine.wording import clause
from twin.lab import LabResult
from twin.records import OutputColumn
from twin.replay.blower import EFFICIENCY, INTAKE_K, LOSSES_PA, blower_kw
from twin.replay.comparison import StrippingOption, as_run, choices, tally
from twin.replay.report.charts import lab_classes_g_l
from twin.replay.report.wording import figure, time_span
from twin.replay.scenarios import AS_CONFIGURED, parse_what_if
from twin.replay.segment import ReplayedCycle
from twin.store.outputs.cycles_csv import csv_text

SCRIPT = '"><script>document.title="ran"</script><img src=x> $\\frac$ {{7*7}}'


def cycle(status, applied_min):
    values = {"strip_status": status, "strip_actual_min": applied_min}
    values["strip_advice_risk_pct"] = 30.0 if status == "unreachable" else 0.5
    curve = np.array([[0.0, 40.0], [40.0, 0.0]])
    return ReplayedCycle(start_s=0.0, values=values, risk_curve=curve, blower_kw=12.0, minutes={})


def test_savings_count_only_cycles_with_advice_and_are_net():
    cycles = [cycle("ok", 30), cycle("unreachable", 30), cycle("fallback", 90), cycle("ok", None)]
    applied = as_run(cycles)
    assert [(choice.strip_min, choice.risk_pct) for choice in applied] == [(30, 10), (30, 10)]
    summed = tally([StrippingOption(cycles[0], 0, 2), StrippingOption(cycles[1], 45, 48)])
    # Nothing shows what treatment the first cycle's air did, so none of it counts as saved.
    assert (summed.net_h, summed.saved_kwh, summed.expected_events) == (0.25, -3.0, 0.5)
    assert (summed.shorter, summed.longer) == (1, 1)


def test_a_cycle_that_stays_unsafe_is_counted_as_it_was_advised():
    cycles = [cycle(status, 30) for status in ("ok", "unreachable", "unreachable")]
    for start_s, advice_min in enumerate((3, 3, 40)):
        cycles[start_s].start_s, cycles[start_s].values["strip_advice_min"] = start_s, advice_min
    results = SimpleNamespace(cycles=lambda *_: cycles)
    assert [choice.strip_min for choice in choices(results, "R1", AS_CONFIGURED)] == [3, 3, 40]


@pytest.mark.parametrize(
    ("hours", "said"), [(-0.0033, "0 min"), (-0.05, "−3 min"), (0.999, "1.0 h"), (1234, "1,230 h")]
)
def test_a_time_has_a_unit_and_digits_that_suit_its_size(hours, said):
    assert " ".join(time_span(hours)) == said


def test_the_report_names_the_dip(replay, plant, traces, tmp_path):
    replay(plant(("batch_m3 =", "bed_height_m = [1.8, 2]\nbatch_m3 =")), files=traces[2:])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Bed dipped at 1.8 m as the feed starts, and 2 m as it ends" in page


def test_blower_power_is_the_air_mass_times_its_rise_in_enthalpy(plant):
    ratio = 1 + (7 * 9810 + LOSSES_PA) / 101_325
    air_kg_s, rise_k = 600 * 1.293 / 3600, INTAKE_K * (ratio**0.2857 - 1)
    expected_kw = air_kg_s * 1.005 * rise_k / EFFICIENCY
    assert blower_kw(plant().reactors[0], None) == pytest.approx(expected_kw, rel=0.005)


def test_lab_results_are_drawn_only_for_classes_that_their_sieves_separate():
    result = LabResult(reactor="R", sampled_s=1.0, sieves_um=(212, 630), g_l=(1, 2, 4))
    assert lab_classes_g_l(result) == pytest.approx([7, 1, np.nan, np.nan], nan_ok=True)


def test_figures_claim_no_more_digits_than_they_have():
    values = [12_345.6, 99.7, 16.2, 1.54, -0.26, -0.0149, 0.0, None]
    assert list(map(figure, values)) == ["12,300", "100", "16", "1.5", "−0.3", "0.0", "0", "–"]


def test_formulas_stay_text_and_negative_numbers_stay_numbers():
    columns = [OutputColumn("t", "text", ""), OutputColumn("n", "number", "")]
    table = [{"t": text, "n": -1.5} for text in ("=1+1", " @a", "-2", "a,=b")]
    assert csv_text(columns, table, UTC).split("\r\n")[1:] == [
        "'=1+1,-1.5", "' @a,-1.5", "'-2,-1.5", '"a,=b",-1.5', "",
    ]  # fmt: skip


def test_in_a_browser_names_stay_text_and_nothing_is_fetched(replay, plant, traces, rows, tmp_path):
    export = tmp_path / "<b>export.csv"
    export.write_text(traces[1].read_text().replace(",no3,", ",<i>no3,"))
    name = json.dumps(SCRIPT)
    config = plant(
        (f'"{NAME}"', name), ('"R1"', '"=1+1<u>"'), ('"no3"', '"<i>no3"'), ('"po4"', name)
    )
    replay(config, files=[export], what_ifs=[parse_what_if("selection_pressure_m_h=7")])
    for table in ("cycles.csv", "what_if.csv"):
        assert {row["reactor"] for row in rows(tmp_path / "out" / table)} == {"'=1+1<u>"}
    report = tmp_path / "out" / "report.html"
    assert str(tmp_path) not in report.read_text(encoding="utf-8")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page, fetched = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(report.as_uri())
        text = page.inner_text("body")
        assert page.inner_text("h1") == SCRIPT
        assert page.locator("script, u").count() == 0
        assert page.evaluate("document.images.length") >= 5
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        browser.close()
    assert [url for url in fetched if not url.startswith("data:")] == [report.as_uri()]
    for shown in ("<b>export.csv", "<i>no3", "=1+1<u>", "Savings are the model's estimate"):
        assert shown in text
    assert not re.search(r"\b(None|nan)\b(?! seen)", text)


def test_the_lab_sheet_is_accounted_for_and_the_report_judges_the_forecasts(replay, tmp_path):
    rows = "2018-01-13 09:00,2,3,3,45,7\n2018-01-14 09:00,2.6,3,3,50,7\n"
    (tmp_path / "lab.csv").write_text(f"sampled,<200,200-1000,>1000,SVI30,pH\n{rows}")
    assert "  Left out: 'pH'." in replay(lab=[tmp_path / "lab.csv"]).lines
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<td>0.20</td>" in report.partition("Same as last time")[2]


def test_the_n2o_total_names_its_source_and_its_cycles(replay, rows, tmp_path):
    replay()
    emitted = [row["n2o_emitted_kg_n"] for row in rows(tmp_path / "out" / "cycles.csv")]
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    summed = sum(map(bool, emitted))
    assert 0 < summed < len(emitted)
    assert f"from the off-gas analyser in {summed} cycles. " in report
    assert f"All</th><td>{summed} of {len(emitted)}</td>" in report


def test_the_first_screen_names_a_probe_that_was_used_in_spite_of_a_fault(
    replay, plant, monkeypatch
):
    monkeypatch.setattr("twin.replay.report.answers.LEAST_CYCLES", 1)
    assert "good enough? No." not in replay(plant()).lines[1]
    low = Fault("nitrate", "low")
    monkeypatch.setattr("twin.engine.cycle_data.judge_yields", lambda t, _: t.faults.append(low))
    _, data, *_, step = replay(plant()).lines[:6]
    assert "good enough? No." in data and clause(low.reason) in data
    assert step.startswith("Next step: Mend the signals")


def test_the_first_screen_the_gains_and_the_permit_stand_in_the_files(replay, plant, tmp_path):
    more = '[[permit]]\nquantity = "total_n"\nlimit_mg_l = 1\n[report]\npower_price_per_kwh = 0.25'
    outcome, out = replay(plant(more=more)), tmp_path / "out"
    page = html.unescape((out / "report.html").read_text(encoding="utf-8"))
    figures = json.loads((out / "figures.json").read_text(encoding="utf-8"))
    verdicts = [answer["verdict"] for answer in figures["answers"]]
    assert verdicts == ["No", "It is too early to tell", "Yes", "Cannot tell yet"]
    for answer, line in zip(figures["answers"], outcome.lines[1:], strict=False):
        assert all(said in page.partition("<main>")[0] for said in answer["sentences"])
        assert line.endswith(" ".join(answer["sentences"]))
    cycles = pd.read_csv(out / "gains.csv", parse_dates=["start", "end"])
    years = (cycles.end - cycles.start).sum() / pd.Timedelta(days=365)
    money = 0.25 * (cycles.air_nm3 * cycles.kwh_nm3).sum() / years
    assert figures["gains"]["as_run"]["money"]["value"] == pytest.approx(money, rel=1e-4)
    assert f"Its cost, EUR</th><td>{figure(money)}" in page
    year = pd.read_csv(out / "permit.csv").query("mean_over == 'year' and limit_mg_l == 1").iloc[-1]
    assert f"above its limit of 1 mg/L in {year.period}, over {year.days} day" in page
    assert f": {year.mean_mg_l:.1f} ({year.low_mg_l:.1f} to {year.high_mg_l:.1f})." in page
