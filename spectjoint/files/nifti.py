"""NIfTI volumes. Ours run to the patient's left, back and feet: columns, rows, slices."""

import gzip
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.stored import Stored, check_size

_CM_PER_UNIT = {"meter": 100.0, "micron": 1e-4}  # mm otherwise


def read_image(path: Path) -> Stored:
    import nibabel
    from nibabel import orientations

    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as stream:
        second_version = stream.read(8)[4:7] == b"n+2"
        stream.seek(0)
        image = (nibabel.Nifti2Image if second_version else nibabel.Nifti1Image).from_stream(stream)
        check_size(image.shape, path)
        if not (image.header["sform_code"] or image.header["qform_code"]):
            raise InputError(f"{path}: states no orientation. Set its qform or sform.")
        values = np.asarray(image.dataobj).reshape((*image.shape, 1)[:3])
    turn = orientations.ornt_transform(
        orientations.io_orientation(image.affine), orientations.axcodes2ornt("LPI")
    )
    spacing = np.empty(3)
    spacing[turn[:, 0].astype(int)] = nibabel.affines.voxel_sizes(image.affine)
    spacing *= _CM_PER_UNIT.get(image.header.get_xyzt_units()[0], 0.1)
    return Stored(orientations.apply_orientation(values, turn).T, pixel=(spacing[1], spacing[0]))


def nifti_bytes(volume: Array, pixel: float, depths: Sequence[float], thickness: float) -> bytes:
    """A gzipped NIfTI-1 file, in mm. `depths` are the slices' distances towards the feet, in cm.

    Slices that are unevenly spaced keep their places, with zeros in between.
    """
    import nibabel

    steps = np.rint((np.array(depths) - depths[0]) / thickness).astype(int)
    stride = max(1, int(np.gcd.reduce(steps)))
    filled = np.zeros((steps[-1] // stride + 1, *volume.shape[1:]), volume.dtype)
    filled[steps // stride] = volume
    affine = np.diag([-10 * pixel, -10 * pixel, -10 * thickness * stride, 1])
    corner = 10 * pixel * (volume.shape[-1] - 1) / 2
    affine[:3, 3] = corner, corner, -10 * depths[0]
    image = nibabel.Nifti1Image(filled.T, affine)
    image.set_qform(affine, code="aligned")
    image.header.set_xyzt_units("mm")
    return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
