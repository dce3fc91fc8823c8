"""Gains, the permit as advised, and what goes with N₂O, on invented cycles."""

from collections import Counter
from datetime import UTC, date, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from tests.twin.batches import plant
from twin.config.permit import PermitLimit
from twin.config.report import ReportConfig
from twin.records import CYCLE_COLUMNS
from twin.replay.gains import cycle_gains
from twin.replay.report import answers
from twin.replay.report.associations import Associations
from twin.replay.report.permit import periods, permit_rows
from twin.replay.segment import ReplayedCycle
from twin.replay.strip_step import StripStep
from twin.replay.yearly import Gains

START_S = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
OWN = {"ammonium_mg_l": 1.0, "nitrate_mg_l": 5.0, "phosphate_mg_l": None, "strip_min": 30.0}
PLAN = {"own": OWN, "advised": OWN, "air_pct": 100.0, "spare_min": 0.0, "capacity_m3_d": None}


def cycle(n, plan=PLAN, reactor="R1", **values):
    """Six hours, with 1,000 Nm³ of air, of which the plan's shorter stripping saves 200."""
    start_s = START_S + n * 21_600
    usual = {"reactor": reactor, "start": start_s, "end": start_s + 21_600, "settle_min": 40.0}
    usual |= {"batch_m3": 300.0, "aerated_min": 200.0, "nh4_end_mg_l": 1.0, "no3_end_mg_l": 5.0}
    usual |= {"exchange_ratio_pct": 25.0, "strip_actual_min": 30.0}
    usual |= {"plan_strip_min": 10.0, "plan_risk_pct": 0.5}
    step = StripStep(
        minutes=np.array([0.0, 30.0]),
        left_mg_l={"ammonium": np.array([2.5, 1.0])},
        repaid_nm3=np.zeros(2),
        airflow_nm3_h=600.0,
        strength=None,
        cycle_air_nm3=1000.0,
    )
    values = dict.fromkeys(column.name for column in CYCLE_COLUMNS) | usual | values
    return ReplayedCycle(
        start_s=start_s,
        values=values,
        risk_curve=None,
        blower_kw=0,
        minutes={},
        step=step,
        plan=plan,
    )


def configured(**tables):
    config = plant(names=("R1", "R2"))
    assume = config.reactors[0].assume.model_copy(update={"blower_kw": 18.0})
    reactors = tuple(r.model_copy(update={"assume": assume}) for r in config.reactors)
    return config.model_copy(update={"reactors": reactors, **tables})


def gains_of(cycles, config):
    own = ((r, [c for c in cycles if c.values["reactor"] == r.name]) for r in config.reactors)
    return [gain for reactor, each in own for gain in cycle_gains(reactor, each, 273)]


def test_a_year_adds_up_each_reactor_at_its_own_rate_and_the_users_prices():
    config = configured(report=ReportConfig(power_price_per_kwh=0.2, power_co2e_kg_kwh=0.5))
    emitting = {"n2o_co2e_kg": 10.0, "n2o_source": "offgas"}
    cycles = [cycle(n, **emitting) for n in range(8)] + [cycle(0, None, "R2", **emitting)]
    gains = Gains.of(gains_of(cycles, config), config)
    kwh = 1460 * 30  # of one reactor: 0.03 kWh for each Nm³
    assert gains.as_run["blower_kwh"].value == pytest.approx(2 * kwh)
    assert gains.as_run["co2e_kg"].value == pytest.approx(kwh + 2 * 14_600)
    assert gains.saved["money"].value == pytest.approx(0.2 * 0.2 * kwh)
    assert gains.saved["co2e_kg"].value == pytest.approx(0.5 * 0.2 * kwh)
    assert gains.saved["co2e_kg"].reach > gains.saved["power_co2e_kg"].reach
    assert gains.left_mg_l["phosphate"] is None


def test_without_prices_there_is_no_money_and_unmeasured_n2o_names_its_source():
    measured = {"n2o_emitted_kg_n": 0.05, "n2o_co2e_kg": 21.45, "n2o_source": "liquid"}
    cycles = [cycle(0, n2o_ipcc_kg_n=0.2, **measured), cycle(1, n2o_ipcc_kg_n=0.4)]
    found = gains_of([*cycles, cycle(0, reactor="R2", n2o_ipcc_kg_n=0.1)], configured())
    assert [gain.n2o_source for gain in found] == ["liquid", "scaled", "ipcc"]
    assert [gain.n2o_co2e_kg for gain in found] == pytest.approx([21.45, 42.9, 42.9], rel=0.002)
    assert set(Gains.of(found, configured()).saved) == {"air_nm3", "blower_kwh", "n2o_co2e_kg"}


def test_stripping_advice_counts_as_given_also_where_it_misses_the_risk():
    advice = {"strip_status": "unreachable", "strip_advice_min": 10.0, "strip_actual_min": 30.0}
    (gain,) = gains_of([cycle(0, None, strip_advice_risk_pct=30.0, **advice)], configured())
    assert (gain.held, gain.air_change_nm3) == (False, pytest.approx(-200))
    assert gain.capacity_change_m3_d == pytest.approx(300 * 1440 / 340 - 1200)


def test_air_that_a_setpoint_saves_stays_saved_only_for_the_water_that_leaves():
    (gain,) = gains_of([cycle(0, PLAN | {"air_pct": 90.0}, plan_strip_min=30.0)], configured())
    assert gain.air_change_nm3 == pytest.approx(-25)


def test_a_plan_that_was_followed_gains_nothing_more():
    assert gains_of([cycle(0, plan_followed=True)], configured())[0].air_change_nm3 == 0


def test_the_permit_as_advised_moves_with_the_plan_and_is_less_sure():
    config = configured(permit=[PermitLimit(quantity="total_n", limit_mg_l=11)])
    plan = PLAN | {"advised": OWN | {"nitrate_mg_l": 8.0}}
    cycles = [cycle(n, plan) for n in range(8)]
    (year,) = periods(permit_rows(cycles, gains_of(cycles, config), [], config))
    assert (year["standing"], year["advised_standing"]) == ("within", "unsure")
    assert year["advised_mg_l"] - year["mean_mg_l"] == pytest.approx(3)
    assert year["advised_high_mg_l"] - year["advised_mg_l"] > year["high_mg_l"] - year["mean_mg_l"]


def findings(count=40, risk_pct=0.5, right="partly"):
    config = configured()
    cycles = [cycle(n, plan_risk_pct=risk_pct) for n in range(count)]
    return SimpleNamespace(
        cycles=cycles,
        advised=count,
        gains=Gains.of(gains_of(cycles, config), config),
        reactors=[SimpleNamespace(name="R1", advised=count, missed=0, faults=Counter())],
        was_right=SimpleNamespace(answer=right),
        results=SimpleNamespace(config=config, snapshots={"R1": {"certainty": {"ways": ["Dip."]}}}),
    )


def test_a_gain_is_a_headline_where_the_twin_can_tell():
    assert answers._obstacle(findings()) is None
    assert "% less blower energy" in answers._gains(findings(), None).verdict


@pytest.mark.parametrize(
    ("case", "step"),
    [({"count": 8}, "Replay a month"), ({"risk_pct": 30}, "Dip."), ({"right": "no"}, "Settle")],
)
def test_there_is_no_percentage_where_it_cannot(case, step):
    why, advised = answers._obstacle(findings(**case))
    said = answers._gains(findings(**case), why).in_words()
    assert "Cannot tell yet" in said and "%" not in said and "kWh" not in said
    assert advised.startswith(step)


def test_a_confirmed_risk_that_the_advice_cannot_hold_has_gains_but_no_saving_as_its_headline():
    plant = findings(risk_pct=30, right="yes")
    assert answers._obstacle(plant) is None
    answer = answers._gains(plant, None)
    assert "end to" in answer.verdict and answer.tone != "good" and answer.changes
    assert "held the risk in 0 of 40 cycles" in answer.in_words()


def test_n2o_is_found_to_go_with_low_oxygen_and_to_fall_after_a_change():
    random, cycles = np.random.default_rng(3), []
    for n in range(240):
        low, cold = random.random(2) < 0.5
        factor_pct = 0.2 + 0.3 * low + 0.4 * (n < 80) + random.normal(0, 0.05)
        conditions = {"oxygen_mg_l": 0.6 if low else 2.0, "temperature_c": 9.0 if cold else 17.0}
        emitted = {"n2o_emission_factor_pct": factor_pct, "n2o_source": "offgas"}
        cycles.append(cycle(n, weather="dry", **conditions, **emitted))
    cycles.append(cycle(240, n2o_emission_factor_pct=50.0, n2o_source="liquid"))
    found = Associations.of("R1", cycles, UTC, date(2025, 3, 21))
    rows = {row.label: row for row in found.conditions}
    assert (found.cycles, rows["DO"].groups) == (240, ("below 1 mg/L", "from 1 mg/L up"))
    assert [rows[name].verdict for name in ("DO", "Temperature", "Weather")] == [
        *("lower", "no clear difference", "too few days to tell")
    ]
    assert found.periods[0].change.low < -0.4 < found.periods[0].change.high < 0
