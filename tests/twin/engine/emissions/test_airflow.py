import math
from datetime import UTC

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from soft_sensors.nitrogen.reaction_air import Aerated, reaction_air_share
from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed
from twin.engine import n2o_totals
from twin.simulation.virtual_plant import PLANTS, InjectedFault, VirtualPlant

KNOWN = {"assume": {"airflow_nm3_h": 600}}


def solved(true_kla, share, *, ammonium_left=3.0):
    """The estimate for a sludge with other constants than the twin's. Its DO is held at 2 mg/L."""
    saturation = o2_saturation_mg_l(15, 7)
    needed = share**0.85 * true_kla * (saturation - 2)

    def uptake(do, ammonium, stores):
        nitrifying = ammonium / (0.7 + ammonium) * 4.7 / 4
        return needed / 2 * (nitrifying + stores) * do / (0.5 + do) * 2.5 / 2

    stripping = solve_ivp(
        lambda _, do: true_kla * (saturation - do) - uptake(do, ammonium_left, 0.75),
        (0, 0.5),
        [2.0],
        t_eval=np.arange(30) / 60,
    ).y[0]
    return reaction_air_share(
        Aerated(oxygen_mg_l=np.full(100, 2.0), ammonium_mg_l=np.full(100, 4.0)),
        Aerated(oxygen_mg_l=stripping, ammonium_mg_l=np.full(30, ammonium_left)),
        *(np.full(100, needed / 2 / 4.57), np.ones(100)),
        **{"stripping_kla_per_h": 5.5, "mlss_g_l": 8, "depth_m": 7},
        **{"temperature_c": 15, "temperature_sd_c": 0},
    )


@pytest.mark.parametrize("ammonium_left", [0.2, 3.0])
@pytest.mark.parametrize(("true_kla", "share"), [(5.5, 0.4), (4.5, 0.8), (7.0, 0.5)])
def test_the_share_of_a_solved_oxygen_balance_is_recovered(true_kla, share, ammonium_left):
    found = solved(true_kla, share, ammonium_left=ammonium_left)
    # The priors pull a little, but the truth lies in the 90 % interval that is stated.
    assert abs(math.log(found.share[0] / share)) < 1.645 * found.spread < 0.3


def test_spent_ammonium_is_not_taken_for_strong_aeration():
    # DO climbs much faster without ammonium. A balance that ignores this finds 0.38.
    assert solved(5.5, 0.7, ammonium_left=0.1).share[0] == pytest.approx(0.7, rel=0.1)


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


def oxygen(level_mg_l):
    minutes = [0, 79.9, 80, 280, 295, 310, 320]
    return {"oxygen": (minutes, [0.1, 0.1, level_mg_l, level_mg_l, 5, 5.5, 0.1])}


def test_a_reaction_at_very_low_oxygen_gives_no_kilograms():
    def row(oxygen_mg_l):
        return replayed(plant(SIX, **KNOWN), cycles(shapes=oxygen(oxygen_mg_l)))[0]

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


def virtual_rows(count, *faults):
    injected = [InjectedFault(reactor="R1", **fault) for fault in faults]
    virtual = VirtualPlant(PLANTS["demo"], seed=31, start_s=START_S, faults=injected)
    blocks = [virtual.reactors["R1"].run_cycle() for _ in range(count)]
    return replayed(virtual.twin_config(signals="six"), type(blocks[0]).join(blocks))


@pytest.mark.parametrize("size", [3.0, -1.0])
def test_an_off_gas_zero_that_moves_gives_no_kilograms(size):
    drift = {"start_s": START_S + 3600 * 11.5, "end_s": START_S + 3600 * 18, "size": size}
    *_, last = virtual_rows(3, {"signal": "n2o_offgas", "kind": "drift", **drift})
    assert last["n2o_emitted_kg_n"] is None
    assert last["n2o_reason"].startswith("Check the zero of the off-gas analyser")


def test_a_small_rounded_airflow_gives_no_kilograms_until_it_is_given_exactly():
    def row(nm3_h):
        return replayed(plant(SIX, assume={"airflow_nm3_h": nm3_h}), cycles(shapes=oxygen(2.0)))[0]

    assert row(200)["n2o_reason"].startswith("Give assume.airflow_nm3_h more exactly")
    assert row(210)["n2o_emitted_kg_n"]
