"""Label images, kept as runs of equal voxels, since they are often as fine and as long as a CT."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array, Mask
from spectjoint.errors import InputError, bad_file
from spectjoint.files.arrays import check_shape, open_volume, read_as_stored
from spectjoint.files.stored import check_size, reading
from spectjoint.files.volume_file import Names, check_extent
from spectjoint.physics.overlap import PIECE_VOXELS, Piece, bounding_box

_ROUNDING = 0.01  # by which a program that computes in floating point may miss a whole number
_STEPS_OF_A_BYTE = 254
_HIGHEST = 2**32 - 1
_MOST_LABELS = 2**16  # more are the grey values of some other kind of image


class _Runs(NamedTuple):
    """A plane, row after row, as its runs of one label."""

    labels: Array
    lengths: Array


class LabelImage:
    """One or more layers of labels on one grid. Volumes in different layers may overlap.

    The voxels of a NIfTI, NRRD or MetaImage file are read only when they are first needed.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, open_volume(path)
        if self._file:
            self.grid, self.layers = self._file.grid(), self._file.layers
            check_extent(self.grid, path)
            self._shape, self._planes = self._file.shape, self._file.planes
            assert self.grid.affine is not None
            square = (np.vstack([a, [0, 0, 0, 1]]) for a in (self.grid.affine, self._file.affine))
            self._to_grid = np.linalg.solve(*square).round()
        else:
            self.grid, self.layers = replace(read_as_stored(path, role="labels"), white=None), 1
            check_shape(self.grid.values, path)
            stack = self.grid.values.reshape(-1, *self.grid.values.shape[-2:])
            self._shape, self._planes = stack.shape, lambda: ((0, *p) for p in enumerate(stack))
            self._to_grid = np.eye(4)

    def names(self) -> Names:
        """Return the names that the header gives, also of labels that no voxel has."""
        with reading(self.path, self._kind):
            return self._file.names() if self._file else {}

    @functools.cached_property
    def labels(self) -> list[tuple[int, int]]:
        """The layer and the label of each volume that has a voxel, in rising order."""
        found = {
            (layer, label)
            for layer, planes in self._runs.items()
            for runs in planes.values()
            for label in np.unique(runs.labels).tolist()
        }
        return sorted(key for key in found if key[1])

    def pieces(self, layer: int, label: int) -> Iterator[Piece]:
        """Yield a volume in parts, whose affines lead to indices of `grid`."""
        planes, step = self._runs[layer], max(PIECE_VOXELS // math.prod(self._shape[1:]), 1)
        used = [index for index, runs in planes.items() if label in runs.labels]
        for _, group in itertools.groupby(used, lambda index: (index - used[0]) // step):
            indices = list(group)
            part = self._unpacked(layer, label, range(indices[0], indices[-1] + 1))
            _, rows, columns = box = bounding_box(part)
            corner = self._to_grid @ [indices[0], rows.start, columns.start, 1]
            yield Piece(part[box], np.column_stack([self._to_grid[:, :3], corner])[:3])

    def mask(self, layer: int, label: int) -> Mask:
        """Return a volume on the whole of `grid`."""
        check_size(self._shape, self.path)
        whole = self._unpacked(layer, label, range(self._shape[0]))
        return self._file.holding(whole).values if self._file else whole

    def _unpacked(self, layer: int, label: int, indices: range) -> Mask:
        part = np.zeros((len(indices), *self._shape[1:]), bool)
        for plane, index in zip(part, indices, strict=True):
            if runs := self._runs[layer].get(index):
                plane[:] = np.repeat(runs.labels == label, runs.lengths).reshape(plane.shape)
        return part

    @property
    def _kind(self) -> str:
        return self._file.kind if self._file else "a label image"

    @functools.cached_property
    def _runs(self) -> dict[int, dict[int, _Runs]]:
        """The planes that hold a label, by layer and index."""
        found: dict[int, dict[int, _Runs]] = {}
        seen, count = np.empty(0), 0
        with reading(self.path, self._kind):
            for layer, index, plane in self._planes():
                if plane.dtype.kind not in "biuf":
                    raise _no_labels(self.path, f"values of type {plane.dtype}")
                flat = plane.ravel()
                starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
                values = flat[starts].astype(float)
                seen, count = np.union1d(seen, values), count + len(starts)
                _check_distinct(seen, self.path)
                if count > limits.LABEL_RUNS:
                    changes = f"over the limit of {limits.LABEL_RUNS:,} changes of value"
                    raise _no_labels(self.path, changes)
                if highest := round(values.max()):
                    labels = np.rint(values).astype(np.min_scalar_type(highest))
                    lengths = np.diff(starts, append=flat.size).astype(np.int32)
                    found.setdefault(layer, {})[index] = _Runs(labels, lengths)
        _check_whole(seen, self._file.scale if self._file else 1, self.path)
        return found


def _check_distinct(values: Array, path: Path) -> None:
    """Refuse sorted values that cannot each stand for a label of its own."""
    whole = np.rint(values)
    if (wrong := values[~((whole >= 0) & (whole <= _HIGHEST))]).size:
        raise _no_labels(path, f"the value {wrong[0]:g}")
    lowest_alike = values[np.searchsorted(whole, whole)]
    if (values - lowest_alike > 2 * _ROUNDING).any():
        raise _no_labels(path, f"the value {values[abs(values - whole).argmax()]:g}")
    if len(values) > _MOST_LABELS:
        raise _no_labels(path, f"over {_MOST_LABELS:,} different values")


def _check_whole(values: Array, scale: float, path: Path) -> None:
    """Refuse values that miss whole numbers by more than storing them with a scale factor explains.

    A file that has since been converted no longer states that factor. At its coarsest, it had
    spread the labels over one byte.
    """
    stated = abs(scale) / 2 if abs(scale) < 1 else 0
    allowed = min(_ROUNDING + max(stated, values.max() / _STEPS_OF_A_BYTE), 0.49)
    if (wrong := values[abs(values - np.rint(values)) > allowed]).size:
        raise _no_labels(path, f"the value {wrong[0]:g}")


def _no_labels(path: Path, found: str) -> InputError:
    wanted = "0 for the background, and whole numbers above it"
    advice = "If it was resampled, do that by nearest neighbour"
    return bad_file(path, f"holds {found}. Give a label image: {wanted}. {advice}.")
