"""Signals that are possible one by one, and yet mislead."""

import numpy as np
import pytest

from connectors.samples import Quality, Sample, SampleBlock
from tests.twin.batches import ALL, SIX, START_S, cycles, plant, replayed, until
from tests.twin.engine.misleading import (
    added_risks_pct,
    advised,
    coarsened,
    interpolated,
    lowered,
    rescaled,
    shifted,
    simulated,
    swapped,
    without,
)
from tests.twin.engine.quality.test_blindness import repeating
from twin.engine import ReactorEngine
from twin.engine.signals.faults import parse_faults
from twin.engine.wording import sentences

TAGS = [f"R1.{name}" for name in ALL]
NITRIFYING = {"nitrate": ([0, 80, 88, 310, 359], [6, 6, 3, 8, 6])}


def at(minute):
    return START_S + 60 * minute


@pytest.mark.parametrize("how", [{}, {"stamp": "end"}, {"mean": False}])
@pytest.mark.parametrize(
    ("step_min", "status"), [(2, "ok"), (5, "degraded"), (10, "fallback"), (15, "fallback")]
)
def test_coarse_data_gives_no_ok(step_min, status, how):
    block = coarsened(repeating(cycles(3)), TAGS, step_min, **how)
    row = replayed(plant(), block)[1]
    assert row["strip_status"] == status
    assert (f"one value in {step_min} minutes" in row["strip_reason"]) == (status != "ok")
    assert (row["degassing_risk_pct"] is None) == (status == "fallback")


def test_averages_that_are_repeated_every_minute_are_still_coarse():
    means = coarsened(cycles(2), TAGS[1:], 15)
    probes = means.take(means.tag_index != means.tags.index("R1.phase"))
    block = SampleBlock.join([means, *(shifted(probes, TAGS[1:], m) for m in range(1, 15))])
    assert "one value in 15 minutes" in replayed(plant(), block)[1]["warnings"]


def simulated_rows(way, *arguments, **options):
    """Of a virtual reactor, whose probes have noise. `arguments` may name its signals."""
    config, block, reactor, _ = simulated("ammonium-ended", 5, "all", "clock")
    tags = {signal: mapped.tag for signal, mapped in config.reactor(reactor).signals.items()}
    given = [[tags[n] for n in a] if isinstance(a, list) else tags.get(a, a) for a in arguments]
    return [record.values for record in advised(config, way(block, *given, **options), reactor)]


@pytest.mark.parametrize(
    ("step_min", "stamp", "digits"), [(15, "start", 3), (10, "end", 9), (30, "start", 2)]
)
def test_averages_that_are_joined_by_lines_are_coarse(step_min, stamp, digits):
    rows = simulated_rows(interpolated, ["oxygen", "nitrate"], step_min, stamp=stamp, digits=digits)
    assert {row["strip_status"] for row in rows} == {"fallback"}
    assert all(f"one value in {step_min} minutes" in row["strip_reason"] for row in rows)


@pytest.mark.parametrize("step_min", [10, 15, 30])
def test_lines_that_are_rounded_to_a_tenth_are_coarse_after_one_cycle(step_min):
    rows = simulated_rows(interpolated, ["oxygen", "nitrate"], step_min, digits=1)
    assert all(f"one value in {step_min} minutes" in row["strip_reason"] for row in rows[1:])


def test_a_sound_probe_that_is_rounded_to_a_tenth_is_not_coarse():
    rows = simulated_rows(interpolated, ["oxygen", "nitrate"], 1, digits=1)
    assert not any("one value in" in row["strip_reason"] for row in rows)


def test_a_made_up_cycle_with_its_corners_at_round_minutes_is_not_coarse():
    shapes = {
        "nitrate": ([0, 80, 90, 310], [4, 4, 2, 4]),
        "oxygen": ([0, 70, 80, 280, 310, 320], [0.1, 0.1, 1.5, 2, 2, 0.1]),
    }
    rows = replayed(plant(), cycles(2, shapes=shapes))
    assert not any("one value in" in row["strip_reason"] for row in rows)


def test_a_signal_gives_no_ok_until_it_has_been_checked_over_a_whole_cycle():
    first, second = replayed(plant(), cycles(2))
    assert (first["strip_status"], second["strip_status"]) == ("degraded", "ok")
    assert "The signals have not yet been checked" in first["strip_reason"]
    late = cycles(3, alter=lambda name, m, value: None if name == "flow" and m < 300 else value)
    rows = replayed(plant(), late)
    assert [row["strip_status"] for row in rows] == ["degraded", "degraded", "ok"]
    assert "Feed flow has not yet been checked" in rows[1]["strip_reason"]


def balanced(formed_mg_l, count):
    """Strippings at a DO of 5 mg/L, in whose last 22 minutes 0.8 mg/L of ammonium goes."""
    shapes = {
        "oxygen": ([0, 79.9, 80, 280, 284, 310, 325], [0.1, 0.1, 2, 2, 5, 5, 0.1]),
        "nitrate": ([0, 80, 88, 288, 310, 325, 359], [4, 4, 2, 3, *[3 + formed_mg_l] * 2, 4]),
    }
    return replayed(plant(), cycles(count, shapes=shapes))


def test_nitrate_that_is_a_little_low_gives_no_ok_while_the_strippings_add_up():
    assert [row["strip_status"] for row in balanced(1.0, 2)] == ["degraded", "ok"]
    rows = balanced(0.4, 6)  # about 0.2 mg/L short of the least, which one stripping cannot prove
    assert "ok" not in [row["strip_status"] for row in rows]
    assert "has not yet borne out nitrate" in rows[1]["strip_reason"]
    assert (rows[1]["faults"], rows[-1]["faults"]) == (None, "nitrate: low")


def test_ammonium_that_cannot_explain_the_nitrate_of_stripping_is_named():
    assert [row["faults"] for row in balanced(1.9, 2)] == [None, "ammonium: low"]


@pytest.mark.parametrize(("pulse_min", "fault"), [(7, None), (1, "ammonium: mistaken")])
def test_ammonium_may_fall_in_a_pause_as_far_as_its_pulses_of_air_explain(pulse_min, fault):
    def pulsed(signal, minute, value):
        left = {"airflow": (minute - 170) % 20 < pulse_min, "oxygen": 0.05}
        return value * left.get(signal, 1) if 160 <= minute % 360 < 280 else value

    shapes = {
        "ammonium": ([0, 90, 94, 168, 288, 318], [1, 1, 9, 4, 2.2, 1]),
        "nitrate": ([0, 80, 88, 160, 280, 310], [4, 4, 2, 6, 3, 4]),
    }
    rows = replayed(plant([*SIX[:-1], "airflow"]), cycles(2, shapes=shapes, alter=pulsed))
    assert rows[1]["faults"] == fault


def test_phosphate_in_the_place_of_ammonium_is_named_because_it_falls_without_air():
    rows = simulated_rows(swapped, "ammonium", "phosphate")[1:]
    assert {row["faults"] for row in rows} == {"ammonium: mistaken"}
    assert all("may be phosphate" in row["strip_reason"] for row in rows)


@pytest.mark.parametrize(
    ("way", "signal", "amount", "fault"),
    [
        (rescaled, "nitrate", 0.3, "nitrate: low"),
        (lowered, "nitrate", 5.0, "nitrate: low"),
        (lowered, "nitrate", 50.0, "nitrate: "),
        (lowered, "ammonium", 2.0, "ammonium: low"),
        *(
            (shifted, [name], m, f"{name}: shifted")
            for name in ("flow", "airflow")
            for m in (-6, 6)
        ),
    ],
)
def test_a_low_probe_and_a_meters_clock_are_named_after_one_cycle(way, signal, amount, fault):
    rows = simulated_rows(way, signal, amount)[1:]
    assert all(fault in row["faults"] and row["strip_status"] != "ok" for row in rows)


def test_a_pump_that_starts_late_and_stops_on_time_is_not_shifted():
    block = cycles(2, shapes={"flow": ([0, 6, 6.1, 60, 60.1], [0, 0, 250, 250, 0])})
    assert [row["faults"] for row in replayed(plant(), block)] == [None, None]


def test_neither_changes_only_nor_an_analysers_hold_is_coarse():
    last, samples = {}, []
    for sample in coarsened(cycles(2), ["R1.ammonium", "R1.phosphate"], 15, mean=False):
        value = sample.value if sample.tag == "R1.phase" else round(sample.value, 3)
        if last.get(sample.tag) != value:
            samples.append(Sample(sample.tag, sample.time_s, value))
        last[sample.tag] = value
    row = replayed(plant(max_gap_min=400), SampleBlock.of(samples))[1]
    assert (row["strip_status"], row["warnings"]) == ("ok", None)


@pytest.mark.parametrize("other", ["phosphate", "ammonium"])
def test_a_swap_with_nitrate_is_named(other):
    block = swapped(cycles(2, shapes=NITRIFYING), "R1.nitrate", f"R1.{other}")
    row = replayed(plant(), block)[0]
    assert row["strip_status"] == "fallback"
    assert set(row["faults"].split("; ")) == {"nitrate: swapped", f"{other}: swapped"}
    assert "seems to be swapped with" in row["strip_reason"]
    assert all("swapped" in sentences([f.reason]) for f in parse_faults(row["faults"]))


@pytest.mark.parametrize("minutes", [-120, 120, 180])
@pytest.mark.parametrize(
    ("name", "status"), [("nitrate", "fallback"), ("ammonium", "fallback"), ("airflow", "degraded")]
)
def test_a_sisters_signal_is_set_aside_and_no_other_is_blamed(name, status, minutes):
    block = shifted(cycles(4, first=-1, shapes=NITRIFYING), [f"R1.{name}"], minutes)
    row = replayed(plant(), until(without(block, at(-999), at(-1)), 719))[1]
    assert row["strip_status"] == status
    assert {fault.split(":")[0] for fault in row["faults"].split("; ")} == {name}


def tripped(from_min, until_min=360):
    """The second stripping loses its air. DO and off-gas fall as they do without it."""

    def alter(signal, minute, value):
        off_min = minute - 360 - from_min
        if not (off_min >= 0 and minute < 360 + until_min):
            return value
        left = {"airflow": 0, "oxygen": np.exp(-off_min / 6), "n2o_offgas": np.exp(-off_min / 1.5)}
        return value * left.get(signal, 1)

    shapes = {
        "ammonium": ([0, 90, 94, 288], [1, 1, 9, 1]),
        "nitrate": ([0, 80, 88, 280], [4, 4, 2, 4]),
    }
    return cycles(3, alter=alter, shapes=shapes)


@pytest.mark.parametrize("signals", [ALL, SIX, [name for name in ALL if name != "n2o_offgas"]])
def test_a_blower_trip_is_believed(signals):
    _, row, following = replayed(plant(signals), tripped(282))
    sound = replayed(plant(signals), tripped(360))[1]
    assert row["faults"] is None
    assert row["warnings"].startswith("Stripping had no air for 2")
    assert row["strip_actual_min"] == pytest.approx(2, abs=2)
    assert row["aerated_min"] == pytest.approx(sound["aerated_min"] - 28, abs=3)
    assert following["strip_status"] != "ok"


def test_a_trip_in_the_middle_of_stripping_costs_only_its_minutes_and_raises_an_alarm():
    block, engine = tripped(285, 297), ReactorEngine(plant(), "R1", live=False)
    assert replayed(plant(), block)[1]["strip_actual_min"] == pytest.approx(18, abs=1)
    engine.push(block)
    engine.advance(at(360 + 295))
    assert "stripping-airless" in [each["key"] for each in engine.snapshot()["conditions"]]


def test_where_the_signals_cannot_settle_it_stripping_has_no_air():
    def alter(signal, minute, value):
        return 0.0 if signal == "airflow" and minute >= 290 else value

    block, shapes = cycles(alter=alter), {"oxygen": ([0, 79.9, 80, 290, 310], [0, 0, 2, 2, 6])}
    few = [name for name in ALL if name != "n2o_offgas"]
    assert replayed(plant(few), block)[0]["strip_actual_min"] == pytest.approx(10, abs=1)
    for config, shown in ((plant(), block), (plant(few), cycles(alter=alter, shapes=shapes))):
        (row,) = replayed(config, shown)  # the hood or a climbing DO outvotes the meter
        assert (row["faults"], row["strip_actual_min"]) == ("airflow: flat", 30)


def resumed(from_min, until_min, phase, repeats):
    block = repeating(cycles(3)) if repeats else cycles(3)
    block = without(block, at(360 + from_min), at(360 + until_min))
    return SampleBlock.join(
        [block, SampleBlock.of([Sample("R1.phase", at(360 + until_min), phase)])]
    )


@pytest.mark.parametrize("repeats", [False, True])
def test_a_gap_over_the_end_of_the_feed_leaves_the_batch_unknown(repeats):
    _, row, following = replayed(plant(), resumed(50, 130, "react", repeats))
    assert [row[name] for name in ("feed_min", "react_min", "batch_m3", "tn_in_mg_l")] == [None] * 4
    assert (row["complete"], row["strip_status"], row["strip_actual_min"]) == (
        False,
        "degraded",
        30,
    )
    assert "during 80 minutes without data" in row["warnings"]
    assert (following["complete"], following["warnings"]) == (True, None)


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize(("gap", "phase"), [((290, 375), "feed"), ((270, 330), "settle")])
def test_stripping_that_was_not_seen_to_end_has_no_length(gap, phase, repeats):
    row = replayed(plant(), resumed(*gap, phase, repeats))[1]
    assert (row["strip_actual_min"], row["aerated_min"], row["complete"]) == (None, None, False)
    assert "without data" in row["warnings"]
    assert "skipped" not in row["warnings"]


def test_a_phase_that_alone_is_lost_over_a_change_leaves_it_unknown_too():
    silent = without(repeating(cycles(2)), at(360 + 55), at(360 + 68), ["R1.phase"])
    bad = SampleBlock.of([Sample("R1.phase", at(360 + 56), None, Quality.BAD)])
    for block in (silent, SampleBlock.join([silent, bad])):
        assert replayed(plant(), block)[1]["feed_min"] is None


def test_a_gap_within_one_step_leaves_the_steps_known():
    row = replayed(plant(), resumed(150, 200, "react", True))[1]
    assert (row["feed_min"], row["react_min"], row["complete"]) == (60, 220, True)


@pytest.mark.parametrize(("factor", "unit"), [(1 / 3.6, "L/s"), (1 / 60, "m3/min"), (24, "m3/d")])
def test_a_flow_in_another_unit_is_named(factor, unit):
    row = replayed(plant(), rescaled(cycles(2), "R1.flow", factor))[1]
    assert row["warnings"].endswith(f"The flow would fit if it were in {unit}.")
    assert (row["strip_status"], row["batch_m3"], row["tn_in_mg_l"]) == ("degraded", None, None)


def test_strong_sewage_passes_where_the_configured_batch_agrees():
    row = replayed(plant(assume={"batch_m3": 80}), rescaled(cycles(2), "R1.flow", 0.3))[1]
    assert (row["warnings"], row["batch_m3"]) == (None, pytest.approx(75, rel=0.01))


def test_ammonium_and_airflow_in_other_units_are_named():
    weak = replayed(plant(), rescaled(cycles(2), "R1.ammonium", 0.22))[1]
    assert "Check the units of ammonium and flow" in weak["warnings"]
    strong = replayed(plant(), rescaled(cycles(2), "R1.airflow", 24))[1]
    assert (strong["faults"], strong["strip_status"]) == ("airflow: implausible", "degraded")


def misled(block, tags, random):
    """A random way to mislead, and the samples that it gives."""
    names = ("ammonium", "nitrate", "phosphate", "oxygen", "airflow", "flow")
    probes = [tags[name] for name in names if name in tags]
    one, other = map(str, random.choice(probes, 2, replace=False))
    some, averaged = [([one], [one]), (list(tags.values()), probes)][random.integers(2)]
    step_min, stamp = int(random.choice([5, 10, 15, 30])), str(random.choice(["start", "end"]))
    factor, nutrient = random.choice([1 / 60, 1 / 3.6, 3.6, 24]), tags[random.choice(names[:2])]
    usual_mg_l = np.quantile(block.value[block.tag_index == block.tags.index(nutrient)], 0.75)
    minutes = random.choice([-120, -60, -30, -15, -6, -3, 3, 6, 15, 30, 60, 120, 180])
    ways = [
        (coarsened, (some, step_min), {"stamp": stamp}),
        (coarsened, (some, step_min), {"mean": False}),
        (interpolated, (averaged, step_min), {"stamp": stamp}),
        (interpolated, (averaged, step_min), {"stamp": stamp, "digits": 1}),
        (rescaled, (tags["nitrate"], random.choice([0.5, 0.6])), {}),
        (shifted, ([nutrient], random.choice([-6, -3, 3, 6])), {}),
        (swapped, (one, other), {}),
        (swapped, (tags["ammonium"], tags.get("phosphate", tags["nitrate"])), {}),
        (rescaled, (one, factor), {}),
        (lowered, (nutrient, usual_mg_l), {}),
        (shifted, ([one], minutes), {}),
        (shifted, ([tags["phase"]], minutes), {}),
    ]
    way, arguments, options = ways[random.integers(len(ways))]
    return (way.__name__, arguments, options), way(block, *arguments, **options)


def less_safe(name, seed, signals, control, count):
    """The cases in which `ok` advice runs over one point more risk, judged on the true signals."""
    config, block, reactor, true = simulated(name, seed, signals, control)
    tags = {signal: mapped.tag for signal, mapped in config.reactor(reactor).signals.items()}
    random, found = np.random.default_rng(seed), []
    for _ in range(count):
        how, samples = misled(block, tags, random)
        added_pct = added_risks_pct(advised(config, samples, reactor), true)
        found += [(how, points) for points in added_pct if points > 1]
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed", "signals", "control"),
    [
        ("low-oxygen", 1, "all", "clock"),
        ("ammonium-ended", 5, "all", "clock"),
        ("ammonium-ended", 3, "six", "intermediate"),
    ],
)
def test_misled_advice_is_not_ok_or_no_less_safe(name, seed, signals, control):
    true = [record.values for record in simulated(name, seed, signals, control)[3]]
    assert {row["faults"] for row in true} == {None}
    assert "ok" in [row["strip_status"] for row in true[1:]]
    assert less_safe(name, seed, signals, control, 40) == []
