"""A ventricle's polar map, and its 17 standard segments.

The map is seen from the apex: the anterior wall is at the top and the septum on the left. Its four
rings are the apex's cap, and equal thirds of the long axis from there to the base.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask
from spectjoint.assess.ventricle import Image, Ventricle
from spectjoint.assess.wall_spill import DEPTHS, spill

_SIX = "anterior", "anteroseptal", "inferoseptal", "inferior", "inferolateral", "anterolateral"
_FOUR = "anterior", "septal", "inferior", "lateral"
# From the base to the apex: each ring's segments, anticlockwise from the top.
RINGS = (
    tuple(f"basal {wall}" for wall in _SIX),
    tuple(f"mid {wall}" for wall in _SIX),
    tuple(f"apical {wall}" for wall in _FOUR),
    ("apex",),
)
NAMES = tuple(name for ring in RINGS for name in ring)
_STEPS, _ANGLES = 8, 72  # samples in each ring: along the axis, and around it
_CAP = 0.6  # cm of the long axis, from the middle of the wall at the apex
_ACROSS = abs(DEPTHS) <= 0.4  # cm from the middle of the wall, over which the highest counts
_TOUCHED = 0.15  # a segment's spill, over the usual segment's uptake


@dataclass(frozen=True)
class Wall:
    """A wall's uptake without its neighbours' spill, in percent of `full`."""

    polar: Array  # (from the apex to the base, anticlockwise from the top)
    segments: Array  # in the order of NAMES
    touched: Mask  # the segments with so much spill that what is left is in doubt
    full: float  # the highest segment that is not touched, in the image's unit


def read_wall(image: Image, ventricle: Ventricle) -> Wall:
    """Return the polar map and the segments, on a scale that no hot neighbour sets."""
    profiles = image.at(_places(ventricle, DEPTHS))
    spilt = spill(profiles.reshape(-1, len(DEPTHS)), ventricle).reshape(profiles.shape)
    polar = np.maximum(profiles - spilt, 0)[..., _ACROSS].max(axis=-1)
    means = segment_means(polar)
    touched = segment_means(polar_map(image, ventricle)) - means > _TOUCHED * np.median(means)
    full = float(means[~touched | touched.all()].max()) or 1.0
    # What a touched segment has beyond the best of the others is more likely spill than uptake.
    percent = 100 * polar / np.maximum(means, full)[_segment_of_samples()]
    return Wall(percent, segment_means(percent), touched, full)


def polar_map(image: Image, ventricle: Ventricle) -> Array:
    """Return the image's values in the wall, with any spill, laid out as `Wall.polar` is."""
    return image.at(_places(ventricle, DEPTHS[_ACROSS])).max(axis=-1)


def _places(ventricle: Ventricle, depths: Array) -> Array:
    """Return the places of a polar map's samples, at each of these depths in cm outwards."""
    radius, apex = ventricle.radius, ventricle.apex
    # The wall fades over its own width at the base, where no segment should be made to look cold.
    base = max(ventricle.width - ventricle.base, _CAP - apex)
    edges = np.arccos(np.append(apex, np.linspace(apex - _CAP, base, len(RINGS))) / apex)
    steps = (np.arange(len(RINGS) * _STEPS) + 0.5) / _STEPS
    polar = np.interp(steps, np.arange(len(edges)), edges)[:, None, None]
    around = ((np.arange(_ANGLES) + 0.5) * 2 * np.pi / _ANGLES)[:, None]
    anterior, lateral = ventricle.sides
    outwards = np.cos(around) * anterior - np.sin(around) * lateral
    wall = radius * np.sin(polar) * outwards + apex * np.cos(polar) * ventricle.axis
    normals = np.sin(polar) * outwards / radius + np.cos(polar) * ventricle.axis / apex
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return ventricle.centre + wall[:, :, None] + depths[:, None] * normals[:, :, None]


def segment_means(polar: Array) -> Array:
    """Return the mean of each segment, in the order of NAMES."""
    return ndimage.mean(polar, _segment_of_samples(), range(len(NAMES)))


def _segment_of_samples() -> Array:
    """Return a polar map of indices into NAMES."""
    rings = []
    for names in RINGS[::-1]:
        wide = _ANGLES // len(names)
        rings.append(NAMES.index(names[0]) + (np.arange(_ANGLES) + wide // 2) % _ANGLES // wide)
    return np.repeat(rings, _STEPS, axis=0)


def mean_error(segments: Array, reference: Array) -> float:
    """Return the mean relative error, after each set is divided by its own mean."""
    return float(abs(segments / segments.mean() * reference.mean() / reference - 1).mean())
