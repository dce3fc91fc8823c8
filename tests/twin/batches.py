"""Invented, idealised cycles whose figures can be worked out by hand."""

import numpy as np

from connectors.samples import Sample, SampleBlock
from twin.config import Config
from twin.engine import ReactorEngine
from twin.records import CycleRecord

START_S = 1_700_000_400.0  # a whole ten minutes
STEPS = (("feed", 0), ("react", 60), ("strip", 280), ("settle", 310))
SIX = ("phase", "ammonium", "nitrate", "oxygen", "turbidity", "n2o_offgas")
ALL = (*SIX, "temperature", "flow", "airflow", "phosphate")
# Corners of each signal, as minutes and values. Air starts at 80; the analyser trails by 8.
SHAPES = {
    "ammonium": ([0, 90, 94, 318], [1, 1, 9, 1]),
    "nitrate": ([0, 80, 88, 310], [4, 4, 2, 4]),
    "oxygen": ([0, 79.9, 80, 310, 315], [0.1, 0.1, 2, 2, 0.1]),
    "turbidity": ([0, 10, 20, 60], [2, 9, 5, 4]),
    "n2o_offgas": ([0, 79.9, 80, 310, 310.1], [0, 0, 10.33, 10.33, 0]),
    "temperature": ([0], [12]),
    "flow": ([0, 60, 60.1], [250, 250, 0]),
    "airflow": ([0, 79.9, 80, 310, 310.1], [0, 0, 600, 600, 0]),
    "phosphate": ([0, 90, 94, 214], [0.5, 0.5, 8.5, 0.5]),
}


def plant(signals=ALL, names=("R1",), **settings):
    """Its bed is low and was dipped, so that a safe time exists before anything is learned."""
    settings["assume"] = {"bed_height_m": [1.7, 1.7]} | settings.get("assume", {})
    settings["stripping"] = {"fixed_min": 29} | settings.get("stripping", {})
    reactors = [
        {
            "name": name,
            "volume_m3": 1000,
            "depth_m": 7,
            "signals": {signal: f"{name}.{signal}" for signal in signals},
            "sludge": {"mlss_g_l": 5},  # a low bed, so that a safe time exists before any learning
            **settings,
        }
        for name in names
    ]
    return Config.model_validate({"plant": {"name": "Test"}, "reactors": reactors})


def cycles(count=1, *, steps=STEPS, shapes=None, alter=None, name="R1", first=0):
    """Six-hour cycles, a sample a minute. `alter(signal, minute, value)` may give None."""
    samples, minutes = [], np.arange(360)
    wobble = 0.002 * np.sin(minutes)  # real probes are never quite still
    for number in range(first, first + count):
        at_s = START_S + number * 21_600
        samples += [Sample(f"{name}.phase", at_s + 60 * minute, code) for code, minute in steps]
        for signal, shape in (SHAPES | (shapes or {})).items():
            values = np.interp(minutes, *shape) * (1 + wobble)
            for minute, value in enumerate(values.tolist()):
                value = alter(signal, 360 * number + minute, value) if alter else value
                if value is not None:
                    samples.append(Sample(f"{name}.{signal}", at_s + 60 * minute, value))
    return SampleBlock.of(samples).sorted()


def until(block, minute):
    return block.take(block.time_s <= START_S + 60 * minute)


def replayed(config, block):
    """The values of each cycle."""
    engine = ReactorEngine(config, config.reactors[0].name, live=False)
    engine.push(block)
    return [record.values for record in engine.finish() if isinstance(record, CycleRecord)]
