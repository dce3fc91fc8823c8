import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from twin.cli import build_app

pytestmark = pytest.mark.slow

SHORT = ["simulate", "granulation", "--days", "12", "--clusters", "100"]


def run(*arguments):
    result = CliRunner().invoke(build_app(), [*SHORT, *map(str, arguments)], catch_exceptions=False)
    return result.stdout


def test_json_has_the_fixed_names_and_null_for_never():
    result = json.loads(run("--scenario", "low-gfs", "--json"))
    for name in ("first_small_d", "first_large_d", "lag_d", "granulation_d"):
        assert result[name] is None
    assert 100 < result["mean_um"] < result["max_um"] < 200
    assert result["simulated"] is True


def test_seeds_in_other_processes_give_what_they_give_alone(cli):
    together = cli(*SHORT, "--seed", 4, "--seeds", 2, "--workers", 2, "--json")
    assert together.stderr == ""
    first, second = json.loads(together.stdout)["runs"]
    assert second | {"simulated": True} == json.loads(run("--seed", 5, "--json"))
    assert first | {"seed": 5} != second


def test_an_own_scenario_with_a_granular_seed_is_tabled_and_drawn(tmp_path):
    (tmp_path / "=cold.toml").write_text("[cycle]\ntemperature_c = 10\n")
    out = tmp_path / "new" / "out"
    printed = run("--scenario", tmp_path / "=cold.toml", "--granular-seed-g-l", 1, "--out", out)
    assert printed.startswith("Simulated.")
    daily = pd.read_csv(out / "=cold-seed-0-daily.csv")
    assert daily["day"].tolist() == list(range(13))
    assert daily.loc[0, ["mlss_g_l", "flocs_g_l"]].tolist() == [3, 2]
    clusters = pd.read_csv(out / "=cold-seed-0-clusters.csv")
    assert clusters["g_l"].sum() == pytest.approx(daily["mlss_g_l"].iloc[-1], rel=1e-4)
    assert {"seed", "floc"} <= set(clusters["origin"])
    assert pd.read_csv(out / "summary.csv")["scenario"].tolist() == ["'=cold"]
    assert (out / "=cold-seed-0.png").read_bytes().startswith(b"\x89PNG")


def test_a_terminal_gets_a_progress_bar_beside_clean_json():
    terminal = {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "100"}
    result = CliRunner().invoke(build_app(), [*SHORT, "--json"], env=terminal)
    assert "12/12" in result.stderr
    assert json.loads(result.stdout)["scenario"] == "reference"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenario", "referense"], "unknown; give a .toml file, all, or reference"),
        (["--scenario", "absent.toml"], "absent.toml: No such file"),
        (["--clusters", 5], "100 to 100000 clusters"),
        (["--days", 0], "days is 0"),
        (["--seed", -1], "--seed must be 0 or more"),
        (["--granular-seed-g-l", "nan"], "--granular-seed-g-l"),
        (["--out", __file__], "name a folder"),
    ],
)
def test_bad_options_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)
