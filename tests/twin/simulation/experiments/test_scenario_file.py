import re
from dataclasses import replace
from pathlib import Path

import pytest

from connectors.errors import InputError
from soft_sensors.models.granulation import SCENARIOS
from twin.simulation.experiments.scenario_file import load_scenario

MANUAL = Path(__file__).parents[4] / "docs" / "models" / "granulation.md"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text):
        (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return load_scenario(tmp_path / "mine.toml")

    return write_and_load


def test_a_file_changes_only_what_it_names(load):
    base = SCENARIOS["low-gfs"]
    mine = load('based_on = "low-gfs"\ndays = 9\n[cycle]\ndepth_m = 7\n')
    assert mine == replace(base, days=9, conditions=replace(base.conditions, depth_m=7))
    assert load("days = 365") == SCENARIOS["reference"]


def test_the_manuals_example_loads(load):
    mine = load(re.search(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)[1])
    assert mine.seed_sludge.g_l == (2.0, 0.3)
    assert mine.parameters.settling.floc_um == 220


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cycle]\nfeed_minutes = 30", "cycle.feed_minutes: unknown key; did you mean feed_min"),
        (
            "[cycle]\nexchange_ratio = 25",
            r"\[cycle\] exchange_ratio is 25.0; give a value from 0 to 1",
        ),
        ("[cycle]\nfeed_min = 400", "feeding and settling fill the cycle"),
        ("[cycle]\ngfs_mg_l = nan", "cycle.gfs_mg_l: give a plain number"),
        ("[seed_sludge]\ndiameters_um = [100, 900]", "one concentration in g_l for each size"),
        ("[settling]\ngranule_density_kg_m3 = 1.035", "granule_density_kg_m3"),
        ('based_on = "best"', "based_on: should be 'reference'"),
        ("", "sets nothing"),
        ("days = 0", "days is 0"),
        (f"days = {10**400}", "days is"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_are_named_with_their_place(load, text, message):
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load(text)
