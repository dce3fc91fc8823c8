import math
from datetime import UTC

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from soft_sensors.nitrogen.reaction_air import reaction_air_share
from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed
from twin.engine import n2o_totals
from twin.simulation.virtual_plant import PLANTS, InjectedFault, VirtualPlant

KNOWN = {"assume": {"airflow_nm3_h": 600}}


@pytest.mark.parametrize(("true_kla", "share"), [(5.5, 0.4), (4.5, 0.8), (7.0, 0.5)])
def test_the_share_of_a_solved_oxygen_balance_is_recovered(true_kla, share):
    saturation = o2_saturation_mg_l(15, 7)
    demand = share**0.85 * true_kla * (saturation - 2) * 2.4 / 2  # which holds DO at 2 mg/L
    stripping = solve_ivp(
        lambda _, do: true_kla * (saturation - do) - demand / 1.4 * do / (0.4 + do),
        (0, 0.5),
        [2.0],
        t_eval=np.arange(30) / 60,
    ).y[0]
    found = reaction_air_share(
        *(np.full(100, 2.0), np.full(100, 3.5), stripping),
        **{"stripping_kla_per_h": 5.5, "mlss_g_l": 8, "depth_m": 7},
        **{"temperature_c": 15, "temperature_sd_c": 0},
    )
    # The priors pull a little, but by less than the spread that is stated.
    assert abs(math.log(found.share[0] / share)) < found.spread < 0.3


def test_six_signals_give_the_virtual_plants_emission_within_30_pct():
    virtual = VirtualPlant(PLANTS["post-denitrification"], seed=31, start_s=START_S)
    reactor = virtual.reactors["R1"]
    blocks = [reactor.run_cycle() for _ in range(8)]
    rows = replayed(virtual.twin_config(signals="six"), type(blocks[0]).join(blocks))
    given = [(r, t) for r, t in zip(rows, reactor.truth, strict=True) if r["n2o_emitted_kg_n"]]
    assert len(given) >= 6
    for row, truth in given:
        assert row["n2o_emitted_kg_n"] == pytest.approx(truth.n2o_emitted_kg_n, rel=0.3)
        assert row["n2o_emitted_low_kg_n"] < row["n2o_emitted_kg_n"] < row["n2o_emitted_high_kg_n"]
    (year,) = n2o_totals(rows, UTC, "year")
    assert year["emitted_low_kg_n"] < year["emitted_kg_n"] < year["emitted_high_kg_n"]


def test_a_measured_airflow_needs_no_interval():
    (row,) = replayed(plant(ALL), cycles())
    assert row["n2o_emitted_kg_n"]
    assert (row["n2o_emitted_low_kg_n"], row["n2o_reason"]) == (None, None)


@pytest.mark.parametrize(
    ("config", "block", "reason"),
    [
        (plant(SIX), {}, "set assume.airflow_nm3_h"),
        (plant([s for s in SIX if s != "oxygen"], **KNOWN), {}, "was not usable"),
        (
            plant(SIX, **KNOWN),
            {"steps": (("feed", 0), ("react", 60), ("strip", 305), ("settle", 310))},
            "12 minutes of stripping",
        ),
        (
            plant([*SIX[:5], "n2o_liquid"], **KNOWN),
            {"shapes": {"n2o_liquid": ([0], [0.05])}},
            "liquid probe alone",
        ),
    ],
)
def test_without_a_way_to_the_airflow_no_kilograms_are_given(config, block, reason):
    (row,) = replayed(config, cycles(**block))
    assert reason in row["n2o_reason"]
    assert row["n2o_emitted_kg_n"] is row["n2o_co2e_kg"] is row["n2o_emission_factor_pct"] is None
    (year,) = n2o_totals([row], UTC, "year")
    assert (year["emitted_kg_n"], year["withheld_cycles"]) == (None, 1)


def test_a_reaction_at_very_low_oxygen_gives_no_kilograms():
    def row(oxygen_mg_l):
        shape = ([0, 79.9, 80, 280, 295, 310, 320], [0.1, 0.1, *[oxygen_mg_l] * 2, 5, 5.5, 0.1])
        return replayed(plant(SIX, **KNOWN), cycles(shapes={"oxygen": shape}))[0]

    assert row(2.0)["n2o_emitted_kg_n"]
    assert "DO was too low" in row(0.35)["n2o_reason"]


@pytest.mark.parametrize(
    ("signal", "label", "after_h"), [("oxygen", "DO", 4.5), ("n2o_offgas", "off-gas N₂O", 0)]
)
def test_a_probe_that_stands_still_gives_no_kilograms(signal, label, after_h):
    stuck = {"signal": signal, "kind": "flat", "start_s": START_S + 3600 * after_h}
    faults = [InjectedFault(reactor="R1", end_s=START_S + 86_400, **stuck)]
    virtual = VirtualPlant(PLANTS["demo"], seed=31, start_s=START_S, faults=faults)
    (row,) = replayed(virtual.twin_config(signals="six"), virtual.reactors["R1"].run_cycle())
    assert row["n2o_emitted_kg_n"] is None
    assert row["n2o_reason"].startswith(f"Check the {label} probe")
