"""An invented reactor with straight-line rates, so that every ending can be worked out by hand."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from soft_sensors.air_history import AirHistory
from soft_sensors.nutrients.forecast import NutrientForecast, interval
from soft_sensors.nutrients.learning import LearnedRates
from soft_sensors.nutrients.members import standard_draws
from soft_sensors.nutrients.quantities import PRIORS, STATES, Row
from soft_sensors.nutrients.readings import Reaction, Readings
from twin.packing import pack, unpack

AIR_FROM_MIN, LAG_MIN, HOLD_MIN = 60, 15, 10
# mg/L/h of ammonium, nitrate and phosphate, and the DO: with air, without, and while stripping.
RATES = np.array([[-2.4, 1.8, -2.0], [0.0, -3.0, 0.0], [-6.0, 4.5, -2.0]])
OXYGEN_MG_L = np.array([1.0, 0.1, 4.0])
MIXED_MG_L = np.array([12.0, 6.0, 10.0])


def water(spells_min, rates=RATES):
    return MIXED_MG_L + np.asarray(spells_min) @ rates / 60


def reaction(air_min, still_min=0, strip_min=0, *, after_min=0, rates=RATES):
    """The probes stand still without air, and the analyser is late and holds its values."""
    lengths = np.array([air_min, still_min, strip_min])
    starts = AIR_FROM_MIN + np.cumsum(lengths) - lengths
    minutes = np.arange(AIR_FROM_MIN + lengths.sum() + after_min + 1)
    surface = water(np.clip(minutes[:, None] - starts, 0, lengths), rates)
    surface[minutes < AIR_FROM_MIN] = 1.0, 10.0, 0.5
    surface[(minutes > starts[1]) & (minutes <= starts[2])] = surface[starts[1]]
    sampled = np.maximum(minutes - minutes % HOLD_MIN - LAG_MIN, 0)
    time_s, lag_s = 60.0 * minutes, 60 * (LAG_MIN + HOLD_MIN / 2)
    spans = [(60.0 * starts[k], 60.0 * (starts[k] + lengths[k])) for k in (0, 2) if lengths[k]]
    oxygen = OXYGEN_MG_L[np.searchsorted(starts, minutes) - 1] + 0.01 * np.sin(minutes)
    return Reaction(
        time_s=time_s[-1],
        air=AirHistory.of(time_s, np.full(time_s.size, np.nan), spans[:1], spans[1:]),
        ammonium=Readings.of(time_s, surface[sampled, 0], lag_s),
        nitrate=Readings.of(time_s, surface[:, 1]),
        phosphate=Readings.of(time_s, surface[sampled, 2], lag_s),
        oxygen=Readings.of(time_s, oxygen),
        temperature_c=15.0,
        exchange_ratio=0.3,
        fed=True,
    )


def taught(rates=RATES, cycles=12):
    learned, random = LearnedRates(), np.random.default_rng(1)
    for _ in range(cycles):
        spells = random.integers([60, 20, 20], [130, 70, 40])
        learned = learned.after(reaction(*spells, after_min=12, rates=rates))
    return learned


def members(nutrients):
    return np.array(astuple(nutrients)).reshape(3, -1)


@pytest.fixture(scope="module")
def learned():
    return taught()


def test_a_held_signal_gives_each_sample_once_at_the_time_of_its_water():
    minutes = np.arange(60)
    readings = Readings.of(60.0 * minutes, 9.0 - minutes // 10, lag_s=60 * 20)
    assert readings.mg_l.tolist() == [9, 8, 7, 6, 5, 4]
    assert (readings.time_s / 60).tolist() == [-15, -5, 5, 15, 25, 35]


def test_the_present_water_is_found_behind_a_late_analyser():
    running = reaction(99)
    now = members(NutrientForecast.of(running, LearnedRates()).now).mean(axis=1)
    assert running.ammonium.mg_l[-1] - water([99, 0, 0])[0] > 0.9
    assert now == pytest.approx(water([99, 0, 0]), abs=0.3)


@pytest.mark.parametrize("speed", [0.5, 1.4])
def test_without_history_the_running_cycle_gives_the_rate(speed):
    forecast = NutrientForecast.of(reaction(90, rates=speed * RATES), LearnedRates())
    ammonium_mg_l = forecast.ahead([40], [0], [0]).stripped.ammonium_mg_l.mean()
    # The two speeds end 4.7 mg/L apart.
    assert ammonium_mg_l == pytest.approx(water([130, 0, 0], speed * RATES)[0], abs=0.4)


def test_what_the_running_cycle_cannot_show_is_learned_from_earlier_ones(learned):
    def errors(knowledge):
        found = NutrientForecast.of(reaction(60), knowledge).ahead([20], [60], [30]).stripped
        return np.abs(members(found).mean(axis=1) - water([80, 60, 30]))

    assert errors(learned).max() < 0.4
    assert errors(LearnedRates()).max() > 1.0


def test_the_probes_will_read_older_water_than_there_is(learned):
    forecast = NutrientForecast.of(reaction(100, 40), learned)
    median, low, high = interval(forecast.readings(0, 0, 30).ammonium_mg_l)
    shown_mg_l = water([100, 40, 30 - LAG_MIN - HOLD_MIN / 2])[0]
    assert low < shown_mg_l < high
    assert median == pytest.approx(shown_mg_l, abs=0.3)  # the water itself is 2 mg/L lower


def test_each_member_answers_smoothly_and_alone_as_among_other_cases(learned):
    forecast, air_min = NutrientForecast.of(reaction(60), learned), np.arange(0.0, 90)
    stages = forecast.ahead(air_min, 90 - air_min, np.full(90, 10.0))
    change_mg_l = np.diff(stages.stripped.ammonium_mg_l, axis=0)
    assert (change_mg_l < 0).all() and np.abs(np.diff(change_mg_l, axis=0)).max() < 0.01
    assert (np.diff(stages.air_denitrified_mg_l, axis=0) > 0).all()
    alone = forecast.ahead([17], [73], [10]).stripped.nitrate_mg_l[0]
    assert alone == pytest.approx(stages.stripped.nitrate_mg_l[17])
    nothing = members(forecast.ahead([0], [0], [0]).stripped)
    assert nothing == pytest.approx(members(forecast.now))


def test_phosphate_returns_without_air_only_once_nitrate_is_gone():
    forecast = NutrientForecast.of(reaction(60), LearnedRates())

    def change_mg_l(nitrate_mg_l):
        rows = forecast.members.copy()
        rows[Row.NITRATE], rows[Row.PHOSPHATE] = nitrate_mg_l, 0.5
        rested = replace(forecast, members=rows).ahead([0], [90], [0]).rested
        return np.median(rested.phosphate_mg_l) - 0.5

    assert change_mg_l(15.0) < 0 < 0.3 < change_mg_l(0.0)


def test_the_steps_with_air_solve_the_documented_equations(learned):
    forecast = NutrientForecast.of(reaction(60), learned)
    z, oxygen = forecast.members[:, 3], forecast.oxygen_mg_l[3]

    def slopes(hours, state):
        ammonium, nitrate, _ = state
        nitrified = z[Row.NITRIFYING] * oxygen / (oxygen + z[Row.HALF_OXYGEN])
        nitrified *= ammonium / (ammonium + z[Row.HALF_AMMONIUM])
        gas = z[Row.DENITRIFYING] * np.exp(-z[Row.DENITRIFYING_FADE] * hours)
        gas *= nitrate / (nitrate + 0.7) / (1 + oxygen / z[Row.OXYGEN_BRAKE])
        return z[Row.AMMONIUM_RELEASE] - nitrified, z[Row.NITRATE_YIELD] * nitrified - gas, gas

    exact = solve_ivp(slopes, (0, 4.25), [z[Row.AMMONIUM], z[Row.NITRATE], 0], rtol=1e-8).y[:, -1]
    stages = forecast.ahead([255], [0], [0])
    found = stages.aired.ammonium_mg_l[0, 3], stages.air_denitrified_mg_l[0, 3]
    assert found == pytest.approx(exact[::2], abs=0.01)


def test_the_leading_draws_have_exactly_the_moments_of_independent_normals():
    leading = standard_draws()[:16]
    assert np.cov(leading, bias=True) == pytest.approx(np.eye(16), abs=1e-9)
    assert np.abs(standard_draws().mean(axis=1)).max() < 1e-9


def test_members_hardly_move_when_the_readings_hardly_do(learned):
    running = reaction(60)
    nudged = replace(running, temperature_c=running.temperature_c + 1e-6)
    one, other = (NutrientForecast.of(each, learned).members for each in (running, nudged))
    assert one == pytest.approx(other, abs=1e-3)


def test_stored_forecasts_and_rates_give_the_same_answers(learned):
    restored = LearnedRates.from_state(unpack(pack(learned.state())))
    stored = unpack(pack(NutrientForecast.of(reaction(60), restored).state()))
    forecasts = NutrientForecast.from_state(stored), NutrientForecast.of(reaction(60), learned)
    one, other = (members(each.ahead([30], [30], [9]).stripped) for each in forecasts)
    assert (one == other).all()


@pytest.mark.parametrize("spells", [([1], [1, 2], [1]), ([-1], [0], [0]), ([np.nan], [0], [0])])
def test_impossible_endings_are_refused(spells):
    with pytest.raises(ValueError, match="step"):
        NutrientForecast.of(reaction(0), LearnedRates()).ahead(*spells)


def test_senseless_readings_give_finite_forecasts_and_are_outgrown():
    random, learned = np.random.default_rng(0), LearnedRates()
    for _ in range(40):
        sound = reaction(*random.integers(1, 90, 3))
        wild = {
            name: replace(r, mg_l=random.uniform(-0.5, random.choice([0, 2, 60]), r.mg_l.size))
            for name in ("ammonium", "nitrate", "phosphate", "oxygen")
            if (r := getattr(sound, name))
        }
        learned = learned.after(spoiled := replace(sound, **wild))
        found = members(NutrientForecast.of(spoiled, learned).ahead([90], [200], [45]).stripped)
        assert np.isfinite(found).all() and found.min() >= -1e-9
    for _ in range(60):
        learned = learned.after(reaction(*random.integers([60, 20, 20], [130, 70, 40])))
    found = NutrientForecast.of(reaction(60), learned).ahead([20], [60], [30]).stripped
    assert members(found).mean(axis=1) == pytest.approx(water([80, 60, 30]), abs=1.0)


def test_brief_strippings_leave_the_doubt_about_a_long_one():
    def gain_sd(strip_min):
        learned, place = LearnedRates(), Row.STRIP_GAIN - STATES
        for _ in range(8):
            learned = learned.after(reaction(90, 40, strip_min, after_min=12))
        assert np.linalg.eigvalsh(learned.known.covariance).min() > 0
        return np.sqrt(learned.known.covariance[place, place]) / PRIORS[Row.STRIP_GAIN].reactor_sd

    assert gain_sd(5) == pytest.approx(1)
    assert gain_sd(30) < 0.9
