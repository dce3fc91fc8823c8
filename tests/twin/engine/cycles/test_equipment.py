import pytest

from connectors.errors import InputError
from connectors.samples import Sample, SampleBlock
from tests.twin.batches import START_S, plant, replayed
from twin.config import ReactorConfig
from twin.config.loading import check_tables
from twin.engine.reactor_engine import ReactorEngine

# Minutes of a 150-minute cycle in which each tag is on, and its values when off and on.
RUNS = {
    "pump": (0, 20, False, True),
    "mixer": (0, 60, "off", "Running"),
    "air": (60, 110, 3.0, 900.0),
    "decanter": (135, 150, "closed", "open"),
}
AIR = {"tag": "air", "above": 50}


def logged(minutes=451, **changed):
    return SampleBlock.of(
        Sample(tag, START_S + 60 * minute, on if start <= minute % 150 < end else off)
        for minute in range(minutes)
        for tag, (start, end, off, on) in (RUNS | changed).items()
    )


def timings(flags, block=None, **settings):
    first = replayed(plant((), phase_flags=flags, **settings), block or logged())[0]
    return first["feed_min"], first["react_min"], first["settle_min"], first["warnings"] or ""


def test_any_of_and_above():
    *minutes, warnings = timings({"feed": "pump", "react": ["mixer", AIR]})
    assert minutes == [20, 90, 40]
    assert "no phase" not in warnings


def test_all_of_and_none_of():
    flags = {
        "feed": {"all_of": ["pump", "mixer"]},
        "react": ["mixer", AIR],
        "settle": {"all_of": [{"tag": "air", "below": 50}, "decanter"], "none_of": ["mixer"]},
    }
    assert timings(flags)[:3] == (20, 90, 15)


@pytest.mark.parametrize("mixer_from", [0, 1])
def test_a_mixer_that_starts_with_the_pump_does_not_hide_the_feed(mixer_from):
    block = logged(mixer=(mixer_from, 110, 0, 1))
    assert timings({"feed": "pump", "react": "mixer"}, block)[:3] == (20, 90, 40)


def test_priority_decides_where_two_phases_hold():
    flags, block = {"feed": "pump", "react": "mixer"}, logged(mixer=(8, 110, 0, 1))
    assert timings(flags, block)[:2] == (8, 102)
    assert timings(flags, block, phase_priority=["feed"])[:2] == (20, 90)
    flags["react"] = ["mixer"]
    assert timings(flags, block)[:2] == (20, 90)
    assert timings(flags, block, phase_priority=["react"])[:2] == (8, 102)


def test_time_without_a_phase_is_reported():
    *minutes, warnings = timings({"feed": "pump", "react": AIR})
    assert minutes == [20, 50, 40]
    assert "40 minutes before settling belong to no phase" in warnings


def test_a_restart_in_any_step_changes_nothing():
    config, block = plant((), phase_flags={"feed": "pump", "react": ["mixer", AIR]}), logged(301)
    whole, engine, records = ReactorEngine(config, "R1"), ReactorEngine(config, "R1"), []
    whole.push(block)
    engine.push(block)
    for minute in range(0, 301, 25):
        records += engine.advance(START_S + 60 * minute)
        engine = ReactorEngine.restore(config, "R1", engine.checkpoint())
    expected = whole.advance(START_S + 60 * 300)
    assert [getattr(r, "values", r) for r in records] == [getattr(r, "values", r) for r in expected]


@pytest.mark.parametrize(
    ("react", "message"),
    [
        ([], "name a tag"),
        ({"any_of": ["a"], "above": 3}, "above belongs to one tag"),
        ({"tag": "a", "above": 3, "below": 2}, "exchange them"),
        ({"anyof": ["a"]}, "did you mean any_of"),
        ([[[[["a"]]]]], "nested more than 4 deep"),
    ],
)
def test_conditions_that_cannot_be_meant_are_refused(react, message):
    reactor = {"name": "R1", "volume_m3": 1000, "depth_m": 7, "signals": {}}
    flags = {"feed": "pump", "react": react}
    with pytest.raises(InputError, match=message):
        check_tables(reactor | {"phase_flags": flags}, ReactorConfig, origin="plant.toml")
