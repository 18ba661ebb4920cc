"""Volumes on the earlier CT that `evaluate.voi_only` leaves out, but whose uptake is their own.

A cold volume must not settle on a neighbour's uptake, whether or not that neighbour was chosen.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.stored import reading
from spectjoint.inputs.images.ct_vois import OnCt, on_cubes
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.overlap import Region

_REACH = 60.0  # mm: two volumes that each settle by up to 3 cm can meet


def unchosen_nearby(
    regions: Sequence[Region], chosen: Sequence[Region], path: Path, geometry: Geometry
) -> list[OnCt]:
    """Sample those of a file's regions that were not chosen, and lie near one that was."""
    others = [one for one in regions if all(one.pieces is not own.pieces for own in chosen)]
    if not others:
        return []
    with reading(path, "volumes of interest"):
        spans = [_span(region) for region in chosen]
        near = [region for region in others if _is_near(_span(region), spans)]
        return list(filter(None, (on_cubes(region, 10 * geometry.grid.pixel) for region in near)))


def _is_near(span: Array, others: Sequence[Array]) -> bool:
    return any(max(*(span[0] - high), *(low - span[1])) < _REACH for low, high in others)


def _span(region: Region) -> Array:
    """Return the lowest and the highest mm along each axis, which are infinite if it is empty."""
    corners = [
        piece.affine @ corner
        for piece in region.pieces()
        for corner in itertools.product(*((0, size) for size in piece.shares.shape), [1])
    ]
    places = np.reshape(corners, (-1, 3))
    return np.array([places.min(axis=0, initial=np.inf), places.max(axis=0, initial=-np.inf)])
