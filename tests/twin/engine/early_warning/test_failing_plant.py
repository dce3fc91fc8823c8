"""From samples to the column, the alarm and InfluxDB."""

import pytest

from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from tests.twin.batches import START_S, cycles, plant, replayed
from tests.twin.failing import DAY_S, FAILS_S, failing, falling_apart
from twin.engine import PlantEngine
from twin.engine.early_warning.episodes import review_process
from twin.engine.early_warning.watch import ProcessWatch
from twin.lab import LabResult
from twin.records import CycleRecord
from twin.store.alarms.causes import causes_of
from twin.store.outputs.points import cycle_lines


def test_the_columns_of_an_ideal_cycle():
    (row,) = replayed(plant(), cycles())
    lack = 1 - 2 / o2_saturation_mg_l(12, 7)
    assert row["standard_air_nm3"] == pytest.approx(600 * 230 / 60 * lack, rel=0.02)
    assert (row["oxygen_mg_l"], row["po4_peak_mg_l"]) == pytest.approx((2, 8.5), rel=0.01)
    assert row["solids_g_l"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signal", "lost", "topic"),
    [("ammonium", 0.45, "nitrification"), ("phosphate", 0.88, "phosphate")],
)
def test_a_failing_rate_alarms_within_four_days_live_as_in_a_replay(signal, lost, topic):
    config, block, live = plant(), failing(signal, lost), {}
    rows = [
        CycleRecord(reactor="R1", start_s=v["start"], values=v) for v in replayed(config, block)
    ]
    replay, episodes = review_process(ProcessWatch(config), rows, [])
    assert episodes[0].condition["key"] == f"process:{topic}"
    assert FAILS_S < episodes[0].raised_s < FAILS_S + 4.25 * DAY_S  # a verdict comes at settling

    engine = PlantEngine(config, details=False)
    engine.push(block)
    for day in (6.3, 12.9, 14.99):
        given = engine.advance(START_S + day * DAY_S)
        live |= {r.start_s: r for r in given if isinstance(r, CycleRecord)}
        engine = PlantEngine.restore(config, engine.checkpoint(), details=False)
    marks = [name for name in rows[0].values if name.startswith("warn") or "normal" in name]
    assert [[r.values[name] for name in marks] for r in live.values()] == [
        [r.values[name] for name in marks] for r in replay
    ]
    alarm = causes_of(engine.snapshots(), None)[f"reactor:R1:process:{topic}"]
    assert alarm.message in replay[-1].values["warnings"] and "grab sample" in alarm.action
    point, _ = cycle_lines(config.plant, replay[-1], 1, 0.0)
    assert "has slowed since" in point and "nitrification_of_normal_pct=" in point


def test_a_bed_that_falls_apart_is_warned_of_at_the_third_analysis():
    watch, lab = ProcessWatch(plant()), falling_apart()
    watch.set_lab(lab)
    _, second, (third,), (fourth,) = (watch.conditions("R1", each.known_s) for each in lab)
    assert second == [] and "SVI₅ has risen since 2023-11-28: 75 mL/g" in third["message"]
    changed = [reason["code"].removesuffix("_changed") for reason in fourth["reasons"][:4]]
    assert changed == ["mlss", "granules", "svi30", "svi5"]
    assert "do not waste more" in fourth["action"]


def test_a_start_up_that_steadily_loses_sludge_is_warned_of():
    first = falling_apart()[0]
    lab = [
        LabResult(reactor="R1", sampled_s=first.sampled_s + week * 7 * 86_400, mlss_g_l=g_l)
        for week, g_l in enumerate((3.0, 2.8, 2.6, 2.4, 2.3))
    ]
    watch = ProcessWatch(plant())
    watch.set_lab(lab)
    assert watch.conditions("R1", lab[1].known_s) == []
    (warning,) = watch.conditions("R1", lab[-1].known_s)
    assert warning["reasons"][0]["code"] == "mlss_changed"
