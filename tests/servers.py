"""Real servers on free loopback ports, each in a process of its own.

Every one is a context manager with start, stop, kill, restart and `with server.stalled():`, and
keeps its port and its folder across restarts.
"""

import atexit
import contextlib
import fcntl
import getpass
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import paho.mqtt.client as paho
import pytest
import urllib3

HOST = "127.0.0.1"
PEERS = Path(__file__).parent / "peers"
NODE_PACKAGES = ("node-opcua@2.182.2", "sparkplug-payload@1.0.3")
PATIENCE_S = 240  # generous: only a failure waits this long
OWN_PORTS = range(20_000, 32_768)


def wait_until(condition, timeout_s=PATIENCE_S):
    """The condition's first true result."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {condition}"
        time.sleep(0.03)
    return result


def unused_port():
    """A port that stays ours while its server starts, or is down, and while other tests run.

    It lies below those that the system hands out by itself. Holding its UDP namesake claims it
    against other test processes.
    """
    for port in random.SystemRandom().sample(OWN_PORTS, 1000):
        with contextlib.ExitStack() as attempt, contextlib.suppress(OSError):
            attempt.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((HOST, port))
            with socket.socket() as probe:
                probe.bind((HOST, port))
            atexit.register(attempt.pop_all().close)
            return port
    raise OSError("no free port")


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return found or pytest.skip(f"needs {name}")


def node_environment():
    """The environment in which node finds its packages; installs them once per user."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "nereda-twin-tests" / "+".join(NODE_PACKAGES)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            options = ["--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
            command = [program("npm"), "install", *options, "--prefix", folder, *NODE_PACKAGES]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                pytest.skip(f"npm could not install {NODE_PACKAGES}: {done.stderr[-500:]}")
            (folder / "installed").touch()
    return {**os.environ, "NODE_PATH": str(folder / "node_modules")}


class Server:
    def __init__(self, folder):
        self.port = unused_port()
        self.folder = Path(folder) / f"{type(self).__name__.lower()}-{self.port}"
        self.folder.mkdir(parents=True)
        self.process = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def spawn(self, *command, **options):
        with (self.folder / "log").open("ab") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **options}
            self.process = subprocess.Popen(command, cwd=self.folder, **options)
        wait_until(self._listening)

    def _listening(self):
        assert self.process.poll() is None, self.log[-3000:]
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def stop(self, how=signal.SIGTERM):
        process, self.process = self.process, None
        if process:
            with process:
                process.send_signal(how)
                process.send_signal(signal.SIGCONT)

    def kill(self):
        self.stop(signal.SIGKILL)

    def restart(self):
        self.stop()
        self.start()

    @contextlib.contextmanager
    def stalled(self):
        """Frozen, with its connections left open."""
        self.process.send_signal(signal.SIGSTOP)
        # A signal is only a request: until the last thread has stopped, the server may answer.
        os.waitpid(self.process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Mosquitto(Server):
    """With its stock limits, unless `extra` lines say otherwise. Sessions outlive `restart`."""

    def __init__(self, folder, *, users=None, persistence=True, extra=""):
        super().__init__(folder)
        self.users = users or {}
        lines = [f"user {getpass.getuser()}", f"listener {self.port} {HOST}", extra]
        lines += [f"persistence {json.dumps(persistence)}", f"persistence_location {self.folder}/"]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
        lines.append(f"password_file {passwords}" if users else "allow_anonymous true")
        (self.folder / "conf").write_text("\n".join(lines) + "\n")

    def start(self):
        self.spawn(program("mosquitto"), "-c", "conf")

    @contextlib.contextmanager
    def client(self, tls=None):
        """A connected paho client."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        if self.users:
            client.username_pw_set(*next(iter(self.users.items())))
        if tls:
            client.tls_set_context(tls)
        client.connect(HOST, self.port)
        client.loop_start()
        try:
            wait_until(client.is_connected)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, messages, *, qos=1, retain=False, tls=None):
        """Send (topic, payload) pairs as fast as possible; a dict goes as JSON."""
        with self.client(tls) as client:
            for number, (topic, payload) in enumerate(messages):
                body = json.dumps(payload) if isinstance(payload, dict) else payload
                sent = client.publish(topic, body, qos, retain)
                if number % 10_000 == 9_999:  # paho has only 65,535 message ids
                    sent.wait_for_publish(PATIENCE_S)
            sent.wait_for_publish(PATIENCE_S)

    @contextlib.contextmanager
    def listening(self, topic):
        """A list that fills with the paho messages on this topic."""
        messages, subscribed = [], threading.Event()
        with self.client() as client:
            client.on_message = lambda _client, _data, message: messages.append(message)
            client.on_subscribe = lambda *_: subscribed.set()
            client.subscribe(topic, 1)
            assert subscribed.wait(PATIENCE_S)
            yield messages


class Influx(Server):
    """influxd 1.x, holding the database `twin`."""

    def __init__(self, folder, *, admin=None, http="", data=""):
        super().__init__(folder)
        self.url = f"http://{HOST}:{self.port}"
        self.admin = admin  # (user, password) turns authentication on
        self.http, self.data = http, data

    def start(self):
        (self.folder / "conf").write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "{HOST}:{unused_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            query-log-enabled = false
            {self.data}
            [monitor]
            store-enabled = false
            [http]
            bind-address = "{HOST}:{self.port}"
            log-enabled = false
            auth-enabled = {json.dumps(bool(self.admin))}
            {self.http}
        """)
        self.spawn(program("influxd"), "-config", "conf")
        if self.admin:
            self.query("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self.admin))
        self.query("CREATE DATABASE twin")

    def query(self, text, database="twin"):
        """Rows as dicts, with their tags; `time` is in seconds."""
        fields = {"q": text, "db": database, "epoch": "u"}
        headers = urllib3.make_headers(basic_auth=":".join(self.admin)) if self.admin else {}
        options = {"fields": fields, "headers": headers, "timeout": PATIENCE_S}
        answer = urllib3.request("POST", f"{self.url}/query", **options).json()
        rows = []
        for result in answer.get("results", [answer]):
            assert "error" not in result, result
            for series in result.get("series", []):
                rows += [
                    dict(zip(series["columns"], values, strict=True)) | series.get("tags", {})
                    for values in series.get("values", [])
                ]
        return [row | {"time": row["time"] / 1e6} if "time" in row else row for row in rows]


class InfluxV2(Server):
    """nginx turning /api/v2/write into the /write of an `Influx`; with `token`, it asks for it."""

    def __init__(self, folder, influx, *, token=None, extra="", tls=None):
        super().__init__(folder)
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.port}"
        ssl = " ssl; ssl_certificate {}; ssl_certificate_key {}".format(*tls) if tls else ""
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        guard = f'if ($http_authorization != "Token {token}") {{ return 401; }}' if token else ""
        (self.folder / "conf").write_text(f"""
            daemon off; master_process off; pid pid; error_log stderr;
            events {{}}
            http {{
                access_log off;
                client_max_body_size 25m;
                {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
                map $arg_precision $precision {{ us u; default $arg_precision; }}
                server {{
                    listen {HOST}:{self.port}{ssl};
                    location = /api/v2/write {{
                        {guard} {extra}
                        proxy_pass {influx.url}/write?db=$arg_bucket&precision=$precision;
                    }}
                    location / {{ proxy_pass {influx.url}; }}
                }}
            }}
        """)

    def start(self):
        self.spawn(program("nginx"), "-p", self.folder, "-c", "conf", "-e", "stderr")


class UaServer(Server):
    """An OPC UA server: `kind` is "asyncua" or "node-opcua".

    `nodes` maps names to initial values, stamped with the moment of starting. Whatever is written
    is written again after a restart, as if by a historian that kept running; clear `written` to
    forget it. `options` may be changed between restarts:

    history      keep each node's history
    page         most values in one answer to a history request (asyncua)
    structures   also offer the structured node Tank (asyncua)
    spacers      how many namespaces come before ours, each with the same names holding -999
    certificate, private_key   offer only signed endpoints (node-opcua, as the rest)
    users        {name: password}; nobody else may log in
    user_certificate           the one certificate that may log in
    limits                     of its capabilities, such as {"maxSessions": 4}
    slowest_ms                 the shortest publishing interval that it grants
    trust_clients              False refuses every client's certificate
    """

    uri = "urn:plant"

    def __init__(self, folder, nodes, *, kind="node-opcua", **options):
        super().__init__(folder)
        self.endpoint = f"opc.tcp://{HOST}:{self.port}"
        self.kind, self.nodes, self.options, self.written = kind, dict(nodes), options, []

    def tag(self, name):
        return f"nsu={self.uri};s={name}"

    def start(self):
        setup = {"port": self.port, "uri": self.uri, "nodes": self.nodes, "rows": self.written}
        (self.folder / "setup.json").write_text(json.dumps(setup | self.options, default=str))
        answers, theirs = os.pipe()  # not standard output, to which both libraries chatter
        self._answers = answers
        pipes = {"stdin": subprocess.PIPE, "pass_fds": [theirs], "bufsize": 0}
        try:
            if self.kind == "asyncua":
                self.spawn(sys.executable, PEERS / "ua_server.py", str(theirs), **pipes)
            else:
                script = PEERS / "ua_server.js"
                self.spawn(program("node"), script, str(theirs), env=node_environment(), **pipes)
        finally:
            os.close(theirs)
        self._ask()

    def stop(self, how=signal.SIGTERM):
        if self.process:
            os.close(self._answers)
        super().stop(how)

    def write(self, rows):
        """Set (name, value, source time in seconds or None[, status code]) rows in order."""
        rows = [[name, value, time_s, *(status or [0])] for name, value, time_s, *status in rows]
        self.written += rows
        if self.process:
            self._ask(rows=rows)

    def add(self, name, value):
        self.nodes[name] = value
        self._ask(nodes={name: value})

    def remove(self, name):
        del self.nodes[name]
        self.written = [row for row in self.written if row[0] != name]
        self._ask(remove=[name])

    def set(self, **state):
        """Its ServiceLevel as `level`, or whether to `hold_history` back (asyncua)."""
        self._ask(**state)

    def drop_subscriptions(self):
        """End every subscription without telling its client."""
        self._ask(drop=True)

    def _ask(self, **request):
        self.process.stdin.write(json.dumps(request).encode() + b"\n")
        assert os.read(self._answers, 1) == b".", self.log[-3000:]
