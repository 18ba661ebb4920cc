"""The files of an export: all that lie under a folder, or those that a DICOMDIR lists."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from spectjoint import limits
from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import read_dataset
from spectjoint.files.stored import reading
from spectjoint.text import read_start

_DIRECTORY_CLASS = b"1.2.840.10008.1.3.10"


def is_dicom(start: bytes) -> bool:
    """Tell a DICOM file by its first bytes, with or without the preamble."""
    return start[128:132] == b"DICM" or (
        start[:2] in (b"\x02\0", b"\x08\0") and start[3:4] == b"\0"
    )


def is_export(path: Path) -> bool:
    """Tell whether a path is a folder or a DICOMDIR."""
    return path.is_dir() or is_dicomdir(path)


def is_dicomdir(path: Path) -> bool:
    """Tell a DICOMDIR by its content, whatever its name."""
    start = read_start(path, 512)
    return is_dicom(start) and _DIRECTORY_CLASS in start


def exported_files(path: Path) -> list[Path]:
    """List an export's files, and refuse a DICOMDIR that lists missing ones."""
    if path.is_dir():
        return _files_under(path)
    with reading(path, "a DICOMDIR"):
        records = read_dataset(path).DirectoryRecordSequence
        stated = [record.get("ReferencedFileID") for record in records]
    listed = [name if isinstance(name, str) else "/".join(name) for name in filter(None, stated)]
    present = {
        _as_on_a_disc(file.relative_to(path.parent).as_posix()): file
        for file in _files_under(path.parent)
    }
    if missing := [name for name in listed if _as_on_a_disc(name) not in present]:
        raise bad_file(
            path,
            f"{len(missing):,} of the {len(listed):,} files that it lists are missing. "
            "Copy the whole export, or name its folder to use the files that are there.",
        )
    return sorted({present[_as_on_a_disc(name)] for name in listed})


def _as_on_a_disc(name: str) -> str:
    """Copying from a disc can change a name's case, and add a point, a version or .dcm."""
    return re.sub(r"(\.DCM|\.)?(;1)?$", "", name.upper())


def _files_under(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> NoReturn:
        cause = f"cannot be listed ({error.strerror}). Check its rights."
        raise bad_file(Path(error.filename), cause)

    files: list[Path] = []
    for parent, _, names in os.walk(folder, onerror=refuse):
        files += [Path(parent, name) for name in names]
        if len(files) > limits.FILES:
            raise bad_file(
                folder,
                f"holds over the limit of {limits.FILES:,} files. "
                "Name the folder of one study or series.",
            )
    try:
        return sorted(filter(Path.is_file, files))
    except OSError as error:
        refuse(error)


def headers(files: Iterable[Path]) -> Iterator[tuple[Path, Any]]:
    """Yield the headers of those files that are DICOM, one at a time.

    A file that is not DICOM is passed over.
    """
    for path in files:
        if is_dicom(read_start(path, 132)):
            header = None
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                header = read_dataset(path, pixels=False)
            yield path, header
