"""Kills, restarts and stalls, against real mosquitto, node-opcua and influxd."""

import re
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.twin.service import rig
from tests.twin.service.disturbance import STALL_S, Outcome, disturbed, unreported
from validation import endurance
from validation.pages import REFERENCE_DATA, table, write_page

DATA = REFERENCE_DATA / "dinxperlo"
RUNS = (  # what it is called, its kind, how often the twin is killed, and whether bits are flipped
    ("mosquitto, persistent session", "mqtt", 25, False),
    ("node-opcua with history", "opcua", 25, False),
    ("node-opcua without history", "opcua without history", 3, False),
    ("mosquitto, with wrong bits", "mqtt", 25, True),
    ("node-opcua with history, with wrong bits", "opcua", 25, True),
)
HEADER = (
    "Source",
    "SIGKILLs",
    "Restarts and stalls",
    "Rows set aside",
    "Journalled samples lost unnamed",
    "Samples never delivered",
    "Of those, in no reported gap",
    "Gaps reported",
    "Cycles in store, in InfluxDB",
    "Values unlike the undisturbed run's",
    "Advice points in only one of the two",
)


def _row(name: str, outcome: Outcome, calm: Outcome) -> list[object]:
    kills = outcome.troubles["kill"]
    advice, calm_advice = ({repr(point) for point in run.advice} for run in (outcome, calm))
    unlike = rig.differences(outcome.in_influx, calm.in_influx)
    return [
        name,
        kills,
        outcome.troubles.total() - kills,
        len(outcome.damaged),
        outcome.lost,
        f"{len(outcome.missing)} of {outcome.sent}",
        len(unreported(outcome)),
        len(outcome.gaps),
        f"{len(outcome.stored)}, {len(outcome.in_influx)}",
        len(unlike) if len(outcome.in_influx) == len(calm.in_influx) else "other cycles",
        len(advice ^ calm_advice),
    ]


def _kinds(outcome: Outcome) -> str:
    particulars = r'^\d+ | (that|of R|for R|at \d|up to).*|(?<=alarm) ".*'
    kinds = Counter(re.sub(particulars, "", name) for name in outcome.damaged)
    return "; ".join(f"{kind} ({count})" for kind, count in sorted(kinds.items()))


def main() -> None:
    """Rewrite docs/validation/resilience.md."""
    lasting = endurance.section()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        replayed = rig.replayed(DATA, folder / "replay")  # first, to compile the models once
        with ThreadPoolExecutor(2) as pool:  # the runs mostly wait, but a start takes a core
            runs = {
                name: pool.submit(
                    disturbed, kind, DATA, folder, kills=kills, seed=seed, flipping=flipping
                )
                for seed, (name, kind, kills, flipping) in enumerate(RUNS)
            }
            calm = disturbed("mqtt", DATA, folder, kills=0, troubles=())
        unlike_replay = rig.differences(calm.in_influx, replayed)
        rows = [_row(name, run.result(), calm) for name, run in runs.items()]
        named = "\n".join(
            f"- {name}: {_kinds(run.result())}."
            for name, run in runs.items()
            if run.result().damaged
        )
    write_page(
        "resilience",
        f"""
# Resilience

## Kills, restarts and stalls

The {calm.sent} Dinxperlo samples (van Dijk 2022) are sent in pieces, with their own timestamps, to
`nereda-twin run`, which writes to influxd 1.x. Between pieces, in a seeded random order:

- the twin gets SIGKILL at a seeded moment while it starts, journals, models or writes, and the
  next piece is sent while it is dead;
- in the runs with wrong bits, one random bit of a row in a random table is flipped after each kill;
- the source and InfluxDB are each restarted once, and each frozen for {STALL_S:g} s, which is
  longer than the twin is set to wait for them.

{table(HEADER, rows)}

The undisturbed run has {len(calm.in_influx)} cycles; {len(unlike_replay)} of their values differ
from `replay`'s. A server without history cannot redeliver, so there the records must differ, and
the test is whether every missing sample lies in a gap that the twin reports. A broker cannot
redeliver either. If a row of samples is damaged before the models have read it, those samples are
lost: the twin names the row and reports the gap, and that cycle's values differ.

The OPC UA server's history starts with each tag's first sample. The twin cannot see that nothing
came before it, so it also reports gaps in which no sample is missing.

At the end of each run, `backup` finds no damaged row. A flipped row that was replaced before anyone
read it is not counted. The twin named these:

{named}

The first mishap comes after the first sample is journalled. A twin killed before that refills from
the moment it first started, which is right for a live plant but misses years-old samples like
these, and reports no gap.

Not tried: a power cut, damage to SQLite's own pages, InfluxDB 2 and 3.
{lasting}""",
    )


if __name__ == "__main__":
    main()
