"""A small simulated export: six cycles of one reactor, in three files that lie months apart."""

import csv
from datetime import datetime
from zoneinfo import ZoneInfo

from connectors.samples import SampleBlock
from twin.simulation.virtual_plant import PLANTS, VirtualPlant

ZONE = ZoneInfo("Europe/Amsterdam")
# The first feed of each file, and its number of cycles.
STRETCHES = {
    "1-autumn.csv": ("2017-11-06T11:00", 3),
    "2-winter.csv": ("2018-01-15T04:00", 2),
    "3-spring.csv": ("2018-03-05T08:00", 1),
}
TAGS = {
    "phase": "phase",
    "ammonium": "nh4",
    "nitrate": "no3",
    "oxygen": "do",
    "phosphate": "po4",
    "n2o_offgas": "n2o_offgas",
    "n2o_liquid": "n2o_liquid",
}
STORED_EVERY = 3  # minutes; a change of phase is always stored
NAME = "Simulated"
CONFIG = """\
[plant]
name = "{name}"
timezone = "{zone}"
simulated = true

[[reactors]]
name = "R1"
volume_m3 = 1250
depth_m = 7.0

[reactors.signals]
{signals}

[reactors.phases]
{phases}

[reactors.assume]
temperature_c = 11
batch_m3 = 250
airflow_nm3_h = 600

[reactors.stripping]
fixed_min = 29
min_min = 3

[reactors.sludge]
mlss_g_l = 8.0
selection_pressure_m_h = 5.0
sieves_um = [200, 600, 1000, 2000]
mass_fractions = [0.2, 0.1, 0.15, 0.35, 0.2]
"""


def write_export(folder):
    """The three files, with a row for each sample, and their plant.toml."""
    for seed, (name, (first_feed, cycles)) in enumerate(STRETCHES.items()):
        start_s = datetime.fromisoformat(first_feed).replace(tzinfo=ZONE).timestamp()
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            rows = [("time", "signal", "value"), *_rows(seed, start_s, cycles)]
            csv.writer(file, lineterminator="\n").writerows(rows)
    signals = "\n".join(f'{signal} = "{tag}"' for signal, tag in TAGS.items())
    phases = "\n".join(f'{p} = ["{p}"]' for p in ("feed", "react", "strip", "settle", "idle"))
    text = CONFIG.format(name=NAME, zone=ZONE, signals=signals, phases=phases)
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    return folder


def _rows(seed, start_s, cycles):
    reactor = VirtualPlant(PLANTS["low-oxygen"], seed=seed, start_s=start_s).reactors["R1"]
    reactor.faults.clear()
    halves = [reactor.run_to_stripping, reactor.finish_cycle] * cycles
    phase = None
    for sample in SampleBlock.join([half() for half in halves]).sorted():
        tag = TAGS.get(sample.tag.removeprefix("R1."))
        if tag == "phase":
            stored, phase = sample.value != phase, sample.value
        else:
            stored = tag and (sample.time_s - start_s) % (60 * STORED_EVERY) == 0
        if stored and sample.time_s < reactor.time_s:
            yield datetime.fromtimestamp(sample.time_s, ZONE).isoformat(), tag, sample.value
