"""What the twin occupies on a server with little room, over a link that breaks."""

import asyncio
import contextlib
import select
import socket
import threading
import time

import pytest
from asyncua import Client, ua

from connectors.opcua import backfill
from connectors.opcua import client as client_module
from connectors.opcua.certificates import make_identity, save_identity
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.source import OpcUaSource
from tests.connectors.running import NOVEMBER_2017_S, QUICK, wanted, watching
from tests.servers import HOST, UaServer, unused_port, wait_until

pytestmark = pytest.mark.slow
SMALL = {"maxSessions": 4, "maxSubscriptions": 4}


class Relay:
    """Carries connections to a server until they are cut."""

    def __init__(self, server):
        self._target, self._pairs, self._forgotten = (HOST, server.port), {}, []
        self._listener = socket.create_server((HOST, unused_port()))
        self.endpoint = f"opc.tcp://{HOST}:{self._listener.getsockname()[1]}"
        self._lock, self._running = threading.Lock(), True
        self._thread = threading.Thread(target=self._carry, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for end in (self._listener, *self._pairs, *self._forgotten):
            end.close()

    def cut(self, *, server_notices):
        with self._lock:
            for end in self._pairs:
                if server_notices or end.getsockname() == self._listener.getsockname():
                    end.close()
                else:
                    self._forgotten.append(end)
            self._pairs = {}

    def cut_newest(self):
        with self._lock:
            for end in list(self._pairs)[-2:]:
                del self._pairs[end]
                end.close()

    def _carry(self):
        while self._running:
            time.sleep(0.002)
            with self._lock:
                for end in select.select([self._listener, *self._pairs], [], [], 0)[0]:
                    if end is self._listener:
                        near, far = end.accept()[0], socket.create_connection(self._target)
                        self._pairs |= {near: far, far: near}
                    elif end in self._pairs:
                        self._pass_on(end, self._pairs[end])

    def _pass_on(self, end, other):
        with contextlib.suppress(OSError):
            if data := end.recv(65_536):
                return other.sendall(data)
        for each in (end, other):
            del self._pairs[each]
            each.close()


def source(endpoint, tag, resume_from_s=None, **keys):
    keys = {"kind": "opcua", "endpoint": endpoint, "security": "none", **QUICK, **keys}
    return OpcUaSource(OpcUaSettings(**keys), wanted(tag, resume_from_s=resume_from_s))


def subscriptions(server):
    """As the server lists them to another client, which must be able to subscribe too."""

    async def ask():
        async with Client(server.endpoint, 60) as client:
            listing = ua.ObjectIds.Server_ServerDiagnostics_SubscriptionDiagnosticsArray
            found = await client.get_node(listing).read_value()
            await client.create_subscription(1000, None)
            return found

    return asyncio.run(ask())


@contextlib.contextmanager
def after_six_cuts(server, *, server_notices, **keys):
    tag = server.tag("nh4")
    with Relay(server) as relay, watching(source(relay.endpoint, tag, **keys)) as watch:
        for number in range(1, 7):
            relay.cut(server_notices=server_notices)
            watch.until_connected(times=number + 1)
            server.write([("nh4", float(number), time.time())])
            watch.until_value(tag, number)
        yield


@pytest.fixture
def patient_server(monkeypatch):
    """Nothing times out, so only the twin can have freed it."""
    monkeypatch.setattr(client_module, "MIN_SESSION_S", 3000.0)


@pytest.mark.parametrize("server_notices", [True, False])
def test_six_cuts_leave_room_on_a_server_for_four(tmp_path, patient_server, server_notices):
    with UaServer(tmp_path, {"nh4": 0.0}, limits=SMALL) as server:
        with after_six_cuts(server, server_notices=server_notices):
            assert len(subscriptions(server)) == 1
        assert subscriptions(server) == []


def test_a_secure_session_with_a_login_is_closed_too(tmp_path, patient_server, monkeypatch):
    theirs, ours = (
        save_identity(make_identity(uri, [HOST], 1), tmp_path / name)
        for name, uri in (("server", "urn:test:server"), ("twin", "urn:test:twin"))
    )
    monkeypatch.setenv("UA_PASSWORD", "right")
    options = {"certificate": theirs[0].with_suffix(".pem"), "private_key": theirs[1]}
    keys = {"certificate": ours[0], "private_key": ours[1], "server_certificate": theirs[0]}
    keys |= {"security": "sign-and-encrypt", "username": "twin", "password_env": "UA_PASSWORD"}
    with (
        UaServer(
            tmp_path, {"nh4": 0.0}, limits=SMALL, users={"twin": "right"}, **options
        ) as server,
        after_six_cuts(server, server_notices=True, **keys),
    ):
        other = asyncio.run(source(server.endpoint, server.tag("nh4"), **keys).probe(60))
        assert other.samples[server.tag("nh4")].value == 6


@pytest.mark.parametrize("slowest_ms", [None, 1000])
def test_what_a_killed_twin_leaves_lasts_half_a_minute(tmp_path, slowest_ms):
    with (
        UaServer(tmp_path, {"nh4": 0.0}, slowest_ms=slowest_ms) as server,
        watching(source(server.endpoint, server.tag("nh4"))),
    ):
        (ours,) = subscriptions(server)
    assert ours.PublishingInterval == (slowest_ms or 100)
    assert ours.PublishingInterval * ours.MaxLifetimeCount == pytest.approx(30_000, rel=0.1)


def test_a_journal_that_hangs_for_longer_than_that_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(client_module, "MIN_SESSION_S", 0.0)
    with UaServer(tmp_path, {"nh4": 0.0}) as server:
        tag = server.tag("nh4")
        with watching(source(server.endpoint, tag, timeout_s=2)) as watch:  # a lifetime of 6 s
            watch.accepting = False
            for number in range(1, 101):
                server.write([("nh4", float(number), time.time())])
                time.sleep(0.11)
            watch.accepting = True
            wait_until(lambda: 100 in watch.values(tag))
            assert watch.status().counters["connects"] == 1
    assert [value for value in watch.values(tag) if value] == list(range(1, 101))


def test_a_history_session_that_breaks_is_asked_again(tmp_path, monkeypatch):
    read_page, cuts = backfill.read_page, []

    async def cut_once(*arguments, **keys):
        if not cuts:
            cuts.append(relay.cut_newest())
        return await read_page(*arguments, **keys)

    monkeypatch.setattr(backfill, "read_page", cut_once)
    with UaServer(tmp_path, {"nh4": 0.0}, history=True) as server, Relay(server) as relay:
        server.write(("nh4", float(n), NOVEMBER_2017_S + n) for n in range(10))
        tag = server.tag("nh4")
        with watching(source(relay.endpoint, tag, NOVEMBER_2017_S + 2)) as watch:
            server.write([("nh4", 10.0, NOVEMBER_2017_S + 10)])
            wait_until(lambda: {3, 10} <= set(watch.values(tag)) or watch.status().gaps)
            assert not watch.status().gaps
    assert set(watch.values(tag)) == set(range(3, 11))


@pytest.mark.parametrize("back_s", [3600, 3e8])
def test_an_outage_in_which_the_servers_time_went_back_is_refilled(tmp_path, back_s):
    with UaServer(tmp_path, {"nh4": 0.0}, history=True) as server:
        tag, then_s = server.tag("nh4"), round(time.time()) - back_s
        with watching(source(server.endpoint, tag)) as watch:
            server.stop()
            server.write(("nh4", float(n), then_s + n) for n in range(1, 10))
            server.start()
            watch.until_value(tag, 9)
            watch.until_value(tag, 1)
            # This history starts with those values, so nothing shows that none came before.
            server.write([("nh4", 10.0, then_s + 10)])
            (gap,) = wait_until(lambda: watch.status().gaps)
    assert set(range(1, 10)) <= set(watch.values(tag))
    assert gap.start_s < then_s < gap.end_s
