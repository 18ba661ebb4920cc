"""The share of each voxel of one grid that a region on another grid fills."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array

_MOST_SAMPLES = 8e6  # for a piece whose grid is oblique
PIECE_VOXELS = 2**22  # a region comes in pieces of about this size, to bound the memory
Box = tuple[slice, ...]


@dataclass(frozen=True)
class Piece:
    """A part of a region, on a grid of its own."""

    shares: Array  # of each of its own voxels, as (slices, rows, columns)
    affine: Array  # (3, 4): from those to mm

    @property
    def volume(self) -> float:
        """Return the volume in mm³."""
        return float(self.shares.sum(dtype=float) * abs(np.linalg.det(self.affine[:, :3])))


@dataclass(frozen=True)
class Region:
    """A region's pieces do not overlap, and are made only when they are asked for."""

    name: str
    pieces: Callable[[], Iterable[Piece]]


def bounding_box(shares: Array) -> Box:
    """Return the box around the shares, which is empty if they are all zero."""
    box, axes = [], range(shares.ndim)
    for axis in axes:
        used = np.flatnonzero(shares.any(axis=tuple(other for other in axes if other != axis)))
        box.append(slice(used[0], used[-1] + 1) if len(used) else slice(0, 0))
    return tuple(box)


def shares_on(region: Region, affine: Array, shape: tuple[int, ...]) -> tuple[Array, float]:
    """Return the region on this grid, and its whole volume, on or off it, in voxels."""
    total, volume = np.zeros(shape, np.float32), 0.0
    for piece in region.pieces():
        if own := piece.volume:
            _add(piece, affine, total)
            volume += own
    return total, volume / abs(np.linalg.det(affine[:, :3]))


def _add(piece: Piece, affine: Array, total: Array) -> None:
    """Add a piece, exactly where the axes of the two grids are parallel, in whatever order."""
    shares = piece.shares.astype(np.float32)
    moved = piece.affine - np.outer(affine[:, 3], [0, 0, 0, 1])
    mapping = np.linalg.solve(affine[:, :3], moved)  # from its indices to the grid's
    order = abs(mapping[:, :3]).argmax(axis=1)
    steps, starts = mapping[range(3), order], mapping[:, 3]
    askew = abs(mapping[:, :3]) @ shares.shape - abs(steps) * np.array(shares.shape)[order]
    if askew.max() < 0.01 and len(set(order)) == 3:
        shares = shares.transpose(order)
    else:
        shares, steps, starts = _sampled(shares, mapping)
    box = []
    for step, start, count in zip(steps, starts, total.shape, strict=True):
        centres = start + step * np.arange(len(shares))
        apart = np.subtract.outer(centres, np.arange(count))
        lengths = np.minimum(apart + abs(step) / 2, 0.5) - np.maximum(apart - abs(step) / 2, -0.5)
        lengths = np.maximum(lengths, 0).astype(np.float32)
        _, reached = bounding_box(lengths)
        box.append(reached)
        # Each turn puts the new axis last, so three leave them in order.
        shares = np.einsum("i...,ij->...j", shares, lengths[:, reached])
    total[tuple(box)] += shares


def _sampled(shares: Array, mapping: Array) -> tuple[Array, Array, Array]:
    """Sample the shares on fine voxels along the grid's axes; return their steps and start too."""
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
    # Sampling misjudges a thin piece's volume, which is known.
    if sampled := fine.sum(dtype=float) * steps.prod():
        fine *= np.float32(shares.sum(dtype=float) / abs(np.linalg.det(inverse)) / sampled)
    return fine, steps, starts
