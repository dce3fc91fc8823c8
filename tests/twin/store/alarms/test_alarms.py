"""The alarm states of ISA-18.2, through a real store."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import InputError
from tests.twin.web.health import health
from twin.store import Store
from twin.store.alarms import acknowledge, list_alarms, shelve, unshelve, update_alarms
from twin.store.alarms.causes import Cause
from twin.store.alarms.lifecycle import acknowledged, step

KEY = "reactor:R1:it"


def condition(kind="process", priority="medium"):
    return {"key": "it", "kind": kind, "priority": priority, "message": "Bad.", "action": "Act."}


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "twin.sqlite") as opened:
        yield opened


def tick(store, minute, *conditions, **service):
    update_alarms(store, {"R1": {"conditions": list(conditions)}}, health(**service), 60 * minute)
    return [alarm.state for alarm in list_alarms(store)]


def events(store):
    return [entry["action"].removeprefix("alarm-") for entry in reversed(store.audit.recent())]


def test_an_acknowledged_alarm_stands_until_its_cause_has_stayed_away(store):
    assert tick(store, 0, condition()) == ["unacknowledged"]
    acknowledge(store, KEY, "day shift", 30)
    acknowledge(store, KEY, "night shift", 40)
    assert list_alarms(store)[0].acknowledged_by == "day shift"
    assert tick(store, 1) == tick(store, 5) == ["acknowledged"]
    assert tick(store, 6) == []
    assert events(store) == ["raised", "acknowledged", "cleared"]


def test_an_alarm_that_nobody_saw_waits_for_acknowledgement(store):
    tick(store, 0, condition())
    tick(store, 1)
    assert tick(store, 10) == tick(store, 10_000) == ["returned"]
    acknowledge(store, KEY, "day shift", 600_001)
    assert tick(store, 10_001) == []
    assert store.alarms.all() == {}


def test_a_brief_sensor_fault_raises_nothing(store):
    assert tick(store, 0, condition("sensor")) == tick(store, 0.5, condition("sensor")) == []
    assert tick(store, 0.9) == tick(store, 1.2, condition("sensor")) == []
    assert events(store) == []
    assert tick(store, 2.2, condition("sensor")) == ["unacknowledged"]


def test_a_worse_priority_asks_again_but_a_wavering_one_does_not(store):
    tick(store, 0, condition(priority="low"))
    acknowledge(store, KEY, "day shift", 1)
    assert tick(store, 1, condition(priority="high")) == ["unacknowledged"]
    acknowledge(store, KEY, "day shift", 61)
    tick(store, 2, condition(priority="low"))
    assert tick(store, 3, condition(priority="high")) == ["acknowledged"]


def test_a_shelved_alarm_comes_back_by_itself(store):
    tick(store, 0, condition())
    shelve(store, KEY, "day shift", 0, minutes=60, reason="cleaning")
    tick(store, 59, condition())
    assert list_alarms(store)[0].shelved_because == "cleaning"
    assert tick(store, 60, condition()) == ["unacknowledged"]
    assert list_alarms(store)[0].shelved_until_s is None


def test_a_shelved_alarm_stays_shelved_when_its_cause_goes_and_returns(store):
    tick(store, 0, condition())
    shelve(store, KEY, "day shift", 0, minutes=480, reason="cleaning")
    for minute, conditions in ((1, []), (20, []), (30, [condition()])):
        tick(store, minute, *conditions)
        assert list_alarms(store)[0].shelved_until_s == 480 * 60
    unshelve(store, KEY, "day shift", 31 * 60)
    assert tick(store, 32, condition()) == ["unacknowledged"]


def test_shelving_is_limited_and_needs_an_alarm(store):
    tick(store, 0, condition())
    with pytest.raises(InputError, match="at most"):
        shelve(store, KEY, "day shift", 0, minutes=1441, reason="for ever")
    with pytest.raises(InputError, match="gone"):
        acknowledge(store, "other", "day shift", 0)


def test_a_lost_source_makes_one_alarm_instead_of_one_per_sensor(store):
    stale = [condition("sensor") | {"key": name} for name in ("nitrate", "oxygen", "ammonium")]
    for minute in (0, 1, 20):
        tick(store, minute, *stale, source="down")
    raised = [alarm for alarm in list_alarms(store) if alarm.active]
    assert [(a.key, a.priority) for a in raised] == [("source:plc", "high")]
    assert raised[0].message == "No data from plc. Connection refused."
    tick(store, 21, *stale)  # connected again, the first samples still on their way
    tick(store, 21.5)
    assert events(store) == ["raised"]


def test_many_signals_failing_together_make_one_alarm_and_leave_none_behind(store):
    stale = [condition("sensor") | {"key": f"sensor:{n}"} for n in range(10)]
    for minute, conditions in ((0, stale[:1]), (1, stale[:1]), (2, stale), (3, stale)):
        tick(store, minute, *conditions)
    (shown,) = [alarm for alarm in list_alarms(store) if not alarm.suppressed]
    assert (shown.priority, shown.message) == ("high", "10 signals have failed together.")
    acknowledge(store, shown.key, "day shift", 200)
    tick(store, 4)
    assert tick(store, 9) == []


def test_a_bad_tag_is_alarmed_only_if_no_sensor_alarm_explains_it(store):
    sources = [health()["sources"][0] | {"problems": {"R1.NO3": "BadSensorFailure"}}]
    for minute in (0, 60):
        tick(store, minute, condition("sensor"), sources=sources)
    assert [alarm.key for alarm in list_alarms(store)] == [KEY]
    for minute in (61, 91):
        tick(store, minute, sources=sources)
    assert [alarm.key for alarm in list_alarms(store) if alarm.active] == ["tags:plc"]


def test_the_services_troubles_each_have_an_action_and_come_in_order_of_urgency(store):
    refusal = {"time_s": health()["written_s"], "line": "cycle x=1", "reason": "type conflict"}
    troubles = {
        "influx": {"state": "retrying", "message": "timed out", "last_refusal": refusal},
        "failures": {"R1": "division by zero"},
        "problems": {"lab": "lab.csv, row 3: no date"},
        "state": "stalled",
        "message": "The models have stopped answering.",
    }
    tick(store, 0, **troubles)
    tick(store, 5, **troubles)
    alarms = list_alarms(store)
    assert [alarm.priority for alarm in alarms] == ["high", "medium", "low", "low", "low"]
    assert all(alarm.action and alarm.message.endswith(".") for alarm in alarms)


@pytest.mark.parametrize(("signal", "named"), [("oxygen", "Dissolved oxygen"), ("phase", "Phase")])
def test_a_sensors_action_can_be_read_before_its_message(store, signal, named):
    fault = condition("sensor") | {"key": f"sensor:{signal}", "action": "Check it."}
    tick(store, 0, fault, condition())
    tick(store, 1, fault, condition())
    assert {alarm.action for alarm in list_alarms(store)} == {f"{named}: check it.", "Act."}


def test_a_clock_set_back_does_not_hold_an_alarm_up(store):
    tick(store, 1e6, condition("sensor"))
    tick(store, 0, condition("sensor"))
    assert tick(store, 1, condition("sensor")) == ["unacknowledged"]


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(1, 119)), min_size=1, max_size=150))
def test_a_cause_that_keeps_returning_ends_as_one_standing_alarm(bursts):
    # Off-delays of 5, 10, 20, 40 and 80 min can each be outlasted once; 120 min cannot.
    cause = Cause(reactor=None, kind="process", priority="low", message="Bad.", action="Act.")
    alarm, now_s, raised = None, 0, 0
    for on_min, off_min in bursts:
        for present in [cause] * on_min + [None] * off_min:
            now_s += 60
            alarm, event = step("it", alarm, present, now_s)
            raised += event == "raised"
            alarm = acknowledged(alarm, "day shift")
    assert 1 <= raised <= 6
