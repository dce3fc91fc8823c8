import numpy as np
import pytest

from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.ensemble import draw
from soft_sensors.nitrogen.priors import (
    IN_ENSEMBLE,
    Constant,
    Priors,
    build_members,
    sample_constants,
)
from tests.twin.batches import cycles, plant
from twin.engine import ReactorEngine
from twin.records import CycleRecord


def test_a_stripping_makes_no_n2_of_ammonium_that_has_run_out():
    """It is over before the analyser shows it. Its advice and its record must still agree."""
    steps = (("feed", 0), ("react", 60), ("strip", 290), ("settle", 310))
    air = [0, 79.9, 80, 170, 170.1, 289.9, 290, 310, 310.1]
    shapes = {
        "ammonium": ([0, 90, 94, 178], [0.1, 0.1, 12, 0.1]),
        "nitrate": ([0, 80, 88, 170, 290], [4, 4, 2, 10, 4]),
        "oxygen": (air, [0.1, 0.1, 2, 2, 0.1, 0.1, 4, 4, 0.1]),
        "n2o_offgas": (air, [0, 0, 10, 10, 0, 0, 10, 10, 0]),
        "airflow": (air, [0, 0, 600, 600, 0, 0, 600, 600, 0]),
    }
    engine = ReactorEngine(plant(stripping={"fixed_min": 20}), "R1", live=False)
    engine.push(cycles(2, steps=steps, shapes=shapes))
    last = [record for record in engine.finish() if isinstance(record, CycleRecord)][-1]
    curve = last.detail["risk"]
    advised_mg_l = np.interp(20, curve["strip_min"], curve["deficit_mg_l"])
    assert last.values["n2_deficit_mg_l"] == pytest.approx(advised_mg_l, abs=0.3)


def test_a_dip_does_not_make_one_feeds_bed_like_the_next():
    belief, draws = Calibration().belief, draw(1, 64, IN_ENSEMBLE)
    for _ in range(200):
        belief = belief.observe(np.eye(len(Constant))[Constant.BED_HEIGHT], 0.0, 0.001)

    def spread(dipped):
        given = Priors(
            denitrification_mg_g_h=0.25,
            nitrogen_factor=1.79,
            temperature_c=12,
            depth_m=7,
            temperature_assumed=False,
            airflow_assumed=False,
            bed_dipped=dipped,
        )
        members = build_members(sample_constants(belief, draws, given), draws, given)
        return np.log(members.bed_height_factor).std()

    assert spread(dipped=True) == pytest.approx(spread(dipped=False), rel=0.01)
