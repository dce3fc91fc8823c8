"""`/healthz` and `/metrics`. They answer from memory, so a full disk does not silence them."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_LATEST
from prometheus_client.registry import Collector

from twin.store import Health, is_alive
from twin.views import Snapshot

Reading = Callable[[], tuple[Health, Mapping[str, Snapshot]]]
Row = tuple[Mapping[str, str], float | None]


def add_monitoring(app: FastAPI, read: Reading) -> None:
    """Add both routes. They need no login, so they carry no measurements, errors or addresses."""
    registry = CollectorRegistry()
    registry.register(_Metrics(read))
    ProcessCollector(registry=registry)

    @app.get("/healthz", summary="200 while the service works, 503 while it does not")
    async def healthz() -> JSONResponse:
        health, _ = read()
        troubles = list(dict.fromkeys(_troubles(health)))
        status: str = health["state"] if is_alive(health, time.time()) else "stalled"
        if works := status == "running":
            status = "degraded" if troubles else "ok"
        return JSONResponse({"status": status, "troubles": troubles}, 200 if works else 503)

    @app.get("/metrics", summary="Prometheus metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


def _troubles(health: Health) -> Iterator[str]:
    if health["state"] == "disk_full":  # the cause, without the path before it
        yield f"the store cannot be written: {health['message'].rpartition(': ')[2]}"
    names = {source["name"]: source["public_name"] for source in health["sources"]}
    for source in health["sources"]:
        if source["state"] == "down":
            yield f"source {source['public_name']} is down"
        elif source["message"]:
            yield f"source {source['public_name']} reports that it is not healthy"
        elif source["problems"]:
            yield f"source {source['public_name']} cannot deliver some tags"
    for trouble in health["data_troubles"]:
        source_name, reactor = names.get(trouble["source"], "unknown"), trouble["reactor"]
        if trouble["kind"] == "clock":
            yield f"source {source_name} is not on time for {reactor}: it {trouble['cause']}"
        else:
            yield f"samples of {reactor} from source {source_name} are discarded"
    if health["influx"] and health["influx"]["state"] != "ok":
        yield "InfluxDB takes no data"
    yield from (f"the model of {reactor} failed" for reactor in health["failures"])
    yield from (f"problem with {key}" for key in health["problems"])


class _Metrics(Collector):
    def __init__(self, read: Reading) -> None:
        self._read = read

    def collect(self) -> Iterator[Metric]:
        health, snapshots = self._read()
        yield from _of_service(health)
        yield from _of_reactors(health, snapshots)


def _of_service(health: Health) -> Iterator[Metric]:
    sources, influx = health["sources"], health["influx"]
    now_s, processed_s = health["plant_time_s"], health["processed_s"]
    lag_s = None if now_s is None or processed_s is None else max(0.0, now_s - processed_s)
    yield _family("running", "1 while the service works", [({}, health["state"] == "running")])
    yield _family("disk_full", "1 while it is", [({}, health["state"] == "disk_full")])
    yield _family("plant_time_seconds", "The plant's clock", [({}, now_s)])
    yield _family("lag_seconds", "How far the models are behind it", [({}, lag_s)])
    yield _family("backlog_samples", "Journalled, not yet modelled", [({}, health["backlog"])])
    yield _family(
        "intake_samples_total",
        "Samples by what the service did with them",
        [({"outcome": outcome}, count) for outcome, count in health["counts"].items()],
    )
    yield _family(
        "source_up",
        "1 while connected",
        [({"source": s["public_name"]}, s["state"] != "down") for s in sources],
    )
    yield _family(
        "source_tag_problems",
        "Tags that the source cannot deliver",
        [({"source": s["public_name"]}, len(s["problems"])) for s in sources],
    )
    yield _family(
        "source_events_total",
        "What the source has counted since the start",
        [
            ({"source": s["public_name"], "event": e}, n)
            for s in sources
            for e, n in s["counts"].items()
        ],
    )
    if influx:
        yield _family("influx_up", "1 while it takes points", [({}, influx["state"] == "ok")])
        yield _family("outbox_points", "Points not yet written", [({}, influx["waiting"])])
        yield _family(
            "influx_points_total",
            "Points by InfluxDB's answer",
            [
                ({"outcome": "written"}, influx["written"]),
                ({"outcome": "refused"}, influx["refused"]),
            ],
        )


def _of_reactors(health: Health, snapshots: Mapping[str, Snapshot]) -> Iterator[Metric]:
    reactors = snapshots.items()
    yield _family(
        "reactor_failed",
        "1 while the reactor's model is failing",
        [({"reactor": name}, name in health["failures"]) for name in snapshots],
    )
    yield _family(
        "reactor_samples_total",
        "Samples by what the engine did with them",
        [({"reactor": r, "outcome": o}, n) for r, s in reactors for o, n in s["counts"].items()],
    )
    yield _family(
        "signal_ok",
        "1 while the signal is fresh and trusted",
        [
            ({"reactor": reactor, "signal": signal}, view["state"] == "ok")
            for reactor, snapshot in reactors
            for signal, view in snapshot["signals"].items()
        ],
    )


def _family(name: str, meaning: str, rows: Iterable[Row]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"nereda_twin_{name}", meaning)
    for labels, value in rows:
        if value is not None:
            family.add_sample(f"nereda_twin_{name}", dict(labels), float(value))
    return family
