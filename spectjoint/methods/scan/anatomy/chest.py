"""An adult's lungs, fitted to a body's outline, its heart and its liver.

The rib cage's width and the lungs' height are those of the MIRD adult phantom, as Geant4 models
it. The other lengths are round figures for an adult who lies on the
back.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.methods.scan.anatomy.heart import Heart, find_heart, heights
from spectjoint.physics.geometry import Grid

_CAGE_HALF_WIDTH, _WALL, _LUNG_HEIGHT = 13.5, 2.5, 24.0
_SQUARENESS = 2.5  # of the cage's section; 2 is an ellipse
_MEDIASTINUM = 2.5  # its half width, which is also the spine's
_RIGHT_HEART = 4.5  # the radius of a ball on the midline
_HEART_WALL = 1.2  # from the middle of the ventricle's wall to the lung
_DOME_FALL = 7.0  # from a dome's top to the ribs behind it
_ARM = 6.5  # the radius of a disc that fits in no arm
_FAINTEST = 0.2  # of the mean source: the least that counts as its background
_NARROWEST, _ROUNDEST = 24.0, 0.9  # an adult's trunk: its width, and its depth over its width


class Trunk(NamedTuple):
    midline: float
    half_width: float
    back: float
    front: float


def assumed_lungs(body: Mask, source: Volume, grid: Grid, thickness: float) -> Volume | None:
    """Each voxel's share of lung, if the outline is a trunk's and the source shows its heart."""
    trunk = _trunk(body, grid)
    if trunk is None:
        return None
    (x, y), z = grid.centres(), heights(len(body), thickness)
    front_left = (x > trunk.midline - 1) & (y > (trunk.back + trunk.front) / 2 - 2)
    background = float(max(np.median(source[body]), _FAINTEST * source[body].mean(), 1e-20))
    heart = find_heart(source, background, body & front_left, grid, thickness)
    if heart is None:
        return None
    under_skin = ndimage.distance_transform_edt(body, (1e6, grid.pixel, grid.pixel))
    # Each is a distance, which is positive on the lungs' side of one of their borders.
    borders = [
        under_skin - grid.pixel / 2 - _WALL,
        *_in_the_cage(x, y, z, trunk, heart),
        abs(x - trunk.midline) - _MEDIASTINUM,
        _from(x, y, z, (heart.x, heart.y, heart.z)) - heart.radius - _HEART_WALL,
        _from(x, y, z, (trunk.midline, heart.y - 1, heart.z)) - _RIGHT_HEART,
    ]
    inside = np.min(np.broadcast_arrays(*borders), axis=0)
    share = np.clip(0.5 + inside / grid.pixel, 0, 1)
    # The heart, the liver and the gut have no lung in them or under them.
    hot = (source > np.sqrt(background * heart.uptake)) & (z < heart.z + heart.radius)
    return np.where(np.logical_or.accumulate(hot), 0, share).astype(np.float32)


def _trunk(body: Mask, grid: Grid) -> Trunk | None:
    """From the pixels that are inside in half the slices, without the arms."""
    section = body.mean(axis=0) >= 0.5
    core = ndimage.distance_transform_edt(section) * grid.pixel > _ARM
    if not core.any():
        return None
    section = ndimage.distance_transform_edt(~core) * grid.pixel <= _ARM
    x, y = (axis[section] for axis in grid.centres())
    width, depth = np.ptp(x) + grid.pixel, np.ptp(y) + grid.pixel
    if width < _NARROWEST or depth > _ROUNDEST * width:
        return None
    return Trunk(x.mean(), width / 2, y.min() - grid.pixel / 2, y.max() + grid.pixel / 2)


def _in_the_cage(x: Array, y: Array, z: Array, trunk: Trunk, heart: Heart) -> list[Array]:
    """The distances from the ribs and from the diaphragm."""
    half_width = min(_CAGE_HALF_WIDTH, trunk.half_width - _WALL)
    # A wide body has more fat behind too. In front, the heart touches the ribs.
    back = trunk.back + (_WALL + trunk.half_width - half_width) / 2
    front = min(trunk.front - _WALL, heart.y + heart.radius + 2 * _HEART_WALL)
    middle, half_depth = (front + back) / 2, max(front - back, 1) / 2
    across, forward = (x - trunk.midline) / half_width, (y - middle) / half_depth

    # The heart lies on the left dome, and the right one is higher.
    top = np.where(across > 0, heart.z - heart.radius, heart.z - heart.radius / 2)
    from_top = np.hypot((abs(across) - 0.4) / 0.6, (forward - 0.2) / 1.1)
    diaphragm = top - _DOME_FALL * np.minimum(from_top, 1) ** 3

    base = heart.z - heart.radius - _DOME_FALL / 2
    taper = np.sqrt(1 - np.clip((z - base) / _LUNG_HEIGHT, 0, 1) ** 3)
    section = (abs(across) ** _SQUARENESS + abs(forward) ** _SQUARENESS) ** (1 / _SQUARENESS)
    return [(taper - section) * half_depth, z - diaphragm]


def _from(x: Array, y: Array, z: Array, centre: tuple[float, float, float]) -> Array:
    return np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2)
