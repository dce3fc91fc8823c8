import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from twin.cli import build_app


@pytest.mark.slow
def test_json_csv_and_plot_hold_the_utrecht_sludge(cli, tmp_path):
    result = json.loads(
        cli("simulate", "settling", "--minutes", 15, "--json", "--out", tmp_path).stdout
    )
    assert [c["from_um"] for c in result["classes"]] == [0, 212, 425, 630, 1000, 1400, 2000]
    g_l = np.array([c["g_l"] for c in result["classes"]])
    # Table 3.2 of van Dijk (2022).
    assert g_l.mean(axis=1) == pytest.approx([1.28, 0.82, 0.28, 0.63, 1.03, 1.39, 1.22], abs=1e-5)
    assert np.average(result["depth_m"], weights=g_l[-1]) > 6 > result["bed_height_m"]
    table = pd.read_csv(tmp_path / "settling.csv")
    assert table[table["minute"] == 15]["g_l"].to_numpy() == pytest.approx(g_l.ravel(), abs=1e-4)
    assert (tmp_path / "settling.png").read_bytes().startswith(b"\x89PNG")


def test_at_the_start_every_depth_is_alike():
    lines = CliRunner().invoke(build_app(), "simulate settling --minutes 0").stdout.splitlines()
    assert lines[0].startswith("Simulated.")
    assert lines[2].split()[1:] == lines[-2].split()[1:] != []


@pytest.mark.parametrize("option", ["--minutes=-1", "--minutes=nan", "--parameters=best"])
def test_bad_options_exit_with_one_message(cli, option):
    finished = cli("simulate", "settling", option)
    assert finished.returncode == 2
    assert finished.stderr.startswith(f"error: {option.split('=')[0]}")
