"""The twin as users run it, and a plant's export to send it."""

import csv
import json
import math
import signal
import subprocess
import sys
from datetime import datetime

import urllib3

from tests.export import TAGS
from tests.servers import HOST, Server, wait_until
from twin.config import Config
from twin.records import CYCLE_COLUMNS
from twin.store import LIVE_NAME, Store


class Twin(Server):
    """`nereda-twin run` on this configuration; its store outlasts restarts."""

    def __init__(self, folder, config_text):
        super().__init__(folder)
        self.config = self.folder / "plant.toml"
        self.config.write_text(config_text)
        self.data = self.folder / "data"

    @property
    def arguments(self):
        return ["run", "--config", self.config]

    @property
    def pid(self):
        return self.process.pid

    def launch(self):
        command = [sys.executable, "-m", "twin", *self.arguments]
        self.spawn(*command, "--data", self.data, "--port", str(self.port))

    def start(self):
        self.launch()
        wait_until(lambda: self.get("healthz").json()["status"] not in ("starting", "stalled"))

    def terminate(self):
        """Its exit status after SIGTERM."""
        process = self.process
        self.stop(signal.SIGTERM)
        return process.returncode

    def get(self, path):
        assert self.process.poll() is None, self.log[-3000:]
        return urllib3.request("GET", f"http://{HOST}:{self.port}/{path}", timeout=60)

    def store(self):
        return Store(self.data / LIVE_NAME, create=False)

    def health(self):
        assert not self.process or self.process.poll() is None, self.log[-3000:]
        with self.store() as store:
            return store.health()

    def wait_for_source(self, state="connected"):
        wait_until(lambda: all(s["state"] == state for s in self.health()["sources"]))

    def wait_until_done(self, last_s):
        """Until everything up to that stamp is modelled and InfluxDB has it."""

        def done():
            health = self.health()
            with self.store() as store:
                return (health["processed_s"] or 0) >= last_s - 1e-3 and not store.outbox.waiting()

        wait_until(done, 300)


def small_config(reactors=("R1",), max_gap_min=15, **tables):
    """Reactors whose tags are `R1/phase` and so on."""
    signals = ("phase", "ammonium", "nitrate", "oxygen")
    described = [
        {"name": name, "volume_m3": 1000, "depth_m": 7, "max_gap_min": max_gap_min}
        | {"signals": {signal: f"{name}/{signal}" for signal in signals}}
        for name in reactors
    ]
    return Config.model_validate({"plant": {"name": "Test"}, "reactors": described, **tables})


def export_rows(folder, files="*.csv"):
    """(tag, value, time in seconds) of the files that match, oldest first."""
    rows = []
    for path in folder.glob(files):
        with path.open(encoding="utf-8") as file:
            rows += [
                (
                    tag,
                    text if tag == "phase" else float(text),
                    datetime.fromisoformat(at).timestamp(),
                )
                for at, tag, text in list(csv.reader(file))[1:]
            ]
    return sorted(rows, key=lambda row: row[2])


def export_config(folder, tag_of, *tables):
    """Its plant.toml with each tag replaced by `tag_of(tag)`, and further tables."""
    text = (folder / "plant.toml").read_text(encoding="utf-8")
    for tag in TAGS.values():
        text = text.replace(f' = "{tag}"\n', f" = {json.dumps(tag_of(tag))}\n")
    return "\n".join([text, *tables])


def mqtt_table(broker):
    return (
        f'[[sources]]\nkind = "mqtt"\nhost = "{HOST}"\nport = {broker.port}\nreconnect_max_s = 1\n'
    )


def opcua_table(server):
    endpoint = f'endpoint = "{server.endpoint}"\nsecurity = "none"\n'
    return f'[[sources]]\nkind = "opcua"\n{endpoint}reconnect_max_s = 1\n'


SIMULATOR = {"kind": "mqtt", "host": HOST, "simulated": True}  # for a bench, which never connects


def influx_table(server, api):
    return f'[influxdb]\nurl = "{server.url}"\napi = "{api}"\nbucket = "twin"\norg = "plant"\n'


def topic(tag):
    return f"plant/{tag}"


def messages(rows):
    """Rows as MQTT topics and JSON payloads."""
    return [
        (
            topic(tag),
            {"time": datetime.fromtimestamp(at_s).astimezone().isoformat(), "value": value},
        )
        for tag, value, at_s in rows
    ]


def placeholders():
    """What the OPC UA nodes show before the data starts."""
    return {tag: "idle" if tag == "phase" else 0.0 for tag in TAGS.values()}


def replayed(folder, out):
    """The values of each cycle that `nereda-twin replay` gives."""
    command = [sys.executable, "-m", "twin", "replay", *sorted(folder.glob("*.csv"))]
    options = ["--config", folder / "plant.toml", "--out", out]
    done = subprocess.run([*command, *options], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    with Store(out / "results.sqlite", create=False) as store:
        return [record.values for record in store.cycles.between()]


def read_back(influx):
    """The values of each cycle in InfluxDB, in the form that the engine gives them."""
    cycles = []
    for row in influx.query("SELECT * FROM cycle"):
        withdrawn = (row.get("withdrawn") or "").split("; ")
        values = {c.name: None if c.name in withdrawn else row.get(c.name) for c in CYCLE_COLUMNS}
        for name in (c.name for c in CYCLE_COLUMNS if c.kind == "time" and values[c.name]):
            values[name] = datetime.fromisoformat(values[name]).timestamp()
        assert abs(values["start"] - row["time"]) < 1
        cycles.append(values)
    return cycles


def differences(found, expected):
    """Where two lists of cycles disagree by more than rounding."""
    if len(found) != len(expected):
        return [("cycles", len(found), len(expected))]

    def same(kind, one, other):
        if one in (None, "") or other in (None, ""):
            return one in (None, "") and other in (None, "")
        if kind == "time":
            return abs(one - other) < 1  # written in whole seconds
        return math.isclose(one, other, rel_tol=1e-9) if kind == "number" else one == other

    return [
        (number, column.name, one[column.name], other[column.name])
        for number, (one, other) in enumerate(zip(found, expected, strict=True))
        for column in CYCLE_COLUMNS
        if not same(column.kind, one[column.name], other[column.name])
    ]
