"""Real cycles. The expected figures were read from van Dijk's (2022) Figures 4.5, 4.12 and 4.14."""

from datetime import datetime

import pytest

from connectors.files.series import read_series
from connectors.samples import SampleBlock
from tests.twin.batches import replayed
from twin.config import Config, load_config

EXPECTED = {
    "typical": [("11:35:09", 7.66, 4.8), ("17:35:38", 6.90, 5.2), ("23:35:38", 6.16, 6.2)],
    "high_n2o": [("04:13:29", 12.30, 14.5), ("10:14:01", 7.88, 8.8)],
    "post_denitrification": [("07:45:40", 6.94, 3.8)],
}


@pytest.fixture(scope="module")
def config(shared_data):
    return load_config(shared_data / "dinxperlo/plant.toml")


def load(name, shared_data, config):
    path = shared_data / f"dinxperlo/{name}.csv"
    tags = {mapped.tag for mapped in config.reactors[0].tags}
    block = SampleBlock.join(list(read_series([path], config.files, config.plant.zone, tags)))
    return name, block, replayed(config, block)


@pytest.fixture(scope="module", params=EXPECTED)
def trace(request, shared_data, config):
    return load(request.param, shared_data, config)


def test_cycles_peaks_and_nitrate_are_those_of_the_figures(trace, config):
    name, _, rows = trace
    for row, (start, peak, nitrate) in zip(rows, EXPECTED[name], strict=True):
        assert f"{datetime.fromtimestamp(row['start'], config.plant.zone):%T}" == start
        assert row["nh4_peak_mg_l"] == pytest.approx(peak, abs=0.01)
        assert row["no3_end_mg_l"] == pytest.approx(nitrate, abs=0.1)
        assert row["strip_actual_min"] == pytest.approx(29.2, abs=0.1)


def test_every_cycle_has_a_deficit_sizes_and_both_pieces_of_advice(trace):
    for row in trace[2]:
        assert row["complete"]
        assert row["n2_deficit_low_mg_l"] < row["n2_deficit_mg_l"] < row["n2_deficit_high_mg_l"]
        assert row["strip_status"] != "fallback"
        assert 3 <= row["strip_advice_min"] <= 45
        assert row["flocs_g_l"] + row["small_g_l"] + row["large_g_l"] == pytest.approx(8, abs=0.5)
        assert row["selection_advice_m_h"] > 0


def test_real_behaviour_raises_no_fault_and_missing_signals_are_named(trace):
    name, _, rows = trace
    absent = "n2o_liquid: absent; n2o_offgas: absent" if name == "typical" else "phosphate: absent"
    assert {row["faults"] for row in rows} == {absent}
    for row in rows:  # without an airflow signal, an emission is given or its absence explained
        explained = "Map airflow" in (row["n2o_reason"] or "")
        assert (row["n2o_emission_factor_pct"] is None) == (name == "typical" or explained)


def test_the_forecasts_for_settling_beat_no_change(shared_data, config):
    traces = [load(name, shared_data, config)[1:] for name in EXPECTED]
    for tag in ("nh4", "no3"):
        forecast_miss = unchanged_miss = 0.0
        for block, rows in traces:
            for row in rows:
                own = block.tag_index == block.tags.index(tag)
                last = block.value[own & (block.time_s <= row["strip_advice_at"])][-1]
                forecast_miss += abs(row[f"{tag}_forecast_mg_l"] - row[f"{tag}_end_mg_l"])
                unchanged_miss += abs(last - row[f"{tag}_end_mg_l"])
        assert forecast_miss < unchanged_miss


def test_the_plan_that_stands_as_stripping_starts_expects_ammonium_to_be_left(trace, config):
    tables = config.model_dump(exclude_unset=True)
    tables["reactors"][0]["plan"] = {"settle_min": 30, "own_ammonium_mg_l": 2.0}
    for row in replayed(Config.model_validate(tables), trace[1]):
        # The plan is for the water, which the analyser trails as ammonium falls.
        assert row["plan_nh4_mg_l"] > 0.4 * row["nh4_end_mg_l"]


def test_the_unaerated_spells_are_found(trace):
    name, _, rows = trace
    for row in rows:
        still_min = row["react_min"] + row["strip_actual_min"] - row["aerated_min"]
        # Each reaction opens with under half an hour without air; Figure 4.14 has 90 min more.
        assert 100 < still_min < 135 if name == "post_denitrification" else 10 < still_min < 35


def test_cutting_the_data_as_stripping_starts_leaves_the_advice_unchanged(trace, config):
    _, block, rows = trace
    for row in rows:
        cut = replayed(config, block.take(block.time_s <= row["strip_advice_at"] + 1))[-1]
        for name in (
            "strip_advice_min",
            "strip_advice_at",
            "strip_advice_risk_pct",
            "strip_reason",
        ):
            assert cut[name] == row[name]
