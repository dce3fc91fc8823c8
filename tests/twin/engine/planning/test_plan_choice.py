"""What the plan chooses, against its own rules and against a plant that follows it."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from soft_sensors.nutrients.forecast import Nutrients
from tests.twin.planned import START_S, planned, plans
from twin.config import Config
from twin.config.plan import LimitsConfig
from twin.engine import ReactorEngine
from twin.engine.cycles.baselines import Baselines
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.limits import keeps_bed_in, watched_limits
from twin.engine.planning.options import _is_reached, stripping_options
from twin.engine.planning.plan import _why, granulation_delay_pct
from twin.engine.planning.planner import Rule, choose
from twin.engine.wording import sentences
from twin.simulation.loop.operating import operate
from twin.simulation.loop.score import Score
from twin.simulation.loop.trial import Trial
from twin.simulation.virtual_plant import VirtualPlant

ON_CLOCK = {"clock_sign": [1.0] * 3}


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
    """Once the second cycle's batch is known."""
    records = [r for r in planned().records if getattr(r, "detail", None)]
    return Outlook.from_state(records[-1].detail["plan_what_if"]["first"])


def kept(own_mg_l, other_mg_l, *, sure=True, **limits):
    """By limit, for two endings that each leave this ammonium, nitrate and phosphate."""
    water = np.array([own_mg_l, other_mg_l]).T[..., None] + np.linspace(-0.2, 0.2, 32)
    found = watched_limits(Nutrients(*water), LimitsConfig(**limits))
    return {limit.name: bool(limit.kept(0, sure=sure)[1]) for limit in found}


def test_a_limit_is_kept_by_staying_well_under_it_or_by_leaving_no_more_than_the_plant():
    assert kept((0.3, 5, 0.3), (1.4, 5, 0.3))["ammonium"]
    assert not kept((0.3, 5, 0.3), (1.4, 5, 0.3), sure=False)["ammonium"]
    assert not kept((1.4, 5, 0.3), (1.9, 5, 0.3))["ammonium"]
    assert not kept((5.0, 5, 0.3), (5.1, 5, 0.3))["ammonium"]  # both are certain breaches
    assert kept((5.0, 5, 0.3), (4.0, 5, 0.3))["ammonium"]


def test_no_limit_makes_up_for_another_and_each_can_be_set():
    own, other = (3.0, 5.0, 0.5), (0.5, 9.0, 1.2)
    assert kept(own, other) == {"ammonium": True, "phosphate": False}
    assert kept(own, other, phosphate_applies=False, nitrate_mg_l=12, total_n_mg_l=10) == {
        "ammonium": True,
        "nitrate": True,
        "total nitrogen": False,  # 0.5 + 9 + 1.5, against the plant's own 9.5
    }


def test_the_table_of_the_search_agrees_with_the_full_model():
    air_min, strip_min = np.array([[10.0], [0.0], [35.0]]), np.array([29.0, 12.0, 45.0])
    endings = Endings.of(air_min, 150 - air_min - strip_min, strip_min, [[40.0], [31], [31]], 60)
    rough, full = (outlook().outcomes(endings, emulated=each) for each in (True, False))
    assert np.ptp(full.deficits_mg_l.mean(axis=1)) > 1
    # Half of the estimate's own error.
    assert rough.deficits_mg_l.mean(axis=1) == pytest.approx(
        full.deficits_mg_l.mean(axis=1), abs=0.5
    )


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


def test_an_unwatched_phosphate_limit_gets_no_less_air_until_it_is_said_not_to_apply():
    lax = {"risk_pct": 50}
    for advice in reviewed(without=("phosphate",), stripping=lax):
        advised, own = advice.plan["advised"], advice.plan["own"]
        assert "Phosphate is not watched." in advice.reason
        assert advised["strip_min"] >= own["strip_min"] and advice.plan["air_pct"] >= 99.5
        assert advised["ammonium_setpoint_mg_l"] <= own["ammonium_setpoint_mg_l"]
    dosed = reviewed(without=("phosphate",), stripping=lax, limits={"phosphate_applies": False})
    assert min(advice.plan["air_pct"] for advice in dosed) < 97
    assert not any("hosphate" in advice.reason for advice in dosed)


def test_a_plan_that_expects_a_breach_is_never_plain_ok():
    found = reviewed(limits={"phosphate_mg_l": 0.01}, stripping={"risk_pct": 50})
    assert {advice.status for advice in found} == {"degraded"}
    assert all("above its limit of 0.01" in advice.reason for advice in found)


def test_each_runner_up_lost_by_the_rule_that_is_named():
    others = [(a.plan, other) for a in reviewed() for other in a.plan["runners_up"]]
    assert len({other["lost"]["code"] for _, other in others}) >= 2
    for plan, other in others:
        code, ending = other["lost"]["code"], other["ending"]
        if code == "lost_on_limit":
            name = f"{other['lost']['limit']}_mg_l"
            assert ending[name] >= plan["own"][name]
        elif code == "lost_on_risk":
            assert ending["risk_pct"] > 0.7
        elif code == "lost_on_cost":
            assert other["air_pct"] >= plan["air_pct"] or ending != plan["advised"]


def test_without_nitrate_the_plant_keeps_its_own_settings():
    found = reviewed(without=("nitrate",))
    assert {(advice.status, advice.plan, advice.value) for advice in found} == {
        ("fallback", None, 29)
    }


def test_a_quicker_feed_lifts_the_bed_and_may_not_bring_it_nearer_the_weir():
    own_m, quick_m = outlook().bed_clearance_m(Endings.of(0, 0, 29, 40, [60, 30]))[:, 1]
    assert 0 < quick_m < own_m - 0.1
    assert keeps_bed_in(np.array([[3, 3], [2.2, 2.2], [3, 1.7]]), 0).tolist() == [True, True, False]
    assert keeps_bed_in(np.array([[1, 1.5], [1, 1.6], [1, 1.2]]), 0).tolist() == [True, True, False]


def test_without_room_for_phosphate_no_plan_leaves_more_nitrate():
    for advice in reviewed(without=["phosphate"], stripping={"risk_pct": 0.1}):
        assert advice.plan["advised"]["nitrate_mg_l"] <= advice.plan["own"]["nitrate_mg_l"] + 0.2


def test_a_nitrate_setpoint_is_lowered_only_to_what_will_be_read():
    setpoints_mg_l, left_mg_l = np.array([4.0, 4.0, 2.8, 1.8]), np.array([6.0, 6.0, 2.9, 2.9])
    rested = SimpleNamespace(nitrate_mg_l=np.add.outer(left_mg_l, [-0.5, 0.0, 0.5]))
    cases = SimpleNamespace(nitrate_mg_l=setpoints_mg_l, stages=SimpleNamespace(rested=rested))
    assert _is_reached(cases).tolist() == [True, True, True, False]


def test_a_plan_that_lengthens_a_free_cycle_says_what_that_costs():
    plan = reviewed()[0].plan
    assert "treats 136 m³ less in a day" in sentences(_why(plan | {"capacity_m3_d": -136.0}, 1.0))
    assert "treats" not in sentences(_why(plan | {"capacity_m3_d": 40.0}, 1.0))


def test_a_shorter_feed_costs_what_the_dissertation_found():
    # Van Dijk (2022), Table 5.3: large granules after 203 days instead of 165.
    assert granulation_delay_pct(30, 60) == pytest.approx(100 * (203 / 165 - 1), abs=0.1)
    assert granulation_delay_pct(60, 60) == 0


def test_a_plant_that_follows_the_plan_has_more_margin_on_no_more_air(monkeypatch):
    # Only with a code for stripping can the twin see that all of the plan was followed.
    monkeypatch.setattr("twin.simulation.virtual_plant.population.UNCODED_SHARE", 0)
    trial = Trial(plant="random", seed=9, start_s=START_S - 37 * 86_400, days=2)
    own, followed = (operate(replace(trial, policy=p)).cycles for p in ("fixed", "plan"))
    margins_mg_l = [
        np.mean([c.truth.degassing_margin_mg_l for c in run]) for run in (own, followed)
    ]
    assert margins_mg_l[0] < 2
    assert margins_mg_l[1] > margins_mg_l[0] + 0.3
    assert Score.of(followed).air_nm3 < 1.05 * Score.of(own).air_nm3
    assert all(cycle.record.values["plan_followed"] for cycle in followed[1:])


def test_after_days_of_rain_a_dry_cycle_is_expected_to_be_long_again():
    engine = ReactorEngine(planned().config, "R1", live=False, details=False)
    engine._memory.baselines = Baselines(
        ON_CLOCK | {"cycle_min": [360.0] * 40 + [240.0] * 20, "dry_cycle_min": [360.0] * 40}
    )
    engine.push(planned().block)
    first = plans(engine.finish())[0]
    assert first.plan["own"]["next_feed_s"] - first.cycle_start_s == 360 * 60


def test_one_cycle_with_a_long_pause_does_not_lengthen_the_next():
    engine = ReactorEngine(planned().config, "R1", live=False, details=False)
    engine._memory.baselines = Baselines(
        ON_CLOCK | dict.fromkeys(("cycle_min", "dry_cycle_min"), [360.0] * 3 + [1080.0])
    )
    engine.push(planned().block)
    first = plans(engine.finish())[0]
    assert first.plan["own"]["next_feed_s"] - first.cycle_start_s == 360 * 60


@pytest.mark.parametrize("depth_share", [1.001, 1.1])
def test_a_followed_plan_does_not_lengthen_its_own_settling_cycle_by_cycle(
    depth_share, monkeypatch
):
    # The plant works out its pressure from the settling that it ran, and the twin reads that.
    trial = Trial(plant="random", seed=9, start_s=START_S, days=1.5, policy="plan")
    told = VirtualPlant.twin_config

    def with_deeper_outlet(plant, **options):
        tables = told(plant, **options).model_dump(exclude_unset=True)
        tables["reactors"][0]["selection"]["wasting_depth_m"] *= depth_share
        return Config.model_validate(tables)

    monkeypatch.setattr(VirtualPlant, "twin_config", with_deeper_outlet)
    settled_min = [cycle.truth.settle_min for cycle in operate(trial).cycles]
    assert settled_min[-1] == settled_min[0] <= round(trial.spec.timetable.settle_min * depth_share)


def test_a_plant_whose_setpoint_is_not_known_aerates_as_it_would_by_itself():
    trial = Trial(plant="random", seed=24016, start_s=START_S - 150 * 86_400, days=0.5)
    control = trial.spec.control
    assert control.ammonium_mg_l > 2.5 and not (control.told or control.paced)
    own, followed = (operate(replace(trial, policy=p)).cycles[0] for p in ("fixed", "plan"))
    values = followed.record.values
    assert (values["plan_keep_setpoints"], values["plan_nh4_setpoint_mg_l"]) == (True, 2.0)
    own_s, followed_s = (c.truth.strip_start_s - 60 * c.truth.anoxic_min for c in (own, followed))
    assert followed_s == pytest.approx(own_s, abs=60)


def test_a_plan_spends_air_on_a_breach_that_it_can_prevent():
    reactor = planned().config.reactors[0]
    lax = reactor.stripping.model_copy(update={"risk_pct": 100, "min_min": 5})
    cases = stripping_options(outlook(), Endings.of(0, 30, 5, 40, 60), lax)
    left_mg_l = cases.stages.stripped.phosphate_mg_l.mean(axis=1)
    cases.stages.stripped.phosphate_mg_l[:] = left_mg_l[:, np.newaxis]  # a forecast that is sure

    def chosen(limit_mg_l):
        limits = LimitsConfig(ammonium_mg_l=100, phosphate_mg_l=limit_mg_l)
        told = reactor.model_copy(update={"stripping": lax, "limits": limits})
        return choose(outlook(), cases, told, sure=True, search=True).case

    between_mg_l = float(left_mg_l[cases.endings.strip_min == 9][0])
    assert cases.endings.strip_min[chosen(100)] == 5
    assert left_mg_l[chosen(between_mg_l)] < between_mg_l < left_mg_l[0]


def test_where_no_ending_keeps_a_rule_those_that_come_nearest_to_that_rule_remain():
    rule = Rule({"code": "lost_on_nitrate"}, np.array([0, 1, 1, 1]) > 0, np.array([3, 9, 5, 5.01]))
    assert rule.nearest(np.array([1, 1, 1, 1]) > 0).tolist() == [True, False, False, False]
    assert rule.nearest(np.array([0, 1, 1, 1]) > 0).tolist() == [False, False, True, True]


@pytest.mark.parametrize(("policy", "signals"), [("plan", "all"), ("stripping", "six")])
def test_a_plant_short_of_phosphate_strips_longer_now_and_then_but_not_always(policy, signals):
    trial = Trial(plant="random", seed=57011, start_s=1_748_822_400, days=5, control="setpoints")
    cycles = operate(replace(trial, policy=policy, signals=signals)).cycles
    added_min = np.array([cycle.truth.strip_min for cycle in cycles]) - 29
    assert added_min.max() > 10
    # The bound is 24 minutes, and the phase shows each stripping a quarter of a minute short.
    spent = [k for k in range(len(cycles)) if added_min[max(k - 12, 0) : k].sum() > 27]
    assert len(spent) >= 5 and added_min[spent].max() <= 2
    column = "plan_runners_up" if policy == "plan" else "strip_reason"
    assert any("yet another cycle" in str(cycles[k].record.values[column]) for k in spent)


def test_longer_stripping_also_counts_where_it_has_no_code_and_follows_a_pulse():
    trial = Trial(plant="random", seed=72011, start_s=1_748_822_400, days=3, control="setpoints")
    assert "strip" in trial.spec.timetable.uncoded
    cycles = operate(replace(trial, policy="plan", signals="six")).cycles
    assert 1 <= sum(cycle.truth.strip_min > 40 for cycle in cycles) <= 3


@pytest.mark.parametrize(("change_mg_l", "strip_min"), [(0.0, 5), (0.02, 29)])
def test_a_forecast_in_which_air_adds_phosphate_takes_no_air_away(change_mg_l, strip_min):
    reactor = planned().config.reactors[0]
    lax = reactor.stripping.model_copy(update={"risk_pct": 100, "min_min": 5})
    told = reactor.model_copy(update={"stripping": lax, "limits": LimitsConfig(ammonium_mg_l=100)})
    cases = stripping_options(outlook(), Endings.of(0, 30, 29, 40, 60), lax)
    stages, minutes = cases.stages, cases.endings.strip_min[:, np.newaxis]
    stages.rested.phosphate_mg_l[:] = 1.2
    stages.stripped.phosphate_mg_l[:] = 1.2 + change_mg_l * minutes
    choice = choose(outlook(), cases, told, sure=True, search=False)
    assert cases.endings.strip_min[choice.case] == strip_min
