"""Each reactor keeps its own time, and late samples are used."""

import pytest

from connectors.clock import HOST_CLOCK
from connectors.inbox import Inbox, Reading
from connectors.live import Wanted
from connectors.mqtt.link import Message
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug import EdgeNode
from connectors.samples import Sample
from connectors.source_settings import CommonSourceSettings
from tests.connectors.mqtt.test_sparkplug import convert, metric
from tests.servers import HOST
from tests.twin.service.bench import START_S, TROUBLES, Bench, disturbed_run, unadvised
from tests.twin.service.rig import SIMULATOR, small_config
from tests.twin.web.health import health
from twin.config import Config
from twin.service.ordering import Supply
from twin.service.published_advice import offers_of
from twin.service.routing import route
from twin.service.warmup import made_up_samples
from twin.store import Store
from twin.store.alarms.causes import causes_of

DAY_S = 86_400
INFLUX = {"url": "http://127.0.0.1:1", "bucket": "twin"}  # never contacted: nothing here sends


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "twin.sqlite") as opened:
        yield opened


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    return disturbed_run(tmp_path_factory.mktemp("calm") / "twin.sqlite", 0, ())


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The cycles of the first 790 made-up minutes."""
    with Store(tmp_path_factory.mktemp("plain") / "twin.sqlite") as store:
        Bench(store, small_config()).send(0, 790)
        return store.cycles.between()


def minutes(first, last, only=""):
    return [s for s in made_up_samples("R1/", START_S, range(first, last)) if only in s.tag]


def live(bench, seconds, ahead_s, step=lambda second: "feed"):
    """A sample each second, with each reactor's stamps so far ahead."""
    for second in range(seconds):
        for name, offset_s in ahead_s.items():
            values = {"phase": step(second), "ammonium": 10 + bench.wall_s % 1000 / 100}
            at_s = bench.wall_s + offset_s - 0.1
            bench.journal(
                [Sample(f"{name}/{s}", at_s, v) for s, v in values.items()], f"plc {name}"
            )
        bench.wall_s += 1
        if second % 5 == 4:
            bench.processor.step(bench.wall_s)


def inbox_of(bench, monkeypatch):
    """For R1's tags, on the bench's clock."""
    monkeypatch.setattr(HOST_CLOCK, "now_s", lambda: bench.wall_s)
    tags = frozenset(mapped.tag for mapped in bench.config.reactor("R1").tags)
    return Inbox("plc", "test", CommonSourceSettings(), Wanted(tags=tags, words=tags))


def hand_over(inbox, bench):
    bench.journal(inbox.pending)
    inbox.pending = []


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.long) for s in range(100, 130))]
)
def test_a_disturbed_source_changes_no_record_of_its_reactor_or_of_the_sister(seed, calm, tmp_path):
    outcome = disturbed_run(tmp_path / "twin.sqlite", seed, TROUBLES)
    assert [cycle.values["n2_deficit_basis"] for cycle in calm.cycles["R2"]] == ["observed"] * 2
    assert outcome.advice["R1"] == calm.advice["R1"]
    assert outcome.cycles["R1"] == calm.cycles["R1"]
    assert unadvised(outcome.cycles["R2"]) == unadvised(calm.cycles["R2"])
    assert (outcome.troubles, outcome.counts["too_late"]) == ({("R2", "clock")}, 0)
    assert outcome.counts["reworked"] > 0


def feed(bench, inbox, samples, late_s):
    """Minute by minute through the inbox, each so late. Gives what was said of the clock."""
    said = set()
    for time_s in sorted({sample.time_s for sample in samples}):
        bench.wall_s = time_s + late_s
        for sample in (s for s in samples if s.time_s == time_s):
            inbox.change(Reading(sample.tag, sample.value, time_s))
        hand_over(inbox, bench)
        said |= set(inbox.status().wrong_clocks.values())
    bench.wait(3)
    return said


@pytest.mark.parametrize(
    ("late_s", "words"), [(65, "1.1 min behind"), (3600, "60 min behind"), (-90, "1.5 min ahead")]
)
def test_stamps_that_are_steadily_off_are_kept_and_the_offset_is_named(
    store, undisturbed, monkeypatch, late_s, words
):
    bench = Bench(store, small_config(), START_S)
    inbox = inbox_of(bench, monkeypatch)
    assert feed(bench, inbox, minutes(0, 170), 0) == set()
    (said,) = feed(bench, inbox, minutes(170, 220), late_s)  # stripping and settling start
    assert words in said
    feed(bench, inbox, minutes(220, 790), max(late_s - 60, 0))
    assert store.cycles.between() == undisturbed
    inbox.change(Reading("R1/oxygen", 1.0, bench.wall_s))
    assert inbox.status().wrong_clocks == {}


def test_a_fast_clock_that_is_set_right_takes_its_reactor_back_and_spares_the_sister(store):
    bench = Bench(store, small_config(("R1", "R2")))
    live(bench, 30, {"R1": 0, "R2": 0})
    live(bench, 30, {"R1": 0, "R2": 600})
    assert bench.processor.view.plant_time_s == bench.wall_s
    changed_s = bench.wall_s
    live(bench, 30, {"R1": 0, "R2": 0}, lambda _: "react")
    for shown in store.snapshots().values():
        assert shown["phase"] == "react"
        assert shown["phase_since_s"] == pytest.approx(changed_s, abs=1)
    assert [trouble["reactor"] for trouble in bench.processor.view.troubles] == ["R2"]


@pytest.mark.parametrize(
    ("tables", "is_revived"),
    [
        ({}, False),
        ({"plant": {"name": "Test", "simulated": True}}, False),
        ({"sources": [SIMULATOR | {"simulated": False, "timestamps": "source"}]}, False),
        ({"sources": [SIMULATOR, SIMULATOR | {"simulated": False, "name": "real"}]}, False),
        ({"sources": [SIMULATOR]}, True),
        ({"service": {"speed": 2}}, True),
    ],
)
def test_a_flush_revives_no_advice_unless_the_time_is_a_simulators(store, tables, is_revived):
    bench = Bench(store, small_config(**tables), START_S + 60 * 160)
    bench.send(0, 160)
    bench.wait(6.5 * 3600)
    bench.send(160, 185)  # stripping started six hours ago
    bench.wait(40)
    view = bench.processor.view
    offer = offers_of(bench.config, view.snapshots, (), view.plant_time_s)[0]
    shown = offer.at(view.plant_time_s)
    assert (offer.path, offer.value > 0) == (("R1", "stripping"), True)
    assert (shown.value is not None, shown.status != "expired") == (is_revived, is_revived)
    assert (view.snapshots["R1"]["signals"]["nitrate"]["state"] == "ok") == is_revived


def test_a_fast_simulators_clock_waits_while_the_twin_is_stopped(store):
    bench = Bench(store, small_config(service={"speed": 60}))
    bench.send(0, 200)
    bench.processor.commit(bench.wall_s)
    stopped_s = bench.processor.view.plant_time_s
    bench.wall_s += 600
    bench.crash()
    bench.wait(2, Supply.NONE)
    view = bench.processor.view
    assert view.plant_time_s <= stopped_s
    assert "stale" not in {signal["state"] for signal in view.snapshots["R1"]["signals"].values()}
    bench.send(200, 201)
    assert bench.processor.view.plant_time_s == START_S + 60 * (200 + 5)  # it runs again


def test_a_speed_declares_every_source_to_be_simulated():
    config = small_config(sources=[SIMULATOR | {"simulated": False}], service={"speed": 60})
    assert [r.settings.simulated for r in route(config, "plant.toml")[0]] == [True]


@pytest.mark.parametrize("step_is_repeated", [True, False])
def test_values_under_a_stamp_that_never_moved_reach_the_models(
    store, monkeypatch, step_is_repeated
):
    bench = Bench(store, small_config())
    inbox, began_s = inbox_of(bench, monkeypatch), bench.wall_s
    for second in range(0, 120, 5):
        inbox.change(Reading("R1/ammonium", 10 + second / 100, began_s))
        if step_is_repeated or second in (0, 60):
            inbox.change(Reading("R1/phase", "feed" if second < 60 else "react", began_s))
        hand_over(inbox, bench)
        bench.wait(5)
    shown = store.snapshot("R1")
    assert (shown["phase"], shown["phase_since_s"]) == ("react", began_s + 60)
    assert shown["counts"]["accepted"] == 24 + (24 if step_is_repeated else 2)
    assert "the time of arrival is used" in inbox.status().tag_problems["R1/ammonium"]


def test_a_simulator_that_runs_into_the_future_keeps_its_stamps(store, undisturbed):
    bench = Bench(store, small_config(sources=[SIMULATOR]), START_S)
    for minute in range(790):
        bench.journal(minutes(minute, minute + 1))
        bench.wall_s += 1
    bench.wait(10)
    assert (store.cycles.between(), bench.processor.view.troubles) == (undisturbed, [])


@pytest.mark.parametrize("wrong_from_the_start", [False, True])
def test_a_reactor_that_this_machines_clock_led_a_day_ahead_comes_back(store, wrong_from_the_start):
    bench = Bench(store, small_config())
    began_s = bench.wall_s
    live(bench, 0 if wrong_from_the_start else 30, {"R1": 0})
    bench.wall_s += 2 * DAY_S if wrong_from_the_start else DAY_S
    live(bench, 30, {"R1": 0})
    assert bench.processor.view.watermark_s > began_s + DAY_S
    bench.wall_s = began_s + 210
    live(bench, 30, {"R1": 0}, lambda _: "react")
    shown = store.snapshot("R1")
    assert (shown["phase"], shown["signals"]["ammonium"]["state"]) == ("react", "ok")
    assert shown["time_s"] == pytest.approx(bench.wall_s, abs=10)
    assert shown["cycle_start_s"] == pytest.approx(began_s + 210 * wrong_from_the_start, abs=1)
    assert "set back" in bench.processor.view.troubles[0]["cause"]


def test_a_flush_behind_live_data_mends_the_cycles_and_leaves_issued_advice(store, undisturbed):
    bench = Bench(store, small_config(influxdb=INFLUX))
    bench.send(0, 310)
    bench.send(410, 415)  # after 100 minutes of nothing, the cycle is taken to be lost
    split = store.cycles.between()
    bench.send(415, 500)
    assert [cycle.values["complete"] for cycle in store.cycles.between()] == [True, False, False]
    issued = bench.advice("R1")
    bench.journal(minutes(310, 410))
    bench.wait(1)
    bench.crash()
    bench.wait(40)
    bench.send(500, 790)
    assert store.cycles.between() == undisturbed != split
    assert all(store.advice.get("R1", a.subject, a.issued_s) == a for a in issued)
    assert not [
        a
        for a in bench.advice("R1")
        if START_S + 60 * 330 < a.issued_s < START_S + 60 * 410 and a not in issued
    ]
    lines = store.outbox.oldest(10**6)[1]
    assert any(line.startswith("cycle,") and "no cycle of its own" in line for line in lines)
    assert any(
        line.startswith("signal,")
        and "nitrate=" in line
        and line.endswith(f" {(START_S + 60 * 350) * 1e9:.0f}")
        for line in lines
    )


def test_a_source_that_refills_while_another_stayed_live_loses_nothing(store, undisturbed):
    bench, nitrate = Bench(store, small_config()), minutes(385, 425, "nitrate")
    bench.send(0, 385)
    bench.journal([sample for sample in minutes(385, 425) if sample not in nitrate])
    bench.wait(600, Supply.PARTIAL)
    fallback = store.advice.latest("R1", "stripping")
    bench.journal(nitrate, "analyser")
    bench.wait(10)
    assert (fallback.status, fallback.final) == ("fallback", True)
    assert store.advice.latest("R1", "stripping") == fallback  # the plant has acted on it
    assert store.snapshot("R1")["stripping"]["issued_s"] == fallback.issued_s
    bench.send(425, 790)
    assert store.cycles.between()[1].values["strip_status"] == "fallback"
    assert unadvised(store.cycles.between()) == unadvised(undisturbed)


@pytest.mark.slow
def test_two_hours_that_are_forwarded_beside_a_live_sister_are_used(store, tmp_path):
    bench = Bench(store, small_config(("R1", "R2")))
    bench.send(0, 310)
    for first in range(310, 430, 20):
        bench.journal(minutes(first, first + 20))
        bench.wait(5)
    bench.journal(made_up_samples("R2/", START_S, range(310, 430)))
    bench.wait(40)
    bench.send(430, 790)
    with Store(tmp_path / "plain.sqlite") as plain:  # each reactor draws its own ensemble
        Bench(plain, bench.config).send(0, 790)
        assert store.cycles.between() == plain.cycles.between()
    assert [cycle.values["complete"] for cycle in store.cycles.between("R2")] == [True] * 3
    assert (bench.processor.view.counts["too_late"], bench.processor.view.troubles) == (0, [])


def test_what_a_sparkplug_node_stored_while_it_was_dead_is_used(store, undisturbed, monkeypatch):
    bench = Bench(store, small_config(), START_S)
    inbox = inbox_of(bench, monkeypatch)
    tags = {tag: (None, tag) for tag in inbox.wanted.tags}
    node = EdgeNode("plant", "plc", tags, inbox, MqttSettings(kind="mqtt", host=HOST))

    def metrics(first, last, **more):
        return [
            metric(s.value, kind, name=s.tag, timestamp=s.time_s * 1000, **more)
            for s in minutes(first, last)
            for kind in ["String" if isinstance(s.value, str) else "Double"]
        ]

    sent = [  # the minute of arrival, the kind, the sequence number and the metrics
        (0, "NBIRTH", 0, metrics(0, 1)),
        (384, "NDATA", 1, metrics(1, 385)),
        (384.5, "NDEATH", None, []),
        (425, "NBIRTH", 0, metrics(425, 426)),
        (426, "NDATA", 1, metrics(426, 427)),
        (426.5, "NDATA", 2, metrics(385, 425, isHistorical=True)),
        (789, "NDATA", 3, metrics(427, 790)),
    ]
    payloads = convert([{"seq": seq, "metrics": listed} for _, _, seq, listed in sent])
    for (minute, kind, *_), payload in zip(sent, payloads, strict=True):
        bench.wall_s = START_S + 60 * minute
        node.accept(Message(f"spBv1.0/plant/{kind}/plc", bytes.fromhex(payload), bench.wall_s))
        hand_over(inbox, bench)
        bench.wait(10)
    bench.wait(40)
    assert unadvised(store.cycles.between()) == unadvised(undisturbed)


def test_a_gateway_that_is_silent_for_a_day_and_then_flushes_loses_nothing(store, undisturbed):
    bench = Bench(store, small_config())
    bench.send(0, 310)
    bench.wait(DAY_S)
    assert store.snapshot("R1")["cycle_start_s"] is None
    for first in range(310, 790, 120):
        bench.send(first, first + 120)
        bench.wait(40)
    assert store.cycles.between() == undisturbed


def test_what_comes_more_than_a_day_late_is_shown_with_reactor_source_and_cause(store):
    bench = Bench(store, small_config())
    for hour in range(0, 40, 4):
        bench.journal([Sample("R1/oxygen", START_S + 3600 * hour + n, hour + n) for n in (0, 1)])
        bench.wait(5)
    bench.journal([Sample("R1/oxygen", START_S + 3600 * hour + 9, 1.5) for hour in (1, 13)], "gate")
    bench.wait(40)
    view = bench.processor.view
    assert (view.counts["too_late"], view.counts["reworked"]) == (1, 1)
    (cause,) = causes_of({}, health(data_troubles=view.troubles)).values()
    assert cause.message == (
        "Samples of R1 from gate are discarded. The tag R1/oxygen arrives more than a day late."
    )
    assert [(gap["source"], gap["start_s"]) for gap in store.journal.gaps()] == [
        ("gate", START_S + 3609)
    ]
    assert len(store.recent.savepoint_times("R1")) <= 16


def test_late_samples_do_not_bring_back_what_a_reset_forgot(store):
    bench = Bench(store, small_config())
    bench.send(0, 400)
    bench.send(405, 450)
    store.requests.add("reset-learning", "R1")
    bench.wait(1)
    bench.journal(minutes(400, 405))
    bench.wait(40)
    assert bench.processor.view.counts["reworked"] == 5 * 4
    assert {value["cycles"] for value in store.snapshot("R1")["learned"]} == {0}


def test_a_renamed_reactor_keeps_its_history_and_can_still_use_late_samples(store, undisturbed):
    bench = Bench(store, small_config())
    bench.send(0, 400)
    bench.send(405, 450)
    tables = bench.config.model_dump(exclude_unset=True)
    tables["reactors"][0].update(name="North", former_name="R1")
    assert [store.rename_reactor("R1", "North") for _ in range(2)] == [True, False]
    bench = Bench(store, Config.model_validate(tables), bench.wall_s)
    bench.journal(minutes(400, 405) + minutes(450, 790))
    bench.wait(40)
    cycles = store.cycles.between()
    assert [(c.values["reactor"], c.values["aerated_min"]) for c in cycles] == [
        ("North", cycle.values["aerated_min"]) for cycle in undisturbed
    ]
    assert {advice.reactor for advice in bench.advice("North")} == {"North"}


def test_an_instant_that_is_split_over_two_pieces_loses_no_sample(store, undisturbed):
    bench, samples = Bench(store, small_config()), minutes(0, 790)
    strips = samples.index(Sample("R1/phase", START_S + 60 * 420, "strip"))
    for piece in (samples[: strips + 1], samples[strips + 1 :]):
        bench.journal(piece)
        bench.wait(5)
    assert unadvised(store.cycles.between()) == unadvised(undisturbed)
    assert bench.processor.view.counts["shifted"] == 3
