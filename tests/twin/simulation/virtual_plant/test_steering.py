import asyncio
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from connectors.samples import SampleBlock
from tests.servers import Mosquitto
from twin.simulation.demo.diary import FOLLOWED, Diary
from twin.simulation.virtual_plant import PLANTS, VirtualPlant
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.live import following, leap
from twin.simulation.virtual_plant.playback import Playback, Setting
from twin.simulation.virtual_plant.steering import Heard, Steering, orders_from
from twin.store import Store

START_S = 1_751_245_200.0
SPEC = replace(PLANTS["demo"], reactors=("R1",))


def plant():
    return VirtualPlant(SPEC, seed=5, start_s=START_S)


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def test_the_plant_follows_a_plan_from_mqtt_and_not_into_the_next_cycle(tmp_path):
    made = plant()
    playback, reactor = Playback(made, START_S), made.reactors["R1"]
    plan = {"value": 7, "strip_min": 7, "settle_min": 30, "wait_min": 2, "feed_min": 45}
    plan |= {"aeration_end": iso(START_S + 200 * 60), "anoxic_min": 121}
    plan |= {"issued": iso(START_S + 60), "expires": iso(START_S + 86_400)}

    async def run():
        async with following(broker.port, 0, planned=True) as advise:
            while len(reactor.truth) < 2:
                await leap(playback, [], advise, START_S + 86_400)

    with Mosquitto(tmp_path) as broker:
        broker.publish([("nereda-twin/advice/R1/plan", plan)], retain=True)
        asyncio.run(run())
    first, second = reactor.truth
    assert (first.strip_min, first.end_s) == (7, START_S + 360 * 60)
    assert first.anoxic_min == pytest.approx(360 - 200 - 7 - 32)
    assert (second.strip_min, second.feed_min) == (29, 45)


def test_a_late_twin_is_waited_for_once_and_an_expired_plan_is_not_followed(monkeypatch):
    reactor, asked = plant().reactors["R1"], []
    clock = SimpleNamespace(monotonic=lambda: 0.15 * len(asked))
    monkeypatch.setattr("twin.simulation.virtual_plant.steering.time", clock)

    async def latest(_):
        asked.append(reactor.time_s)
        return Heard(
            Orders(strip_min=7, aeration_end_s=START_S + 9000), START_S + 6000, START_S + 7500
        )

    steering, given = Steering(latest, 0.2), {}
    for second in (6000, 6600, 7200, 7400, 7600):
        reactor.run_to(START_S + second)
        given[second] = asyncio.run(steering.orders(reactor)).strip_min
    assert list(given.values()) == [7, 7, 7, 7, None]
    assert [asked.count(START_S + second) > 1 for second in given] == [0, 0, 1, 0, 0]


def test_the_demos_diary_makes_the_same_plant_again(tmp_path):
    def told(reactor):
        late = reactor.time_s > START_S + 9000
        orders = Orders(aeration_end_s=START_S + 11_000 + 900 * late, strip_min=12, wait_min=3)
        return diary.noted(reactor, Setting() if reactor.truth else Setting(orders))

    def samples(setting_of):
        playback = Playback(plant(), diary.steered_from_s)
        return set(SampleBlock.join([playback.skip(START_S + 30_000, setting_of)]))

    with Store(tmp_path / "twin.sqlite") as store:
        diary = Diary(store, START_S + 7000)
        first = samples(told)
        assert len(store.document(FOLLOWED)) == 2
        diary = Diary(store, START_S + 30_000)
        assert samples(diary.as_before) == first
        assert samples(lambda _: Setting()) != first


def test_final_advice_is_followed_without_waiting_however_early_it_came():
    reactor, asked = plant().reactors["R1"], []

    async def latest(_):
        asked.append(reactor.time_s)
        return Heard(Orders(strip_min=7), START_S + 9000, START_S + 86_400, final=True)

    reactor.run_to_stripping()
    assert asyncio.run(Steering(latest, 5).orders(reactor)).strip_min == 7
    assert len(asked) == 1


def test_setpoints_make_the_times_mere_expectations_and_are_kept_within_bounds():
    advised = {"strip_min": 500, "settle_min": 25, "wait_min": 2, "feed_min": 45}
    advised |= {"aeration_end_s": START_S, "anoxic_min": 9, "next_feed_s": None}
    advised |= {"ammonium_setpoint_mg_l": 50, "nitrate_setpoint_mg_l": None}
    assert orders_from(advised, SPEC) == Orders(
        ammonium_mg_l=8, strip_min=90, settle_min=25, wait_min=2, feed_min=45
    )
    assert orders_from(advised | {"keep_setpoints": True}, SPEC) == Orders(
        strip_min=90, settle_min=25, wait_min=2, feed_min=45
    )
