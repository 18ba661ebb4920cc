"""NIfTI volumes. Ours run to the patient's left, back and feet: columns, rows, slices."""

import contextlib
import functools
import gzip
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.volume_file import (
    SAME_PLACE,
    Names,
    VolumeFile,
    farthest_apart,
    spans_a_volume,
)
from spectjoint.text import read_start

_MM_PER_UNIT = {"meter": 1e3, "micron": 1e-3}
_TO_PATIENT = np.array([[-1], [-1], [1]])  # NIfTI runs to the right and the front
_TABLE_CODES = 0, 30  # of the extension with the labels' names: TotalSegmentator's, and Caret's


def open_volume(path: Path) -> VolumeFile:
    """Read the header. Each place along the axes after the third is a layer."""
    with _opened(path) as image:
        header, scale = image.header, float(image.dataobj.slope)
    if not (header["sform_code"] or header["qform_code"]):
        raise bad_file(path, "states no orientation. Set its qform or sform.")
    shape, layers = (*image.shape, 1)[2::-1], math.prod(image.shape[3:])
    if len(shape) < 3:
        raise bad_file(path, "has one axis only. Save an image or a volume.")
    to_mm = _TO_PATIENT * _MM_PER_UNIT.get(header.get_xyzt_units()[0], 1)
    affine, qform = image.affine[:3, [2, 1, 0, 3]] * to_mm, None
    # nibabel refuses a quaternion that is no rotation, which then contradicts nothing.
    with contextlib.suppress(ValueError):
        stated = header.get_qform()[:3, [2, 1, 0, 3]] * to_mm
        is_stated = header["qform_code"] and spans_a_volume(stated)
        if is_stated and farthest_apart(affine, stated, shape) > SAME_PLACE:
            qform = stated

    def planes() -> Iterator[tuple[int, int, Array]]:
        with _opened(path) as opened:
            stack = opened.dataobj.reshape((shape[2], shape[1], layers * shape[0]))
            for number in range(stack.shape[2]):
                yield *divmod(number, shape[0]), stack[..., number].T

    names = functools.partial(_label_names, header, path)
    return VolumeFile(
        path, "NIfTI", shape, affine, planes, layers, qform=qform, scale=scale, names=names
    )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open the file by its content, since nibabel.load goes by its name."""
    import nibabel

    with gzip.open(path) if read_start(path, 2) == b"\x1f\x8b" else path.open("rb") as stream:
        second_version = stream.read(8)[4:7] == b"n+2"
        stream.seek(0)
        yield (nibabel.Nifti2Image if second_version else nibabel.Nifti1Image).from_stream(stream)


def _label_names(header: Any, path: Path) -> Names:
    """Read the XML table of labels that TotalSegmentator puts in a header's extension."""
    extensions = (e.get_content() for e in header.extensions if e.get_code() in _TABLE_CODES)
    names: dict[tuple[int, int], str] = {}
    for content in filter(lambda content: b"<LabelTable" in content, extensions):
        try:
            volumes = ElementTree.fromstring(content.strip(b"\0 \r\n")).iter("VolumeInformation")
            names |= {
                (int(volume.get("Index", 0)), int(label.attrib["Key"])): (label.text or "").strip()
                for volume in volumes
                for label in volume.iter("Label")
            }
        except (ElementTree.ParseError, KeyError, ValueError):
            found = "the table of labels in its header's extension is damaged"
            raise bad_file(path, f"{found}. Export it again, or save it without it.") from None
    return {(layer, label): name for (layer, label), name in names.items() if label and name}


def nifti_bytes(volume: Array, affine: Array, extension: bytes = b"") -> bytes:
    """Return a gzipped NIfTI-1 file. `affine` is as in `Stored`. Gates become the fourth axis."""
    import nibabel

    matrix = np.vstack([affine[:, [2, 1, 0, 3]] * _TO_PATIENT + 0.0, [0, 0, 0, 1]])
    image = nibabel.Nifti1Image(volume.T, matrix)
    image.set_qform(matrix, code="aligned")
    image.header.set_xyzt_units("mm")
    if extension:
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, extension))
    return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
