"""The judge's arithmetic and memory, on scores that are made up here."""

from dataclasses import fields

import pytest
from scipy.stats import ttest_rel

from twin.simulation.loop.score import Score
from validation import judge
from validation.judge_table import difference, figures_of, judge_table

DEGASSED, AIR = "Degassed (%)", "Air (% of `fixed`)"
USUAL = {"cycles": 100, "air_nm3": 1000, "treated_m3": 500, "treated_m3_d": 20}


def score(**given):
    return Score(**{f.name: 0 for f in fields(Score)} | USUAL | given)


def rows_of(text):
    lines = [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|")]
    header, _, *rows = ([cell.strip() for cell in line] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_the_noise_is_that_of_a_paired_t_test():
    these, those = [3.0, 41.0, 0.0, 12.5, 7.0], [5.0, 40.0, 0.0, 19.0, 8.0]
    low, high = ttest_rel(these, those).confidence_interval(0.95)
    assert difference(these, those, ".3f") == f"-1.700 ± {(high - low) / 2:.3f}"


@pytest.mark.parametrize(
    ("these", "those", "expected"),
    [
        ([1, 48, 87], [2, 50, 90], "-2.0 ± 2.5"),  # 4.303 / √3
        ([0, 46, 85], [2, 49, 89], "-3.0 ± 2.5 *"),  # however much the plants differ
        ([1, 2], [2, 1], "+0.0 ± 12.7"),  # changes that cancel are not "same"
        ([1, 2], [1, 2], "same"),
        ([4], [1], "+3.0 ± ?"),
    ],
)
def test_a_difference(these, those, expected):
    assert difference(these, those, ".1f") == expected


def test_plants_count_alike_and_each_cost_stands_alone():
    fixed = [score(air_nm3=1000), score(air_nm3=100)]
    plan = [
        score(cycles=200, degassed=20, ammonium_over=8, air_nm3=500),
        score(cycles=50, degassed=15, phosphate_over=5, air_nm3=110),
    ]
    (row,) = rows_of(judge_table({"plan": figures_of(plan, fixed)}, {"plan": {}}))
    assert (row[DEGASSED], row[AIR]) == ("20.0 (30.0)", "80.0 (110.0)")
    assert row["Over 2 mg/L ammonium (%)"] == "2.0 (4.0)"
    assert row["Over 1 mg/L phosphate (%)"] == "5.0 (10.0)"


def test_a_score_that_the_last_run_lacked_has_no_change():
    now = figures_of([score(degassed=3)], [score()])
    _, change = rows_of(judge_table({"plan": now}, {"plan": {"last": {DEGASSED: [5.0]}}}))
    assert (change[DEGASSED], change[AIR]) == ("-2.0 ± ?", "")


@pytest.fixture
def run(monkeypatch, tmp_path):
    """The column of degassing, with a stand-in for the simulation."""
    monkeypatch.setattr(judge, "HISTORY", tmp_path)

    def run(code, degassed, names=("plan",), seeds=range(1, 5), **options):
        def scored(task):
            trial = task[1]
            return score(
                degassed=degassed + (trial.signals == "six") if trial.policy == "plan" else 9
            )

        monkeypatch.setattr(judge, "TWIN_CODE", code)
        monkeypatch.setattr(judge, "_score_of", scored)
        text = judge.judge(names, seeds, 5, workers=1, **options)
        return [row[DEGASSED] for row in rows_of(text.split("\n\n")[2])]

    return run


def test_the_change_is_from_the_last_run_of_other_code(run):
    assert run("a", 5) == ["9.0 (9.0)", "5.0 (5.0)"]
    assert run("b", 3) == run("b", 3) == ["9.0 (9.0)", "same", "3.0 (3.0)", "-2.0 ± 0.0 *"]
    assert run("c", 4)[-1] == "+1.0 ± 0.0 *"


def test_other_plants_are_never_compared_and_a_subset_forgets_nothing(run):
    run("a", 5)
    assert run("b", 3, seeds=range(7, 11)) == ["9.0 (9.0)", "3.0 (3.0)"]
    run("b", 3, names=["rule"])
    assert run("c", 1)[-1] == "-4.0 ± 0.0 *"


def test_a_run_with_another_setup_is_not_compared(run):
    run("a", 5)
    assert run("b", 3, setup=judge.Setup(dipped=False)) == ["9.0 (9.0)", "3.0 (3.0)"]


def test_each_kind_of_control_has_its_own_plants_and_its_own_table(monkeypatch, tmp_path):
    degassed = {"clock": 3, "setpoints": 6, "intermediate": 12}
    monkeypatch.setattr(judge, "HISTORY", tmp_path)
    monkeypatch.setattr(judge, "_score_of", lambda task: score(degassed=degassed[task[1].control]))
    parts = judge.judge([], range(1, 7), 5, workers=1).split("\n\n")[1:-1]
    shown = {
        t: rows_of(table)[0][DEGASSED] for t, table in zip(parts[::2], parts[1::2], strict=True)
    }
    assert shown == {
        "Control: clock (2 plants)": "3.0 (3.0)",
        "Control: setpoints (2 plants)": "6.0 (6.0)",
        "Control: intermediate (2 plants)": "12.0 (12.0)",
        "Control: all (6 plants)": "7.0 (12.0)",
    }


def test_air_is_counted_for_each_cubic_metre():
    more = score(air_nm3=1100, treated_m3=550, treated_m3_d=22)
    figures = figures_of([more], [score()])
    assert figures[AIR] + figures["Treated (% of `fixed`)"] == pytest.approx([100, 110])


def test_six_signals_are_set_against_all(run):
    assert run("a", 5, names=["plan-six", "plan"])[1:] == ["5.0 (5.0)", "6.0 (6.0)", "+1.0 ± 0.0 *"]
