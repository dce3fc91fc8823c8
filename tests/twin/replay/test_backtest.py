import json
from statistics import fmean

import pytest


def test_the_backtest_can_be_checked_against_cycles_csv(replay, rows, tmp_path):
    outcome, out = replay(), tmp_path / "out"
    scores = json.loads((out / "backtest.json").read_text(encoding="utf-8"))
    cycles = [row for row in rows(out / "cycles.csv") if row["no3_forecast_mg_l"]]
    assert {score["quantity"] for score in scores} == {"ammonium", "nitrate", "phosphate"}
    near, far = (score for score in scores if score["quantity"] == "nitrate")

    def misses(column):
        return [float(row[f"no3_{column}_mg_l"]) - float(row["no3_end_mg_l"]) for row in cycles]

    held = [
        a <= 0 <= b for a, b in zip(misses("forecast_low"), misses("forecast_high"), strict=True)
    ]
    assert (near["reactor"], near["count"]) == ("R1", 6)
    assert 29 <= near["lead_min"] < 60 < far["lead_min"]
    assert near["error"] == pytest.approx(fmean(map(abs, misses("forecast"))), abs=1e-3)
    no_change = fmean(map(abs, misses("forecast_from")))
    assert near["no_change_error"] == pytest.approx(no_change, abs=1e-3)
    assert near["interval_held_pct"] == pytest.approx(100 * fmean(held), abs=0.1)

    report = (out / "report.html").read_text(encoding="utf-8")
    first_screen, _, sections = report.partition("</header>")
    assert "too early to tell" in first_screen
    assert any("too early to tell" in line for line in outcome.lines)
    assert f"<td>{near['error']:.2f}</td><td>{near['no_change_error']:.2f}</td>" in sections
    assert "Nothing in this history shows whether any did" in sections
    learned = sections.partition('id="learned"')[2].partition("</section>")[0]
    assert '<td class="text">mg N/L/h</td><td>6.3' in learned  # nitrification, as it starts
    assert "Lag of the ammonium analyser" in learned
    assert "nan" not in learned
