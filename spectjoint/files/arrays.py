"""Arrays and pictures from any supported file, recognised by content."""

import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files import interfile, metaimage, nifti, nrrd
from spectjoint.files.dicom.folder import is_dicom
from spectjoint.files.stored import Stored, check_size, reading
from spectjoint.files.table import parse_table
from spectjoint.files.volume_file import VolumeFile
from spectjoint.physics.resample import regrid
from spectjoint.text import decode, read_start, read_text

_SIGNATURES = {
    b"\x93NUMPY": "NPY",
    b"PK\x03\x04": "NPZ",
    b"MATLAB": "MAT",
    b"\x89PNG": "PNG",
    b"II*\0": "TIFF",
    b"MM\0*": "TIFF",
    b"II+\0": "TIFF",
    b"MM\0+": "TIFF",
    b"\x1f\x8b": "NIfTI",
    b"NRRD00": "NRRD",
}
_VOLUMES = {
    "NIfTI": nifti.open_volume,
    "NRRD": nrrd.open_volume,
    "MetaImage": metaimage.open_volume,
}
_LARGEST_VALUE = 1e30
_OVERSAMPLING = 1.5  # so many of the voxels that are kept span one that is needed


def file_format(path: Path) -> str:
    """Name a file's format by its first bytes, or refuse it."""
    start = read_start(path, 2048)
    if start[128:132] == b"DICM":
        return "DICOM"
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    if start[344:347] == b"n+1" or start[4:7] == b"n+2":
        return "NIfTI"
    if is_dicom(start):
        return "DICOM"  # without its preamble
    if path.suffix.lower() == ".mat":
        return "MAT"  # version 4 has no signature
    text = decode(start)
    if metaimage.is_header(text) or metaimage.is_header(start.decode("latin-1")):
        return "MetaImage"
    if interfile.is_header(text):
        return "Interfile"
    if "\0" in text or start.startswith((b"\x80", b"\xff\xd8")):
        raise bad_file(
            path,
            "is not in a format that spectjoint reads. Use NPY, NPZ, MAT, TIFF, PNG, CSV, "
            "NIfTI, NRRD, MetaImage or DICOM; for Interfile and SIMIND data, name the header file.",
        )
    return "text"


def read_array(path: Path, variable: str | None = None, role: str = "sinogram") -> Stored:
    """Return a finite, real array of two or three dimensions.

    From a file of several arrays it takes `variable`, else the only image, else the one that
    is named after its `role`.
    """
    stored = read_as_stored(path, variable, role)
    return replace(stored, values=checked(stored.values, path))


def open_volume(path: Path) -> VolumeFile | None:
    """Read the header of a NIfTI, NRRD or MetaImage file. Return None for any other format."""
    kind = file_format(path)
    with reading(path, kind):
        return _VOLUMES[kind](path) if kind in _VOLUMES else None


def read_coarsely(file: VolumeFile, voxel: float, lowest: float = -np.inf) -> Stored:
    """Read a volume only as finely as voxels of `voxel` mm need it, as a CT series is read.

    An axis that is at least twice as fine as that is averaged, and keeps its length.
    Values are raised to `lowest` first, so that a CT's padding does not darken its neighbours.
    """
    _check_one_layer(file)
    steps = np.linalg.norm(file.affine[:, :3], axis=0) * _OVERSAMPLING / voxel
    shape = np.where(steps > 0.5, file.shape, np.ceil(steps * file.shape)).astype(int).tolist()
    check_size(shape, file.path)
    values, thickness = np.zeros(shape, np.float32), shape[0] / file.shape[0]
    with reading(file.path, file.kind):
        for _, index, plane in file.planes():
            plane = np.maximum(checked(plane, file.path), np.float32(lowest))
            plane = regrid(regrid(plane, 0, shape[1]), 1, shape[2])
            first = index * shape[0] // file.shape[0]
            share = min(first + 1 - index * thickness, thickness)
            values[first] += np.float32(share) * plane
            values[first + 1 : first + 2] += np.float32(thickness - share) * plane
    return file.holding(values)


def _read_whole(file: VolumeFile) -> Stored:
    _check_one_layer(file)
    check_size(file.shape, file.path)
    return file.holding(np.stack([plane for _, _, plane in file.planes()]))


def _check_one_layer(file: VolumeFile) -> None:
    if file.layers > 1:
        found = f"has {file.layers} volumes along its fourth axis"
        raise bad_file(file.path, f"{found}. Save the one that is meant by itself.")


def read_as_stored(path: Path, variable: str | None = None, role: str = "sinogram") -> Stored:
    """Read an array with its values unchecked, and in the file's own type."""
    kind = file_format(path)
    if kind == "DICOM":
        raise bad_file(path, "is a DICOM file, which is not read here. Use NIfTI or NPY.")
    with reading(path, kind):
        if kind == "NPY":
            with path.open("rb") as stream:
                stored = Stored(_read_npy(stream, path))
        elif kind == "NPZ":
            stored = Stored(_read_npz(path, variable, role))
        elif kind == "MAT":
            stored = Stored(_read_mat(path, variable, role))
        elif kind == "Interfile":
            stored = interfile.read_image(path)
        elif kind in _VOLUMES:
            stored = _read_whole(_VOLUMES[kind](path))
        elif kind == "text":
            stored = Stored(parse_table(read_text(path, limits.TABLE_BYTES), str(path)))
        else:
            from spectjoint.files.pictures import read_picture

            stored = read_picture(path, kind, colour=role == "phantom")
    return stored


def checked(values: Array, path: Path, dimensions: Sequence[int] = (2, 3)) -> Array:
    """Return the values as single precision in C order, however the file has them."""
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    if values.dtype.kind not in "biuf":
        raise bad_file(path, f"holds values of type {values.dtype}. Save real numbers.")
    check_shape(values, path, dimensions)
    if values.dtype.kind == "f" and (bad := ~(np.abs(values) <= np.float64(_LARGEST_VALUE))).any():
        first = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
        raise bad_file(
            path,
            f"holds {np.count_nonzero(bad):,} values that are NaN, infinite or beyond "
            f"{_LARGEST_VALUE:g}, the first at index {first}. Replace or rescale them.",
        )
    return np.ascontiguousarray(values, np.float32)


def check_shape(values: Array, path: Path, dimensions: Sequence[int] = (2, 3)) -> None:
    """Refuse an array that is empty, or has the wrong number of dimensions."""
    if values.ndim not in dimensions or not values.size:
        raise bad_file(
            path,
            f"holds an array of shape {values.shape}. Save (views, bins) for a sinogram "
            "or (size, size) for an image, with slices as a leading axis.",
        )


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _read_npy(stream: IO[bytes], path: Path) -> Array:
    shape, _, dtype = _npy_header(stream)
    if dtype.kind not in "biufc":
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"type {dtype}"
        raise bad_file(path, f"holds {what}. Save a plain array of numbers.")
    check_size(shape, path)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _read_npz(path: Path, variable: str | None, role: str) -> Array:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as stream:
                    shapes[name.removesuffix(".npy")] = _npy_header(stream)[0]
        with archive.open(_choose(shapes, variable, role, path) + ".npy") as stream:
            return _read_npy(stream, path)


def _read_mat(path: Path, variable: str | None, role: str) -> Array:
    if read_start(path, 10) == b"MATLAB 7.3":
        raise bad_file(path, "is a MATLAB 7.3 (HDF5) file. Save it with save(..., '-v7').")
    from scipy import io, sparse

    with path.open("rb") as stream:
        listed = io.whosmat(stream)
        shapes = {n: s for n, s, kind in listed if kind not in ("cell", "struct", "char", "object")}
        name = _choose(shapes, variable, role, path)
        check_size(shapes[name], path)
        values = io.loadmat(stream, variable_names=[name])[name]
    return values.toarray() if sparse.issparse(values) else values


def _choose(
    shapes: Mapping[str, Sequence[int]], variable: str | None, role: str, path: Path
) -> str:
    images = [name for name, shape in shapes.items() if sum(side > 1 for side in shape) >= 2]
    name = variable or (images[0] if len(images) == 1 else role)
    if name not in shapes:
        listing = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items()) or "nothing"
        advice = "Name one with data.variable" if role == "sinogram" else "Save one array alone"
        raise bad_file(path, f"no array in it is named '{name}'; it holds {listing}. {advice}.")
    return name
