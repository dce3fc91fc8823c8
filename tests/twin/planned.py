"""A simulated reactor that has a plan, and keeps to its own settings."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

from connectors.samples import SampleBlock
from twin.config import Config
from twin.engine import ReactorEngine
from twin.records import Advice
from twin.simulation.virtual_plant import PLANTS, VirtualPlant

START_S = 1_751_245_200.0  # a summer's day


@cache
def planned():
    """Two cycles, and a third up to the moment that it starts to strip; through a live engine."""
    plant = VirtualPlant(replace(PLANTS["demo"], reactors=("R1",)), seed=5, start_s=START_S)
    reactor, config = plant.reactors["R1"], plant.twin_config(planned=True)
    tables = config.model_dump(exclude_unset=True)
    tables["reactors"][0]["assume"]["cycle_min"] = 360  # so that its clock is known at once
    config = Config.model_validate(tables)
    parts = [reactor.run_cycle(), reactor.run_cycle(), reactor.run_to_stripping()]
    block, engine = SampleBlock.join(parts).sorted(), ReactorEngine(config, "R1")
    engine.push(block)
    records = engine.advance(reactor.time_s)
    return SimpleNamespace(
        config=config,
        block=block,
        truth=reactor.truth,
        now_s=reactor.time_s,
        records=records,
        snapshot=engine.snapshot(),
    )


def plans(records):
    return [r for r in records if isinstance(r, Advice) and r.subject == "plan"]
