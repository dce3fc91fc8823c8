from dataclasses import replace

import pytest

from tests.twin.batches import ALL, SIX, cycles, plant
from twin.config import load_config
from twin.config.plan import LimitsConfig
from twin.replay.comparison import StrippingOption, tally
from twin.replay.report.sentences import weak_step
from twin.replay.scenarios import parse_what_if
from twin.replay.segment import Segment, run_segment
from validation.costs import cut_short

STRONG = {
    "airflow": ([0, 79.9, 80, 279.9, 280, 310, 310.1], [0, 0, 300, 300, 600, 600, 0]),
    "oxygen": ([0, 79.9, 80, 280, 295, 310, 320], [0.1, 0.1, 2, 2, 6, 6, 0.1]),
}


def replayed(signals=ALL, **options):
    segment = Segment(
        config=plant(signals),
        block=cycles(**options),
        **{"lab": [], "checkpoint": None, "until_s": None, "stored": True, "fixed_min": ()},
    )
    (cycle,) = run_segment(segment).cycles
    return cycle


def test_what_is_left_is_read_where_the_lagging_analyser_shows_it():
    # The water loses 0.1 mg/L a minute while stripping; the analyser shows it 8 minutes later.
    shapes = {
        "ammonium": ([0, 90, 94, 288, 318], [1, 1, 9, 4, 1]),
        "phosphate": ([0, 90, 94, 288, 318], [0.5, 0.5, 8.5, 1.7, 0.2]),
    }
    option = StrippingOption(replayed(shapes=shapes), 10, 0.0)
    assert option.left_mg_l("ammonium") == pytest.approx(3, abs=0.02)
    assert option.extra_mg_l("ammonium") == pytest.approx(2, abs=0.02)
    assert option.extra_mg_l("phosphate") == pytest.approx(1, abs=0.02)
    summed = tally([option])
    assert [left.over for left in summed.residues.values()] == [1, 1]
    lax = option._replace(cycle=replace(option.cycle, limits=LimitsConfig(ammonium_mg_l=4)))
    assert [left.over for left in tally([lax]).residues.values()] == [0, 1]


def test_a_longer_time_costs_all_its_air_and_earns_no_credit():
    summed = tally([StrippingOption(replayed(), 40, 0.0)])
    assert summed.saved_nm3 == pytest.approx(-100, rel=0.01)
    assert summed.residues["ammonium"].extra_mg_l == 0


def test_a_step_like_the_reaction_saves_only_what_leaves_with_the_effluent():
    summed = tally([StrippingOption(replayed(), 10, 0.0)])
    assert (summed.gross_nm3, summed.saved_nm3) == pytest.approx((200, 0.25 * 200), rel=0.03)


def test_a_cost_without_readings_is_unknown_and_not_zero():
    summed = tally([StrippingOption(replayed(SIX), 10, 0.0)])
    assert summed.residues["phosphate"] is None


@pytest.mark.parametrize(("signals", "shown"), [(ALL, "airflow is 600 Nm³/h"), (SIX, "DO is 2.0")])
def test_a_step_that_blows_no_harder_than_the_reaction_is_named(signals, shown):
    assert shown in weak_step("R1", [replayed(signals)])
    assert weak_step("R1", [replayed(signals, shapes=STRONG)]) is None


def test_dinxperlos_step_is_the_end_of_treatment(replay, no_report, shared_data, rows, tmp_path):
    folder = shared_data / "dinxperlo"
    config, files = load_config(folder / "plant.toml"), sorted(folder.glob("*.csv"))
    outcome = replay(config, files=files, what_ifs=[parse_what_if("strip_min=0")])
    assert "does not strip harder than the reaction in 6 of 6 cycles" in " ".join(outcome.lines)
    table = [row for row in rows(tmp_path / "out/what_if.csv") if row["scenario"] == "Fixed 0 min"]
    # In the measurements, ammonium falls by over 1 mg/L during that step in four of the six cycles.
    assert sum(float(row["nh4_extra_mg_l"]) > 1 for row in table) == 4


@pytest.mark.slow
def test_the_net_air_is_what_a_virtual_plant_really_saves():
    cut = cut_short("ammonium-ended", seed=21, month=5, cycles=12)
    summed = cut.reported["all"]
    assert summed.gross_nm3 / summed.cycles > 1.3 * cut.true_nm3
    assert summed.saved_nm3 / summed.cycles == pytest.approx(cut.true_nm3, rel=0.25)
