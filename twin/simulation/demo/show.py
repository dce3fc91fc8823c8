"""The twin's side of the demo. It is the ordinary service, reading the plant over OPC UA."""

import asyncio
import multiprocessing
import socket
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from connectors.errors import InputError
from connectors.samples import SampleBlock
from twin.config import Config
from twin.config.service import ServiceConfig
from twin.service.processor import Processor
from twin.service.progress import resume_from_s
from twin.service.runner import Service
from twin.service.warmup import compile_models
from twin.simulation.demo.controller import run_plant
from twin.simulation.demo.scenario import DemoPlant
from twin.simulation.virtual_plant.outlets import opcua_endpoint
from twin.simulation.virtual_plant.plant import Source
from twin.store import LIVE_NAME, Store

SCENARIO = "demo"
REORDER_S = 0.3  # three of the subscription's publishing intervals
RECENT_S = 1800.0  # older history is modelled without provisional advice, which is quicker


def show(
    wanted: DemoPlant, folder: Path, *, port: int | None, speed: float, say: Callable[[str], None]
) -> None:
    """Run until stopped. A folder that holds a demo goes on with that one."""
    path, plant_port = folder / LIVE_NAME, _free_port()
    endpoint = opcua_endpoint(plant_port)
    config = _config(wanted, endpoint, port, speed)  # refuses a bad name before it is stored
    scenario = _scenario(path, wanted)
    if scenario != wanted:
        config = _config(scenario, endpoint, port, speed)
    service = Service(config, folder, "demo")
    say("Simulating the plant's last days. The first start also compiles the models.")
    ours, theirs = multiprocessing.Pipe()
    plant = multiprocessing.get_context("spawn").Process(
        target=run_plant, args=(scenario, path, plant_port, speed, theirs), daemon=True
    )
    plant.start()
    theirs.close()

    async def once_started() -> None:
        ours.send("go")
        say(f"SIMULATED plant at {speed:g} times real speed, serving OPC UA at {endpoint}")
        say(f"Open {service.url} (Ctrl-C stops the demo)")
        while plant.is_alive():
            await asyncio.sleep(0.5)

    try:
        compile_models()  # while the plant's process compiles its own
        _catch_up(config, path, ours.recv())
        ours.recv()  # its server listens
        service.run(once_started)
    finally:
        plant.kill()
        plant.join()


def _scenario(path: Path, wanted: DemoPlant) -> DemoPlant:
    with Store(path) as store, store.transaction():
        if stored := store.document(SCENARIO):
            return DemoPlant(**stored | {"reactors": tuple(stored["reactors"])})
        if store.document("config"):
            raise InputError(
                f"{path.parent}: holds a real plant's data; give --data another folder"
            )
        store.save_document(SCENARIO, asdict(wanted))
    return wanted


def _config(scenario: DemoPlant, endpoint: str, port: int | None, speed: float) -> Config:
    source: Source = {
        "kind": "opcua",
        "name": "Simulated plant",
        "endpoint": endpoint,
        "security": "none",
        "simulated": True,
    }
    config = scenario.plant().twin_config(source=source, planned=True)
    service = ServiceConfig(speed=speed, reorder_s=REORDER_S, journal_days=1, min_free_mb=10)
    return config.model_copy(update={"service": service, "web": config.web.on_port(port)})


def _catch_up(config: Config, path: Path, history: SampleBlock) -> None:
    """Work off the history, so that the page opens on the present."""
    recent = history.time_s > history.time_s.max() - RECENT_S
    with Store(path) as store:
        if resume_from_s(store) is not None:
            return
        for live, block in ((False, history.take(~recent)), (True, history.take(recent))):
            processor, wall_s = Processor(config, store, live=live), time.time()
            store.journal.append(wall_s, "history", block.sorted())
            while processor.view.watermark_s < block.time_s.max():
                processor.step(time.time())
                time.sleep(REORDER_S / 3)
            processor.commit(time.time())


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
