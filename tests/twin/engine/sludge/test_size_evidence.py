"""What the size estimate learns beside sieve analyses, and how it judges its own model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from soft_sensors.models.settling import CHAPTER_5, solids_history
from soft_sensors.sizes import svi
from soft_sensors.sizes.discrepancy import Discrepancy
from soft_sensors.sizes.sedimentation import Curve, Probe, analyse
from tests.twin.batches import cycles, plant
from tests.twin.engine.sludge.test_sludge import (
    DAY_S,
    MATURE,
    START_S,
    analysis,
    operation,
    reactor,
    run,
)
from twin.engine import ReactorEngine
from twin.engine.sludge.tracker import SludgeTracker
from twin.lab import LabResult
from twin.packing import pack, unpack

MINUTES = np.arange(1.0, 41)


@pytest.mark.parametrize(("trust", "drift_per_d"), [(1.0, 0.0), (0.0, 0.0), (0.5, 0.01)])
def test_trust_and_drift_are_recovered(trust, drift_per_d):
    random, level, found = np.random.default_rng(0), np.zeros(3), Discrepancy()
    for _ in range(60):
        found = found.seen(np.exp(level + random.normal(0, 0.03, 3)) - 0.1, np.full(3, 0.03))
        modelled = random.normal(0, 0.3, 3)
        level += trust * modelled + 5 * drift_per_d
        found = found.later(modelled, 5.0, np.ones(3))
    assert found.trust == pytest.approx(trust, abs=0.15)
    # A drift is expected to fade, so the filter believes only a part of it.
    assert found.drift_per_d[1:] == pytest.approx(0.75 * drift_per_d, abs=0.004)


def test_a_start_up_that_stands_still_is_forecast_so_and_the_advice_says_why():
    still = (2.6, 0.3, 0.1)
    sludge = {
        "mlss_g_l": 3,
        "sieves_um": [200, 1000],
        "mass_fractions": np.divide(still, 3).tolist(),
    }
    tracker = SludgeTracker(reactor(sludge | {"selection_pressure_m_h": 2.5}))
    tracker.set_lab([analysis(day, still) for day in range(4, 70, 7)])
    report = run(tracker, [*range(0, 320, 8), 320])
    found = [report.values[f"{stem}_g_l"] for stem in ("flocs", "small", "large")]
    assert found == pytest.approx(still, rel=0.1, abs=0.03)
    skill = report.view["skill"]
    assert (skill["forecasts"], skill["last_time_g_l"]) == (8, pytest.approx(0, abs=1e-3))
    assert 0 < skill["error_g_l"] < 0.15
    assert "did not foresee" in report.advice.reason
    assert (report.advice.status, report.advice.value) == ("degraded", 2.6)


def test_the_svi_relation_passes_through_the_published_sludges():
    # van Dijk (2022), Table 3.1, and the middle of the ranges in §2.2.1.
    flocs = 1 - np.array([0.64, 0.81, 0.78, 0.84])
    assert svi.svi30_ml_g(flocs) == pytest.approx([60, 42, 39, 38], abs=6)
    assert svi.svi_ratio(flocs[-1]) == pytest.approx(45.5 / 38, abs=0.05)


@pytest.mark.parametrize("keys", [("svi30_ml_g",), ("svi5_ml_g",), ("svi5_ml_g", "svi30_ml_g")])
def test_a_rising_svi_lowers_the_granule_fraction(keys):
    def ending(later):
        tracker, results = SludgeTracker(reactor()), []
        for day in range(1, 20, 2):
            both = later if day > 9 else {"svi5_ml_g": 48, "svi30_ml_g": 40}
            given = {key: both[key] for key in keys}
            results.append(LabResult(reactor="R1", sampled_s=START_S + day * DAY_S, **given))
        tracker.set_lab(results)
        return run(tracker, range(0, 84, 4)).values

    steady, risen = (ending({"svi5_ml_g": a, "svi30_ml_g": b}) for a, b in ((48, 40), (85, 60)))
    assert risen["granule_fraction_pct"] < steady["granule_fraction_pct"] - 3


def probe_g_l(floc_share, depth_m=1.5):
    """Under another settling law than the twin's, through a probe that takes two minutes."""
    g_l = 8 * np.array([floc_share, 0.35 * (1 - floc_share), 0.65 * (1 - floc_share)])
    history = solids_history(
        [100, 550, 1600],
        g_l,
        depth_m=6,
        temperature_c=15,
        times_min=MINUTES,
        upflow_m_h=0,
        layers=40,
        parameters=replace(CHAPTER_5, apparent_margin=-1.0),
    )
    return 8 + lfilter([0.4], [1, -0.6], history.sum(axis=1)[:, int(depth_m / 0.15)] - 8)


def settle(tracker, numbers, floc_share):
    for number in numbers:
        settled = (operation(number - 1).time_s + 60 * MINUTES, probe_g_l(floc_share))
        report = tracker.advance(operation(number, final_solids_g_l=8.0, settled=settled))
    return report


def test_the_settling_curve_shows_granules_that_fall_apart_also_after_a_restart():
    config = reactor(MATURE | {"probe_depth_m": 1.5})
    tracker = SludgeTracker(config)
    assert settle(tracker, range(12), 0.17).values["granule_fraction_pct"] == pytest.approx(
        83, abs=3
    )
    restored = SludgeTracker.restore(config, unpack(pack(tracker.state())))
    ends = [settle(each, range(12, 22), 0.4).values for each in (tracker, restored)]
    assert ends[0] == ends[1]
    assert ends[0]["granule_fraction_pct"] == pytest.approx(60, abs=6)


@pytest.mark.parametrize(
    "spoil",
    [
        np.ones_like,
        lambda shares: np.repeat(shares[::5], 5),
        lambda shares: shares[::-1],
        lambda shares: shares * np.nan,
    ],
    ids=["stuck", "every five minutes", "rising", "absent"],
)
def test_a_curve_that_is_no_settling_is_not_used(spoil):
    probe, curve = Probe(depth_m=1.5, water_m=6), Curve(MINUTES, probe_g_l(0.2) / 8, 8.0, 15.0)
    assert analyse(probe, curve).flocs.resolved
    assert analyse(probe, curve._replace(shares=spoil(curve.shares))) is None


def test_a_blanket_meter_teaches_the_beds_height_unless_it_is_stuck():
    def learned_pct(height_m, *, stuck=False):
        def alter(signal, _, value):
            return height_m if stuck and signal == "blanket" else value

        config = plant(
            ("phase", "ammonium", "nitrate", "oxygen", "flow", "blanket"),
            assume={"bed_height_m": None},
        )
        engine = ReactorEngine(config, "R1", live=False)
        engine.push(cycles(5, shapes={"blanket": ([0], [height_m])}, alter=alter))
        engine.finish()
        return next(i["value"] for i in engine.snapshot()["learned"] if "Bed height" in i["name"])

    assert learned_pct(3.3) / learned_pct(2.6) == pytest.approx(3.3 / 2.6, rel=0.06)
    assert learned_pct(2.0, stuck=True) == learned_pct(1.6, stuck=True)
