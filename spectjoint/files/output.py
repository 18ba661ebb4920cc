"""Output folders that hold a whole result or the one before it, whatever happens.

A result is written to a hidden folder and then renamed into place. Its report lists the files
that belong to it, with their hashes; anything else in the folder is the user's, and is kept.
"""

import contextlib
import os
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from spectjoint.errors import InputError, RunError
from spectjoint.files.report import (
    REPORT,
    Output,
    digest_files,
    json_bytes,
    report_as_written,
    was_edited,
)
from spectjoint.messages import Private

_PREFIX = ".spectjoint-"
_NEW, _OLD = _PREFIX + "new-", _PREFIX + "old-"


@contextlib.contextmanager
def claim(root: Path) -> Iterator[None]:
    """Hold an output folder for one command, once it has proved writable."""
    from filelock import FileLock, Timeout

    lock = FileLock(root / f"{_PREFIX}lock", timeout=0)
    with contextlib.ExitStack() as stack:
        try:
            root.mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock)
            recover(root)
            probe = root / f"{_NEW}probe"
            probe.mkdir()
            (probe / "probe").write_bytes(b"probe")
            shutil.rmtree(probe)
        except Timeout:
            advice = "Wait for it, or choose another --output"
            raise InputError(
                "{folder}: another spectjoint run is writing here. {advice}.",
                folder=root,
                advice=advice,
            ) from None
        except OSError as error:
            raise InputError(
                "{folder}: cannot write to this folder ({reason}). Choose another --output.",
                folder=root,
                reason=error.strerror,
            ) from None
        yield


def recover(root: Path) -> None:
    """Finish or undo what a killed run left in a folder."""
    for old in root.glob(f"{_OLD}*"):
        folder = root / old.name.removeprefix(_OLD)
        if folder.exists():
            _retire(old, folder)
        else:
            old.rename(folder)
    for new in root.glob(f"{_NEW}*"):
        shutil.rmtree(new)


def _own_files(folder: Path) -> set[str]:
    """Return the files that are still as spectjoint wrote them."""
    report = report_as_written(folder)
    if report is None:
        return set()
    return ({REPORT} if not was_edited(report) else set()) | {
        path.name
        for path in folder.iterdir()
        if path.name in report["outputs"]
        and path.is_file()
        and digest_files([path]) == report["outputs"][path.name]
    }


def check_replaceable(folder: Path, names: Collection[str]) -> None:
    """Refuse a folder in which one of these names is taken by a file that is not ours."""
    if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
        raise InputError(
            "{folder}: is a file or a link. Move it, or choose another --output.", folder=folder
        )
    if not folder.exists():
        return
    if not os.access(folder, os.W_OK | os.R_OK | os.X_OK):
        raise InputError(
            "{folder}: cannot write to this folder. Choose another --output.", folder=folder
        )
    taken = {path.name for path in folder.iterdir()} & {*names, REPORT}
    if foreign := sorted(taken - _own_files(folder)):
        raise InputError(
            "{folder}: holds {names}, which spectjoint did not write or which changed since. "
            "Nothing is overwritten: move that away, or choose another --output.",
            folder=folder,
            names=Private(", ".join(foreign)),
        )


def publish(written: Output, folder: Path) -> None:
    """Write a step's files beside their folder, and then swap them in by renaming."""
    new, old = (folder.with_name(prefix + folder.name) for prefix in (_NEW, _OLD))
    with writing(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        recover(folder.parent)
        check_replaceable(folder, written.files)
        try:
            new.mkdir()
            for name, content in (written.files | {REPORT: json_bytes(written.report)}).items():
                _write(new / name, content)
            if folder.exists():
                folder.rename(old)
            new.rename(folder)
        finally:
            recover(folder.parent)


def discard(folder: Path) -> None:
    """Delete a result. The user's own files stay, and the folder with them."""
    if folder.is_symlink() or not folder.is_dir():
        return
    with writing(folder):
        # The report goes last: until then it tells a later run which files are ours.
        for name in sorted(_own_files(folder), key=lambda name: name == REPORT):
            (folder / name).unlink()
        if not any(folder.iterdir()):
            folder.rmdir()


def move(folder: Path, target: Path) -> None:
    """Move a result, if there is one, and leave the user's own files where they are."""
    report = None if folder.is_symlink() else report_as_written(folder)
    if report is None or was_edited(report):
        return
    files = {name: (folder / name).read_bytes() for name in _own_files(folder) - {REPORT}}
    publish(Output(report, files), target)
    discard(folder)


def _retire(old: Path, folder: Path) -> None:
    """Delete a replaced result, and move the user's files over to its successor."""
    own = _own_files(old)
    # The report goes last: until then it tells a later run which files are ours.
    for path in sorted(old.iterdir(), key=lambda path: path.name == REPORT):
        if path.name in own:
            path.unlink()
        else:
            path.rename(folder / path.name)
    old.rmdir()


def write_whole(path: Path, content: bytes) -> None:
    """Write one working file so that it is either complete or absent."""
    partial = path.with_suffix(".partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        _write(partial, content)
        partial.replace(path)


def working_path(root: Path, name: str) -> Path:
    """Return the place of a hidden file or folder that is no result."""
    return root / (_PREFIX + name)


def remove_working_folders(root: Path, start: str) -> None:
    """Delete the hidden folders whose names have this start."""
    for folder in root.glob(f"{_PREFIX}{start}*"):
        shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Destination:
    """The folder that a command writes to."""

    root: Path
    is_default: bool = False  # nobody chose it, so another study's result in it must be kept
    part: str = ""  # the folder in it that holds the steps' folders, if it does not itself

    @property
    def folder(self) -> Path:
        return self.root / self.part


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that says what to do."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: could not be written ({error.strerror}). Earlier results are unchanged. "
            "Free some space or choose another --output, and run again."
        ) from None
