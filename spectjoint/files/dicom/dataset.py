"""Opens a DICOM file without believing the lengths that it states, and reads its fields."""

import contextlib
import hashlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file


class _Bounded(io.BufferedReader):
    """A plain file would set aside all that a damaged length asks for, up to 4 GB."""

    def __init__(self, path: Path) -> None:
        self._size = path.stat().st_size
        super().__init__(io.FileIO(path))

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size and min(size, self._size))


@contextlib.contextmanager
def opened(path: Path, pixels: bool = False) -> Iterator[tuple[Any, io.BufferedReader]]:
    """Return the dataset, and its file. Without `pixels` the file stands at their element."""
    import pydicom

    with _Bounded(path) as stream:
        yield pydicom.dcmread(stream, force=True, stop_before_pixels=not pixels), stream


def read_dataset(path: Path, content: bytes | None = None, pixels: bool = True) -> Any:
    """Read a dataset from the file, which is closed again, or from its `content` in memory."""
    if content:
        import pydicom

        return pydicom.dcmread(io.BytesIO(content), force=True, stop_before_pixels=not pixels)
    with opened(path, pixels) as (dataset, _):
        return dataset


def item(**values: Any) -> Any:
    """Return a new dataset with these fields."""
    from pydicom import Dataset

    dataset: Any = Dataset()
    dataset.update(values)
    return dataset


def need(dataset: Any, name: str, path: Path) -> Any:
    """Return a field's value, or refuse the file if it has none."""
    value = dataset.get(name)
    if value is None or value == "" or value == []:
        raise bad_file(path, f"has no {name}: it is truncated or incomplete. Export it again.")
    return value


def numbers(dataset: Any, name: str) -> Array:
    """Return a field of any multiplicity; empty where it is absent."""
    value = dataset.get(name)
    if isinstance(value, bytes):  # over 64 KB, explicit VR must store it as UN (PS3.5, 6.2.2)
        value = value.rstrip(b" \0").split(b"\\")
    return np.array([] if value is None or value == "" else value, float, ndmin=1)


def optional_number(dataset: Any, name: str) -> float | None:
    """Return a field that a run can do without, and whose bad value therefore counts as none."""
    try:
        (value,) = numbers(dataset, name).tolist()
    except (ValueError, TypeError):
        return None
    return value if abs(value) < 1e30 else None


def text(dataset: Any, name: str) -> str:
    """Return a field as text, which is empty if the field is absent or malformed."""
    try:
        return str(dataset.get(name) or "").strip()
    except (ValueError, TypeError):
        return ""


def words(dataset: Any, name: str) -> list[str]:
    """Return a field of codes, in capitals."""
    stated = dataset.get(name) or []
    return [str(word).upper() for word in ([stated] if isinstance(stated, str) else stated)]


def image_kind(dataset: Any) -> str:
    """Return the third value of ImageType, such as TOMO or RECON TOMO."""
    values = words(dataset, "ImageType")
    return values[2] if len(values) > 2 else ""


def functional_group(name: str, holders: list[Any], header: Any) -> Any:
    """An enhanced object keeps in a frame's groups, or in shared ones, what others keep on top."""
    sequences = (holder.get(f"{name}Sequence") for holder in holders)
    return next((sequence[0] for sequence in sequences if sequence), header)


def patient_digest(dataset: Any) -> str:
    """Return a digest that tells two patients apart, or "" where the file names none."""
    named = text(dataset, "PatientID") or text(dataset, "PatientName")
    return named and hashlib.sha256(named.strip().upper().encode(errors="replace")).hexdigest()
