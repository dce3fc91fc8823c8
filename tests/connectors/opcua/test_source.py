import asyncio
import itertools
import json
import time

import pytest
from asyncua import Client

from connectors.opcua import source as source_module
from connectors.opcua.backfill import read_page
from connectors.opcua.nodes import Resolver
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.source import OpcUaSource
from connectors.samples import Quality, Sample
from tests.connectors.running import NOVEMBER_2017_S, QUICK, exported, wanted, watching
from tests.servers import PATIENCE_S, UaServer, unused_port, wait_until

SENSOR_FAILURE, UNCERTAIN, GOOD_WITH_INFO_BITS = 0x808C0000, 0x40000000, 0xC0
NAMES = (f"n{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def node_opcua(tmp_path_factory):
    with UaServer(tmp_path_factory.mktemp("ua"), {}, history=True) as server:
        yield server


@pytest.fixture(scope="module")
def asyncua(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ua")
    with UaServer(folder, {}, kind="asyncua", history=True, page=10, structures=True) as server:
        yield server


@pytest.fixture(params=["node_opcua", "asyncua"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """On a slow machine too, `connected` comes after the first values and the refill."""
    monkeypatch.setattr(source_module, "FIRST_VALUES_S", PATIENCE_S)
    monkeypatch.setattr(source_module, "HEAD_START_S", PATIENCE_S)


def new_node(server, value=0.0):
    server.add(name := next(NAMES), value)
    return name, server.tag(name)


def source(server, *tags, resume_from_s=None, **keys):
    keys = {"kind": "opcua", "endpoint": server.endpoint, "security": "none", **QUICK, **keys}
    return OpcUaSource(OpcUaSettings(**keys), wanted(*tags, resume_from_s=resume_from_s))


def test_samples_sent_at_full_speed_all_arrive_with_their_stamps(either, export):
    sent = exported(export)
    for name in {sample.tag for sample in sent}:
        either.add(name, "idle" if name == "phase" else 0.0)
    expected = {Sample(either.tag(s.tag), s.time_s, s.value) for s in sent}
    with watching(source(either, *{sample.tag for sample in expected})) as watch:
        either.write((sample.tag, sample.value, sample.time_s) for sample in sent)
        wait_until(lambda: expected <= set(watch.samples))
        old = [sample for sample in watch.samples if sample.time_s <= sent[-1].time_s]
        assert len(old) == len(sent)
        assert watch.status().clock_s == sent[-1].time_s
        assert not watch.status().gaps


def test_an_equal_value_with_a_new_stamp_is_a_sample(either):
    name, tag = new_node(either)
    with watching(source(either, tag)) as watch:
        either.write((name, 1.0, NOVEMBER_2017_S + second) for second in range(3))
        wait_until(lambda: watch.values(tag).count(1.0) == 3)


def test_status_counts_by_severity_and_a_bad_tag_spares_the_rest(either):
    (name, tag), (other, other_tag) = new_node(either), new_node(either)
    now_s = round(time.time())
    with watching(source(either, tag, other_tag)) as watch:
        either.write([(name, 1.0, now_s + 1, UNCERTAIN), (name, 2.0, now_s + 2)])
        watch.until_value(tag, 2.0)
        either.write([(name, 2.0, now_s + 2, SENSOR_FAILURE), (other, 7.0, now_s + 3)])
        watch.until_problem(tag, "BadSensorFailure (0x808C0000)")
        watch.until_value(other_tag, 7.0)
        wait_until(lambda: watch.of(tag)[-1].quality is Quality.BAD)
    uncertain, good, bad = watch.of(tag)[-3:]
    assert (uncertain.value, uncertain.quality) == (1.0, Quality.UNCERTAIN)
    assert bad.value is None
    assert bad.time_s > good.time_s


def test_a_good_status_need_not_be_zero(asyncua):
    name, tag = new_node(asyncua)
    with watching(source(asyncua, tag)) as watch:
        asyncua.write([(name, 3.0, time.time(), GOOD_WITH_INFO_BITS)])
        watch.until_value(tag, 3.0)
    assert watch.of(tag)[-1].quality is Quality.GOOD


def test_absurd_and_missing_stamps_get_the_present_time(asyncua):
    name, tag = new_node(asyncua)
    began_s = time.time()
    stamps = [946_684_800.0, 1.0, -11_644_473_600.0, 4e9, None]  # 2000, 1970, 1601, 2096
    with watching(source(asyncua, tag)) as watch:
        for value, stamp_s in enumerate(stamps, 1):
            asyncua.write([(name, float(value), stamp_s)])
            watch.until_value(tag, value)
            if value == 1:
                assert "set the controller's clock" in watch.status().tag_problems[tag]
        assert watch.status().counters["implausible_time"] == 3
    assert all(began_s <= s.time_s <= time.time() for s in watch.of(tag) if s.value)


def test_text_and_nan_in_a_numeric_tag_are_counted_and_dropped(node_opcua, asyncua):
    for server, junk, counter in (
        (node_opcua, "Overrange", "text_in_number"),
        (asyncua, float("nan"), "not_finite"),
    ):
        name, tag = new_node(server)
        with watching(source(server, tag)) as watch:
            server.write([(name, junk, time.time()), (name, 4.0, time.time() + 1)])
            watch.until_value(tag, 4.0)
            assert watch.status().counters[counter] == 1
        assert set(watch.values(tag)) <= {0.0, 4.0}


def test_a_steady_value_is_kept_alive_but_not_once_its_server_stalls(node_opcua):
    _, tag = new_node(node_opcua, 5.0)
    with watching(source(node_opcua, tag, keep_alive_s=0.2, timeout_s=1)) as watch:
        wait_until(lambda: watch.values(tag).count(5.0) >= 3)
        with node_opcua.stalled():
            stalled_s = time.time()
            wait_until(lambda: not watch.status().connected)
            assert watch.samples[-1].time_s <= stalled_s
        wait_until(lambda: watch.samples[-1].time_s > stalled_s)


def test_keep_alives_follow_an_old_stream_and_leave_placeholders_out(asyncua):
    (busy, busy_tag), (quiet, quiet_tag), (_, unused_tag) = (new_node(asyncua) for _ in range(3))
    with watching(source(asyncua, busy_tag, quiet_tag, unused_tag, keep_alive_s=0.2)) as watch:
        asyncua.write([(quiet, 5.0, NOVEMBER_2017_S), (busy, 1.0, NOVEMBER_2017_S + 60)])
        wait_until(lambda: Sample(quiet_tag, NOVEMBER_2017_S + 60, 5.0) in watch.samples)
        before = len(watch.samples)
        asyncua.write([(busy, 2.0, NOVEMBER_2017_S + 61)])
        wait_until(lambda: Sample(quiet_tag, NOVEMBER_2017_S + 61, 5.0) in watch.samples)
    assert {sample.time_s for sample in watch.samples[before:]} == {NOVEMBER_2017_S + 61}


def test_a_missing_node_is_shown_and_taken_up_when_it_appears(either):
    name = next(NAMES)
    tag = either.tag(name)
    with watching(source(either, tag, keep_alive_s=0.2)) as watch:
        watch.until_problem(tag, "BadNodeIdUnknown")
        either.add(name, 0.0)
        either.write([(name, 6.0, NOVEMBER_2017_S)])
        watch.until_value(tag, 6.0)
        assert not watch.status().tag_problems


def test_a_node_that_goes_and_returns_disturbs_no_other(either):
    name, tag = new_node(either, 1.0)
    with watching(source(either, tag, keep_alive_s=0.2, timeout_s=60)) as watch:
        watch.until_value(tag, 1.0)
        either.remove(name)
        watch.until_problem(tag, "check the tag")
        wait_until(lambda: watch.of(tag)[-1].quality is Quality.BAD)
        either.add(name, 2.0)
        watch.until_value(tag, 2.0)
        assert watch.status().counters["connects"] == 1


def test_a_subscription_that_the_server_dropped_is_rebuilt(either):
    name, tag = new_node(either)
    with watching(source(either, tag, timeout_s=1)) as watch:
        either.drop_subscriptions()
        either.write([(name, 8.0, NOVEMBER_2017_S)])
        watch.until_value(tag, 8.0)
        assert watch.status().counters["connects"] >= 2


def test_an_outage_is_refilled_from_history_in_time_order(either):
    (first, first_tag), (second, second_tag) = new_node(either), new_node(either)
    rows = [((first, second)[i % 3 == 0], float(i), NOVEMBER_2017_S + i) for i in range(200)]
    either.write(rows)
    with watching(source(either, first_tag, second_tag, resume_from_s=rows[49][2])) as watch:
        assert [sample.value for sample in watch.samples] == list(range(50, 200))
        assert not watch.status().gaps


def test_history_is_read_to_its_end_though_the_server_reuses_continuation_points(node_opcua):
    name, tag = new_node(node_opcua)
    node_opcua.write((name, float(i), NOVEMBER_2017_S + i) for i in range(51))

    async def read_in_tens():
        async with Client(node_opcua.endpoint) as client:
            node, values = Resolver().node(tag, await client.get_namespace_array()), []
            after_s = NOVEMBER_2017_S - 1
            while page := await read_page(client, node, after_s, NOVEMBER_2017_S + 99, count=10):
                values += [data.Value.Value for data in page]
                after_s = page[-1].SourceTimestamp.timestamp()
            return values

    assert asyncio.run(read_in_tens()) == list(range(51))


@pytest.mark.parametrize(
    ("resume_offset_s", "keys", "reason"),
    [(-500, {}, "reach back"), (10, {"history_samples": 20}, "history_samples")],
)
def test_an_incomplete_refill_is_reported(node_opcua, resume_offset_s, keys, reason):
    name, tag = new_node(node_opcua)
    node_opcua.write((name, float(i), NOVEMBER_2017_S + i) for i in range(100))
    resume_s = NOVEMBER_2017_S + resume_offset_s
    with watching(source(node_opcua, tag, resume_from_s=resume_s, **keys)) as watch:
        (gap,) = watch.status().gaps
    assert (gap.start_s, gap.end_s) == (resume_s, NOVEMBER_2017_S + 99)
    assert reason in gap.reason


def test_an_overflowing_queue_is_reported(node_opcua):
    name, tag = new_node(node_opcua)
    node_opcua.write([(name, 0.0, NOVEMBER_2017_S)])
    with watching(source(node_opcua, tag, queue_size=5)) as watch:
        node_opcua.write((name, float(i), NOVEMBER_2017_S + i) for i in range(1, 100))
        (gap,) = wait_until(lambda: watch.status().gaps)
    assert "overflowed" in gap.reason


@pytest.mark.slow
def test_after_a_restart_with_shifted_namespaces_no_other_node_is_read(tmp_path):
    with UaServer(tmp_path, {"nh4": 0.0}) as server:
        tags = server.tag("nh4"), "ns=2;s=nh4"
        server.write([("nh4", 1.0, NOVEMBER_2017_S)])
        with watching(source(server, *tags)) as watch:
            server.kill()
            wait_until(lambda: "connection refused" in watch.status().state)
            assert not watch.status().connected
            server.options["spacers"] = 2
            server.write([("nh4", 2.0, NOVEMBER_2017_S + 60), ("nh4", 3.0, NOVEMBER_2017_S + 120)])
            server.start()
            watch.until_connected(times=2)
            server.write([("nh4", 4.0, NOVEMBER_2017_S + 180)])
            wait_until(lambda: len(watch.samples) == 6)
            (gap,) = watch.status().gaps
        assert watch.values(tags[0]) == watch.values(tags[1]) == [1.0, 3.0, 4.0]
        assert (gap.start_s, gap.end_s) == (NOVEMBER_2017_S, NOVEMBER_2017_S + 120)
        # The trap is real: that number now leads elsewhere.
        assert asyncio.run(source(server, tags[1]).probe(60)).samples[tags[1]].value == -999


def test_probe_gives_values_and_names_what_is_wrong(node_opcua):
    _, tag = new_node(node_opcua, 1.5)
    wrong = {
        node_opcua.tag("absent"): "BadNodeIdUnknown",
        "nsu=urn:other;s=a": "no namespace 'urn:other'",
        "ns=77;i=1": "number 77",
        "nsu=urn:plant;i=NH4": "try s=",
        "plant/nh4": "not a node id",
    }
    probe = asyncio.run(source(node_opcua, tag, *wrong).probe(60))
    assert {tag: sample.value for tag, sample in probe.samples.items()} == {tag: 1.5}
    assert all(words in probe.tag_problems[tag] for tag, words in wrong.items())


def test_probe_of_nothing_says_so(node_opcua):
    nowhere = source(node_opcua, "i=1", endpoint=f"opc.tcp://127.0.0.1:{unused_port()}")
    assert "connection refused" in asyncio.run(nowhere.probe(60)).error


def test_elements_and_members_are_read_and_browsed(asyncua, cli):
    asyncua.add("AI", [12.5, 3.25, 1.75])
    asyncua.add("AO[0]", 9.0)  # a node of its own, whose id only looks like an element
    values = {"AI[0]": 12.5, "AI#1": 3.25, "AO[0]": 9, "Tank#NO3.PV": 3.25, "Tank#Levels[1]": 7}
    wrong = {"AI": "add one to the tag", "AI[3]": "a list of 3", "Tank#NO3.pv": "of Fault, PV"}
    with watching(source(asyncua, *map(asyncua.tag, [*values, *wrong]))) as watch:
        for name, value in values.items():
            watch.until_value(asyncua.tag(name), value)
        for name, words in wrong.items():
            watch.until_problem(asyncua.tag(name), words)
        asyncua.write([("AI", [12.0, 3.25, 1.75], time.time())])
        watch.until_value(asyncua.tag("AI[0]"), 12.0)
    done = cli("browse", asyncua.endpoint, "--security", "none", "--json")
    shown = {row["tag"]: row["value"] for row in json.loads(done.stdout)["variables"]}
    assert [shown[asyncua.tag(name)] for name in ("AI[2]", "Tank#NO3.PV")] == ["1.75", "3.25"]


@pytest.mark.parametrize("answers", [True, False])
def test_a_slow_history_holds_up_no_live_data(asyncua, answers, monkeypatch):
    monkeypatch.setattr(source_module, "HEAD_START_S", 0.1)
    (name, tag), now_s = new_node(asyncua), round(time.time())
    asyncua.write((name, float(n), now_s - 50 + n) for n in range(5))
    asyncua.set(hold_history=True)
    monkeypatch.setattr(source_module, "HISTORY_PATIENCE", 10 if answers else 1)
    keys = {"resume_from_s": now_s - 50, "timeout_s": 10}
    try:
        with watching(source(asyncua, tag, **keys)) as watch:
            asyncua.write([(name, 9.0, now_s)])
            watch.until_value(tag, 9.0)
            assert watch.status().reached_s == now_s - 50  # a restart would ask again
            asyncua.set(hold_history=not answers)
            wait_until(lambda: watch.status().reached_s == now_s)
            asyncua.write([(name, 10.0, now_s + 1)])
            watch.until_value(tag, 10.0)
            status = watch.status()
    finally:
        asyncua.set(hold_history=False)
    assert watch.values(tag) == [4, 9, *[1, 2, 3] * answers, 10]
    assert (status.counters["connects"], len(status.gaps)) == (1, 0 if answers else 1)


@pytest.mark.slow
def test_of_a_redundant_pair_the_healthier_is_read_and_a_standby_never(asyncua, tmp_path):
    name, tag = new_node(asyncua, 1.0)
    with UaServer(tmp_path, {name: 2.0}, kind="asyncua") as partner:
        partner.set(level=100)
        pair = source(partner, tag, endpoint=[partner.endpoint, asyncua.endpoint], keep_alive_s=0.2)
        try:
            with watching(pair) as watch:
                watch.until_value(tag, 1.0)
                assert 2.0 not in watch.values(tag)
                asyncua.set(level=50)
                watch.until_value(tag, 2.0)
                assert "ServiceLevel 100" in watch.status().warning
                asyncua.set(level=1)
                partner.set(level=1)
                wait_until(lambda: "standby" in watch.status().state)
                assert not watch.status().connected
                asyncua.set(level=255)
                wait_until(lambda: watch.values(tag)[-1] == 1.0)
        finally:
            asyncua.set(level=255)


def test_a_refill_keeps_steady_values_alive_as_the_live_connection_would_have(asyncua):
    (busy, busy_tag), (steady, steady_tag), (step, step_tag) = (new_node(asyncua) for _ in range(3))
    lost_s = round(time.time()) - 3000
    rows = [(busy, float(minute), lost_s + 60 * minute) for minute in range(41)]
    asyncua.write(
        [(steady, 5.0, lost_s - 9), (step, 1.0, lost_s - 9), (step, 2.0, lost_s + 1230), *rows]
    )
    with watching(source(asyncua, busy_tag, steady_tag, step_tag, resume_from_s=lost_s)) as watch:
        watch.until_value(busy_tag, 40.0)
    for tag, value_at in ((steady_tag, lambda _: 5), (step_tag, lambda at_s: 1 + (at_s >= 1230))):
        kept = {s.time_s - lost_s: s.value for s in watch.of(tag) if 0 < s.time_s - lost_s <= 2400}
        assert len(kept) >= 20
        assert all(value == value_at(at_s) for at_s, value in kept.items())
