"""Workers that die, and workers that grow."""

import os
import signal
import time
import warnings
from pathlib import Path

import pytest

from spectjoint.errors import RunError
from spectjoint.running import workers as module
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Failure, Placement, open_workers


def killer(log):
    def task(number):
        if number == 1:
            with log.open("a") as stream:
                stream.write("x")
            os.kill(os.getpid(), signal.SIGKILL)
        return number * number

    return task


@pytest.mark.slow
def test_a_task_kills_a_clusters_only_worker_twice_and_the_others_finish():
    distributed, log = pytest.importorskip("distributed"), Path("deaths").absolute()
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        open_workers(Placement(scheduler=cluster.scheduler_address), Listener()) as workers,
    ):
        results = dict(workers.map(killer(log), enumerate(range(4))))
    assert isinstance(results.pop(1), Failure) and results == {0: 0, 2: 4, 3: 9}
    assert log.read_text() == "xx"


@pytest.mark.slow
def test_a_run_ends_when_its_cluster_has_lost_all_its_workers(cluster, monkeypatch):
    address, processes = cluster
    monkeypatch.setattr(module, "_WORKERLESS_SECONDS", 0)
    with (
        pytest.raises(RunError, match="lost all its workers"),
        open_workers(Placement(scheduler=address), Listener()) as workers,
    ):
        assert dict(workers.map(abs, [(0, -1), (1, -2), (2, -3)])) == {0: 1, 1: 2, 2: 3}
        for process in processes:
            process.kill()
        dict(workers.map(abs, [(0, -1)]))


@pytest.mark.slow
def test_a_worker_that_grows_as_a_scan_makes_it_is_kept_and_draws_no_warning():
    pytest.importorskip("psutil")  # without which loky does not watch the memory

    def task(number):
        if number == 0:
            os.ballast = b"x" * 400_000_000
            time.sleep(1.1)  # loky looks once a second
        return os.getpid()

    with (
        warnings.catch_warnings(record=True, action="always") as said,
        open_workers(Placement(workers=1), Listener()) as workers,
    ):
        processes = {process for _, process in workers.map(task, enumerate(range(3)))}
    assert len(processes) == 1 and not [one for one in said if one.category is UserWarning]
