"""The report's part on the plan."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.twin.planned import planned
from twin.replay.planning import summarise_plans
from twin.replay.segment import Segment, run_segment
from twin.store.outputs.advice_csv import advice_rows


@pytest.fixture(scope="module")
def result():
    run = planned()
    segment = Segment(
        config=run.config,
        lab=[],
        checkpoint=None,
        block=run.block,
        until_s=None,
        stored=True,
        fixed_min=(5.0, 40.0),
    )
    return run_segment(segment)


def test_the_summary_can_be_had_from_the_first_plans_in_the_advice_file(result):
    rows = [row for row in advice_rows(result.advice) if row["subject"] == "plan"]
    first = list({row["cycle_start"]: row for row in reversed(rows)}.values())
    plans = {a.cycle_start_s: a.plan for a in reversed(result.advice) if a.plan}
    summary = summarise_plans([replace(c, plan=plans[c.start_s]) for c in result.cycles])
    assert len(first) == summary.cycles == 3
    for column, found in {
        "risk_pct": summary.advised.risk_pct,
        "own_risk_pct": summary.own.risk_pct,
        "air_pct": summary.advised.air_pct,
        "ammonium_mg_l": summary.advised.ammonium_mg_l,
    }.items():
        assert found == pytest.approx(np.mean([row[column] for row in first]), abs=1e-3)


def test_advice_that_never_becomes_final_has_a_row_each_time_that_it_changes(result):
    first = replace(next(a for a in result.advice if a.subject == "stripping"), final=False)
    issued = [replace(first, issued_s=s, value=v) for s, v in ((0, 20), (600, 20), (1200, 25))]
    assert [(row["issued"], row["value"]) for row in advice_rows(issued)] == [(0, 20), (1200, 25)]


def test_a_fixed_stripping_time_is_played_from_the_stored_forecast(result):
    risks_pct = result.cycles[0].fixed_risk_pct
    assert risks_pct[5.0] > risks_pct[40.0]


def test_a_replay_writes_its_advice_as_issued_beside_the_report(replay, plant, tmp_path):
    replay(plant(more="[reactors.plan]\nsettle_min = 20"))
    page = (tmp_path / "out" / "report.html").read_text()
    assert " of them." in page.partition("stripped as planned in ")[2][:15]
    cycles, advice = (pd.read_csv(tmp_path / "out" / f"{n}.csv") for n in ("cycles", "advice"))
    cycles, final = cycles.dropna(subset="strip_status"), advice[advice.final]
    for subject, column in (("stripping", "strip_advice_min"), ("plan", "plan_strip_min")):
        issued = final[final.subject == subject].set_index(["reactor", "cycle_start"]).value
        assert issued.to_dict() == cycles.set_index(["reactor", "start"])[column].to_dict()
