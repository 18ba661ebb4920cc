"""A DICOM object's frames, as the values that they stand for."""

from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.dicom.views import need
from spectjoint.files.stored import check_size

_LOSSLESS_JPEG = "1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70"
_JPEG_LS = "1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81"


def _decoded(dataset: Any, shape: list[int]) -> Array:
    """pydicom's own plug-ins for these are under the GPL, or abort the process on some NM files."""
    import imagecodecs
    from pydicom.encaps import generate_frames

    is_ls = dataset.file_meta.TransferSyntaxUID in _JPEG_LS
    decode = imagecodecs.jpegls_decode if is_ls else imagecodecs.jpeg8_decode
    frames = np.zeros(shape, "u2" if dataset.BitsStored > 8 else "u1")
    encoded = generate_frames(dataset.PixelData, number_of_frames=shape[0])
    for frame, content in zip(frames, encoded, strict=True):
        decode(content, out=frame)  # with `out`, a frame cannot claim another size
    if not dataset.PixelRepresentation:
        return frames
    sign = 1 << (dataset.BitsStored - 1)
    return ((frames.astype(np.int32) & (2 * sign - 1)) ^ sign) - sign


def read_frames(dataset: Any, path: Path) -> Array:
    """As (frames, rows, columns)."""
    from pydicom.uid import ImplicitVRLittleEndian

    sides = [int(need(dataset, name, path)) for name in ("Rows", "Columns")]
    shape = [int(dataset.get("NumberOfFrames") or 1), *sides]
    check_size(shape, path)
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value
    stored = len(need(dataset, "PixelData", path))
    needed = int(np.prod(shape)) * dataset.BitsAllocated // 8
    if not syntax.is_compressed and stored < needed:
        sizes = f"{stored:,} of {needed:,} bytes"
        raise InputError(f"{path}: its pixel data is truncated: {sizes}. Copy it again.")
    try:
        own = syntax in _LOSSLESS_JPEG or syntax in _JPEG_LS
        frames = _decoded(dataset, shape) if own else dataset.pixel_array.reshape(shape)
    except (RuntimeError, NotImplementedError):
        cause = f"its compression ({syntax.name}) cannot be decoded"
        raise InputError(f"{path}: {cause}. Export it uncompressed.") from None
    slope, intercept = dataset.get("RescaleSlope"), dataset.get("RescaleIntercept")
    # Both fields map the stored values, so only one of them applies.
    if slope in (None, 1) and not intercept and dataset.get("Modality") == "NM":
        for mapping in (dataset.get("RealWorldValueMappingSequence") or ())[:1]:
            slope, intercept = (mapping.get(f"RealWorldValue{n}") for n in ("Slope", "Intercept"))
    return frames.astype(np.float32) * float(slope or 1) + float(intercept or 0)
