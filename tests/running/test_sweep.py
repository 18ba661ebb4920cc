import csv
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scans
import yaml
from conftest import COMMAND, cli, contents, refusal, report, sets, table, wait_until, write_config

import spectjoint
from spectjoint.files import report as reports
from spectjoint.running.listener import Listener
from spectjoint.running.sweep_table import csv_bytes
from spectjoint.running.workers import Failure, Placement, open_workers

SWEEP = {"reconstruct.alpha": [0.1, 0.4], "noise.seed": [0, 1]}


def rows(folder="out/c"):
    return table(Path(folder, "sweep/results.csv"))


def numbers(folder):
    return [{k: v for k, v in row.items() if k != "seconds"} for row in rows(folder)]


def finished_runs(folder="out/c"):
    return list(Path(folder).glob("sweep/run-*/evaluate/report.json"))


@pytest.mark.processes
@pytest.mark.slow
def test_a_sweep_runs_the_product_and_matches_single_runs():
    cli("sweep", write_config(sweep=SWEEP))
    table = rows()
    assert [(row["reconstruct.alpha"], row["noise.seed"], row["status"]) for row in table] == [
        (alpha, seed, "ok") for alpha in ("0.1", "0.4") for seed in "01"
    ]
    assert len(list(Path("out/c/sweep/simulations").iterdir())) == 2
    assert Path("out/c/sweep/summary.png").exists()
    best = max(table, key=lambda row: float(row["object_accuracy"]) - float(row["source_error"]))
    metrics = spectjoint.run("out/c/sweep/best.yaml")["evaluate"]["metrics"]
    assert metrics["source_error"] == float(best["source_error"])


def test_check_counts_the_runs_and_expands_ranges():
    sweep = {
        "reconstruct.λ": {"from": 0.001, "to": 0.1, "count": 3, "scale": "log"},
        "acquisition.angles.count": {"from": 6, "to": 12, "count": 4},
        "simulate.phantom": ["binary", "walnut"],
    }
    printed = cli("check", write_config(sweep=sweep, simulate=None)).stdout
    assert "24 runs" in printed
    axes = yaml.safe_load(printed)["sweep"]
    assert axes["reconstruct.lambda"] == [0.001, 0.01, 0.1]
    assert axes["acquisition.angles.count"] == [6, 8, 10, 12]


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"reconstruct.alpha": [0.1, -1]}, "reconstruct.alpha: found -1"),
        ({"simulate.phantom": ["binary", "absent.yaml"]}, "absent.yaml does not exist"),
        ({"reconstruct.alfa": [1]}, "Did you mean 'alpha'?"),
        ({"noise.seed": []}, "expected a list"),
        ({"noise.seed": [1, 1]}, "repeated"),
        ({"noise.level": {"from": 0, "to": 1, "count": 3, "scale": "log"}}, "above 0"),
        (None, "sweep: is missing"),
    ],
)
def test_every_point_is_validated_before_the_first_starts(sweep, words):
    assert words in refusal("sweep", write_config(sweep=sweep))
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_failed_run_is_a_row_and_the_others_go_on():
    Path("outside.yaml").write_text(
        "source: [{shape: ellipse, value: 1, centre: [5, 5], radii: [1, 1]}]"
    )
    sweep = {"simulate.phantom": ["outside.yaml", "binary"], "evaluate.require.dice.min": [0.1, 1]}
    assert "run 1 failed" in cli("sweep", write_config(sweep=sweep), status=1).stderr
    assert [row["status"] for row in rows()] == ["failed", "failed", "ok", "missed"]
    assert "all zero" in rows()[0]["reason"] and "dice" in rows()[3]["reason"]


@pytest.mark.slow
def test_only_what_is_missing_is_done_after_a_kill():
    write_config(sweep=SWEEP)
    with subprocess.Popen([*COMMAND, "sweep", "c.yaml", "--workers", "1"]) as killed:
        wait_until(finished_runs)
        killed.kill()
    done = {path: path.read_bytes() for path in finished_runs()}
    assert len(done) < 4 and not Path("out/c/sweep/results.csv").exists()
    assert spectjoint.sweep("c.yaml")["reused"] == len(done)
    assert all(path.read_bytes() == content for path, content in done.items())
    assert [row["status"] for row in rows()] == ["ok"] * 4


@pytest.mark.slow
def test_a_result_is_reused_only_if_nothing_differs(monkeypatch):
    np.save("a.npy", np.pad(np.ones((10, 6)), [(5, 5), (7, 7)]))
    write_config(simulate={"phantom": {"attenuation": "a.npy"}}, sweep={"noise.seed": [0]})

    def reused(**overrides):
        return spectjoint.sweep("c.yaml", overrides=overrides)["reused"]

    assert (reused(), reused(), reused(**{"noise.level": 0.03})) == (0, 1, 0)
    damaged = Path("out/c/sweep", spectjoint.sweep("c.yaml")["runs"][0]["folder"])
    (damaged / "reconstruct/source.npy").write_bytes(b"cut short")
    assert (reused(), reused()) == (0, 1)
    np.save("a.npy", np.load("a.npy").T)
    assert reused() == 0
    monkeypatch.setitem(reports.versions(), "spectjoint", "9.9")
    assert reused() == 0


@pytest.mark.slow
@pytest.mark.figures
def test_users_text_stays_text():
    runs = [{"name": text, "value": -1.5} for text in ("=1+1", "@x", "+x", "-x", " =x", "a\n=b")]
    cells = list(csv.reader(csv_bytes(runs).decode().splitlines()))[1:]
    assert [row[0] for row in cells] == ["'=1+1", "'@x", "'+x", "'-x", "' =x", "a =b"]
    assert {row[1] for row in cells} == {"-1.5"}

    names = [r"$\frac{$.yaml", "=cmd ü.yaml"]
    for name in names:
        Path(name).write_text("source: [{shape: bump, value: 1, radii: [0.5, 0.9]}]")
    cli("sweep", write_config("$a_{$.yaml", sweep={"simulate.phantom": names}))
    folders = [row["folder"] for row in rows("out/$a_{$")]
    assert len(folders) == 2 and all(name.replace("-", "").isalnum() for name in folders)


@pytest.mark.slow
def test_a_dying_local_worker_costs_only_its_own_task():
    def task(number):
        if number == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return number * number, os.environ["NUMBA_NUM_THREADS"]

    with open_workers(Placement(workers=2), Listener()) as workers:
        results = dict(workers.map(task, enumerate(range(5))))
    assert isinstance(results.pop(2), Failure)
    assert results == {number: (number * number, "1") for number in (0, 1, 3, 4)}


@pytest.mark.figures
@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_and_survives_a_killed_worker(cluster):
    address, workers = cluster
    write_config(sweep=SWEEP | {"noise.seed": [0, 1, 2]})
    cli("sweep", "c.yaml", "--output", "local")
    with subprocess.Popen([*COMMAND, "sweep", "c.yaml", "--scheduler", address]) as client:
        wait_until(finished_runs)
        workers[0].kill()
        assert len(finished_runs()) < 6
        assert client.wait(120) == 0
    assert numbers("out/c") == numbers("local") and len(rows()) == 6

    write_config("v.yaml", base={}, admissible=[0, 0.15], data={"file": scans.interfile()})
    here = spectjoint.reconstruct("v.yaml", "here")
    assert spectjoint.reconstruct("v.yaml", scheduler=address)["outputs"] == here["outputs"]
    assert set(map(str, contents("cluster"))) <= {"s.json"}


@pytest.mark.slow
def test_an_unreachable_scheduler_is_named(silent_port):
    address = f"tcp://127.0.0.1:{silent_port}"
    message = refusal("sweep", write_config(sweep=SWEEP), "--scheduler", address)
    assert address in message and "no Dask scheduler answered" in message


@pytest.fixture
def silent_port():
    """A loopback port that is ours, and on which nothing listens."""
    pytest.importorskip("distributed")
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def test_without_the_extra_a_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[cluster]" in refusal("sweep", write_config(sweep=SWEEP), "--scheduler", "unused")


@pytest.mark.slow
def test_a_set_key_is_no_longer_swept():
    cli("sweep", write_config(sweep=SWEEP), *sets(noise__seed=7))
    assert len(rows()) == 2 and report("sweep")["config"]["noise"]["seed"] == 7


def test_a_heat_map_marks_the_runs_that_fell_short(monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "spectjoint.running.sweep_table.draw", lambda *parts: drawn.extend(parts) or b""
    )
    axes = {"reconstruct.iterations": [2, "auto"], "evaluate.require.source_error.max": [1e-6, 10]}
    cli("sweep", write_config(sweep=axes), status=1)
    (panels,), heading = drawn
    assert "Multibang fraction" in [panel.title for panel in panels]
    assert all(panel.marks == {(0, 0): "MC", (0, 1): "C", (1, 0): "M"} for panel in panels)
    assert "M: a run missed" in heading and "C: a run did not converge" in heading
