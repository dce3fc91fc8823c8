import shutil
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from tests.twin.planned import planned
from tests.twin.web.browsing import browser, serving, watched  # noqa: F401
from tests.twin.web.health import health
from twin.config.web import WebConfig
from twin.engine import PlantEngine
from twin.simulation.virtual_plant import PLANTS, VirtualPlant
from twin.store import Store
from twin.web import create_app

NAMES = ("R1", "=a/b <i>")
START_S = 1_767_218_400  # 31 December 2025, 23:00 in Amsterdam


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """Two simulated reactors through the real engine, up to the moment that R1 starts to strip."""
    plant = VirtualPlant(replace(PLANTS["demo"], reactors=NAMES), seed=1, start_s=START_S)
    config = plant.twin_config()
    engine = PlantEngine(config)
    engine.push(plant.run_until(START_S + 14 * 3600))
    first = plant.reactors["R1"]
    if not first.at_stripping:
        engine.push(first.run_to_stripping())
    now_s = first.time_s + 60
    path = tmp_path_factory.mktemp("recorded") / "results.sqlite"
    with Store(path) as store:
        store.save(engine.advance(now_s))
        store.save_snapshots(engine.snapshots())
        store.save_config(config)
    return SimpleNamespace(config=config, path=path, now_s=now_s, names=NAMES)


@pytest.fixture(scope="session")
def with_plan(tmp_path_factory):
    """As `recorded`, for one reactor that has a plan."""
    run, path = planned(), tmp_path_factory.mktemp("planned") / "results.sqlite"
    with Store(path) as store:
        store.save(run.records)
        store.save_snapshots({"R1": run.snapshot})
        store.save_config(run.config)
    return SimpleNamespace(config=run.config, path=path, now_s=run.now_s)


@pytest.fixture
def store(recorded, tmp_path, monkeypatch):
    # No service renews this heartbeat, so it must last as long as the slowest test.
    monkeypatch.setattr("twin.store.health.HEARTBEAT_TIMEOUT_S", 3600.0)
    with Store(shutil.copy(recorded.path, tmp_path)) as copy:
        copy.save_health(health(recorded.now_s))
        yield copy


@pytest.fixture
def connect(recorded, store, monkeypatch):
    """A client of an app with these `[web]` keys, without a socket."""
    monkeypatch.delenv("NEREDA_TWIN_PASSWORD", raising=False)
    with ExitStack() as stack:

        def opened(*, live=True, url="http://127.0.0.1:8080", **web):
            config = recorded.config.model_copy(update={"web": WebConfig(**web)})
            return stack.enter_context(TestClient(create_app(config, store.path, live=live), url))

        yield opened


@pytest.fixture
def client(connect):
    return connect()


@pytest.fixture
def screen():
    return "desktop"


@pytest.fixture
def page(browser, screen, recorded, store, monkeypatch):  # noqa: F811
    """The page of the stored plant."""
    monkeypatch.delenv("NEREDA_TWIN_PASSWORD", raising=False)
    with serving(recorded.config, store) as url, watched(browser, url, screen) as opened:
        yield opened
