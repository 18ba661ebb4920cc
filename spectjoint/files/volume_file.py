"""A NIfTI, NRRD or MetaImage file by its header, with voxels that are read a plane at a time.

Such a file may hold a whole CT, which is larger than the memory that a run may use.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.stored import Stored, check_size, upright
from spectjoint.findings import Code, Finding

SAME_PLACE = 1.0  # mm; a qform's quaternion has too few digits for much less
_WIDEST, _LONGEST = 1500.0, 2500.0  # mm: more than any scanner's field, and than any patient
Names = Mapping[tuple[int, int], str]  # by layer and label


@dataclass(frozen=True)
class VolumeFile:
    """The header of a file of one or more volumes, its layers, which share a grid."""

    path: Path
    kind: str  # the format's name
    shape: tuple[int, ...]  # planes, rows and columns, in the file's own order
    affine: Array  # (3, 4): from those to mm towards the patient's left, back and head
    planes: Callable[[], Iterator[tuple[int, int, Array]]]  # each after its layer and its index
    layers: int = 1
    placed: bool = True  # the header states an origin
    qform: Array | None = None  # a second affine, where a NIfTI header contradicts itself
    scale: float = 1.0  # by which the stored numbers are multiplied
    names: Callable[[], Names] = dict

    def __post_init__(self) -> None:
        if min(self.shape) < 1 or self.layers < 1:
            raise bad_file(self.path, f"claims an image of shape {self.shape}. Export it again.")
        if math.prod(self.shape) > limits.FILE_VOXELS:
            found = f"claims an image of shape {self.shape}"
            limit = f"the limit of {limits.FILE_VOXELS:,} voxels"
            raise bad_file(self.path, f"{found}, over {limit}. Check the file, or crop it.")
        check_size((self.layers, *self.shape[1:]), self.path)
        if not spans_a_volume(self.affine):
            raise bad_file(self.path, "its voxels' directions span no volume. Export it again.")

    def holding(self, values: Array) -> Stored:
        """Return an upright image of values that span the file's grid, in the file's order."""
        steps = np.divide(self.shape, values.shape)
        to_own = np.vstack([np.column_stack([np.diag(steps), (steps - 1) / 2]), [0, 0, 0, 1]])
        stored = Stored(
            values,
            affine=self.affine @ to_own,
            qform=None if self.qform is None else self.qform @ to_own,
            placed=self.placed,
            findings=tuple(self._findings()),
        )
        return upright(stored)

    def grid(self) -> Stored:
        """Return an upright image of zeros on the file's grid. It takes no memory."""
        return self.holding(np.broadcast_to(np.uint8(0), self.shape))

    def _findings(self) -> Iterator[Finding]:
        if self.qform is not None:
            yield Finding(
                Code.IMAGE_PLACED,
                "{image} has a qform that contradicts its sform, by up to {apart_mm:.0f} mm, so "
                "programs differ on where it lies. The sform is used. Check the image's position, "
                "and save it with the right one in both fields.",
                image=self.path,
                apart_mm=farthest_apart(self.affine, self.qform, self.shape),
            )


def spans_a_volume(affine: Array) -> bool:
    """Tell whether an affine is finite, and its three axes are independent."""
    return bool(np.isfinite(affine).all() and abs(np.linalg.det(affine[:, :3])) > 1e-18)


def corners(affine: Array, shape: tuple[int, ...]) -> Array:
    """Return the eight outer corners of a grid, as (8, 3)."""
    ends = itertools.product(*((-0.5, size - 0.5) for size in shape), [1])
    return np.array(list(ends)) @ affine.T


def farthest_apart(one: Array, other: Array, shape: tuple[int, ...]) -> float:
    """Return the greatest distance between the places that two affines give to a grid."""
    return float(np.linalg.norm(corners(one - other, shape), axis=1).max())


def check_extent(stored: Stored, path: Path) -> None:
    """Refuse an upright image of a patient that is larger than any scanner could have made it."""
    assert stored.affine is not None
    length, *across = np.linalg.norm(stored.affine[:, :3], axis=0) * stored.values.shape
    if max(across) > _WIDEST or length > _LONGEST:
        found = f"is {max(across) / 10:,.0f} cm across and {length / 10:,.0f} cm long"
        limit = f"{_WIDEST / 10:g} cm across and {_LONGEST / 10:g} cm long"
        raise bad_file(
            path,
            f"{found}, but a patient's image is at most {limit}. Check its voxel size and unit.",
        )
