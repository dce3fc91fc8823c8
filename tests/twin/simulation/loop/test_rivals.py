from dataclasses import replace

import pytest

from connectors.samples import Sample, SampleBlock
from twin.simulation.loop import rivals
from twin.simulation.loop.trial import Trial

TRIAL = Trial(plant="post-denitrification", seed=6, start_s=1_750_000_000, days=1)


@pytest.mark.parametrize(
    ("unaerated_min", "nitrate_mg_l", "water_c", "strip_min"),
    [(10, 9, 20, 3), (11, 6, 18, 16), (40, 1, 10, 3), (40, 15, 20, 29), (40, None, 20, 25)],
)
def test_the_rule_is_the_one_in_the_manual(unaerated_min, nitrate_mg_l, water_c, strip_min):
    samples = []
    for minute in range(120):
        airflow = 0 if minute < 20 or 50 <= minute < 50 + unaerated_min else 500
        values = {"airflow": airflow, "temperature": water_c, "nitrate": nitrate_mg_l}
        if nitrate_mg_l is None:
            values["nitrate"] = 5 if minute < 60 else None
        samples += [
            Sample(tag=f"R1.{name}", time_s=60.0 * minute, value=float(value))
            for name, value in values.items()
            if value is not None
        ]
    assert rivals.rule_min(SampleBlock.of(samples), "R1", own_min=25) == pytest.approx(strip_min)


def test_the_search_finds_the_best_timetable_within_the_effluent_limits(monkeypatch):
    """On a made-up plant, a higher setpoint would degas less still, but breach too often."""

    def year(_, spec):
        table, setpoint_mg_l = spec.timetable, spec.control.ammonium_mg_l
        off = abs(table.strip_min - 14) + table.wait_min - table.feed_min - setpoint_mg_l
        return 0.5 + off / 200, 0.1 + 0.015 * (setpoint_mg_l - 2.8), 1000.0

    monkeypatch.setattr(rivals, "_earlier_year", year)
    assert rivals.best_timetable(TRIAL) == rivals.FixedLevers(
        ammonium_mg_l=1.35 * 2.8, anoxic_min=50, strip_min=14, wait_min=1, feed_min=60
    )


def test_the_search_sees_all_seasons_of_the_year_before_and_none_of_the_trial(monkeypatch):
    plants, build = [], Trial.build
    monkeypatch.setattr(Trial, "build", lambda *a, **k: plants.append(build(*a, **k)) or plants[-1])
    monkeypatch.setattr(rivals, "SAMPLED_DAYS", 3)
    monkeypatch.setattr(rivals, "EVERY_NTH_DAY", 120)
    later, sooner = (
        rivals._earlier_year(TRIAL, replace(spec, timetable=replace(spec.timetable, wait_min=wait)))
        for spec, wait in ((TRIAL.spec, 30), (TRIAL.spec, 1))
    )
    assert sooner[0] < later[0]  # N₂ forms while the sludge waits
    cycles = plants[0].reactors["R1"].truth
    assert cycles[-1].end_s < TRIAL.start_s
    warmth_c = [cycle.temperature_c for cycle in cycles]
    assert max(warmth_c) - min(warmth_c) > 9
