import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from twin import api

MANUAL = Path(__file__).parents[3] / "docs" / "python.md"


@pytest.fixture(scope="module")
def history(export):
    rows = pd.read_csv(export / "1-autumn.csv")
    rows["time"] = pd.to_datetime(rows["time"], utc=True)
    return rows.pivot(index="time", columns="signal", values="value")


@pytest.fixture(scope="module")
def result(history, export):
    return api.replay(history, export / "plant.toml")


def test_the_frames_are_the_files_of_the_command(result, cli, export, tmp_path):
    done = cli(
        "replay", export / "1-autumn.csv", "--config", export / "plant.toml", "--out", tmp_path
    )
    assert done.returncode == 0
    for name, frame in {"cycles": result.cycles, "advice": result.advice}.items():
        written = pd.read_csv(tmp_path / f"{name}.csv")
        assert list(frame.columns) == list(written.columns)
        numbers = frame.select_dtypes("float")
        pd.testing.assert_frame_equal(numbers, written[numbers.columns].astype(float))
    assert result.cycles["start"][0] == pd.Timestamp("2017-11-06T11:00+01:00")
    assert result.cycles["n2_deficit_mg_l"].notna().sum() == 3


def test_numbers_another_zone_a_dict_and_a_lab_frame(result, history, export):
    typed = history.drop(columns="phase").astype(float).assign(phase=history["phase"])
    tables = tomllib.loads((export / "plant.toml").read_text())
    lab = pd.DataFrame(
        {"reactor": "R1", "mlss_g_l": [5.0]}, index=pd.to_datetime(["2017-11-06 20:00"])
    )
    cycles = api.replay(typed.tz_convert("Asia/Tokyo")[::-1], tables, lab).cycles
    assert cycles["start"].equals(result.cycles["start"])
    assert cycles["n2_deficit_mg_l"][0] == result.cycles["n2_deficit_mg_l"][0]
    assert cycles["mlss_g_l"][2] < result.cycles["mlss_g_l"][2] - 1


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda frame: frame.tz_localize(None), "naive times.*tz_localize.'Europe/Amsterdam'"),
        (lambda frame: frame.reset_index(), "index of times"),
        (lambda frame: frame.rename(columns={"nh4": "nh4_"}), "tag 'nh4' .close names: 'nh4_'"),
        (lambda frame: frame.rename(columns={"po4": "nh4"}), "two columns named 'nh4'"),
        (lambda frame: frame[:0], "empty"),
        (lambda frame: frame.assign(phase=None), "^history.parquet: R1: phase is absent"),
    ],
)
def test_bad_history_is_refused_with_the_cause(history, export, spoil, said):
    with pytest.raises(api.InputError, match=said):
        api.replay(spoil(history), export / "plant.toml")


def test_a_tag_without_samples_is_a_warning(history, export):
    with pytest.warns(UserWarning, match="phosphate is absent"):
        api.replay(history[:200].assign(po4=float("nan")), export / "plant.toml")


def test_a_figure_shows_the_frames_values(result):
    figure = result.figure("stripping", "R1")
    drawn = sorted(y for dots in figure.axes[0].collections[:3] for _, y in dots.get_offsets())
    assert drawn == sorted(result.cycles["strip_advice_min"])
    assert "Applied" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert all(result.figure(chart).axes for chart in ("risk", "sludge", "n2o"))
    assert all(result.figure(chart).axes for chart in ("permit", "associations"))
    with pytest.raises(api.InputError, match="choose from R1"):
        result.figure("risk", "R2")


def test_the_examples_of_the_manual_run(export, tmp_path, monkeypatch):
    shutil.copy(export / "3-spring.csv", tmp_path / "export.csv")
    shutil.copy(export / "plant.toml", tmp_path)
    monkeypatch.chdir(tmp_path)
    for code in re.findall("```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S):
        exec(code, {})
    assert (tmp_path / "risk.png").read_bytes().startswith(b"\x89PNG")


def test_several_lab_sheets_and_a_unit_in_a_heading(result, history, export):
    sheets = [
        pd.DataFrame({"date": ["2017-11-06 20:00"], name: [value]})
        for name, value in (("MLSS (g/L)", 5.0), ("SVI30", 40.0))
    ]
    named = history.rename(columns={"nh4": "nh4 (mg/L)"})
    cycles = api.replay(named, export / "plant.toml", sheets).cycles
    assert cycles["n2_deficit_mg_l"][0] == result.cycles["n2_deficit_mg_l"][0]
    assert cycles["mlss_g_l"][2] < result.cycles["mlss_g_l"][2] - 1
