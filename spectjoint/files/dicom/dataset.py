"""Opens a DICOM file without believing the lengths that it states."""

import io
import mmap
from pathlib import Path
from typing import Any


class _Contents(io.RawIOBase):
    """A plain file would set aside all that a damaged length asks for, up to 4 GB."""

    def __init__(self, content: bytes | mmap.mmap) -> None:
        self._content, self._place = content, 0

    def read(self, size: int = -1) -> bytes:
        part = self._content[self._place : None if size < 0 else self._place + size]
        self._place += len(part)
        return part

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, len(self._content))[whence]
        return self._place


def read_dataset(path: Path, content: bytes | None = None, pixels: bool = True) -> Any:
    """From the file, or from its `content` where that is in memory. Large values are read late."""
    import pydicom

    source: bytes | mmap.mmap = content or b""
    if not content and path.stat().st_size:
        with path.open("rb") as stream:
            source = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return pydicom.dcmread(
        _Contents(source), force=True, defer_size="1 MB", stop_before_pixels=not pixels
    )
