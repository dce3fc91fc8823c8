import json

import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from twin.cli import build_app

pytestmark = pytest.mark.slow


def run(*arguments):
    command = ["simulate", "morphology", *map(str, arguments)]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False).stdout


def test_rt_gives_a_circularity_as_json(cli):
    finished = cli("simulate", "morphology", "--rt", 0.2, "--seed", 3, "--json")
    assert finished.returncode == 0, finished.stderr
    result = json.loads(finished.stdout)
    assert 0.55 <= result["circularity"] <= 1
    assert (result["rt"], result["seed"], result["simulated"]) == (0.2, 3, True)
    assert 500 <= result["diameter_um"] < 515


def test_substrate_and_shear_in_batches_with_a_picture(tmp_path):
    picture = tmp_path / "granule.png"
    options = ("--batch", "--decay-per-h", 2, "--diameter-um", 100, "--picture", picture)
    note, _, row = run("--substrate-mg-l", 5, "--shear-per-s", 50, *options).splitlines()
    assert note.startswith("Simulated")
    assert row.split()[1:3] == ["5", "50"]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_sweep_covers_each_shear_and_rt(tmp_path):
    picture = tmp_path / "sweep.svg"
    options = ("--seeds", 1, "--diameter-um", 100, "--picture", picture, "--json")
    runs = json.loads(run("--sweep", "--shear-per-s", 0, "--shear-per-s", 200, *options))["runs"]
    assert len({(each["shear_per_s"], each["rt"]) for each in runs}) == len(runs) == 16
    assert "<svg" in picture.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "exactly one of"),
        ("--rt 0.1 --substrate-mg-l 5", "exactly one of"),
        ("--rt 0", "RT must be from 0.00"),
        ("--rt nan", "RT must be from"),
        ("--substrate-mg-l -1", "substrate must be from"),
        ("--rt 0.1 --shear-per-s 1e9", "shear rate must be from 0 to 300"),
        ("--rt 0.1 --diameter-um 0", "diameter must be from 100"),
        ("--rt 0.1 --seed -1", "--seed must be"),
        ("--rt 0.1 --seeds 4", "need --sweep"),
        ("--rt 0.1 --cycle-h 6", "need --batch"),
        ("--rt 0.1 --batch --cycle-h 0", "batch's cycle"),
        ("--rt 0.1 --picture missing/a.png", "existing folder"),
        ("--rt 0.1 --picture a.txt", "name a .png"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments.split())
