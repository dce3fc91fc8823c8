"""What the first release had learned and forecast."""

import lzma
import math
from pathlib import Path

import numpy as np
import pytest

from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.forecast import Forecast
from soft_sensors.nitrogen.priors import INFLUENT_DENITRIFICATION_MG_G_H, PRIOR_SD, Constant
from twin.store import Store

RELEASED = Path(__file__).parents[1] / "service" / "format_1.sqlite.xz"
ORDER = (
    *("DENITRIFICATION", "INFLUENT_DENITRIFICATION", "THETA", "KLA", "REACTION_AIR"),
    *("AERATED_DISPERSION", "STILL_DISPERSION", "ADSORPTION", "BED_HEIGHT", "OFFSET", "THRESHOLD"),
    *("LAG", "REMIX_ERROR", "FEED_REMIX_ERROR", "KLA_ERROR"),
)


def migrated(**means):
    mean = np.array([means.get(name, 0.0) for name in ORDER])
    covariance = 1e-4 * (np.eye(len(ORDER)) + 0.5)
    return Calibration.from_state({"mean": mean, "covariance": covariance, "lessons": {"lag": 9}})


def test_a_belief_keeps_its_values_under_their_names_and_new_constants_start_afresh():
    kept = {"DENITRIFICATION": 0.3, "KLA": -0.2, "LAG": 4.0, "KLA_ERROR": 0.1}
    calibration = migrated(INFLUENT_DENITRIFICATION=math.log(0.8), **kept)
    belief = calibration.belief
    assert {name: belief.mean[Constant[name]] for name in kept} == kept
    fed_mg_g_h = INFLUENT_DENITRIFICATION_MG_G_H + belief.mean[Constant.INFLUENT_DENITRIFICATION]
    assert (fed_mg_g_h, calibration.cycles["lag"]) == (pytest.approx(0.8), 9)
    new = [constant for constant in Constant if constant.name not in ORDER]
    assert not belief.mean[new].any()
    assert np.diag(belief.covariance)[new] == pytest.approx(PRIOR_SD[new] ** 2)
    assert np.linalg.eigvalsh(belief.covariance).min() > 0
    assert np.array_equal(Calibration.from_state(calibration.state()).belief.mean, belief.mean)


def test_what_a_clear_effluent_had_taught_is_dropped_and_its_warnings_are_kept():
    places = [Constant.BED_HEIGHT, Constant.THRESHOLD, Constant.OFFSET]
    bold = migrated(BED_HEIGHT=-0.1, THRESHOLD=-0.6, OFFSET=0.3).belief
    warned = migrated(BED_HEIGHT=0.1, THRESHOLD=0.6, OFFSET=-0.3).belief
    assert (list(bold.mean[places]), list(warned.mean[places])) == ([0, 0, 0], [0.1, 0.6, -0.3])
    assert np.diag(bold.covariance)[places] == pytest.approx(PRIOR_SD[places] ** 2)


def test_a_stored_forecast_still_gives_the_curve_that_was_stored_beside_it(tmp_path):
    (tmp_path / "old.sqlite").write_bytes(lzma.decompress(RELEASED.read_bytes()))
    with Store(tmp_path / "old.sqlite") as store:
        details = [store.cycles.detail(c.reactor, c.start_s) for c in store.cycles.between(None)]
    stored = [detail for detail in details if detail and detail.get("what_if")]
    assert {detail["what_if"]["format"] for detail in stored} == {1}
    for detail in stored:
        forecast, curve = Forecast.from_state(detail["what_if"]), detail["risk"]
        deficit_mg_l = forecast.deficits(curve["strip_min"].astype(float))
        deficit_mg_l += forecast.members.offset_mg_l
        assert deficit_mg_l.mean(axis=1) == pytest.approx(curve["deficit_mg_l"], abs=0.1)
