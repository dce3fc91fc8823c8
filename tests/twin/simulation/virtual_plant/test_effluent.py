"""What goes in and what comes out, and what people see of it."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from connectors.samples import SampleBlock
from soft_sensors.models.biokinetics.stoichiometry import CONTENT, N2
from soft_sensors.models.settling import TWIN, bed_height_m, solids_history
from twin.simulation.virtual_plant import PLANTS, VirtualPlant
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.lookout import Lookout, Rounds
from twin.simulation.virtual_plant.population import random_plant
from twin.simulation.virtual_plant.schedule import Schedule
from twin.simulation.virtual_plant.settings import changed, plant_named
from twin.simulation.virtual_plant.sludge import CLASS_DIAMETERS_UM
from twin.simulation.virtual_plant.spec import CONTROL_KINDS
from twin.simulation.virtual_plant.tank import bed_settling
from twin.simulation.virtual_plant.turns import Turns
from twin.simulation.virtual_plant.weather import Weather

START_S, DAY_S = 1_751_245_200.0, 86_400  # a Monday, at 01:00 UTC
NEVER = "physics.degassing_deficit_mg_l=-10"


def run(*settings, orders=Orders(), cycles=2):  # noqa: B008
    spec = changed(PLANTS["demo"], ["sewage.rain_chance=0", *settings])
    reactor = VirtualPlant(spec, seed=1, start_s=START_S).reactors["R1"]
    for _ in range(cycles):
        reactor.run_cycle(orders)
    return reactor


@pytest.mark.parametrize("kind", CONTROL_KINDS)
def test_nitrogen_water_and_solids_balance(kind):
    spec = plant_named("random", 5, kind)
    reactor = VirtualPlant(spec, seed=5, start_s=START_S).reactors["R1"]
    blocks, biology = [reactor.run_cycle()], reactor.tank.biology
    held, removed = biology.inventory(), biology.ledger.removed.copy()
    blocks += [reactor.run_cycle() for _ in range(3)]
    earlier, cycles = reactor.truth[:-1], reactor.truth[1:]
    shares = np.array([cycle.batch_m3 / spec.volume_m3 for cycle in cycles])
    solids_mg_l = np.array([cycle.effluent_solids_mg_l for cycle in earlier])

    kept = biology.inventory() - held + biology.ledger.removed - removed
    in_sludge_and_water = CONTENT[1] @ kept - kept[N2]
    # The effluent's inert 1.5 mg/L passes through, and its solids are among those removed.
    left_mg_l = np.array([c.effluent_total_n_mg_l for c in earlier]) - 1.5 - 0.07 * solids_mg_l
    gone = shares @ left_mg_l + sum(cycle.denitrified_mg_l for cycle in cycles)
    assert shares @ [c.tn_in_mg_l for c in cycles] == pytest.approx(in_sludge_and_water + gone)

    gained_g_l = sum(c.grown_g_l - c.wasted_g_l for c in cycles) - shares @ solids_mg_l / 1000
    assert cycles[-1].mlss_g_l - earlier[0].mlss_g_l == pytest.approx(gained_g_l, abs=1e-9)

    block = SampleBlock.join(blocks)
    metered_m3 = block.value[block.tag_index == block.tags.index("R1.flow")].sum() / 60
    assert sum(c.batch_m3 for c in reactor.truth) == pytest.approx(metered_m3, rel=0.05)


@pytest.mark.parametrize(("kind", "offered_min"), [("clock", 360), ("setpoints", 300)])
def test_all_that_arrives_is_fed_or_held_or_overflows(kind, offered_min):
    spec = changed(plant_named("demo", 0, kind), ["sewage.rain_chance=0.5"])
    weather = Weather(spec, 2)
    if kind == "clock":
        feeds = Schedule(spec, weather, START_S)
        batches = [feeds[number] for number in range(240)]
    else:
        feeds = Turns(spec, weather, 2, START_S, [0])
        batch, batches = feeds.batches[0], feeds.batches
        for _ in range(80):
            batch = feeds.after(batch, batch.start_s + 310 * 60, 1.0)
    minutes_s = np.arange(START_S - 60 * offered_min / 3, feeds.buffer.time_s, 60)
    flows = [weather.inflow(part).water for part in np.array_split(minutes_s, 400)]
    arrived_m3 = np.concatenate(flows).sum() * 3 * spec.dry_batch_m3 / offered_min
    found_m3 = sum(b.volume_m3 for b in batches) + feeds.buffer.spare_m3 + feeds.buffer.overflow_m3
    assert feeds.buffer.overflow_m3 > 0
    assert found_m3 == pytest.approx(arrived_m3, rel=0.005)  # showers start between two samples


@pytest.fixture(scope="module")
def calm():
    return run(NEVER).truth[0]


def test_short_settling_raises_the_pressure_and_costs_sludge_and_clarity(calm):
    hurried = run(NEVER, orders=Orders(settle_min=15, wait_min=1)).truth[0]
    assert hurried.selection_pressure_m_h == pytest.approx(2 * calm.selection_pressure_m_h)
    assert hurried.flocs_g_l < calm.flocs_g_l - 0.05
    assert hurried.effluent_solids_mg_l > calm.effluent_solids_mg_l + 2


def test_a_bed_that_is_lifted_to_the_weir_loses_solids():
    orders = Orders(settle_min=15, wait_min=0, feed_min=15)
    low, high = (
        run(NEVER, f"physics.bed_hindrance={h}", orders=orders).truth[0] for h in (0.5, 1.8)
    )
    assert high.bed_top_depth_m < 1.5 < low.bed_top_depth_m
    assert high.effluent_solids_mg_l > low.effluent_solids_mg_l + 20


def test_degassing_loses_solids_even_where_the_probe_is_blind(calm):
    cycle = run("physics.degassing_deficit_mg_l=10", "instruments.floating_fnu=0").truth[0]
    assert 15 < cycle.effluent_solids_mg_l - calm.effluent_solids_mg_l < 35


def test_beds_stand_higher_than_the_twins_model_as_often_as_lower():
    def height_m(parameters):
        column = {"depth_m": 7, "temperature_c": 15, "times_min": [43, 103], "layers": 40}
        g_l = [1.3, 1.0, 2.2, 3.5]
        solids = solids_history(
            CLASS_DIAMETERS_UM, g_l, upflow_m_h=[0, 1.5], parameters=parameters, **column
        )
        return bed_height_m(solids[-1].sum(axis=0), 7)

    beds_m = [height_m(bed_settling(random_plant(seed).physics)) for seed in range(200)]
    ratios = np.array(beds_m) / height_m(TWIN)
    assert np.mean(ratios > 1) == pytest.approx(0.5, abs=0.1)  # 3 sd
    assert ratios.min() < 0.85 and ratios.max() > 1.15


def test_a_composite_is_a_days_effluent_and_is_reported_later():
    reactor = run(cycles=7)
    (sample,) = reactor.composites
    day = [c for c in reactor.truth[:-1] if sample.start_s <= c.end_s < sample.end_s]
    volumes_m3 = [cycle.next_batch_m3 for cycle in day]
    assert len(day) == 4 and sample.reported_s > sample.end_s
    for found, name, sd in (
        (sample.solids_mg_l, "solids", 0.15),
        (sample.total_n_mg_l, "total_n", 0.07),
    ):
        true = np.average([getattr(c, f"effluent_{name}_mg_l") for c in day], weights=volumes_m3)
        assert found == pytest.approx(true, rel=3 * sd)


def looks(calm, chooser, margin_mg_l, weeks):
    lookout = Lookout(1, chooser)
    cycle = replace(calm, degassing_margin_mg_l=margin_mg_l, degassed=margin_mg_l < 0)
    for feed_s in np.arange(START_S, START_S + weeks * 7 * DAY_S, 6 * 3600):
        lookout.attend(replace(cycle, end_s=feed_s), 60)
    return lookout


def test_an_operator_looks_on_weekdays_by_day_and_reports_afterwards(calm):
    lookout = looks(calm, Rounds(1, 3), 1.0, 10)
    sightings = lookout.reported(np.inf)
    times = [datetime.fromtimestamp(s.feed_s, ZoneInfo("Europe/Amsterdam")) for s in sightings]
    assert len(times) == 30
    assert all(time.weekday() < 5 and 7 <= time.hour < 17 for time in times)
    assert lookout.reported(sightings[0].feed_s + 1800) == []


@pytest.mark.parametrize(("margin_mg_l", "seen"), [(1, 0.05), (-0.001, 0.4), (-3, 0.9)])
def test_an_operator_misses_some_scum_and_mistakes_the_thin_scum(calm, margin_mg_l, seen):
    sightings = looks(calm, lambda _: True, margin_mg_l, 100).reported(np.inf)
    sd = np.sqrt(seen * (1 - seen) / len(sightings))
    assert np.mean([sighting.seen for sighting in sightings]) == pytest.approx(seen, abs=3 * sd)
