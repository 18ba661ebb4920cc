"""What each file of an export or of an archive is, by its first bytes and its header."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from spectjoint import limits
from spectjoint.errors import InputError, bad_file
from spectjoint.files import interfile
from spectjoint.files.arrays import file_format
from spectjoint.files.dicom import folder
from spectjoint.files.dicom.ct_slices import is_ct
from spectjoint.files.dicom.dataset import image_kind, text
from spectjoint.files.dicom.projections import holds_projections
from spectjoint.findings import Code, Finding
from spectjoint.text import read_start

_OF_SCANS = ".dcm", ".ima", ".hs", ".h00", ".h33"
_OFTEN_EMPTY = ".txt", ".log", ".lock", ".out", ".err", ".done"
_PREAMBLE = 132  # bytes, with the letters DICM


class Kind(Enum):
    """What a file turned out to be."""

    DICOM_SCAN = auto()
    INTERFILE_SCAN = auto()
    CT = auto()
    OTHER = auto()
    BLANK = auto()  # empty, or of no format though named as a scan is: a failed copy, perhaps
    DAMAGED = auto()
    UNREADABLE = auto()  # the system does not let it be read


@dataclass(frozen=True)
class Content:
    """A file's kind, with its header or its fault."""

    kind: Kind
    header: Any = None  # of a scan or a CT
    fault: InputError | None = None  # of the last three kinds


def content_of(path: Path) -> Content:
    """Find out what a file is, without reading its pixels."""
    try:
        start = read_start(path, _PREAMBLE)
    except InputError as fault:
        return Content(Kind.UNREADABLE, fault=fault)
    if not start:
        return Content(Kind.BLANK, fault=bad_file(path, "is an empty file. Copy it again."))
    for _, header in folder.headers([path]):
        if content := _dicom_content(path, header):
            return content
        if start.endswith(b"DICM"):  # without that, raw counts may look like DICOM by chance
            return Content(
                Kind.DAMAGED, fault=bad_file(path, "is damaged. Export or copy it again.")
            )
    with contextlib.suppress(InputError):
        if path.stat().st_size <= limits.CONFIG_BYTES and file_format(path) == "Interfile":
            header = interfile.Header(path)
            if header.texts("number of projections") and not header.is_reconstructed:
                return Content(Kind.INTERFILE_SCAN, header)
            return Content(Kind.OTHER)
    if path.suffix.lower() in _OF_SCANS or not (any(start) or _suffix(path)):
        return Content(Kind.BLANK, fault=bad_file(path, "has no header. Copy it again."))
    return Content(Kind.OTHER)


def _dicom_content(path: Path, header: Any) -> Content | None:
    """Say what a DICOM file holds, or return None where its header does not tell."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if holds_projections(header):
            return Content(Kind.DICOM_SCAN, header)
        if is_ct(header):
            return Content(Kind.CT, header)
        modality = text(header, "Modality")
        if (image_kind(header) if modality == "NM" else modality) or folder.is_dicomdir(path):
            return Content(Kind.OTHER)
    return None


def may_belong(blank: Path, scan: Sequence[Path]) -> bool:
    """Tell whether a blank file is named and placed as a further file of this scan could be."""
    if blank.name.startswith(".") or blank.suffix.lower() in _OFTEN_EMPTY:
        return False
    if blank.suffix.lower() in _OF_SCANS or any(blank.parent == file.parent for file in scan):
        return True
    return any((_suffix(blank), len(blank.parts)) == (_suffix(f), len(f.parts)) for f in scan)


def _suffix(path: Path) -> str:
    """Exports name files by UIDs, whose last number is no suffix."""
    return "" if path.suffix[1:].isdigit() else path.suffix.lower()


def left_out(fault: InputError) -> Finding:
    """Return the finding for a file that could not be read, and may be part of the scan."""
    return Finding(
        Code.FILE_LEFT_OUT,
        "A file is left out, which may hold a bed, a head or a window of the scan. If it does, "
        "the result lacks those counts. {cause}",
        cause=fault.message,
    )
