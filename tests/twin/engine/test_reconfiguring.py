"""What was learned, across edits of the configuration, resets and a model's exception."""

import pytest

from soft_sensors.nitrogen.priors import Constant
from tests.twin.batches import START_S, cycles, plant, replayed
from twin.config import Config
from twin.engine import PlantEngine, ReactorEngine
from twin.engine.memory import Memory
from twin.engine.steps import Steps
from twin.packing import pack
from twin.records import Advice, CycleRecord

CYCLES = 10
END_S = START_S + CYCLES * 21_600 - 60


def in_litres(signal, _, value):
    return value / 3.6 if signal == "flow" else value


def edited(config, **changes):
    tables = config.model_dump(exclude_unset=True)
    reactor = tables["reactors"][0]
    reactor |= changes | {"signals": reactor["signals"] | changes.get("signals", {})}
    return Config.model_validate(tables)


def learned(engine, name="R1"):
    """Denitrification, oxygen transfer, and so on: each value and its number of cycles."""
    return [
        (pytest.approx(v["value"], rel=1e-3, abs=1e-5), v["cycles"])
        for v in engine.snapshots()[name]["learned"]
    ]


def next_cycles(engine, name="R1", **options):
    engine.push(cycles(3, first=CYCLES, **options))
    found = {r.start_s: r.values for r in engine.finish() if isinstance(r, CycleRecord)}
    return [found[start_s] for start_s in sorted(found) if found[start_s]["reactor"] == name]


@pytest.fixture(scope="module")
def checkpoint():
    """Of a reactor whose flow is sent in L/s, and was taken for m3/h."""
    engine = PlantEngine(plant(), live=False)
    engine.push(cycles(CYCLES, alter=in_litres))
    engine.advance(END_S)
    return engine.checkpoint()


def restored(checkpoint, config):
    return PlantEngine.restore(config, checkpoint, live=False)


def test_a_learned_value_that_is_copied_into_the_configuration_stays(checkpoint):
    rate, *_, lag = restored(checkpoint, plant()).snapshots()["R1"]["learned"]
    assert rate["value"] != pytest.approx(rate["prior"], rel=0.01)
    assume = {"denitrification_mg_g_h": rate["value"], "analyser_lag_min": lag["value"]}
    engine = restored(checkpoint, plant(assume=assume))
    assert learned(engine) == learned(restored(checkpoint, plant()))
    assert engine.notices == {}


def test_what_is_not_learned_yet_follows_a_new_prior():
    engine = restored(PlantEngine(plant()).checkpoint(), plant(assume={"analyser_lag_min": 3}))
    assert learned(engine)[-1] == (3, 0)


def test_a_corrected_unit_forgets_with_a_notice_and_dry_cycles_stay_dry(checkpoint):
    config = edited(plant(), signals={"flow": {"tag": "R1.flow", "unit": "L/s"}})
    engine = restored(checkpoint, config)
    assert "forgotten, because signals.flow changed" in engine.notices["R1"]
    assert [count for _, count in learned(engine)] == [0] * len(learned(engine))
    assert [row["weather"] for row in next_cycles(engine, alter=in_litres)[-3:]] == ["dry"] * 3


@pytest.mark.parametrize(
    ("changes", "forgets"),
    [
        ({"depth_m": 6}, True),
        ({"signals": {"nitrate": "other"}}, True),
        ({"signals": {"nitrate": {"tag": "R1.nitrate", "scale": 0.1}}}, True),
        ({"signals": {"nitrate": {"tag": "R1.nitrate", "unit": "g/m3"}}}, False),
        ({"signals": {"nitrate": "plc|R1.nitrate"}}, False),
        ({"signals": {"n2o_offgas": "other"}}, False),
        ({"signals": {"solids": "new"}}, False),
        ({"stripping": {"risk_pct": 5}}, False),
    ],
)
def test_only_an_edit_of_what_learning_rests_on_forgets(checkpoint, changes, forgets):
    engine = restored(checkpoint, edited(plant(), **changes))
    assert (learned(engine)[0][1] == 0) == forgets
    assert ("All that was learned" in engine.notices.get("R1", "")) == forgets


def test_a_reset_leaves_nothing_that_a_first_start_does_not_have(checkpoint):
    engine = restored(checkpoint, plant())
    engine.reset_learning("R1")
    states = [e.reactor("R1")._memory.state() for e in (engine, PlantEngine(plant()))]
    for state in states:  # the running cycle's samples and record go on
        del state["history"], state["recorder"]["drafts"], state["recorder"]["latest"]
        del state["recorder"]["standing"]
    assert pack(states[0]) == pack(states[1])
    assert [row["weather"] for row in next_cycles(engine)[-3:]] == ["dry"] * 3


def test_a_reactor_that_is_misspelt_for_a_while_keeps_what_it_learned(checkpoint):
    misspelt = restored(checkpoint, edited(plant(), name="R 1"))
    assert "the history of R1 is kept" in misspelt.notices["R 1"]
    engine = restored(misspelt.checkpoint(), plant())
    assert learned(engine) == learned(restored(checkpoint, plant()))


def test_a_renamed_reactor_goes_on_with_its_cycle(checkpoint):
    engine = restored(checkpoint, edited(plant(), name="North", former_name="R1"))
    assert learned(engine, "North") == learned(restored(checkpoint, plant()))
    assert next_cycles(engine, "North")[-4]["start"] == START_S + (CYCLES - 1) * 21_600


@pytest.mark.parametrize("part", ["validate", "hindcast", "forecast"])
def test_an_exception_in_a_backlog_costs_one_cycle_at_most(part, monkeypatch, caplog):
    sound = getattr(Memory, part)

    def failing(memory, first, *rest, **options):
        start_s = first.start_s if part == "validate" else first.cycle.start_s
        if start_s == START_S + 2 * 21_600:
            raise ArithmeticError("provoked")
        return sound(memory, first, *rest, **options)

    monkeypatch.setattr(Memory, part, failing)
    engine = PlantEngine(plant())
    engine.push(cycles(5))
    records = engine.advance(START_S + 5 * 21_600)
    estimated = {
        round((r.start_s - START_S) / 21_600)
        for r in records
        if isinstance(r, CycleRecord) and r.values["n2_deficit_mg_l"] is not None
    }
    assert estimated == {0, 1, 3, 4}
    own = [r for r in records if isinstance(r, Advice) and r.cycle_start_s == START_S + 43_200]
    assert part == "validate" or [a.status for a in own if a.final] == ["fallback"]
    assert engine.failures == {"R1": "ArithmeticError: provoked"}
    assert ", in failing" in caplog.text


def test_a_replay_goes_on_after_an_exception_and_says_so_in_the_record(monkeypatch):
    def failing(*_):
        raise ArithmeticError("provoked")

    monkeypatch.setattr(Steps, "settling", failing)
    engine = ReactorEngine(plant(), "R1", live=False, tolerant=True)
    engine.push(cycles(2))
    warnings = [r.values["warnings"] for r in engine.finish() if isinstance(r, CycleRecord)]
    assert ["model failed" in text for text in warnings] == [True, True]
    with pytest.raises(ArithmeticError):
        replayed(plant(), cycles())


def test_a_dipped_bed_takes_the_place_of_the_height_that_was_learned(checkpoint):
    def bed_and_rate(config):
        mean = restored(saved, config).reactor("R1")._memory.calibration.belief.mean
        return mean[Constant.BED_HEIGHT], mean[Constant.DENITRIFICATION]

    engine = restored(checkpoint, plant())
    engine.reactor("R1")._memory.calibration.belief.mean[Constant.BED_HEIGHT] = 0.2
    saved = engine.checkpoint()
    bed, rate = bed_and_rate(plant())
    assert bed == 0.2
    assert bed_and_rate(plant(assume={"bed_height_m": [2.0, 2.5]})) == (0, rate)
