"""The backtest within the engine: what it is made from, and what it does to the advice."""

from dataclasses import replace

import numpy as np
import pytest

from tests.twin.batches import START_S, STEPS, cycles, plant, replayed, until
from twin.engine import ReactorEngine
from twin.engine.backtest import forecasts
from twin.engine.recording.cycle_record import is_advice
from twin.records import CycleRecord
from twin.simulation.virtual_plant import PLANTS, VirtualPlant


def test_both_forecasts_of_a_cycle_use_no_later_sample():
    block = cycles(2)
    row = replayed(plant(), block)[-1]
    assert row["start"] < row["first_forecast_at"] < row["last_forecast_at"] - 3600
    for issue, stem in (("first", "nh4_first_forecast"), ("last", "nh4_forecast")):
        minute = (row[f"{issue}_forecast_at"] - START_S) / 60
        cut = replayed(plant(), until(block, minute))[-1]
        names = [name for name in row if name.startswith(stem)]
        assert [cut[name] for name in names] == [row[name] for name in names]
        assert all(map(is_advice, names))  # so late data does not rewrite them
        read_mg_l = np.interp(minute - 360, [94, 318], [9, 1])
        assert row[f"{stem}_from_mg_l"] == pytest.approx(read_mg_l, rel=0.01)


def test_the_forecast_expects_the_stripping_that_the_plant_lately_did():
    shorter = (*STEPS[:2], ("strip", 298), STEPS[3])
    first, _, third = replayed(plant(), cycles(3, steps=shorter))
    assert (first["last_forecast_strip_min"], third["last_forecast_strip_min"]) == (29, 12)


def unforeseeable(signal, minute, value):
    """Whenever air flows, nitrate rises. But as stripping ends, it is back where it was."""
    if signal != "nitrate" or minute % 360 < 88:
        return value
    course = np.interp(minute % 360, [88, 280, 310, 360], [2, 9, 4, 4])
    return float(course * (1 + 0.002 * np.sin(minute)))


@pytest.mark.slow
def test_advice_is_not_ok_once_its_forecast_has_failed_also_after_a_restart():
    config, block = plant(stripping={"risk_pct": 10}), cycles(14, alter=unforeseeable)
    engine = ReactorEngine(config, "R1", live=False, details=False)
    engine.push(block)
    records = engine.advance(START_S + 12.2 * 21_600)
    engine = ReactorEngine.restore(config, "R1", engine.checkpoint(), live=False, details=False)
    rows = [r.values for r in records + engine.finish() if isinstance(r, CycleRecord)]
    careful = ["because lately" in row["strip_reason"] for row in rows]
    assert careful == [False] * forecasts.LEAST_FORECASTS + [True] * 2
    assert [row["strip_status"] for row in rows[-3:-1]] == ["ok", "degraded"]
    assert rows[-1]["strip_status"] != "ok"
    assert "nitrate forecast" in rows[-1]["strip_reason"]
    assert engine.snapshot()["backtest"] == forecasts.backtest("R1", rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["post-denitrification", "ammonium-ended"])
def test_sound_forecasts_leave_the_advice_alone(name):
    virtual = VirtualPlant(replace(PLANTS[name], reactors=("R1",)), seed=7, start_s=START_S)
    rows = replayed(virtual.twin_config(), virtual.run_until(START_S + 16 * 21_600))
    scores = forecasts.backtest("R1", rows)
    assert [s["count"] >= forecasts.LEAST_FORECASTS for s in scores] == [True] * 6
    assert [s for s in scores if s["verdict"] in forecasts.FAILED] == []
    assert not any("because lately" in f"{r['strip_reason']}{r['plan_reason']}" for r in rows)
