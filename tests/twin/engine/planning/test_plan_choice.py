"""What the plan chooses, against its own rules and against a plant that follows it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from soft_sensors.nutrients.forecast import Nutrients
from tests.twin.planned import START_S, planned, plans
from twin.config import Config
from twin.config.plan import LimitsConfig
from twin.engine import ReactorEngine
from twin.engine.cycles.baselines import Baselines
from twin.engine.planning.describing import granulation_delay_pct
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.limits import overstep
from twin.engine.planning.next_cycle import next_risk_pct_per_mg_l
from twin.simulation.loop.operating import operate
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import Trial


def reviewed(without=(), **tables):
    """The plans of the simulated cycles, with these keys of the reactor's tables changed."""
    config = planned().config.model_dump(exclude_unset=True)
    reactor = config["reactors"][0]
    for name, keys in tables.items():
        reactor[name] = reactor.get(name, {}) | keys
    reactor["signals"] = {k: v for k, v in reactor["signals"].items() if k not in without}
    engine = ReactorEngine(Config.model_validate(config), "R1", live=False, details=False)
    engine.push(planned().block)
    return plans(engine.finish())


@cache
def outlook():
    """As the second cycle's aeration is about to end."""
    records = [r for r in planned().records if getattr(r, "detail", None)]
    return Outlook.from_state(records[-1].detail["plan_what_if"])


def test_a_breach_may_be_no_likelier_and_no_larger_than_the_plants_own():
    spread = np.linspace(-0.2, 0.2, 32)

    def worse(own_mg_l, other_mg_l):
        ammonium = np.array([own_mg_l + spread, other_mg_l + spread])
        return overstep(Nutrients(ammonium, ammonium, 0 * ammonium), 0, LimitsConfig())[1] > 1

    assert not worse(0.3, 1.4)  # higher, but as surely under the limit
    assert worse(1.4, 1.9)
    assert worse(5.0, 5.5)  # both are certain
    assert not worse(5.0, 4.0)


def test_without_phosphate_ammonium_is_held_to_half_its_limit():
    ammonium = np.array([[0.3], [0.7], [1.4]]) + np.linspace(-0.2, 0.2, 32)
    beyond = overstep(Nutrients(ammonium, ammonium, None), 0, LimitsConfig())
    assert (beyond > 1).tolist() == [False, False, True]


def test_the_next_cycle_counts_only_after_cycles_near_degassing():
    def slope(*risks_pct):
        baselines = Baselines({"cycle_min": [360.0] * 8, "plan_risk_pct": list(risks_pct)})
        return next_risk_pct_per_mg_l(baselines, planned().config.reactors[0])

    assert slope() == 0
    assert slope(*[0.0] * 4) < 0.01
    # At even odds, the density of a normal curve with a standard deviation of 1.25 mg/L.
    assert slope(*[50.0] * 4) == pytest.approx(100 * 0.3989 / 1.25, rel=1e-3)
    assert slope(0, 50, 0, 0) > 2 * slope(0, 0, 50, 0)  # the next cycle's hour, a day earlier


def test_the_table_of_the_search_agrees_with_the_full_model():
    air_min, strip_min = np.array([[10.0], [0.0], [35.0]]), np.array([29.0, 12.0, 45.0])
    endings = Endings.of(air_min, 150 - air_min - strip_min, strip_min, [[40.0], [31], [31]], 60)
    rough, full = (outlook().outcomes(endings, emulated=each) for each in (True, False))
    assert np.ptp(full.deficit_mg_l) > 1
    # Half of the estimate's own error.
    assert rough.deficit_mg_l == pytest.approx(full.deficit_mg_l, abs=0.5)


def test_every_lever_stays_within_its_bounds_and_the_next_feed_keeps_its_time():
    bounds = {"wait_min": [4, 6], "feed_min": [50, 60], "feed_shift_min": 0}
    found = reviewed(plan=bounds, stripping={"min_min": 10, "max_min": 35})
    assert len(found) >= 6
    for advice in found:
        advised, own = advice.plan["advised"], advice.plan["own"]
        assert 4 <= advised["wait_min"] <= 6
        assert 10 <= advised["strip_min"] <= 35
        assert 50 <= advised["feed_min"] <= 60
        assert advised["next_feed_s"] == pytest.approx(own["next_feed_s"], abs=1)


def test_settling_is_as_long_as_the_selection_pressure_needs_and_never_shortened():
    def settle_min(depth_m):
        found = reviewed(selection={"wasting_depth_m": depth_m})
        return {advice.plan["advised"]["settle_min"] for advice in found}

    assert settle_min(2.1) == {35}  # at the plant's 3.6 m/h
    assert settle_min(1.0) == {30}


def test_a_strict_limit_costs_air_and_a_lax_one_saves_it():
    def early(limit_mg_l):
        limits = {"ammonium_mg_l": limit_mg_l, "phosphate_mg_l": limit_mg_l}
        return [a.plan for a in reviewed(limits=limits, stripping={"risk_pct": 50}) if not a.final]

    lax, strict = early(20), early(0.01)
    assert np.mean([p["air_pct"] for p in lax]) < np.mean([p["air_pct"] for p in strict]) - 5
    for name in ("ammonium_mg_l", "phosphate_mg_l"):
        assert np.mean([p["advised"][name] - p["own"][name] for p in strict]) < 0.02
        assert np.mean([p["advised"][name] - p["own"][name] for p in lax]) > 0.1


def test_without_a_phosphate_signal_it_says_so():
    for advice in reviewed(without=("phosphate",)):
        assert advice.reason.endswith("Phosphate is not watched.")
        assert advice.plan["advised"]["phosphate_mg_l"] is None


def test_without_nitrate_the_plant_keeps_its_own_settings():
    found = reviewed(without=("nitrate",))
    assert {(advice.status, advice.plan, advice.value) for advice in found} == {
        ("fallback", None, 29)
    }


def test_a_shorter_feed_costs_what_the_dissertation_found():
    # Van Dijk (2022), Table 5.3: large granules after 203 days instead of 165.
    assert granulation_delay_pct(30, 60) == pytest.approx(100 * (203 / 165 - 1), abs=0.1)
    assert granulation_delay_pct(60, 60) == 0


def test_a_plant_that_follows_the_plan_has_more_margin_on_no_more_air():
    trial = Trial(plant="random", seed=9, start_s=START_S - 37 * 86_400, days=2)
    own, followed = (operate(replace(trial, policy=p)).cycles for p in ("fixed", "plan"))
    margins_mg_l = [
        np.mean([c.truth.degassing_margin_mg_l for c in run]) for run in (own, followed)
    ]
    assert margins_mg_l[0] < 2
    assert margins_mg_l[1] > margins_mg_l[0] + 0.3
    assert Score.of(followed).air_nm3 < 1.05 * Score.of(own).air_nm3
    assert all(cycle.record.values["plan_followed"] for cycle in followed[1:])


def test_bounds_that_do_not_fit_the_cycle_are_named():
    first = reviewed(plan={"aeration_min": [400, 500]})[0]
    assert "plan.aeration_min" in first.reason
    assert first.plan["advised"]["next_feed_s"] == pytest.approx(
        first.plan["own"]["next_feed_s"], abs=1
    )


def test_after_days_of_rain_a_dry_cycle_is_expected_to_be_long_again():
    engine = ReactorEngine(planned().config, "R1", live=False, details=False)
    engine._memory.baselines = Baselines({"cycle_min": [360.0] * 40 + [240.0] * 20})
    engine.push(planned().block)
    first = plans(engine.finish())[0]
    assert first.plan["own"]["next_feed_s"] - first.cycle_start_s == 360 * 60


def test_one_cycle_with_a_long_pause_does_not_lengthen_the_next():
    engine = ReactorEngine(planned().config, "R1", live=False, details=False)
    engine._memory.baselines = Baselines({"cycle_min": [360.0] * 3 + [1080.0]})
    engine.push(planned().block)
    first = plans(engine.finish())[0]
    assert first.plan["own"]["next_feed_s"] - first.cycle_start_s == 360 * 60
