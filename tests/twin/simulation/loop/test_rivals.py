from dataclasses import replace

import pytest

from connectors.samples import Sample, SampleBlock
from twin.simulation.loop import rivals
from twin.simulation.loop.trial import Trial
from twin.simulation.virtual_plant.control import Orders

TRIAL = Trial(plant="post-denitrification", seed=6, start_s=1_750_000_000, days=1)


@pytest.mark.parametrize(
    ("unaerated_min", "nitrate_mg_l", "water_c", "strip_min"),
    [(10, 9, 20, 3), (11, 6, 18, 16), (40, 1, 10, 3), (40, 15, 20, 29), (40, None, 20, 25)],
)
def test_the_rule_is_the_one_in_the_manual(unaerated_min, nitrate_mg_l, water_c, strip_min):
    samples = []
    for minute in range(120):
        airflow = 0 if minute < 20 or 50 <= minute < 50 + unaerated_min else 500
        values = {"airflow": airflow, "temperature": water_c, "nitrate": nitrate_mg_l}
        if nitrate_mg_l is None:
            values["nitrate"] = 5 if minute < 60 else None
        samples += [
            Sample(tag=f"R1.{name}", time_s=60.0 * minute, value=float(value))
            for name, value in values.items()
            if value is not None
        ]
    assert rivals.rule_min(SampleBlock.of(samples), "R1", own_min=25) == pytest.approx(strip_min)


OWN = rivals.Year(0.2, 0.1, 0.1, 10.0, 8.0, 1.0, 3.0)


def test_the_search_finds_the_best_timetable_within_the_effluent_limits(monkeypatch):
    """On a made-up plant, a higher setpoint or less settling would degas less, at a cost."""
    own_mg_l = TRIAL.spec.control.ammonium_mg_l

    def year(_, levers):
        off = abs(levers.strip_min - 14) + levers.wait_min - levers.feed_min + levers.settle_min
        off += levers.pause_min - levers.ammonium_mg_l
        return OWN._replace(
            degassing=0.5 + off / 200,
            ammonium_over=0.1 + 0.04 * (levers.ammonium_mg_l / own_mg_l - 1),
            solids_mg_l=10 + 0.15 * (30 - levers.settle_min),
        )

    monkeypatch.setattr(rivals, "_sampled_year", year)
    assert rivals.best_timetable(TRIAL) == Orders(
        pause_min=0,
        ammonium_mg_l=1.35 * own_mg_l,
        reserve_min=50,
        strip_min=14,
        settle_min=25,
        wait_min=1,
        feed_min=60,
    )


def test_one_limit_cannot_hide_the_other_and_a_point_of_degassing_is_worth_4_pct_of_air():
    traded = OWN._replace(degassing=0.0, ammonium_over=0.0, phosphate_over=0.13)
    assert traded.cost(OWN) == float("inf")
    assert OWN._replace(degassing=0.19, air_nm3_m3=3.12).cost(OWN) == pytest.approx(OWN.cost(OWN))


def test_the_search_sees_all_seasons_of_the_year_before_and_none_of_the_trial(monkeypatch):
    earlier = rivals.searched(TRIAL)
    assert earlier.start_s + 86_400 * rivals.SAMPLED_DAYS * rivals.EVERY_NTH_DAY < TRIAL.start_s
    assert rivals.searched(replace(TRIAL, days=9, watch_days=3, signals="six")) == earlier
    monkeypatch.setattr(rivals, "SAMPLED_DAYS", 3)
    years = []
    for wait_min in (30, 1):
        reactor = earlier.build(every_nth_day=120).reactors["R1"]
        reactor.run_cycle()
        years.append(rivals._sampled_year(reactor, Orders(wait_min=wait_min)))
    assert years[1].degassing < years[0].degassing  # N₂ forms while the sludge waits
    warmth_c = [cycle.temperature_c for cycle in reactor.truth]
    assert max(warmth_c) - min(warmth_c) > 9
