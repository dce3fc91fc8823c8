import json

import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from twin.cli import build_app

OF_THE_PLANT = (
    *("cycles", "degassed", "strip_min", "ammonium_mg_l", "nitrate_mg_l", "phosphate_mg_l"),
    *("ammonium_over", "phosphate_over", "air_nm3"),
)
OF_THE_TWIN = ("ok_cycles", "ok_degassed", "unreachable", "deficit_rms_mg_l")


def run(*arguments):
    command = ["simulate", "loop", "--days", "0.9", *map(str, arguments)]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False)


def fixed(*arguments):
    return json.loads(run("--policy", "fixed", "--json", *arguments).stdout)


def test_json_has_the_fixed_names_and_null_without_the_twin():
    printed = run("--policy", "fixed", "--policy", "stripping", "--signals", "six", "--json")
    own, advised = map(json.loads, printed.stdout.splitlines())
    assert (own["cycles"], own["strip_min"], own["simulated"]) == (4, 29, True)
    assert [own[key] for key in OF_THE_TWIN] == [None] * 4
    assert None not in [own[key] for key in OF_THE_PLANT]
    assert None not in [advised[key] for key in (*OF_THE_PLANT, *OF_THE_TWIN)]


def test_the_table_says_that_it_is_simulated():
    lines = run("--plant", "random", "--seed", 3, "--policy", "rule").stdout.splitlines()
    assert lines[0] == "Simulated: random-3, clock control, 0.9 days, seed 3"
    assert lines[2].split() == ["Cycles", "4"]


def test_settings_reach_the_plant():
    assert fixed("--set", "physics.degassing_deficit_mg_l=10")["degassed"] == 4
    assert fixed("--set", "physics.degassing_deficit_mg_l=-10")["degassed"] == 0


def test_measured_inflow_drives_the_plant(tmp_path):
    rows = [
        f"2025-01-{day:02} {hour:02}:00,{900 if day in (5, 6) else 100}"
        for day in range(1, 15)
        for hour in range(24)
    ]
    (path := tmp_path / "flow.csv").write_text("\n".join(["time,inflow", *rows]))
    assert "has 14 days" in run("--policy", "fixed", "--inflow", path).stderr
    wet, dry = (fixed("--inflow", path, "--start", day) for day in ("2025-01-05", "2025-01-10"))
    assert (wet["cycles"], dry["cycles"]) == (6, 4)  # of four hours, and of six


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--plant", "utrecht"), "give one of low-oxygen"),
        (("--days", "nan"), "--days: nan is impossible"),
        (("--seed", -1), "--seed: -1 is impossible"),
        (("--start", "May"), "give a date"),
        (("--set", "physics.kla=4"), "unknown key"),
        (("--inflow", "absent.csv"), "absent.csv"),
    ],
)
def test_wrong_options_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)
