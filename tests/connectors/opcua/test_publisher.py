import asyncio
import contextlib
import json
import socket
import subprocess
import time
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua

from connectors.errors import InputError
from connectors.opcua.certificates import make_identity, save_identity
from connectors.opcua.publisher import OpcUaPublisher
from connectors.opcua.settings import OpcUaPublishSettings, OpcUaSettings
from connectors.opcua.source import OpcUaSource
from tests.connectors.running import in_background, offer, wanted
from tests.servers import PEERS, node_environment, program, unused_port, wait_until

VALUE = "Advice.R1.stripping.Value"


@contextlib.contextmanager
def serving(**keys):
    endpoint = f"opc.tcp://127.0.0.1:{unused_port()}"
    publisher = OpcUaPublisher(OpcUaPublishSettings(endpoint=endpoint, **keys))
    publisher.update([offer(time.time())], time.time())
    with in_background(publisher.run()) as on_loop:
        wait_until(lambda: publisher.problem is None)
        yield endpoint, lambda *arguments: on_loop(publisher.update, *arguments)


@pytest.fixture(scope="module")
def advice():
    with serving(security="none") as running:
        yield running


def read(endpoint, *names, **keys):
    tags = [f"nsu=urn:nereda-twin:advice;s={name}" for name in names]
    settings = OpcUaSettings(kind="opcua", endpoint=endpoint, **keys or {"security": "none"})
    probe = asyncio.run(OpcUaSource(settings, wanted(*tags)).probe(60))
    return probe.error or [probe.samples[tag].value for tag in tags]


@pytest.mark.slow
def test_an_independent_client_can_read_but_not_write(advice, tmp_path):
    command = [program("node"), PEERS / "ua_client.js", advice[0], f"ns=2;s={VALUE}"]
    environment = node_environment() | {"XDG_CONFIG_HOME": str(tmp_path)}  # it makes a certificate
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    outcome = json.loads(done.stdout.splitlines()[-1])
    assert outcome["before"] == outcome["after"] == 12.5
    assert outcome["write"] in ("BadUserAccessDenied", "BadNotWritable")  # asyncua 2.1, and 2.2


def test_nothing_else_can_be_changed_either(advice):
    async def meddle():
        async with Client(advice[0]) as client:
            node = client.get_node(f"ns=2;s={VALUE}")
            for attempt in (
                node.set_writable,
                lambda: client.delete_nodes([node]),
                lambda: client.nodes.objects.add_variable(2, "Extra", 1.0),
            ):
                with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                    await attempt()
            expires = await client.get_node("ns=2;s=Advice.R1.stripping.Expires").read_value()
            assert expires > datetime.now(UTC)
        # The library would make an administrator of this name, whatever the password.
        with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
            await Client(advice[0].replace("//", "//admin:any@")).connect()

    asyncio.run(meddle())


def test_the_value_goes_when_it_expires_even_if_updates_stop(advice):
    endpoint, update = advice
    (beat,) = read(endpoint, "Advice.Heartbeat")
    names = (VALUE, "Advice.R1.stripping.Valid", "Advice.Heartbeat")
    update([offer(time.time(), valid_s=0.3)], time.time())
    wait_until(lambda: read(endpoint, *names) == [None, 0, beat + 1])
    update([offer(time.time())], time.time())
    wait_until(lambda: read(endpoint, *names) == [12.5, 1, beat + 2])


@pytest.mark.slow
def test_a_secure_server_admits_only_the_listed_clients(tmp_path):
    ours, known, stranger = (
        save_identity(make_identity(f"urn:test:{name}", ["127.0.0.1"], 1), tmp_path / name)
        for name in ("ours", "known", "stranger")
    )
    with serving(certificate=ours[0], private_key=ours[1], client_certificates=known[0]) as running:

        def read_as(certificate, key):
            keys = {"certificate": certificate, "private_key": key, "server_certificate": ours[0]}
            return read(running[0], VALUE, **keys)

        assert read_as(*known) == [12.5]
        assert "does not trust our certificate" in read_as(*stranger)
        assert "no usable endpoint" in read(running[0], VALUE)


def test_security_is_the_default():
    with pytest.raises(InputError, match="needs certificate"):
        OpcUaPublisher(OpcUaPublishSettings())


@pytest.mark.long
def test_a_port_in_use_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"opc.tcp://127.0.0.1:{taken.getsockname()[1]}"
        publisher = OpcUaPublisher(OpcUaPublishSettings(endpoint=endpoint, security="none"))
        assert asyncio.run(publisher.check()) is None
        with in_background(publisher.run()):
            wait_until(lambda: "cannot listen" in publisher.problem)


def test_browse_shows_a_time_as_a_time(advice, cli):
    done = cli("browse", advice[0], "--security", "none", "--match", "Issued", "--json")
    (issued,) = json.loads(done.stdout)["variables"]
    assert datetime.fromisoformat(issued["value"]).tzinfo == UTC


def test_a_missing_folder_of_clients_is_named_by_its_key(tmp_path):
    certificate, key = save_identity(make_identity("urn:test:ours", ["127.0.0.1"], 1), tmp_path)
    settings = OpcUaPublishSettings(
        endpoint=f"opc.tcp://127.0.0.1:{unused_port()}",
        certificate=certificate,
        private_key=key,
        client_certificates=tmp_path / "absent",
    )
    with pytest.raises(InputError, match=r"publish\.opcua\.client_certificates: .*absent"):
        OpcUaPublisher(settings)
