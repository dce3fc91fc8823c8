"""What can be checked without a container engine, InfluxDB 2 or Grafana."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import pytest
import urllib3
from fastapi import FastAPI, Response

from connectors.mqtt.publisher import MqttPublisher
from connectors.mqtt.settings import MqttPublishSettings, MqttSettings
from connectors.mqtt.source import MqttSource
from connectors.opcua.certificates import make_identity, save_identity
from tests.connectors.running import in_background, offer, wanted
from tests.export import NAME
from tests.servers import HOST, Influx, Server, program, unused_port, wait_until
from twin.config import load_config
from twin.config.web import WebConfig
from twin.records import CYCLE_COLUMNS
from twin.service.routing import route
from twin.web import WebServer

DEPLOY = Path(__file__).parents[2] / "deploy"
SECRETS = re.findall(r"^(\w+PASSWORD)=(.*)", (DEPLOY / "env.example").read_text(), re.M)


@pytest.mark.parametrize("path", sorted(DEPLOY.glob("examples/*.toml")), ids=lambda p: p.stem)
def test_each_example_loads_and_its_source_can_carry_its_tags(path):
    config = load_config(path)
    (only,), _ = route(config, path.name)
    assert len(only.uses) == len(config.reactors[0].tags)
    assert config.reactors[0].plan


def test_no_password_has_a_default():
    compose = (DEPLOY / "compose.yaml").read_text()
    given = re.findall(r"(?:PASSWORD|TOKEN): (?:twin:)?(.*)", compose)
    assert set(given) == {f"${{{name}:?set it in .env}}" for name, _ in SECRETS}
    assert {value for _, value in SECRETS} == {""}


def test_the_image_holds_every_package_and_does_not_run_as_root():
    recipe = (DEPLOY / "Dockerfile").read_text()
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    for package in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        assert f"COPY {package} {package}" in recipe
    assert re.findall(r"^USER (\d+)", recipe, re.M) == ["10001"]


class ShippedBroker(Server):
    """The container's own script and files, moved to a folder and a port of the test's."""

    def start(self):
        moves = {
            "/mosquitto/": f"{self.folder}/",
            "listener 1883": f"user {self.folder.owner()}\nlistener {self.port} {HOST}",
            "mosquitto:mosquitto": self.folder.owner(),
            "exec mosquitto": f"exec {program('mosquitto')}",
        }
        for folder in ("data", "config"):
            (self.folder / folder).mkdir()
        for path in (DEPLOY / "mosquitto").iterdir():
            text = re.sub("|".join(moves), lambda found: moves[found[0]], path.read_text())
            (self.folder / "config" / path.name).write_text(text)
        self.spawn("sh", "config/start.sh")


def test_the_broker_lets_the_twin_advise_but_not_write_to_the_plant(tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_PASSWORD", "one")
    monkeypatch.setenv("GATEWAY_PASSWORD", "another")
    with ShippedBroker(tmp_path) as broker:
        address = {"host": HOST, "port": broker.port}

        def read(tag, **login):
            source = MqttSource(MqttSettings(kind="mqtt", **address, **login), wanted(tag))
            return asyncio.run(source.probe(60))

        def advise(**keys):
            login = {"username": "twin", "password_env": "TWIN_PASSWORD"}
            publisher = MqttPublisher(MqttPublishSettings(**address, **login, **keys))
            publisher.update([offer(time.time())], time.time())
            return publisher

        advice = "nereda-twin/advice/R1/stripping"
        with in_background(advise().run()):
            found = read(advice, username="gateway", password_env="GATEWAY_PASSWORD")
        assert found.samples[advice].value == 12.5
        assert "login refused" in read(advice).error
        with in_background((astray := advise(topic="plant")).run()):
            wait_until(lambda: "not authorized" in (astray.problem or "").lower())


@pytest.mark.slow
def test_every_dashboard_query_finds_its_columns_in_a_replay(tmp_path, export, cli):
    dashboard = json.loads((DEPLOY / "grafana/dashboards/nereda-twin.json").read_text())
    queries = [variable["query"] for variable in dashboard["templating"]["list"]]
    queries += [target["query"] for panel in dashboard["panels"] for target in panel["targets"]]
    variables = {
        "$plant": NAME,
        "$reactor": "R1",
        "$timeFilter": "time > '2018-01-15' AND time < '2018-01-17'",
        "$__interval": "10m",
    }
    config = tmp_path / "plant.toml"
    with Influx(tmp_path) as influx:
        sink = f'\n[influxdb]\nurl = "{influx.url}"\napi = "v1"\nbucket = "twin"\n'
        text = (export / "plant.toml").read_text()
        config.write_text(f"{text}\n[reactors.plan]\nsettle_min = 20\n{sink}")
        options = ("--config", config, "--out", tmp_path / "out", "--influxdb")
        done = cli("replay", export / "2-winter.csv", *options)
        assert done.returncode == 0, done.stderr
        for query in queries:
            rows = influx.query(re.sub(r"\$\w+", lambda found: variables[found[0]], query))
            assert rows, query
            empty = {name for name in rows[0] if all(row[name] is None for row in rows)}
            assert empty <= {"faults", "warnings"}, query  # a sound cycle has neither


@pytest.mark.long
def test_compose_accepts_the_file_only_with_every_secret_set(tmp_path):
    plugin = subprocess.run([program("docker"), "compose", "version"], capture_output=True)
    compose = [program("docker-compose")] if plugin.returncode else ["docker", "compose"]
    shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=shutil.ignore_patterns(".env"))

    def config(names):
        environment = {"PATH": os.environ["PATH"]} | dict.fromkeys(names, "a-long-enough-word")
        options = {"cwd": tmp_path / "deploy", "env": environment, "capture_output": True}
        return subprocess.run([*compose, "config"], text=True, check=False, **options)

    names = [name for name, _ in SECRETS]
    assert (whole := config(names)).returncode == 0, whole.stderr
    assert "set it in .env" in config(names[1:]).stderr


@pytest.mark.long
def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    unit = tmp_path / "nereda-twin.service"
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/opt/nereda-twin/bin/nereda-twin", sys.executable))
    analyze = program("systemd-analyze")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
    # Exposure runs from 0 to 100; a unit without any hardening scores over 90.
    rating = [analyze, "security", "--offline=true", "--threshold=25", unit]
    assert subprocess.run(rating, capture_output=True).returncode == 0


def test_the_dashboard_hides_a_withdrawn_number_and_shows_points_of_the_first_release(tmp_path):
    dashboard = json.loads((DEPLOY / "grafana/dashboards/nereda-twin.json").read_text())
    queries = [target["query"] for panel in dashboard["panels"] for target in panel["targets"]]
    (query,) = (query for query in queries if query.startswith('SELECT "d50_um"'))
    variables = {"$plant": "P", "$reactor": "R1", "$timeFilter": "time > 0"}
    marks = ["", ',withdrawn=""', ',withdrawn="snd_pct; d50_um"', ',withdrawn="snd_pct"']
    lines = [f"cycle,plant=P,reactor=R1 d50_um={n}{mark} {n + 1}" for n, mark in enumerate(marks)]
    with Influx(tmp_path) as influx:
        urllib3.request("POST", f"{influx.url}/write?db=twin", body="\n".join(lines))
        rows = influx.query(re.sub(r"\$\w+", lambda found: variables[found[0]], query))
    assert [row["Estimate"] for row in rows] == [0, 1, 3]


@pytest.mark.parametrize("secure", [False, True])
def test_the_containers_health_check_reaches_the_page_with_or_without_https(tmp_path, secure):
    public, key = save_identity(make_identity("urn:test", ["twin.example"], 1), tmp_path)
    files = {"certificate": public.with_suffix(".pem"), "private_key": key} if secure else {}
    app, statuses = FastAPI(), iter([200, 503])
    app.get("/healthz")(lambda: Response(status_code=next(statuses)))
    port = unused_port()
    server = WebServer(app, WebConfig(port=port, **files))
    thread = threading.Thread(target=lambda: asyncio.run(server.serve()))
    thread.start()
    try:
        command = [sys.executable, DEPLOY / "healthcheck.py", str(port)]
        assert [subprocess.run(command, check=False).returncode for _ in range(2)] == [0, 1]
    finally:
        server.stop()
        thread.join()


def test_a_clone_made_on_windows_keeps_the_line_ends_of_the_scripts(tmp_path):
    shutil.copytree(DEPLOY, tmp_path / "deploy")
    shutil.copy(DEPLOY.parent / ".gitattributes", tmp_path)
    git = [program("git"), "-C", tmp_path, "-c", "core.autocrlf=true"]
    for arguments in (["init"], ["add", "deploy"], ["checkout-index", "-a", "--prefix=clone/"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    scripts = list(tmp_path.glob("clone/deploy/*/*.sh"))
    assert [b"\r" in script.read_bytes() for script in scripts] == [False, False]


def test_help_is_printed_where_the_output_has_a_windows_code_page(cli):
    done = cli("simulate", "--help", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, "N₂" in done.stdout) == (0, True)


def test_no_panel_shows_a_number_that_a_later_revision_withdrew(tmp_path):
    dashboard = json.loads((DEPLOY / "grafana/dashboards/nereda-twin.json").read_text())
    queries = [target["query"] for panel in dashboard["panels"] for target in panel["targets"]]
    never = {"unit", "status", "final", "aeration_final", "expires", "evidence", "reason"}
    never |= {"simulated", "withdrawn", "complete"}
    never |= {column.name for column in CYCLE_COLUMNS if column.kind == "text"}  # they are emptied
    variables = {"$reactor": "R1", "$timeFilter": "time > 0 AND time < 10m", "$__interval": "1m"}

    def write(fields, time_ns):
        subject = "plan" if "= 'plan'" in query.replace("!=", "") else "stripping"
        series = f"{measurement},plant={variables['$plant']},reactor=R1,subject={subject}"
        body = f'{series} status="ok",{fields} {time_ns}'
        assert urllib3.request("POST", f"{influx.url}/write?db=twin", body=body).status == 204

    def shown():
        rows = influx.query(re.sub(r"\$\w+", lambda found: variables[found[0]], query))
        return {value for row in rows for value in row.values()} & {41, 42}

    with Influx(tmp_path) as influx:
        for number, query in enumerate(q for q in queries if "n2_profile" not in q):
            measurement = re.search(r'FROM "(\w+)"', query)[1]
            selected = re.findall(r'(?<!AS )"(\w+)"', query.partition(" FROM ")[0])
            for field in set(selected) - never:
                variables["$plant"] = f"P{number}{field}"
                write(f'{field}=41,withdrawn=""', 60 * 10**9)
                write(f'{field}=42,withdrawn="other; own_{field}"', 120 * 10**9)
                assert 42 in shown(), query
                write(f'withdrawn="other; {field}"', 120 * 10**9)
                assert shown() == (set() if "LIMIT 1" in query else {41}), query
