"""NIfTI volumes. Ours run to the patient's left, back and feet: columns, rows, slices."""

import gzip
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.stored import Gather, Stored, check_size, upright

_MM_PER_UNIT = {"meter": 1e3, "micron": 1e-3}
_TO_PATIENT = np.array([[-1], [-1], [1]])  # NIfTI runs to the right and the front


def read_volumes(path: Path, gather: Gather) -> list[Stored]:
    """Read a volume for each place along the axes after the third."""
    import nibabel

    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as stream:
        second_version = stream.read(8)[4:7] == b"n+2"
        stream.seek(0)
        image = (nibabel.Nifti2Image if second_version else nibabel.Nifti1Image).from_stream(stream)
        check_size(image.shape, path)
        if not (image.header["sform_code"] or image.header["qform_code"]):
            raise bad_file(path, "states no orientation. Set its qform or sform.")
        columns, rows, slices = (*image.shape, 1)[:3]
        count = math.prod(image.shape[2:])
        whole: Any = image.dataobj
        proxy = whole.reshape((columns, rows, count))

        def planes() -> Iterator[Array]:
            return (proxy[..., index].T for index in range(count))

        values = gather(planes(), (count, rows, columns), path)
    affine = image.affine[:3] * _TO_PATIENT * _MM_PER_UNIT.get(image.header.get_xyzt_units()[0], 1)
    return [
        upright(Stored(volume.T, affine=affine, placed=bool(affine[:, 3].any())))
        for volume in values.reshape(-1, slices, rows, columns)
    ]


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
