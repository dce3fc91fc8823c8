import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

from connectors.errors import InputError
from tests.servers import HOST, Server, unused_port, wait_until
from twin.parallel import run_tasks
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.replay.scenarios import parse_what_if

pytestmark = pytest.mark.slow

DASK = (sys.executable, "-m", "dask")


class Scheduler(Server):
    def start(self):
        self.address = f"tcp://{HOST}:{self.port}"
        listen = ("--host", HOST, "--port", str(self.port), "--dashboard-address", f"{HOST}:0")
        self.spawn(*DASK, "scheduler", *listen, "--no-dashboard")


class Worker(Server):
    """Without a nanny, so that nothing brings it back once it is killed."""

    def __init__(self, folder, scheduler):
        super().__init__(folder)
        self.scheduler = scheduler

    def start(self):
        listen = (
            "--host",
            HOST,
            "--worker-port",
            str(self.port),
            "--dashboard-address",
            f"{HOST}:0",
        )
        options = ("--no-nanny", "--no-dashboard", "--nthreads", "1", "--local-directory", ".")
        self.spawn(*DASK, "worker", self.scheduler.address, *listen, *options)


@pytest.mark.usefixtures("no_report")
def test_dask_gives_the_local_records_although_a_worker_is_killed(
    plant, traces, tmp_path, monkeypatch
):
    monkeypatch.setattr("twin.replay.run.BLOCK_SAMPLES", 900)
    what_ifs = [parse_what_if(f"risk_pct={risk_pct}") for risk_pct in (5, 20)]

    def results(name, **options):
        out = tmp_path / name
        request = ReplayOptions(
            plants=[plant()], files=traces, out=out, what_ifs=what_ifs, **options
        )
        replay_plants(request)
        return [(out / table).read_text() for table in ("cycles.csv", "what_if.csv")]

    local = results("local", workers=1)
    with (
        Scheduler(tmp_path / "scheduler") as scheduler,
        Worker(tmp_path / "first", scheduler) as first,
        Worker(tmp_path / "second", scheduler),
        Client(scheduler.address, set_as_default=False) as watcher,
        ThreadPoolExecutor(1) as thread,
    ):
        watcher.wait_for_workers(2)
        running = thread.submit(results, "dask", scheduler=scheduler.address)
        wait_until(lambda: watcher.processing()[f"tcp://{HOST}:{first.port}"] or running.done())
        first.kill()
        assert not running.done()
        assert running.result() == local
        assert len(watcher.nthreads()) == 1


def test_local_processes_keep_the_order_and_pass_errors_on():
    assert run_tasks(int, ["3", "1", "2"], workers=2) == [3, 1, 2]
    with pytest.raises(ValueError, match="invalid literal"):
        run_tasks(int, ["1", "x"], workers=2)
    with pytest.raises(InputError, match="worker process was killed"):
        run_tasks(os._exit, [1, 1], workers=2)


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("twin.parallel.CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        run_tasks(abs, [1], scheduler=f"tcp://{HOST}:{unused_port()}")
