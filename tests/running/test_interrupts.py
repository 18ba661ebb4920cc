"""Signals that come at a bad moment, and workers that die."""

import os
import signal
import subprocess
import sys
import time

import pytest
from conftest import write_config

from spectjoint.running.listener import Listener
from spectjoint.running.workers import Failure, Placement, open_workers

# Each sends the signal from a place in which a KeyboardInterrupt would be lost or do harm.
MOMENTS = {
    "in a finaliser": """
class Doomed:
    def __del__(self): send()
step = lambda: Doomed() and None
""",
    "in a library that drops it": """
def step():
    try: send()
    except BaseException: pass
""",
    "in a callback from machine code": """
import ctypes
step = ctypes.CFUNCTYPE(None)(send)
""",
    "while a kernel is loaded": """
scope = {"__name__": "llvmlite.binding.loader", "send": send, "os": os}
exec("def step():\\n    try: send()\\n    except BaseException: os.abort()", scope)
step = scope["step"]
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_command_wherever_it_comes(moment, number):
    script = f"""
import os, signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def send():
    signal.raise_signal({int(number)})
    time.sleep(0.05)
{MOMENTS[moment]}
import spectjoint.api
def work(*_):
    step()
    for _ in range(3000): time.sleep(0.01)
    print("went on")
spectjoint.api.execute = work
from spectjoint.cli import main
main(["run", "c.yaml"])
"""
    write_config()
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, "", "error: Interrupted.\n")


@pytest.mark.slow
def test_a_task_that_waited_behind_a_deadly_one_is_run_again():
    distributed = pytest.importorskip("distributed")
    import dask

    def work(is_deadly):
        if is_deadly:
            time.sleep(1)  # so that the other is queued on this worker
            os._exit(1)
        time.sleep(2)
        return "done"

    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(**options) as cluster,
        open_workers(Placement(scheduler=cluster.scheduler_address), Listener()) as workers,
    ):
        outcomes = dict(workers.map(work, [("deadly", True), ("healthy", False)]))
    assert outcomes["healthy"] == "done" and isinstance(outcomes["deadly"], Failure)
