"""An adult's lungs, fitted to a body's outline and to its heart or to what shows of its lungs.

The rib cage's width and length and the lungs' height are those of the MIRD adult phantom, as Geant4
models it. Studies by CT put the chest's wall at 2.3 to 4.2 cm. The other lengths are round figures
for an adult who lies on the back.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.methods.scan.anatomy.body import Body, Trunk
from spectjoint.methods.scan.anatomy.heart import Heart

_CAGE_HALF_WIDTH, _WALL, _LUNG_HEIGHT = 13.5, 3.2, 24.0
_LOWEST_RIB = 8.4  # below the lungs' base
_SQUARENESS = 2.5  # of the cage's section; 2 is an ellipse
_MEDIASTINUM = 2.5  # its half width, which is also the spine's
_RIGHT_HEART = 4.5  # the radius of a ball on the midline
_HEART_WALL = 1.2  # from the middle of the ventricle's wall to the lung
_DOME_FALL = 7.0  # from a dome's top to the ribs behind it
_USUAL_RADIUS, _USUAL_LEFT = 3.2, 4.5  # of a ventricle that does not show; from the midline
_HOT = 3.0  # times the source in the lungs and in the body
_LIVER = 400.0  # cm³, at least, to the right of the spine
_BLURRED_CAP = 10.0  # cm³ that blur adds to its top
_LIFTS = 0.0, 1.0, 2.0, 3.0, 4.0


class Chest(NamedTuple):
    lungs: Volume  # each voxel's share
    solid: Mask  # where no lung is expected
    organs: Mask  # the hot ones, in which there can be none
    from_ribs: Volume  # the distance, which is positive within them, and infinite below them


def chest_around(body: Body, trunk: Trunk, heart: Heart, lift: Array | float = 0.0) -> Chest:
    """With its domes higher than usual by `lift`."""
    x, y, z = body.places
    from_ribs, from_diaphragm = _in_the_cage(body, trunk, heart)
    from_diaphragm = from_diaphragm - lift
    from_ventricle = _from(body, heart.x, heart.y, heart.z) - heart.radius - _HEART_WALL
    from_midline = abs(x - trunk.midline) - _MEDIASTINUM
    from_right_heart = _from(body, trunk.midline, heart.y - 1, heart.z) - _RIGHT_HEART
    borders = from_ribs, from_diaphragm, from_ventricle, from_midline, from_right_heart
    lungs = body.share(np.min(np.broadcast_arrays(*borders), axis=0))

    hot = _hot(body) & (z < heart.z + heart.radius) & (from_ribs > 0)
    behind_the_middle = y < (trunk.back + trunk.front) / 2
    solid = hot | ((from_midline < -body.grid.pixel / 2) & behind_the_middle)
    if heart.uptake:
        # The heart, the liver and the gut have no lung in them or under them.
        hot = _organs(body, heart) & (z < heart.z + heart.radius)
        solid |= np.logical_or.accumulate(hot) | (from_ventricle < 0)
    from_ribs = np.where(z > _lungs_base(heart) - _LOWEST_RIB, from_ribs, np.inf)
    return Chest(np.where(solid, np.float32(0), lungs), solid, hot, from_ribs)


def assumed_chest(body: Body, trunk: Trunk, heart: Heart) -> Chest:
    """For a scan that shows no lung. The right dome lies on a hot liver, and the left follows."""
    top = _liver_top(body, trunk, _organs(body, heart)) if heart.uptake else None
    if top is None:
        return chest_around(body, trunk, heart)
    lift = np.clip(top - (heart.z - heart.radius / 2), -max(_LIFTS), max(_LIFTS))
    return chest_around(body, trunk, heart, float(lift))


def fitted_chest(body: Body, trunk: Trunk, heart: Heart) -> Chest:
    """With each dome at the height that best fits the lung that the counts have shown."""
    x, _, _ = body.places
    trials = {lift: chest_around(body, trunk, heart, lift).lungs for lift in _LIFTS}

    def best_lift(side: Mask) -> float:
        return max(trials, key=lambda lift: _dice(trials[lift] * side, body.lungs & side))

    right = x < trunk.midline
    return chest_around(body, trunk, heart, np.where(right, best_lift(right), best_lift(~right)))


def hidden_heart(body: Body, trunk: Trunk) -> Heart | None:
    """A usual one: level with the top of a hot liver, or where it fits the lungs that show."""
    _, _, z = body.places
    place = trunk.midline + _USUAL_LEFT, (trunk.back + 2 * trunk.front) / 3
    if (top := _liver_top(body, trunk, _hot(body))) is not None:
        heights = [top + _USUAL_RADIUS / 2]
    elif body.lungs.any():
        heights = list(np.arange(z.min() - _LUNG_HEIGHT / 2, _DOME_FALL))
    else:
        return None
    hearts = [Heart(*place, float(height), _USUAL_RADIUS, uptake=0.0) for height in heights]
    return max(hearts, key=lambda heart: _dice(chest_around(body, trunk, heart).lungs, body.lungs))


def _liver_top(body: Body, trunk: Trunk, hot: Mask) -> float | None:
    """The height of the largest hot part on the right, if it is a liver whose top is in view."""
    x, _, z = body.places
    parts, _ = ndimage.label(hot & (x < trunk.midline - _MEDIASTINUM))
    liver = parts == np.bincount(parts.ravel(), minlength=2)[1:].argmax() + 1
    above = liver.sum(axis=(1, 2)).cumsum() * body.grid.pixel**2 * body.thickness
    if above[-1] <= _LIVER or liver[0].any():
        return None
    return float(np.interp(_BLURRED_CAP, above, z.ravel() - body.thickness / 2))


def _organs(body: Body, heart: Heart) -> Mask:
    """What is nearer to the heart's wall than to the body, on a log scale."""
    return body.source > np.sqrt(body.background * heart.uptake)


def _hot(body: Body) -> Mask:
    in_lungs = np.median(body.source[body.lungs]) if body.lungs.any() else 0.0
    return body.source > _HOT * max(body.background, in_lungs)


def _dice(share: Volume, mask: Mask) -> float:
    return 2 * float(share[mask].sum()) / max(float(share.sum() + mask.sum()), 1)


def _in_the_cage(body: Body, trunk: Trunk, heart: Heart) -> tuple[Array, Array]:
    """The distances from the ribs and from the diaphragm."""
    x, y, z = body.places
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

    taper = np.sqrt(1 - np.clip((z - _lungs_base(heart)) / _LUNG_HEIGHT, 0, 1) ** 3)
    section = (abs(across) ** _SQUARENESS + abs(forward) ** _SQUARENESS) ** (1 / _SQUARENESS)
    return np.minimum((taper - section) * half_depth, body.under_skin - _WALL), z - diaphragm


def _lungs_base(heart: Heart) -> float:
    return heart.z - heart.radius - _DOME_FALL / 2


def _from(body: Body, *centre: float) -> Array:
    return np.sqrt(sum((axis - at) ** 2 for axis, at in zip(body.places, centre, strict=True)))
