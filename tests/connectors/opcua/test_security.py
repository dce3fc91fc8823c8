import asyncio
import json
import stat
import struct
import tomllib
from types import SimpleNamespace

import pytest
from asyncua import Client

from connectors.errors import InputError
from connectors.opcua.certificates import Identity, der, make_identity, save_identity, thumbprint
from connectors.opcua.settings import OpcUaSettings
from connectors.opcua.source import OpcUaSource
from tests.connectors.running import NOVEMBER_2017_S, QUICK, wanted, watching
from tests.servers import HOST, UaServer, wait_until

pytestmark = pytest.mark.slow

TAG = "nsu=urn:plant;s=nh4"
PASSWORD = "correct horse"


def identity(folder, uri="urn:test:client", days=30):
    certificate, key = save_identity(make_identity(uri, ["127.0.0.1"], days), folder)
    return SimpleNamespace(der=certificate, pem=certificate.with_suffix(".pem"), key=key)


def secure_server(folder, theirs, **options):
    return UaServer(folder, {"nh4": 1.5}, certificate=theirs.pem, private_key=theirs.key, **options)


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    ours, user = identity(folder / "ours"), identity(folder / "user")
    return SimpleNamespace(ours=ours, user=user, theirs=identity(folder, "urn:test:server"))


@pytest.fixture(scope="module")
def server(tmp_path_factory, pki):
    logins = {"users": {"twin": PASSWORD}, "user_certificate": pki.user.der}
    with secure_server(tmp_path_factory.mktemp("ua"), pki.theirs, **logins) as server:
        yield server


@pytest.fixture
def source(server, pki, monkeypatch):
    monkeypatch.setenv("UA_PASSWORD", PASSWORD)
    monkeypatch.setenv("WRONG", "tr0ub4dor")

    def make(**keys):
        usual = {
            "kind": "opcua",
            "endpoint": server.endpoint,
            "certificate": pki.ours.der,
            "private_key": pki.ours.key,
            "server_certificate": pki.theirs.der,
            "username": "twin",
            "password_env": "UA_PASSWORD",
        }
        return OpcUaSource(OpcUaSettings(**usual | QUICK | keys), wanted(TAG))

    return make


def probe(source):
    return asyncio.run(source.probe(60))


ANONYMOUS = {"username": None, "password_env": None}


def test_signed_and_encrypted_with_either_kind_of_login(source, pki):
    by_certificate = {"user_certificate": pki.user.pem, "user_private_key": pki.user.key}
    for keys in ({}, {"security": "sign"}, ANONYMOUS | by_certificate):
        found = probe(source(**keys))
        assert found.error is None
        assert found.samples[TAG].value == 1.5


def test_refusals_say_why(source, pki):
    shown = thumbprint(Identity.load(pki.theirs.der, pki.theirs.key).certificate)
    stranger = {"user_certificate": pki.ours.der, "user_private_key": pki.ours.key}
    for keys, words in [
        ({"password_env": "WRONG"}, ["wrong user name or password"]),
        (ANONYMOUS, ["wants a user"]),
        (ANONYMOUS | stranger, ["does not accept user_certificate"]),
        ({"server_certificate": None}, ["not trusted", shown]),
        ({"server_certificate": pki.user.der}, ["not trusted", shown]),
        ({"security": "none"}, ["only: sign"]),
    ]:
        found = probe(source(**keys))
        assert not found.samples
        assert all(word in found.error for word in words), found.error
        assert "tr0ub4dor" not in found.error


def test_a_new_server_certificate_can_be_trusted_without_a_restart(source, server, pki, tmp_path):
    with watching(source(server_certificate=tmp_path), connected=False) as watch:
        wait_until(lambda: "not trusted" in watch.status().state)
        (tmp_path / "plc.der").write_bytes(pki.theirs.der.read_bytes())
        watch.until_connected()
        server.write([("nh4", 2.0, NOVEMBER_2017_S), ("nh4", 1.5, NOVEMBER_2017_S + 1)])
        watch.until_value(TAG, 2.0)


@pytest.mark.long
def test_the_connection_outlives_the_renewal_of_its_keys(source, server, monkeypatch):
    renewals, open_channel = [], Client.open_secure_channel

    async def open_briefly(client, renew=False):
        # In ms, instead of an hour. Old keys last a quarter of it beyond their renewal, and that
        # must outlast a pending Publish request: a quarter of timeout_s.
        client.secure_channel_timeout = 12_000
        await open_channel(client, renew)
        renewals.append(renew)

    monkeypatch.setattr(Client, "open_secure_channel", open_briefly)
    with watching(source(timeout_s=4)) as watch:
        wait_until(lambda: sum(renewals) >= 3)
        server.write([("nh4", 3.0, NOVEMBER_2017_S + 2), ("nh4", 1.5, NOVEMBER_2017_S + 3)])
        watch.until_value(TAG, 3.0)
        assert watch.status().counters["connects"] == 1


def test_a_server_that_distrusts_us_is_reported(source, pki, tmp_path):
    with secure_server(tmp_path, pki.theirs, trust_clients=False) as wary:
        assert "does not trust our certificate" in probe(source(endpoint=wary.endpoint)).error


@pytest.mark.long
def test_an_expired_server_certificate_is_refused(source, tmp_path):
    old = identity(tmp_path / "old", "urn:test:server", days=-1)
    with secure_server(tmp_path, old) as stale:
        found = probe(source(endpoint=stale.endpoint, server_certificate=old.der))
    assert "has expired" in found.error


def test_mistakes_in_files_and_variables_show_before_connecting(source, pki):
    for keys, words in [
        ({"certificate": None, "private_key": None}, "nereda-twin certificate"),
        ({"private_key": pki.user.key}, "not the RSA key of"),
        ({"private_key": pki.ours.der}, "not a private key"),
        ({"certificate": pki.ours.key}, "not a certificate"),
        ({"password_env": "NEREDA_TEST_UNSET"}, "NEREDA_TEST_UNSET is not set"),
    ]:
        with pytest.raises(InputError, match=words):
            source(**keys)


def test_the_commands_take_an_engineer_from_nothing_to_a_tag(cli, server, pki, tmp_path, source):
    made = cli("certificate", cwd=tmp_path)
    fetched = cli("certificate", "--server", server.endpoint, cwd=tmp_path)
    keys = [line for line in (made.stdout + fetched.stdout).splitlines() if ' = "' in line]
    config = tmp_path / "plant.toml"
    config.write_text(
        f'[[sources]]\nkind = "opcua"\nendpoint = "{server.endpoint}"\n'
        'username = "twin"\npassword_env = "UA_PASSWORD"\n' + "\n".join(keys)
    )
    listed = cli("browse", "--config", config)
    assert listed.returncode == 0, listed.stderr
    assert tomllib.loads(f"tag = {listed.stdout}") == {"tag": TAG}
    assert "Plant/nh4 = 1.5" in listed.stdout
    (saved,) = (tmp_path / "pki" / "servers").iterdir()
    assert saved.read_bytes() == der(Identity.load(pki.theirs.der, pki.theirs.key).certificate)
    assert stat.S_IMODE((tmp_path / "pki" / "private-key.pem").stat().st_mode) == 0o600
    again = cli("certificate", cwd=tmp_path)
    assert (again.returncode, "exists" in again.stderr) == (2, True)


@pytest.mark.long
def test_browse_without_security_has_to_be_asked_for(cli, tmp_path):
    nodes = {f"R{number}.NH4": 1.0 for number in range(3)} | {"R1.phase": "feed"}
    with UaServer(tmp_path, nodes, kind="asyncua") as plain:
        refused = cli("browse", plain.endpoint)
        options = ("--security", "none", "--match", "nh4", "--limit", 2, "--json")
        found = json.loads(cli("browse", plain.endpoint, *options).stdout)
    assert (refused.returncode, "--security none" in refused.stderr) == (2, True)
    assert [row["tag"] for row in found["variables"]] == [plain.tag("R0.NH4"), plain.tag("R1.NH4")]
    assert not found["complete"]


@pytest.mark.parametrize(
    ("path", "discovery", "place"),
    [("", None, "/discovery"), ("/discovery", None, "/discovery"), ("", "/find", "/find")],
)
def test_a_secure_only_server_is_found_through_its_discovery_url(
    server, source, path, discovery, place
):
    """A stand-in before node-opcua allows open channels at one URL, and secure ones elsewhere."""

    async def gate(reader, writer):
        async def message(stream):
            head = await stream.readexactly(8)
            return head + await stream.readexactly(struct.unpack("<I", head[4:])[0] - 8)

        async def pump(incoming, outgoing):
            while data := await incoming.read(65_536):
                outgoing.write(data)
            outgoing.close()

        answers, requests = await asyncio.open_connection(HOST, server.port)
        requests.write(hello := await message(reader))
        writer.write(await message(answers))
        opening = await message(reader)
        if (b"#None" in opening) == hello.endswith(place.encode()):
            requests.write(opening)
            await asyncio.gather(pump(reader, requests), pump(answers, writer))
        writer.write(b"ERRF" + struct.pack("<IIi", 16, 0x80130000, -1))  # BadSecurityChecksFailed
        writer.close()
        requests.close()

    async def probed():
        async with await asyncio.start_server(gate, HOST, 0) as listener:
            url = f"opc.tcp://{HOST}:{listener.sockets[0].getsockname()[1]}"
            keys = {"discovery_url": url + discovery} if discovery else {}
            return [await source(endpoint=url + path, **given).probe(60) for given in (keys, {})]

    found, without_key = asyncio.run(probed())
    assert (found.error, found.samples[TAG].value) == (None, 1.5)
    assert not discovery or "as discovery_url" in without_key.error
