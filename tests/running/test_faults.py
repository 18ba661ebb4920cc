"""Kills, full disks, other people's files, and input past the limits."""

import errno
import itertools
import os
import pty
import signal
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scans
from conftest import COMMAND, array, cli, contents, process, refusal, report, sets, write_config

from spectjoint.files import output
from spectjoint.files.report import make_output, read_output


def product(text):
    fields = {"config": {}, "inputs": {}}
    return make_output("simulate", fields, {name: text.encode() for name in ("a.npy", "b.npy")})


@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_one_whole_result():
    """The process ends, without cleaning up, before each change to the disk in turn."""
    script = """
import os, sys
from pathlib import Path
from spectjoint.files import output
from spectjoint.files.report import make_output
new = make_output("simulate", {"config": {}, "inputs": {}}, {"a.npy": b"new", "b.npy": b"new"})
left = [int(sys.argv[1])]
def count(event, arguments):
    writes = event == "open" and arguments[1] == "w"
    if writes or event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir"):
        left[0] -= 1
        if left[0] < 0:
            os._exit(9)
sys.addaudithook(count)
output.publish(new, Path(sys.argv[1], "step"))
"""
    survivors = []
    for moment in itertools.count():
        folder = Path(str(moment), "step")
        output.publish(product("old"), folder)
        (folder / "notes.txt").write_text("mine")
        status = subprocess.run([sys.executable, "-c", script, str(moment)], timeout=60).returncode
        assert not folder.exists() or read_output(folder)
        with output.claim(folder.parent):
            (text,) = set(read_output(folder).files.values())
        assert (folder / "notes.txt").read_text() == "mine"
        assert [path.name for path in folder.parent.iterdir() if path.is_dir()] == ["step"]
        survivors.append(text)
        if status == 0:
            break
        assert status == 9
    assert survivors.count(b"old") > 4 and survivors.count(b"new") > 4


def test_a_full_disk_keeps_the_earlier_result(monkeypatch):
    cli("run", write_config())
    before, calls = contents("out"), itertools.count()

    def fsync(_):
        if next(calls) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    message = cli("reconstruct", "c.yaml", *sets(reconstruct__alpha=0), status=1).stderr
    assert "No space left" in message and contents("out") == before


def test_an_unwritable_folder_is_found_before_the_work(monkeypatch):
    monkeypatch.setattr("spectjoint.steps.simulate.simulation.simulate", pytest.fail)
    Path("file").write_text("mine")
    assert "cannot write" in refusal("run", write_config(), "--output", "file/out")

    def read_only(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(Path, "write_bytes", read_only)
    assert "Read-only" in refusal("run", "c.yaml")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_saves_the_iterate_and_keeps_the_earlier_result(number):
    cli("run", write_config())
    before = contents("out/c/reconstruct")
    endless = sets(reconstruct__method="admm", reconstruct__iterations=100_000)
    terminal, child_end = pty.openpty()
    env = os.environ | {"TQDM_NCOLS": "60", "TQDM_NROWS": "20"}
    # A shell's background job ignores SIGINT, and so would its children.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    command = [*COMMAND, "reconstruct", "c.yaml", *endless]
    with subprocess.Popen(command, stderr=child_end, env=env) as child:
        signal.signal(signal.SIGINT, inherited)
        os.close(child_end)
        shown = b""
        while b"%|" not in shown:  # the progress bar
            shown += os.read(terminal, 1000)
        child.send_signal(number)
        assert child.wait(60) == 130
    os.close(terminal)
    saved = report("reconstruct-interrupted")
    assert (saved["stop_reason"], saved["converged"]) == ("interrupted", False) and saved["history"]
    assert array("reconstruct-interrupted", "source").any()
    assert contents("out/c/reconstruct") == before


def test_two_runs_do_not_share_a_folder():
    with output.claim(Path("out/c")):
        second = process("run", write_config())
    assert second.returncode == 2 and "another spectjoint run" in second.stderr


@pytest.mark.slow
def test_users_files_are_kept():
    cli("run", write_config(), *sets(reconstruct__uncertainty="true"))
    Path("out/c/reconstruct/notes").mkdir()
    Path("out/c/reconstruct/notes/a.txt").write_text("mine")
    cli("run", "c.yaml")
    assert Path("out/c/reconstruct/notes/a.txt").read_text() == "mine"
    assert not Path("out/c/reconstruct/uncertainty.npy").exists()


@pytest.mark.parametrize("name", ["source.npy", "report.json"])
@pytest.mark.parametrize("earlier_run", [False, True])
def test_users_files_under_our_names_are_not_overwritten(name, earlier_run):
    write_config()
    if earlier_run:
        cli("run", "c.yaml")
    Path("out/c/reconstruct").mkdir(parents=True, exist_ok=True)
    Path("out/c/reconstruct", name).write_text("{}")
    assert name in refusal("run", "c.yaml")
    assert Path("out/c/reconstruct", name).read_text() == "{}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "obstacle",
    [
        "caching._CacheLocator.ensure_cache_path = refuse",  # no folder is writable
        "caching.IndexDataCacheFile.save = refuse",  # the folder's disk is full
    ],
)
def test_it_runs_where_numba_cannot_cache(obstacle):
    script = f"""
from numba.core import caching
def refuse(*_): raise PermissionError(13, "Permission denied")
{obstacle}
from spectjoint.cli import main
main(["simulate", "c.yaml"])
"""
    write_config()
    env = os.environ | {"NUMBA_CACHE_DIR": "empty-cache"}
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    assert result.returncode == 0 and "Compiling" in result.stderr, result.stderr
    assert array("simulate", "sinogram").any()


def write_oversized_inputs():
    """Returns the command for each."""
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with Path("a.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.write("a.npy")
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 10**5, 10**5, 8, 0, 0, 0, 0)
    Path("a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk))
    )
    Path("a.hs").write_text(Path(scans.interfile()).read_text().replace(":= 24", ":= 900000000"))
    scans.save(scans.dicom(NumberOfFrames=10**9), "a.dcm")
    with Path("a.csv").open("wb") as stream:
        stream.write(b"1,2\n" * 1000)
        stream.truncate(10**10)
    levels = "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    texts = [
        "a0: &a0 [x]\n" + levels,
        "a: &a [*a]",
        "a: " + "[" * 100_000,
        "- " * 50_000,
        "#" * 10**7,
    ]
    for number, text in enumerate(texts):
        Path(f"a{number}.yaml").write_text(text)
    huge = {"from": 0, "to": 9999, "count": 10_000}
    sections = [
        {"grid": {"size": 10**6, "width": 4}},
        {"acquisition": {"angles": {"count": 10**9}}},
        {"acquisition": {"angles": {"count": 4000}, "bins": 8000}},
        {"acquisition": {"angles": {"count": 4}, "bin_width": 1e-4}},
        {"simulate": {"phantom": "binary", "grid_size": 10**6}},
        {"sweep": {"noise.seed": huge, "reconstruct.alpha": huge}},
    ]
    for number, changes in enumerate(sections):
        write_config(f"b{number}.yaml", **changes)
    files = [path.name for path in Path().glob("a.*")]
    return [["inspect", name] for name in files] + [
        ["check", p.name] for p in Path().glob("*.yaml")
    ]


@pytest.mark.slow
def test_input_past_the_limits_is_refused_under_a_cap_on_memory_and_time():
    commands = write_oversized_inputs()
    script = f"""
import resource
from click.testing import CliRunner
from spectjoint.cli import main
import spectjoint.api, pydicom
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for command in {commands}:
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    print(command, result.exit_code == 2 and "limit" in result.stderr)
"""
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.check_output([sys.executable, "-c", script], text=True, env=env).splitlines()
    assert lines == [f"{command} True" for command in commands] and len(lines) == 17
