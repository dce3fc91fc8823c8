import math
from dataclasses import asdict, replace

import numpy as np
import pytest

from connectors.errors import InputError
from connectors.samples import SampleBlock
from soft_sensors.models.biokinetics.stoichiometry import CONTENT, N2
from twin.simulation.virtual_plant import PLANTS, InjectedFault, VirtualPlant, dinitrogen
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.schedule import Schedule
from twin.simulation.virtual_plant.weather import Weather

START_S, HOUR_S = 1_760_000_400.0, 3600.0


def reactor(name="demo", faults=()):
    return VirtualPlant(PLANTS[name], seed=3, start_s=START_S, faults=faults).reactors["R1"]


def series(block, signal):
    chosen = block.take(block.tag_index == block.tags.index(f"R1.{signal}"))
    return chosen.time_s, chosen.value


def follow(strip_min, cycles=6, **options):
    one, blocks = reactor(**options), []
    for _ in range(cycles):
        blocks += [one.run_to_stripping(), one.finish_cycle(strip_min)]
    return one, blocks


@pytest.fixture(scope="module")
def stripped():
    return follow(29)


@pytest.fixture(scope="module")
def unstripped():
    return follow(0)


# Hamme and Emerson (2004): 653.2 and 537.4 µmol/kg.
@pytest.mark.parametrize(("temperature_c", "mg_l"), [(10, 18.29), (20, 15.05)])
def test_solubility_is_the_published_one(temperature_c, mg_l):
    assert dinitrogen.air_equilibrium_mg_l(temperature_c) == pytest.approx(mg_l, abs=0.02)


def test_stripping_a_mixed_column_decays_exponentially():
    steps, kla_per_s = np.ones(30), 5 / 3600
    start, saturation = np.full(20, 28.0), np.full(20, 30.0)
    history = dinitrogen.transport(
        start,
        saturation,
        np.zeros((30, 20)),
        kla_per_s * steps,
        0.01 * steps,
        np.full((30, 20), 0.8),
        0.0,
        0.0,
        0.3,
        60.0,
    )
    assert history[-1] == pytest.approx(24 + 4 * math.exp(-2.5), abs=0.005)


def test_feeding_carries_n2_up_and_loses_none():
    steps, nothing = np.ones(30), np.zeros(40)
    formed = np.full((30, 40), 0.01)
    history = dinitrogen.transport(
        nothing, nothing, formed, 0 * steps, 1e-4 * steps, 0 * formed, 2 / 3600, 10.0, 0.2, 120.0
    )
    heights_m = 8 - 0.2 * (np.arange(40) + 0.5)
    front = np.array([math.erfc((z - 2) / math.sqrt(4 * 0.36)) / 2 for z in heights_m])
    assert history[-1, :20] == pytest.approx(0.3 + 10 * front[:20], abs=0.05)
    assert history[-1, 20:] == pytest.approx(0.15 + 10 * front[20:], abs=0.3)
    assert history[-1].sum() * 0.2 == pytest.approx(2 * 10 + 0.3 * 8 - 2 * 0.15, abs=0.02)


@pytest.mark.parametrize("name", ["low-oxygen", "ammonium-ended"])
def test_a_cycle_conserves_mass_and_all_its_n2_reaches_the_column(name):
    one = reactor(name)
    biology = one.tank.biology
    before = biology.inventory() - biology.ledger.net
    one.run_cycle()
    converted = biology.inventory() - biology.ledger.net - before
    assert CONTENT @ converted == pytest.approx(0, abs=1e-6)
    assert one.truth[0].denitrified_mg_l == pytest.approx(converted[N2], rel=1e-6)


def test_samples_come_once_in_order_and_stop_where_stripping_starts(stripped, unstripped):
    for one, blocks in (stripped, unstripped):
        whole = SampleBlock.join(blocks)
        assert (np.diff(whole.time_s) >= 0).all()
        assert len({(sample.tag, sample.time_s) for sample in whole}) == len(whole)
        assert set(np.diff(series(whole, "nitrate")[0])) == {60}
        for truth, first, second in zip(one.truth, blocks[::2], blocks[1::2], strict=True):
            phases = [(s.time_s, s.value) for s in first if s.tag == "R1.phase"]
            assert phases[0] == (truth.start_s, "feed")
            assert list(first)[-1].value == "strip"
            assert first.time_s[-1] == truth.strip_start_s < second.time_s[0]
            settles_s = next(s.time_s for s in second if s.value == "settle")
            assert settles_s - truth.strip_start_s == pytest.approx(60 * truth.strip_min, abs=1)


def test_runs_with_different_advice_get_the_same_weather(stripped, unstripped):
    def given(one):
        return [(c.strip_start_s, c.batch_m3, c.temperature_c, c.tn_in_mg_l) for c in one.truth]

    assert given(stripped[0]) == given(unstripped[0])


def test_a_reactor_does_not_depend_on_its_sisters_having_run(stripped):
    plant = VirtualPlant(PLANTS["demo"], seed=3, start_s=START_S)
    plant.reactors["R2"].run_cycle()
    assert list(plant.reactors["R1"].run_to_stripping()) == list(stripped[1][0])


def test_without_stripping_the_bed_degasses_and_the_effluent_clouds(stripped, unstripped):
    def outcome(one, blocks):
        by_feed = [series(block, "turbidity")[1] for block in blocks[2::2]]
        margins_mg_l = np.array([cycle.degassing_margin_mg_l for cycle in one.truth[:-1]])
        return margins_mg_l, np.array([fnu[fnu > 2].mean() for fnu in by_feed])

    (wide_mg_l, clear_fnu), (narrow_mg_l, cloudy_fnu) = outcome(*stripped), outcome(*unstripped)
    assert (narrow_mg_l < 0).all() and (wide_mg_l > 0).any()
    assert (narrow_mg_l < wide_mg_l - 1).all()
    assert cloudy_fnu.min() > 2 * clear_fnu[wide_mg_l > 0].max()
    assert stripped[0].truth[-1].min_bed_deficit_mg_l is None  # its next feed has not run


def test_the_analyser_holds_and_sees_the_batch_only_after_mixing(stripped):
    one, blocks = stripped
    times_s, mg_l = series(blocks[2], "ammonium")
    air_s, airflow = series(blocks[2], "airflow")
    assert set(np.diff(times_s[1:][np.diff(mg_l) != 0]) % 600) == {0}
    assert mg_l[times_s < air_s[airflow > 0][0] + 600].max() < 0.5 * mg_l.max()
    assert mg_l.max() == pytest.approx(one.truth[1].nh4_peak_mg_l, rel=0.3)


def test_each_fault_does_what_it_says_and_nothing_else(monkeypatch):
    """The control reads three of these probes, so it is given full air by the clock."""
    kinds = {
        "ammonium": "drift",
        "nitrate": "flat",
        "turbidity": "spikes",
        "n2o_offgas": "dropout",
        "oxygen": "calibration",
    }
    span = {"start_s": START_S + HOUR_S, "end_s": START_S + 9 * HOUR_S}
    faults = [InjectedFault(reactor="R1", signal=s, kind=kind, **span) for s, kind in kinds.items()]
    spec = replace(PLANTS["demo"], control=replace(PLANTS["demo"].control, least_air=1.0))

    def samples(faults):
        one = VirtualPlant(spec, seed=3, start_s=START_S, faults=faults).reactors["R1"]
        ends_s = (START_S + 3 * HOUR_S, START_S + 9 * HOUR_S)
        return SampleBlock.join([one.run_cycle(Orders(aeration_end_s=end_s)) for end_s in ends_s])

    monkeypatch.setattr("twin.simulation.virtual_plant.control._BLIND_AIR", 1.0)
    faulty, sound = samples(faults), samples([])
    during = faults[0].during(series(sound, "nitrate")[0])

    def error(signal):
        return series(faulty, signal)[1] - series(sound, signal)[1]

    assert error("ammonium")[during] == pytest.approx(np.linspace(0, 4, 480), abs=0.02)
    assert np.ptp(series(faulty, "nitrate")[1][during]) == 0
    assert 0.01 < (error("turbidity")[during] > 20).mean() < 0.1
    assert not faults[0].during(series(faulty, "n2o_offgas")[0]).any()
    assert (series(faulty, "maintenance")[1] == during).all()
    assert not any(error(s)[~during].any() for s in ("ammonium", "nitrate", "turbidity", "oxygen"))


def test_a_year_has_seasons_and_rain_with_a_first_flush_and_short_cycles():
    spec = PLANTS["low-oxygen"]
    weather = Weather(spec, 1)
    schedule = Schedule(spec, weather, START_S)
    batches = [schedule[number] for number in range(4400)]
    warmth = [weather.temperature_c(batch.start_s, batch.rain_share) for batch in batches]
    assert 8 <= min(warmth) < 8.5 and 22.5 < max(warmth) <= 23
    cycles_h = np.diff([batch.start_s for batch in batches[::3]]) / HOUR_S
    assert (cycles_h.min(), np.median(cycles_h)) == (4, 6)
    rain = np.array([batch.rain for batch in batches])
    load = np.array([batch.volume_m3 * CONTENT[1] @ batch.influent for batch in batches])
    assert 0.03 < rain.mean() < 0.25
    assert load[1:][rain[1:] & ~rain[:-1]].mean() > 1.15 * load[~rain].mean()


def test_the_configuration_holds_no_hidden_value():
    spec = PLANTS["ammonium-ended"]
    hidden = replace(
        PLANTS["demo"].physics,
        granulation=spec.physics.granulation,
        bed_hindrance=spec.physics.bed_hindrance,
    )
    other = replace(spec, physics=hidden, instruments=PLANTS["demo"].instruments)
    plants = [VirtualPlant(s, seed=1, start_s=START_S) for s in (spec, other)]
    assert asdict(spec.physics) != asdict(hidden)
    assert plants[0].twin_toml() == plants[1].twin_toml()
    config = plants[0].twin_config(signals="six")
    assert config.plant.simulated
    assert len(config.reactors[0].signals) == 6


def test_impossible_orders_are_refused_and_change_nothing():
    one = reactor()
    with pytest.raises(RuntimeError, match="run_to_stripping first"):
        one.finish_cycle()
    one.run_to_stripping()
    with pytest.raises(InputError, match="strip_min is nan"):
        one.finish_cycle(math.nan)
    one.finish_cycle(10, 20, 8.0)
    assert (one.truth[0].strip_min, one.truth[0].selection_pressure_m_h) == pytest.approx((10, 5.4))
    assert one.truth[0].mixed_wasting_fraction == pytest.approx(0.08 * 331 / 1440, rel=0.2)
