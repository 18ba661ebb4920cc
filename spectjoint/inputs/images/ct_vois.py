"""Volumes of interest that were drawn on the earlier CT, and are kept in its frame."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.arrays import file_format
from spectjoint.files.labels import read_labels
from spectjoint.files.stored import Stored, reading, upright
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.drawings import drawn_regions, frames_of
from spectjoint.inputs.images.labels import labelled_regions
from spectjoint.inputs.images.maps import MapRules
from spectjoint.physics.overlap import Region, shares_on

_FINER, _MOST_VOXELS = 3, 2e6  # a volume is kept on voxels so many times finer than the result's
_ON_LATTICE = 0.02  # of a voxel


@dataclass(frozen=True)
class CtGrid:
    affine: Array  # as in `Stored`, whose voxels may each be a block of a series' own
    shape: tuple[int, ...]
    frame_of_reference: str | None

    def is_grid_of(self, labels: Stored) -> bool:
        """Say whether a label image spans this CT, or is a part of it on its own voxels."""
        if labels.affine is None or labels.values.ndim != 3:
            return False
        labels = upright(replace(labels, affine=labels.affine.copy()))
        assert labels.affine is not None
        steps = np.linalg.solve(labels.affine[:, :3], self.affine[:, :3])
        blocks = steps.diagonal()
        if abs(steps - np.diag(blocks)).max() > _ON_LATTICE * abs(blocks).max():
            return False
        # The CT's faces, in the label image's voxels from its own first face.
        origin = np.linalg.solve(labels.affine[:, :3], self.affine[:, 3] - labels.affine[:, 3])
        first = origin + (1 - blocks) / 2
        spare = np.array([-first, first + blocks * self.shape - labels.values.shape])
        slack = np.maximum(blocks, 1)
        is_whole = abs(np.array([first, blocks]) - np.rint([first, blocks])).max() < _ON_LATTICE
        return bool((abs(spare) <= slack).all() or (is_whole and (spare >= -slack).all()))


@dataclass(frozen=True)
class OnCt:
    name: str
    shares: Array  # on cubes along x, y and z: the share of it in a result's voxel about each
    corner: Array  # the first one's centre, in mm
    voxel: float  # mm
    findings: tuple[Code, ...] = ()  # that concern its row


def regions_on_ct(
    path: Path, ct: CtGrid, rules: MapRules, findings: list[Finding]
) -> list[Region] | None:
    """Return the file's volumes in the CT's frame, or None if they were not drawn on it."""
    if file_format(path) == "DICOM":
        with reading(path, "DICOM"):
            if ct.frame_of_reference not in frames_of(path):
                return None
            return drawn_regions(path, rules, findings, on_ct=True)
    image = read_labels(path)
    first, *_ = image.layers
    if first.affine is None or not ct.is_grid_of(first):
        return None
    return labelled_regions(image, first.affine, path, findings)


def on_cubes(region: Region, pixel: float) -> OnCt | None:
    """Sample a volume for a result whose voxels are `pixel` mm wide. Return None if it is empty."""
    from scipy import ndimage

    corners = [
        piece.affine @ corner
        for piece in region.pieces()
        for corner in itertools.product(*((-0.5, size - 0.5) for size in piece.shares.shape), [1])
    ]
    if not corners:
        return None
    lowest, sides = np.min(corners, axis=0) - 2 * pixel, np.ptp(corners, axis=0) + 4 * pixel
    voxel = max(pixel / _FINER, float(sides.prod() / _MOST_VOXELS) ** (1 / 3))
    shape = tuple(np.ceil(sides / voxel).astype(int).tolist())
    shares, volume = shares_on(region, np.column_stack([voxel * np.eye(3), lowest]), shape)
    if pixel > 2 * voxel:
        shares = ndimage.uniform_filter(shares, _FINER)
    return OnCt(region.name, shares, lowest, voxel) if volume else None
