"""A DICOM object's frames: as they are stored, and as the values that they stand for."""

import contextlib
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import need, opened, read_dataset
from spectjoint.files.overflow import without_overflow
from spectjoint.files.stored import check_size
from spectjoint.findings import Finding

_LOSSLESS_JPEG = "1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70"
_JPEG_LS = "1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81"
_ELEMENT_HEADER = 12  # bytes of PixelData's tag, type and length, where it is compressed


def read_frames(dataset: Any, path: Path) -> Array:
    """Return the real values, as (frames, rows, columns)."""
    return _rescaled(_stored_frames(dataset, path), dataset)


def read_counts(dataset: Any, path: Path) -> tuple[Array, list[Finding]]:
    """Read a camera's frames, and repair or name counts that overflowed."""
    stored, findings = without_overflow(_stored_frames(dataset, path), dataset.BitsStored, path)
    return _rescaled(stored, dataset), findings


def _rescaled(stored: Array, dataset: Any) -> Array:
    slope, intercept = dataset.get("RescaleSlope"), dataset.get("RescaleIntercept")
    # Both fields map the stored values, so only one of them applies.
    if slope in (None, 1) and not intercept and (mapping := real_world_mapping(dataset)):
        slope, intercept = (mapping.get(f"RealWorldValue{n}") for n in ("Slope", "Intercept"))
    return stored.astype(np.float32) * float(slope or 1) + float(intercept or 0)


def real_world_mapping(dataset: Any) -> Any:
    """Return the first mapping from stored values to a quantity, or None."""
    return next(iter(dataset.get("RealWorldValueMappingSequence") or ()), None)


def some_stored_frames(path: Path, indices: Sequence[int]) -> Iterator[Array]:
    """Yield the frames one at a time, so that a long object is never in memory whole."""
    from pydicom.encaps import get_frame
    from pydicom.pixels import iter_pixels

    with opened(path) as (header, stream):
        frames, *sides = _shape(header, path)
        check_size(sides, path)
        syntax = _syntax(header)
        # Frames of single bits need not start on a byte.
        if frames == 1 or syntax.is_deflated or math.prod(sides) * header.BitsAllocated % 8:
            yield from _stored_frames(read_dataset(path), path)[list(indices)]
            return
        with _decoding(path, syntax):
            if syntax in (*_LOSSLESS_JPEG, *_JPEG_LS):
                start = stream.seek(_ELEMENT_HEADER, io.SEEK_CUR)
                for index in indices:
                    stream.seek(start)
                    yield _decoded(header, get_frame(stream, index, number_of_frames=frames))
            else:
                yield from iter_pixels(stream, indices=indices)


def _shape(dataset: Any, path: Path) -> list[int]:
    sides = [int(need(dataset, name, path)) for name in ("Rows", "Columns")]
    return [int(dataset.get("NumberOfFrames") or 1), *sides]


def _syntax(dataset: Any) -> Any:
    from pydicom.uid import ImplicitVRLittleEndian

    return dataset.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value


def _stored_frames(dataset: Any, path: Path) -> Array:
    from pydicom.encaps import generate_frames

    shape, syntax = _shape(dataset, path), _syntax(dataset)
    check_size(shape, path)
    stored = len(need(dataset, "PixelData", path))
    needed = int(np.prod(shape)) * dataset.BitsAllocated // 8
    if not syntax.is_compressed and stored < needed:
        sizes = f"{stored:,} of {needed:,} bytes"
        raise bad_file(path, f"its pixel data is truncated: {sizes}. Copy it again.")
    with _decoding(path, syntax):
        if syntax in (*_LOSSLESS_JPEG, *_JPEG_LS):
            encoded = generate_frames(dataset.PixelData, number_of_frames=shape[0])
            return np.stack([_decoded(dataset, content) for content in encoded]).reshape(shape)
        return dataset.pixel_array.reshape(shape)


@contextlib.contextmanager
def _decoding(path: Path, syntax: Any) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, NotImplementedError):
        cause = f"its compression ({syntax.name}) cannot be decoded"
        raise bad_file(path, f"{cause}. Export it uncompressed.") from None


def _decoded(dataset: Any, content: bytes) -> Array:
    """pydicom's own plug-ins for these are under the GPL, or abort the process on some NM files."""
    import imagecodecs

    is_ls = dataset.file_meta.TransferSyntaxUID in _JPEG_LS
    decode = imagecodecs.jpegls_decode if is_ls else imagecodecs.jpeg8_decode
    frame = np.zeros((dataset.Rows, dataset.Columns), "u2" if dataset.BitsStored > 8 else "u1")
    decode(content, out=frame)  # with `out`, a frame cannot claim another size
    if not dataset.PixelRepresentation:
        return frame
    sign = 1 << (dataset.BitsStored - 1)
    return ((frame.astype(np.int32) & (2 * sign - 1)) ^ sign) - sign
