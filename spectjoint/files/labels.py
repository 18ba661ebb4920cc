"""Label images, in as few bytes as their labels need, since they are often as fine as a CT."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError, bad_file
from spectjoint.files import nrrd
from spectjoint.files.arrays import check_shape, file_format, read_as_stored, read_volumes
from spectjoint.files.stored import Stored, reading

_ROUNDING = 0.01  # by which a scale factor in a header may miss a whole number
_HIGHEST = 2**32 - 1


@dataclass(frozen=True)
class LabelImage:
    layers: list[Stored]  # on one grid; volumes in different layers may overlap
    names: Mapping[tuple[int, int], str]  # by layer and label, where the file has any


def read_labels(path: Path) -> LabelImage:
    kind = file_format(path)
    if kind in ("NIfTI", "NRRD"):
        layers = read_volumes(path, _compact)
        with reading(path, kind):
            return LabelImage(layers, nrrd.Header(path).segments() if kind == "NRRD" else {})
    stored = read_as_stored(path, role="labels")
    values = stored.values
    check_shape(values, path)
    if values.dtype.kind not in "ui" or values.min() < 0:
        values = _compact(values, values.shape, path)
    return LabelImage([replace(stored, values=values)], {})


def _compact(planes: Iterable[Array], shape: tuple[int, ...], path: Path) -> Array:
    labels = np.zeros(shape, np.uint8)
    for index, plane in enumerate(planes):
        if plane.dtype.kind not in "biuf":
            raise _no_labels(path, f"values of type {plane.dtype}")
        whole = np.rint(plane) if plane.dtype.kind == "f" else plane.astype(np.int64)
        is_label = (whole >= 0) & (whole <= _HIGHEST) & np.isclose(plane, whole, 0, _ROUNDING)
        if not is_label.all():
            raise _no_labels(path, f"the value {plane[~is_label][0]:g}")
        needed = np.promote_types(labels.dtype, np.min_scalar_type(int(whole.max())))
        if needed != labels.dtype:
            so_far, labels = labels[:index], np.zeros(shape, needed)
            labels[:index] = so_far
            del so_far
        labels[index] = whole
    return labels


def _no_labels(path: Path, found: str) -> InputError:
    wanted = "0 for the background, and whole numbers above it"
    return bad_file(path, f"holds {found}. Give a label image: {wanted}.")
