import numpy as np
import pytest

from soft_sensors.models.settling import bed_height_m, utrecht
from soft_sensors.nitrogen.bed import STILL_STEP_S, Bed, SizeClasses
from soft_sensors.nitrogen.column import Column, stand

DEPTH_M, WATER_C = 7.0, 14.0
SLUDGE = SizeClasses(diameters_um=np.array(utrecht.DIAMETERS_UM), g_l=np.array(utrecht.G_L))


@pytest.mark.parametrize("longest_step_s", [STILL_STEP_S, 2 * STILL_STEP_S])
@pytest.mark.parametrize(("wait_min", "lift_m"), [(0, 1.5), (13, 2.51), (45, 1.109), (131, 3.0)])
def test_a_bed_from_shared_runs_is_as_high_as_one_settled_by_itself(
    wait_min, lift_m, longest_step_s
):
    start_s, feed_s, end_s = 1.7e9 + 60 * np.array([0, wait_min, wait_min + 59])
    still = Bed(SLUDGE, 1.0, DEPTH_M, WATER_C).stillness(
        (start_s, end_s), [(feed_s, end_s)], np.array([lift_m]), longest_step_s
    )
    time_s = np.union1d(still.time_s, [feed_s])
    alone_g_l = SLUDGE.suspension(DEPTH_M, WATER_C).settle(
        np.diff(time_s, prepend=start_s) / 3600, (time_s > feed_s) * lift_m * 60 / 59
    )
    alone_m = bed_height_m(alone_g_l.sum(axis=1), DEPTH_M)[np.isin(time_s, still.time_s)]
    # 2 cm of bed are worth 0.04 mg/L of deficit. A rough forecast may be off by twice that.
    assert still.bed_height_m == pytest.approx(alone_m, abs=0.02 * longest_step_s / STILL_STEP_S)
    assert still.solids_g_l.mean(axis=1) == pytest.approx(SLUDGE.g_l.sum())


def test_each_member_keeps_its_own_result_in_any_order():
    random, members = np.random.default_rng(0), 21
    rates, nitrate = random.uniform(0.5, 3, members), random.uniform(1, 6, members)
    dispersion_m2_s = 1e-4 * np.exp(random.normal(size=members))

    def deficits(own, parts=1):
        column = Column(
            depth_m=DEPTH_M,
            temperature_c=10 + rates[own],
            n2_mg_l=np.full((32, len(own)), 20.0),
            nitrate_mg_l=np.tile(nitrate[own], (32, 1)),
        )
        return stand(
            column,
            steps=30 * parts,
            step_s=STILL_STEP_S / parts,
            upflow_m_h=1 + rates[own] / 3,
            denitrification_mg_g_h=rates[own] / 5,
            solids_g_l=np.repeat([0.0, 16.0], 16),
            bed_top_m=3.5,
            dispersion_m2_s=dispersion_m2_s[own],
        ).bed_deficit_mg_l.min(axis=0)

    together, shuffled = deficits(np.arange(members)), random.permutation(members)
    assert deficits(shuffled) == pytest.approx(together[shuffled], abs=1e-9)
    fine = [deficits([member], parts=12)[0] for member in range(members)]
    assert together == pytest.approx(fine, abs=0.1)  # the model's own error is 0.25
    assert together.mean() == pytest.approx(np.mean(fine), abs=0.05)
