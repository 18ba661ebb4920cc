"""The share of each voxel of one grid that a region on another grid fills."""

import itertools
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array

_MOST_SAMPLES = 8e6  # for a region whose grid is oblique
Box = tuple[slice, ...]


@dataclass(frozen=True)
class Region:
    name: str
    shares: Array  # of each of its own voxels, as (slices, rows, columns)
    affine: Array  # (3, 4): from those to mm

    @property
    def volume(self) -> float:
        """In mm³."""
        return float(self.shares.sum(dtype=float) * abs(np.linalg.det(self.affine[:, :3])))


def bounding_box(shares: Array) -> Box:
    """Empty if they are all zero."""
    box = []
    for others in ((1, 2), (0, 2), (0, 1)):
        used = np.flatnonzero(shares.any(axis=others))
        box.append(slice(used[0], used[-1] + 1) if len(used) else slice(0, 0))
    return tuple(box)


def cropped(name: str, shares: Array, affine: Array) -> Region:
    box = bounding_box(shares)
    corner = affine @ [*(part.start for part in box), 1]
    return Region(name, shares[box].astype(np.float32), np.column_stack([affine[:, :3], corner]))


def shares_on(region: Region, affine: Array, shape: tuple[int, ...]) -> Array:
    """Exact where the axes of the two grids are parallel, in whatever order."""
    shares, moved = region.shares, region.affine - np.outer(affine[:, 3], [0, 0, 0, 1])
    mapping = np.linalg.solve(affine[:, :3], moved)  # from its indices to the grid's
    order = abs(mapping[:, :3]).argmax(axis=1)
    steps, starts = mapping[range(3), order], mapping[:, 3]
    askew = abs(mapping[:, :3]) @ shares.shape - abs(steps) * np.array(shares.shape)[order]
    if askew.max() < 0.01 and len(set(order)) == 3:
        shares = shares.transpose(order)
    else:
        shares, steps, starts = _sampled(shares, mapping)
    for step, start, count in zip(steps, starts, shape, strict=True):
        centres = start + step * np.arange(len(shares))
        apart = np.subtract.outer(centres, np.arange(count))
        lengths = np.minimum(apart + abs(step) / 2, 0.5) - np.maximum(apart - abs(step) / 2, -0.5)
        # Each turn puts the new axis last, so three leave them in order.
        shares = np.einsum("i...,ij->...j", shares, np.maximum(lengths, 0).astype(np.float32))
    return shares


def _sampled(shares: Array, mapping: Array) -> tuple[Array, Array, Array]:
    """On fine voxels along the grid's axes; with their steps and their first place on it."""
    from scipy import ndimage

    ends = itertools.product(*((-0.5, count - 0.5) for count in shares.shape), [1])
    corners = np.array(list(ends)) @ mapping.T
    extent = np.ptp(corners, axis=0)
    counts = np.ceil(np.clip(8 * extent, 16, _MOST_SAMPLES ** (1 / 3))).astype(int)
    steps = extent / counts
    starts, inverse = corners.min(axis=0) + steps / 2, np.linalg.inv(mapping[:, :3])
    offset = inverse @ (starts - mapping[:, 3])
    fine = ndimage.affine_transform(
        shares, inverse * steps, offset, tuple(counts), order=0, mode="grid-constant"
    )
    return fine, steps, starts
