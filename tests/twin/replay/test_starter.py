"""`init` on invented plants whose cycle lasts 150 minutes."""

import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from connectors.files import FileSettings
from twin.config import Config
from twin.config.loading import check_tables
from twin.replay.inspection import Inspection
from twin.replay.starter import starting_config


def during(start, end, on=1, off=0):
    return lambda minute: on if start <= minute % 150 < end else off


def rising(start):
    return lambda minute: start + minute / 1000


def step(*starts, codes=None):
    def code(minute):
        number = sum(minute % 150 >= start for start in starts)
        return codes[number - 1] if codes else number

    return code


@pytest.fixture
def started(tmp_path):
    """The first reactor, and each line of the text by its key."""

    def run(columns, **settings):
        rows = [["time", *columns]]
        for minute in range(0, 605, 5):
            time = datetime(2024, 5, 20, tzinfo=UTC) + timedelta(minutes=minute)
            rows.append([time, *(column(minute) for column in columns.values())])
        (tmp_path / "f.csv").write_text("\n".join(";".join(map(str, r)) for r in rows), "utf-8")
        given = FileSettings(**settings)
        text = starting_config(Inspection([tmp_path / "f.csv"], given, None), given)
        config = check_tables(tomllib.loads(text), Config, origin="init")
        assert config.files == given
        return config.reactors[0], {line.split(" = ")[0]: line for line in text.splitlines()}

    return run


def timings(reactor):
    return reactor.assume.cycle_min, reactor.assume.feed_min, reactor.assume.settle_min


def test_a_value_beats_its_status_and_an_impossible_namesake(started):
    columns = {"[NH4-N_0.0]": during(0, 5), "NH4 status": during(0, 0), "NH4 raw": rising(9000)}
    reactor, lines = started(columns | {"NH4-N [ppm]0-20": rising(3), "NO3 state": during(0, 9)})
    assert reactor.signals["ammonium"].tag == "NH4-N [ppm]0-20"
    assert "CHECK" not in lines["ammonium"]
    assert "nitrate" not in reactor.signals


def test_a_gas_is_no_feed_and_an_unstated_unit_is_marked(started):
    columns = {"N2 Mass Flow Controller": rising(400), "Air Mass Flow Controller": rising(90)}
    reactor, lines = started(columns)
    assert "flow" not in reactor.signals
    assert "CHECK: the file gives no unit" in lines["airflow"]


def test_units_in_headings_are_written(started):
    columns = {"Influent_mgd": rising(1), "Influent flow_mgd": rising(2), "N2O mg/L": rising(0.1)}
    reactor, _ = started(columns, start_date="2024-05-20")
    assert (reactor.signals["flow"].tag, reactor.signals["flow"].unit) == (
        "Influent flow_mgd",
        "MGD",
    )
    assert reactor.signals["n2o_liquid"].tag == "N2O mg/L"


def test_numbered_flags_become_phases_and_a_tank_keeps_its_own_tags(started):
    others = {"uf_1_level": rising(9), "uf_1_perm_flow": rising(3), "sewage_flow": rising(5)}
    own = {"sbr_1_level": rising(5), "sbr_1_blow_flow": during(40, 100, 60)}
    flags = {"sbr_1_phase_1": during(0, 20, "TRUE", "FALSE"), "sbr_1_phase_2": during(20, 100)}
    reactor, lines = started(others | flags | own)
    assert {name: signal.tag for name, signal in reactor.signals.items()} == {
        "flow": "sewage_flow",
        "level": "sbr_1_level",
        "airflow": "sbr_1_blow_flow",
    }
    assert [reactor.phase_flags[phase].tag for phase in ("feed", "react")] == list(flags)
    assert "CHECK" in lines["feed"]
    assert timings(reactor) == (150, 20, 50)


def test_equipment_becomes_phases(started):
    columns = {"Inlet pump": during(0, 20, "on", "off"), "Stirrer": during(0, 60)}
    columns |= {"Blower 1": during(60, 80), "Blower 2": during(80, 100)}
    reactor, _ = started(columns | {"Decanter": during(135, 150), "Blower fault": during(0, 0)})
    assert set(reactor.phase_flags) == {"feed", "react"}
    assert {part.tag for part in reactor.phase_flags["react"].any_of} == set(list(columns)[1:])
    assert timings(reactor) == (150, 20, 50)


def test_flows_that_stop_become_phases(started):
    reactor, _ = started(
        {"Feed flow": during(0, 20, 300, 0.4), "Air flow": during(20, 100, 900, 2)}
    )
    assert (reactor.phase_flags["feed"].above, reactor.phase_flags["react"].above) == (30, 90)
    assert timings(reactor) == (150, 20, 50)


def test_flow_and_air_tell_which_codes_are_which(started):
    codes = step(0, 20, 40, 80, 100, 130, codes=[30, 40, 50, 60, 10, 20])
    reactor, _ = started({"Step": codes, "Qin": during(0, 20, 300), "DO": during(40, 100, 2, 0.1)})
    assert reactor.phases == {
        "feed": ("30.0",),
        "react": ("40.0", "50.0", "60.0"),
        "settle": ("10.0", "20.0"),
    }


def test_the_stripping_time_is_the_plants_own(started):
    reactor, lines = started(
        {"Phase": step(0, 20, 50, 100, codes=["fill", "mix", "strip", "draw"])}
    )
    assert (reactor.stripping.fixed_min, *timings(reactor)) == (50, 150, 20, 50)
    assert "CHECK" not in lines["feed"]


def test_the_plan_is_on_with_bounds_from_the_cycles(started):
    codes = ("feed", "react", "strip", "settle", "idle")
    reactor, lines = started({"phase": step(0, 30, 100, 115, 140, codes=codes), "NH4": rising(2)})
    plan = reactor.plan
    assert (plan.settle_min, plan.wait_min, plan.aeration_min) == (25, (1, 10), (35, 70))
    assert plan.feed_min is None
    assert all("CHECK" in lines[key] for key in ("wait_min", "aeration_min", "ammonium_mg_l"))


@pytest.mark.parametrize("setpoint", ["O2 Sollwert", "O2 set point", "O2 streefwaarde"])
def test_a_setpoint_is_not_taken_for_the_probe(started, setpoint):
    reactor, _ = started({setpoint: rising(2)})
    assert "oxygen" not in reactor.signals
