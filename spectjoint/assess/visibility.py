"""Which recovered boundaries the data can determine, by the paper's Theorem 2.

A boundary point shows in the data when a measured ray touches the boundary there with source
behind the point, on the side away from the detector.
"""

from enum import IntEnum

import numpy as np

from spectjoint.arrays import Array
from spectjoint.optim.filters import blur
from spectjoint.optim.multibang import nearest_labels

_LIT_ABOVE = 0.1  # of the source's typical level
_LEAST_LIT = 0.015  # of the grid's width, along the tangent
_WIDEST_GAP = 45.0  # degrees between views; a tangent further than half of it is not measured


class Sight(IntEnum):
    """A pixel's value in `visibility.npy`."""

    NO_BOUNDARY = 0
    SEEN = 1
    UNSEEN = 2
    FIXED = 3  # given by the outline or a known map, not recovered


def boundary_sight(
    attenuation: Array, source: Array, admissible: Array, angles: Array, free: Array
) -> Array:
    """Return a Sight for every pixel. `free` marks the pixels whose attenuation was solved for."""
    labels = nearest_labels(attenuation, admissible)
    edge = np.zeros(labels.shape, bool)
    edge[:, :-1] |= labels[:, :-1] != labels[:, 1:]
    edge[:-1] |= labels[:-1] != labels[1:]
    sight = np.where(edge, Sight.FIXED, Sight.NO_BOUNDARY).astype(np.uint8)
    rows, columns = np.nonzero(edge & free)
    # The structure tensor gives a direction on thin shells too, where the gradient cancels.
    down, right = np.gradient(blur(labels, 1.0))
    doubled = [blur(part, 2.0)[rows, columns] for part in (right**2 - down**2, -2 * right * down)]
    tangent = np.arctan2(doubled[1], doubled[0]) / 2 + np.pi / 2

    positive = np.maximum(source, 0).astype(float)
    level = np.median(positive[positive >= positive.mean()]) if positive.any() else np.inf
    lit = np.pad(positive > _LIT_ABOVE * level, 1)
    seen = np.zeros(len(rows), bool)
    for towards in (tangent, tangent + np.pi):
        nearest = np.abs((np.degrees(towards) - angles[:, None] + 180) % 360 - 180).min(axis=0)
        behind = _lit_length(lit, rows, columns, towards + np.pi)
        seen |= (nearest <= _WIDEST_GAP / 2) & (behind >= max(2, _LEAST_LIT * len(labels)))
    sight[rows, columns] = np.where(seen, Sight.SEEN, Sight.UNSEEN)
    return sight


def _lit_length(lit: Array, rows: Array, columns: Array, direction: Array) -> Array:
    """Return pixels of source met by walking from each point. `lit` has a dark border."""
    down, right, last = -np.sin(direction), np.cos(direction), len(lit) - 1
    distances = np.arange(2, int(1.42 * len(lit)), 2)[:, None]
    row = np.clip((rows + 1.5 + distances * down).astype(int), 0, last)
    column = np.clip((columns + 1.5 + distances * right).astype(int), 0, last)
    return 2 * lit[row, column].sum(axis=0)


def seen_share(sight: Array) -> float | None:
    """Return the share of the recovered boundaries that the views can see.

    It is None where there are no boundaries.
    """
    seen, unseen = (np.count_nonzero(sight == kind) for kind in (Sight.SEEN, Sight.UNSEEN))
    return float(seen / (seen + unseen)) if seen + unseen else None
