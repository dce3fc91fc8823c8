"""Writes the test store of the present format: `python -m tests.twin.service.stored_format`.

Run it on the code of a release, and never again for that format.
"""

import lzma
import tempfile
from pathlib import Path

from tests.twin.service.bench import START_S, Bench
from tests.twin.service.rig import small_config
from twin.lab import LabResult
from twin.store import Store, migrations

STOPPED_MIN = 430  # during the second stripping


def path_of(number):
    return Path(__file__).parent / f"format_{number}.sqlite.xz"


# Each was written by its release, after a lab result of 5 g/L. Never regenerate one.
RELEASED = sorted({1, 2} | {n for n in range(3, migrations.FORMAT + 1) if path_of(n).exists()})


def released(folder, number):
    (path := folder / f"format_{number}.sqlite").write_bytes(
        lzma.decompress(path_of(number).read_bytes())
    )
    return path


def main():
    with tempfile.TemporaryDirectory() as folder:
        with Store(path := Path(folder) / "twin.sqlite") as store:
            store.save_config(config := small_config())
            store.lab.put([LabResult(reactor="R1", sampled_s=START_S + 9000, mlss_g_l=5).to_dict()])
            bench = Bench(store, config, START_S + 60 * STOPPED_MIN)
            bench.send(0, STOPPED_MIN)
            bench.processor.commit(bench.wall_s)
        path_of(migrations.FORMAT).write_bytes(lzma.compress(path.read_bytes()))


if __name__ == "__main__":
    main()
