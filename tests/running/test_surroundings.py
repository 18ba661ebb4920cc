"""Consoles, settings and clusters that are not as they should be."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
import scans
from conftest import COMMAND, cli, process, refusal, write_config

import spectjoint


@pytest.mark.parametrize("command", ["schema", "inspect", "--help"])
def test_a_console_without_greek_letters(command):
    arguments = [command, scans.interfile()] if command == "inspect" else [command]
    done = process(*arguments, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    assert done.returncode == 0 and not done.stderr
    assert command != "schema" or "σ" in json.dumps(json.loads(done.stdout), ensure_ascii=False)


def test_disabling_the_compiler_is_refused():
    done = process("run", write_config(), env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.parametrize(("signalled", "status"), [(True, 130), (False, 1)])
def test_a_library_that_fails_when_interrupted_or_short_of_memory(monkeypatch, signalled, status):
    def fail(*_):
        try:
            if signalled:
                signal.raise_signal(signal.SIGTERM)
        finally:
            raise SystemError("no reason") if signalled else RuntimeError("can't start new thread")

    monkeypatch.setattr("spectjoint.api.execute", fail)
    assert ("Interrupted" if signalled else "memory") in cli("run", "c.yaml", status=status).stderr


@pytest.mark.slow
def test_a_cluster_with_no_workers_says_so_and_its_loss_is_an_error():
    from distributed import LocalCluster

    options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=0, **options) as cluster:
        line = [
            *COMMAND,
            "run",
            write_config(),
            "--quiet",
            "--scheduler",
            cluster.scheduler_address,
        ]
        run = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
        assert "has no workers" in run.stderr.readline()
    said = run.communicate(timeout=120)[1]
    assert run.returncode == 1 and "scheduler was lost" in said and "Traceback" not in said


def test_words_are_read_in_any_case():
    Path("p.yaml").write_text("source: [{shape: ELLIPSE, value: 1, radii: [0.5, 0.4]}]")
    keys = {"method": "MLEM", "support": "Body", "alpha": "AUTO"}
    name = write_config(
        noise={"model": "POISSON"}, reconstruct=keys, simulate={"phantom": "p.yaml"}
    )
    found = spectjoint.check(name)
    assert found["noise"]["model"] == "poisson"
    assert [found["reconstruct"][key] for key in keys] == ["mlem", "body", "auto"]


def test_an_edited_report_is_not_overwritten():
    cli("simulate", write_config())
    path = Path("out/c/simulate/report.json")
    edited = path.read_text().replace('"warnings": [', '"note": "keep", "warnings": [')
    path.write_text(edited)
    assert "report.json" in refusal("simulate", "c.yaml") and path.read_text() == edited
