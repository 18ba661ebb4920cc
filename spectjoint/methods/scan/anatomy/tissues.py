"""How much each voxel of a body attenuates when it is full, over what its soft tissue does.

The ratios are round figures for fat, for a vertebra with its marrow, and for a skull with its
spongy layer, at 100 to 250 keV. The spine and the skull have the dimensions of the MIRD adult
phantom, as Geant4 models it.
"""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Volume
from spectjoint.methods.scan.anatomy.body import Body, Trunk
from spectjoint.physics.tissue import FAT

_VERTEBRA, _SKULL = 1.25, 1.4
_SPINE_RADII, _SPINE_DEPTH = (2.0, 2.5), 4.5  # across and front to back; from a lean back
_RIBS = 0.25  # their thickness, if they were spread over the gaps between them
_SCALP, _SKULL_THICKNESS = 0.5, 0.8
_NECK = 0.6  # of the head's largest section
_SPINE_REACH = 1.0, 11.0  # from the back, within which a hot spine is looked for
_BESIDE_SPINE = 4.0, 7.0  # from the midline
_OVER_BODY, _OVER_SIDES, _ALL_ALONG = 2.5, 1.5, 0.8  # a hot spine; and its share of the slices
_HOTTEST_BONE = 2.5  # times the spine: anything hotter is a bladder or a kidney


def soft_tissues(body: Body, trunk: Trunk) -> Volume:
    return FAT + (1 - FAT) * body.share(body.under_skin - trunk.fat)


def spine(body: Body, trunk: Trunk) -> Volume:
    """What it adds, as do the next two."""
    (x, y, _), (across, along) = body.places, _SPINE_RADII
    centre = trunk.back + _SPINE_DEPTH + trunk.fat
    radius = np.hypot((x - trunk.midline) / across, (y - centre) / along)
    return (_VERTEBRA - 1) * body.share((1 - radius) * across) * body.inside


def ribs(body: Body, from_ribs: Volume) -> Volume:
    layer = body.share(-from_ribs) - body.share(-from_ribs - _RIBS)
    return (_VERTEBRA - 1) * layer


def skeleton_from_tracer(body: Body, trunk: Trunk) -> Volume | None:
    """If the spine is hot all along, then the tracer lies in bone, and shows where that is."""
    x, y, _ = body.places
    off, from_back = abs(x - trunk.midline), y - trunk.back
    behind = (from_back > _SPINE_REACH[0]) & (from_back < _SPINE_REACH[1] + trunk.fat)
    column = behind & (off < _SPINE_RADII[0] + body.grid.pixel / 2)
    beside = behind & (off > _BESIDE_SPINE[0]) & (off < _BESIDE_SPINE[1])
    hottest, sides = np.quantile(body.source[:, column], 0.8, axis=1), body.source[:, beside]
    is_hot = (hottest > _OVER_BODY * body.background) & (hottest > _OVER_SIDES * sides.mean(axis=1))
    if is_hot.mean() < _ALL_ALONG:
        return None
    uptake = float(np.median(hottest))
    share = np.clip((body.source - body.background) / (uptake - body.background), 0, 1)
    elsewhere = ndimage.binary_dilation(body.source > _HOTTEST_BONE * uptake)
    return np.where(elsewhere, 0, (_VERTEBRA - 1) * share)


def head(body: Body, slices: int) -> Volume:
    """With a skull under the scalp, from the top down to the neck; and nothing around it."""
    areas = body.inside[:slices].sum(axis=(1, 2))
    last = np.flatnonzero(areas > _NECK * areas.max())[-1]
    apart = body.thickness, body.grid.pixel, body.grid.pixel
    depth = ndimage.distance_transform_edt(body.inside, apart) - body.grid.pixel / 2
    skull = body.share(depth - _SCALP) - body.share(depth - _SCALP - _SKULL_THICKNESS)
    skull[last + 1 :] = 0
    return body.share(depth) + (_SKULL - 1) * skull
