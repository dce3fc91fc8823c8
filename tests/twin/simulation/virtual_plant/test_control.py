"""The three kinds of control, as their signals show them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from connectors.samples import SampleBlock
from twin.simulation.virtual_plant import InjectedFault, VirtualPlant
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.settings import plant_named

START_S = 1_751_245_200.0  # in summer


def spec_of(kind, timetable=(), **control):
    spec = plant_named("ammonium-ended", 0, kind)
    return replace(
        spec,
        reactors=("R1", "R2", "R3"),
        sewage=replace(spec.sewage, rain_chance=0),
        instruments=replace(spec.instruments, faults_per_week=0),
        timetable=replace(spec.timetable, **dict(timetable)),
        control=replace(spec.control, **control),
    )


def run(spec, orders=Orders(), cycles=2, faults=()):  # noqa: B008
    reactor = VirtualPlant(spec, seed=1, start_s=START_S, faults=faults).reactors["R1"]
    block = SampleBlock.join([reactor.run_cycle(orders) for _ in range(cycles)])
    return reactor.truth, block


def reading(block, signal, time_s):
    own = block.take(block.tag_index == block.tags.index(f"R1.{signal}"))
    return own.value[np.searchsorted(own.time_s, time_s, side="right") - 1]


def phases(block):
    """Each change, without the seconds of idling between two steps."""
    told = [(s.time_s, s.value) for s in block if s.tag == "R1.phase" and s.value != "idle"]
    return [told[0], *(new for old, new in pairwise(told) if new[1] != old[1])]


def air_end_s(cycle):
    return cycle.strip_start_s - 60 * cycle.anoxic_min


def cycle_min(cycle):
    return (cycle.end_s - cycle.start_s) / 60


@pytest.mark.parametrize("ordered_mg_l", [None, 1.2])
def test_a_clock_keeps_its_cycle_and_ends_the_air_on_the_analysers_reading(ordered_mg_l):
    spec = spec_of("clock")
    cycles, block = run(spec, Orders(ammonium_mg_l=ordered_mg_l))
    setpoint_mg_l = ordered_mg_l or spec.control.ammonium_mg_l
    for cycle in cycles:
        before, at = reading(block, "ammonium", air_end_s(cycle) - np.array([65, 0]))
        assert at <= setpoint_mg_l < before
        assert cycle_min(cycle) == 360


def test_the_reserve_is_counted_back_from_the_stripping_that_will_run():
    orders = Orders(ammonium_mg_l=0, strip_min=10, settle_min=30, wait_min=1)
    for cycle in run(spec_of("clock"), orders)[0]:
        assert cycle.anoxic_min == pytest.approx(45, abs=1)
        assert (cycle.end_s - cycle.strip_start_s, cycle_min(cycle)) == (60 * 41, 360)


def test_the_shortest_aeration_holds_against_any_setpoint():
    (cycle,), _ = run(spec_of("clock"), Orders(ammonium_mg_l=50), 1)
    assert (air_end_s(cycle) - cycle.start_s) / 60 == pytest.approx(60 + 10 + 45, abs=1)


@pytest.mark.parametrize(("kind", "size"), [("drift", -5), ("dropout", 1), ("calibration", 1)])
def test_a_faulty_analyser_misleads_the_control_unless_it_knows_of_the_fault(kind, size):
    span = {"start_s": START_S, "end_s": START_S + 6 * 3600}
    fault = InjectedFault(reactor="R1", signal="ammonium", kind=kind, size=size, **span)
    spec = spec_of("clock", oxygen_mg_l=0.6)
    (sound,), (faulty,) = (run(spec, cycles=1, faults=f)[0] for f in ([], [fault]))
    if kind == "drift":
        assert faulty.nh4_end_mg_l > sound.nh4_end_mg_l
        assert faulty.anoxic_min > sound.anoxic_min + 5
    else:  # it aerates until the reserve
        assert faulty.anoxic_min == pytest.approx(45, abs=1)
        assert sound.anoxic_min > 60


@pytest.mark.parametrize("ordered_mg_l", [None, 5.5])
def test_a_free_cycle_ends_when_ammonium_and_then_nitrate_are_low_enough(ordered_mg_l):
    spec = spec_of("setpoints", {"shortest_cycle_min": 120}, nitrate_mg_l=4.0, oxygen_mg_l=2.5)
    cycles, block = run(spec, Orders(nitrate_mg_l=ordered_mg_l), 5)
    setpoint_mg_l = ordered_mg_l or 4.0
    assert np.ptp([cycle_min(cycle) for cycle in cycles]) > 20
    assert any(20 < cycle.anoxic_min < spec.control.longest_anoxic_min for cycle in cycles)
    for cycle in cycles:
        assert reading(block, "ammonium", air_end_s(cycle)) <= spec.control.ammonium_mg_l
        before, at = reading(block, "nitrate", cycle.strip_start_s - np.array([20 * 60, 0]))
        assert at <= setpoint_mg_l or cycle.anoxic_min == spec.control.longest_anoxic_min
        assert before > setpoint_mg_l or cycle.anoxic_min < 20


def test_a_free_cycle_lasts_four_to_eight_hours_whatever_is_ordered():
    spec = spec_of("setpoints")
    brief = run(spec, Orders(ammonium_mg_l=50, nitrate_mg_l=50, strip_min=0), 3)[0]
    assert [cycle_min(c) - c.wait_min + 5 for c in brief] == pytest.approx([240] * 3)
    assert [cycle_min(c) for c in run(spec, Orders(ammonium_mg_l=0))[0]] == [480, 480]


def test_minutes_that_a_free_cycle_saves_become_capacity():
    def treated_m3_min(strip_min):
        orders = Orders(nitrate_mg_l=0, strip_min=strip_min)
        cycles = run(spec_of("setpoints"), orders, 6)[0][2:]
        return sum(c.batch_m3 for c in cycles) / sum(map(cycle_min, cycles))

    assert treated_m3_min(20) > 1.05 * treated_m3_min(60)


def test_sisters_on_a_free_cycle_share_one_pump_and_one_buffer():
    plant = VirtualPlant(spec_of("setpoints", nitrate_mg_l=20.0), seed=1, start_s=START_S)
    block = plant.run_until(START_S + 86_400)
    cycles = sorted((c for r in plant.reactors.values() for c in r.truth), key=lambda c: c.start_s)
    assert all(b.start_s >= a.start_s + 60 * a.feed_min for a, b in pairwise(cycles))
    assert min(c.wait_min for c in cycles) == 5 < max(c.wait_min for c in cycles)
    assert min(c.batch_m3 for c in cycles) >= 0.6 * plant.spec.dry_batch_m3
    batches = [b for b in plant.reactors["R1"].feeds.batches[3:] if b.start_s < START_S + 80_000]
    shown_m3 = reading(block, "buffer", [batch.start_s for batch in batches])
    assert shown_m3 == pytest.approx([batch.buffer_m3 for batch in batches], rel=0.08)


def test_intermediate_control_denitrifies_between_two_aerations():
    spec = spec_of("intermediate", {"pause_min": 10}, pauses_min=((25.0, 45.0),), oxygen_mg_l=1.2)
    (cycle,), block = run(spec, cycles=1)
    times_s, names = zip(*phases(block), strict=True)
    assert names == ("feed", "react", "anoxic", "react", "strip", "settle", "waste")
    start_s, end_s = times_s[2:4]
    assert (start_s - cycle.start_s, end_s - start_s) == (60 * (60 + 10 + 25), 60 * 45)
    assert np.mean(reading(block, "airflow", np.arange(start_s, end_s, 60)) > 0) < 0.15  # pulses
    assert reading(block, "ammonium", end_s) > spec.control.ammonium_mg_l
    assert reading(block, "nitrate", end_s + 180) < reading(block, "nitrate", start_s) - 0.5
    assert air_end_s(cycle) > end_s and cycle_min(cycle) == 360


def test_a_plant_may_lower_its_level_and_have_no_code_for_stripping():
    spec = spec_of("clock", {"drain_min": 6, "uncoded": ("strip",)})
    (cycle,), block = run(spec, cycles=1)
    assert [name for _, name in phases(block)] == ["feed", "drain", "react", "settle", "waste"]
    full_m, lowered_m = reading(block, "level", cycle.start_s + 60 * np.array([50, 70]))
    assert full_m - lowered_m == pytest.approx(0.2, abs=0.03)
    assert reading(block, "airflow", cycle.strip_start_s + 600) > 0
    config = VirtualPlant(spec, seed=1, start_s=START_S).twin_config()
    assert not config.reactor("R1").has_strip_code


def test_the_plants_own_settings_can_be_kept_from_the_twin():
    def text(told=True, **options):
        plant = VirtualPlant(spec_of("setpoints", told=told), seed=1, start_s=START_S)
        plant.twin_config(planned=True, **options)
        return plant.twin_toml(planned=True, **options)

    texts = (text(), text(told=False), text(own_settings=False))
    found = [("own_" in each, "fixed_min" in each) for each in texts]
    assert found == [(True, True), (False, True), (False, False)]
