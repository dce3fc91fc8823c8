"""Who may read and change what, and from where."""

import time

import pytest

from connectors.errors import InputError
from twin.web.limits import RateLimit

pytestmark = pytest.mark.xdist_group("web")

PASSWORDS = {"day shift": "granules settle fast", "wall": "flocs settle slowly"}
USERS = [
    {"name": "day shift", "password_env": "DAY_PASSWORD"},
    {"name": "wall", "password_env": "WALL_PASSWORD", "role": "viewer"},
]
RESULT = {"reactor": "R1", "mlss_g_l": 7.5}


@pytest.fixture
def public(connect, monkeypatch):
    for user in USERS:
        monkeypatch.setenv(user["password_env"], PASSWORDS[user["name"]])
    return lambda **web: connect(**{"host": "0.0.0.0", "users": USERS} | web)


def log_in(client, name, password=None):
    return client.post("/api/session", json={"name": name, "password": password or PASSWORDS[name]})


def operations(client):
    paths = client.app.openapi()["paths"]
    return [(method, path) for path in paths.keys() - {"/api/session"} for method in paths[path]]


@pytest.mark.parametrize(
    "web", [{"host": "0.0.0.0"}, {"host": "::"}, {"allowed_hosts": ["twin.example"]}]
)
def test_a_page_open_to_other_machines_does_not_start_without_a_login(connect, web):
    with pytest.raises(InputError, match="NEREDA_TWIN_PASSWORD"):
        connect(**web)


def test_a_short_password_is_refused_without_being_shown(connect, monkeypatch):
    monkeypatch.setenv("NEREDA_TWIN_PASSWORD", "sludge")
    with pytest.raises(InputError, match="at least 12") as refusal:
        connect()
    assert "sludge" not in str(refusal.value)


def test_every_route_needs_a_login_and_every_change_an_operator(public, store):
    client = public()
    assert client.get("/").status_code == client.get("/static/js/main.js").status_code == 200
    assert len(operations(client)) > 15
    for method, path in [*operations(client), ("get", "/api/openapi.json")]:
        assert client.request(method, path, json={}).status_code == 401, path
    log_in(client, "wall")
    assert client.get("/api/reactors").status_code == 200
    for method, path in operations(client):
        if method != "get":
            assert client.request(method, path, json=RESULT).status_code == 403, path
    assert store.audit.recent() == []


def test_an_operator_changes_things_under_their_own_name(public, store):
    client = public()
    cookie = log_in(client, "day shift").headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie
    assert client.post("/api/lab", json=RESULT).status_code == 200
    assert store.audit.recent()[0]["who"] == "day shift"


def test_a_script_may_use_http_basic(public):
    client = public()
    credentials = ("day shift", PASSWORDS["day shift"])
    assert client.post("/api/lab", json=RESULT, auth=credentials).status_code == 200
    assert client.get("/api/lab", auth=("day shift", "a guess")).status_code == 401
    assert client.get("/api/lab", headers={"Authorization": "Basic !"}).status_code == 401


def test_on_loopback_an_account_guards_changes_only(public):
    client = public(host="127.0.0.1")
    assert client.get("/api/reactors").status_code == 200
    assert client.post("/api/lab", json=RESULT).status_code == 401


def test_a_session_survives_a_restart_but_not_logout_expiry_or_a_new_password(public, monkeypatch):
    client = public()
    log_in(client, "day shift")
    ((name, token),) = client.cookies.items()

    def status(server, token=token):
        return server.get("/api/lab", headers={"Cookie": f"{name}={token}"}).status_code

    restarted = public()
    assert status(restarted) == 200
    user, ends_s, *rest = token.split(".")
    assert status(restarted, ".".join([user, str(int(ends_s) + 1), *rest])) == 401
    client.delete("/api/session")
    assert status(client) == status(public()) == 401
    with monkeypatch.context() as later:
        later.setattr(time, "time", lambda: int(ends_s) + 1)
        assert status(restarted) == 401
    monkeypatch.setenv("DAY_PASSWORD", "quite another password")
    assert status(public()) == 401


def test_a_replay_stores_no_logout_so_its_sessions_end_with_it(public):
    client = public(live=False)
    log_in(client, "wall")
    assert client.get("/api/lab").status_code == 200
    again = public(live=False)
    again.cookies = client.cookies
    assert again.get("/api/lab").status_code == 401


def test_guessing_passwords_is_slowed_down(public):
    client = public()
    assert {log_in(client, "wall", f"guess {n}").status_code for n in range(10)} == {403}
    refusal = log_in(client, "wall")
    assert refusal.status_code == 429 and int(refusal.headers["retry-after"]) > 0
    assert client.get("/api/lab", auth=("wall", PASSWORDS["wall"])).status_code == 429


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("[::1]:8080", 200),
        ("rebound.example:8080", 421),
        ("127.0.0.1.rebound.example", 421),
        ("[", 421),
    ],
)
def test_on_loopback_only_loopback_names_are_served(client, host, status):
    assert client.get("/api/reactors", headers={"Host": host}).status_code == status


def test_listed_host_names_are_the_only_others_served(public):
    client = public(allowed_hosts=["Twin.Example"])
    assert client.get("/", headers={"Host": "twin.example"}).status_code == 200
    assert client.get("/", headers={"Host": "other.example"}).status_code == 421


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://127.0.0.1:8080"}, 200),
        ({"Origin": "http://127.0.0.1:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_another_site_changes_nothing_even_without_a_login(client, store, headers, status):
    assert client.post("/api/lab", json=RESULT, headers=headers).status_code == status
    assert len(store.lab.all()) == (status == 200)


@pytest.mark.parametrize(
    ("body", "statuses"),
    [
        (b" " * 64_001, {413}),
        (b"[" * 60_000, {400, 422}),
        (b'{"reactor": "R1", "mlss_g_l": NaN}', {422}),
        (b'{"reactor": "\\ud800", "\\ud800": 1}', {422}),
        (b"\xff\xfe\x00", {400, 422}),
    ],
    ids=["large", "deep", "nan", "surrogate", "binary"],
)
def test_an_unusable_body_gets_a_message(client, body, statuses):
    answer = client.post("/api/lab", content=body, headers={"Content-Type": "application/json"})
    assert answer.status_code in statuses and isinstance(answer.json()["detail"], str)


@pytest.mark.parametrize("path", ["/", "/api/reactors", "/nothing"])
def test_every_answer_bars_framing_sniffing_and_outside_content(client, path):
    headers = client.get(path).headers
    assert "default-src 'none'" in headers["content-security-policy"]
    assert "frame-ancestors 'none'" in headers["content-security-policy"]
    assert headers["x-content-type-options"] == "nosniff"


def test_a_flood_of_changes_is_refused_while_reading_goes_on(client):
    client.app.state.limits.changes.clock = lambda: 0.0
    statuses = [client.post("/api/lab", json={}).status_code for _ in range(121)]
    assert statuses == [422] * 120 + [429]
    assert client.get("/api/reactors").status_code == 200


def test_a_limit_refills_with_time_and_counts_each_client_alone():
    now = [0.0]
    limit = RateLimit(burst=2, per_s=0.5, clock=lambda: now[0])
    limit.spend("a")
    limit.spend("a")
    assert (limit.wait_s("a"), limit.wait_s("b")) == (2, 0)
    now[0] = 2.0
    assert limit.wait_s("a") == 0
