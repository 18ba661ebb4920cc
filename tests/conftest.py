import contextlib
import csv
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from hypothesis import settings
from remembered import Store

import spectjoint
from spectjoint.cli import main
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.running.workers import Placement, Workers, open_workers

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("quick")

REPOSITORY = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "spectjoint"]
SMALL = {
    "grid": {"size": 48, "width": 4.0},
    "acquisition": {"angles": {"count": 16}},
    "admissible": [0, 1],
    "noise": {"level": 0.02},
    "simulate": {"phantom": "binary"},
}
SMALL_SCAN = {
    "grid": {"size": 32, "width": 42},
    "acquisition": {"angles": {"count": 30, "start": 12}},
    "noise": {"counts": 3e6},
}


def pytest_configure(config):
    for marker in (
        "afresh: reuses no other computation's result; see tests/remembered.py",
        "processes: starts worker processes even without --workers",
    ):
        config.addinivalue_line("markers", marker)


def pytest_collection_modifyitems(items):
    """Begin with the tutorials, which take longest, so that no process is left with them alone."""
    items.sort(key=lambda item: item.path.name != "test_tutorial.py")


@pytest.fixture(scope="session")
def _store(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return Store((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "remembered")


@pytest.fixture(autouse=True)
def _nothing_long_twice(request, monkeypatch, _store):
    if not request.node.get_closest_marker("afresh"):
        _store.replace_long_functions(monkeypatch)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _figures_only_where_asked(request, monkeypatch):
    """Drawing takes longer than a small reconstruction. Worker processes always draw."""
    if not request.node.get_closest_marker("figures"):
        for module in ("panels", "planes", "cohort"):
            monkeypatch.setattr(f"spectjoint.figures.{module}.draw", lambda *_: b"")


@pytest.fixture(autouse=True)
def _processes_only_where_asked(request, monkeypatch):
    """Starting them takes longer than small tasks do. `--workers` still starts them."""

    @contextlib.contextmanager
    def opened(placement, listener):
        with ThreadPoolExecutor(1) as thread:
            here = contextlib.nullcontext(Workers(lambda: thread, lambda: 1))
            with here if placement == Placement() else open_workers(placement, listener) as workers:
                yield workers

    if not request.node.get_closest_marker("processes"):
        for module in ("execution", "batch", "sweeping"):
            monkeypatch.setattr(f"spectjoint.running.{module}.open_workers", opened)


@pytest.fixture
def shared():
    folder = REPOSITORY.parent / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Copies a small scan and its truth into the test's folder. Each is simulated once."""
    made = {}

    def make(phantom, **scan):
        if (key := repr((phantom, scan))) not in made:
            folder = made[key] = tmp_path_factory.mktemp("scan")
            keys = {"phantom": phantom, "scan": {"rows": 18} | scan}
            spectjoint.simulate(write_config(folder / "c.yaml", SMALL_SCAN, simulate=keys), folder)
        for name in ("scan.dcm", "attenuation.npy", "source.npy"):
            shutil.copy(made[key] / "simulate" / name, name)

    return make


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, in a folder of their own."""
    pytest.importorskip("distributed")
    home = tmp_path / "cluster"
    home.mkdir()
    with contextlib.ExitStack() as stack:

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments]
            command += [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            child = stack.enter_context(
                subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)
            )
            stack.callback(child.kill)
            return child

        start("scheduler", "--port", "0", "--scheduler-file", "s.json")
        wait_until(
            lambda: (home / "s.json").exists() and (home / "s.json").read_text().endswith("}")
        )
        address = json.loads((home / "s.json").read_text())["address"]
        yield address, [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def cli(*arguments, status=0):
    """Run a command in this process. An exception that would be a traceback fails the test."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def refusal(*arguments):
    return cli(*arguments, status=2).stderr


def process(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def sets(**keys):
    """--set arguments, with __ for the dots."""
    pairs = (("--set", f"{key.replace('__', '.')}={value}") for key, value in keys.items())
    return [part for pair in pairs for part in pair]


def write_config(name="c.yaml", base=SMALL, **sections):
    tree = {key: value for key, value in (base | sections).items() if value is not None}
    Path(name).write_text(yaml.safe_dump(tree, sort_keys=False))
    return name


def job_for(file, reconstruct=None, **data):
    """What reconstruct would make of a scanner's file."""
    keys = {"data": {"file": file, **data}, "reconstruct": reconstruct or {"method": "mlem"}}
    return prepare(read_config(Path(write_config(base={}, **keys))), ["reconstruct"])


def report(step, folder="out/c"):
    def not_strict(word):
        raise AssertionError(f"{word} is not strict JSON")

    return json.loads(Path(folder, step, "report.json").read_text(), parse_constant=not_strict)


def worded(findings):
    """As the terminal shows them."""
    return " ".join(map(str, findings))


def codes(step="reconstruct", folder="out/c"):
    return [finding["code"] for finding in report(step, folder)["findings"]]


def array(step, name, folder="out/c"):
    return np.load(Path(folder, step, f"{name}.npy"))


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def run(base=SMALL, **keys):
    """The metrics and the report of a whole run with these `reconstruct` keys."""
    reports = spectjoint.run(write_config(base=base, reconstruct=keys))
    return reports["evaluate"]["metrics"], reports["reconstruct"]
