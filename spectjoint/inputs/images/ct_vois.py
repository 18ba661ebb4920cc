"""Volumes of interest that were drawn on the earlier CT, and are kept in its frame."""

from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.volume_file import corners
from spectjoint.findings import Code
from spectjoint.physics.overlap import Region, shares_on

_FINER, _MOST_VOXELS = 3, 2e6  # a volume is kept on voxels so many times finer than the result's


@dataclass(frozen=True)
class CtGrid:
    """Where the earlier CT's voxels lie."""

    affine: Array  # as in `Stored`, whose voxels may each be a block of a series' own
    shape: tuple[int, ...]
    frame_of_reference: str | None
    qform: Array | None = None  # as in `Stored`


@dataclass(frozen=True)
class OnCt:
    """One volume of interest in the earlier CT's frame."""

    name: str
    shares: Array  # on cubes along x, y and z: the share of it in a result's voxel about each
    corner: Array  # the first one's centre, in mm
    voxel: float  # mm
    findings: tuple[Code, ...] = ()  # that concern its row

    @staticmethod
    def absent(name: str) -> "OnCt":
        """Return a volume with no voxels, whose row stays empty."""
        return OnCt(name, np.zeros((1, 1, 1), np.float32), np.zeros(3), 1.0, (Code.VOI_ABSENT,))


def on_cubes(region: Region, pixel: float) -> OnCt | None:
    """Sample a volume for a result whose voxels are `pixel` mm wide. Return None if it is empty."""
    from scipy import ndimage

    ends = [end for piece in region.pieces() for end in corners(piece.affine, piece.shares.shape)]
    if not ends:
        return None
    lowest, sides = np.min(ends, axis=0) - 2 * pixel, np.ptp(ends, axis=0) + 4 * pixel
    voxel = max(pixel / _FINER, float(sides.prod() / _MOST_VOXELS) ** (1 / 3))
    shape = tuple(np.ceil(sides / voxel).astype(int).tolist())
    shares, volume = shares_on(region, np.column_stack([voxel * np.eye(3), lowest]), shape)
    if pixel > 2 * voxel:
        shares = ndimage.uniform_filter(shares, _FINER)
    return OnCt(region.name, shares, lowest, voxel) if volume else None
