"""Images of a ventricle in a chest, drawn from first principles. Places are cm, as LPS."""

import numpy as np
from scipy import ndimage

from spectjoint.assess.ventricle import Image

VOXEL, SHAPE = 0.6, (44, 64, 64)
AFFINE = 10 * np.array([[0, 0, VOXEL, -19], [0, VOXEL, 0, -19], [-VOXEL, 0, 0, -40.0]])
CENTRE = np.array([4.0, -3.5, -50.5])
PLACES = np.einsum("ij,j...->...i", AFFINE / 10, [*np.indices(SHAPE), np.ones(SHAPE)])


def direction(left, down):
    """Degrees from the front towards the left, and below the horizontal."""
    left, down = np.radians([left, down])
    return np.array([np.sin(left) * np.cos(down), -np.cos(left) * np.cos(down), -np.sin(down)])


def chest(axis, size=1.0, defect=None, liver=0.6, wall=1.0, seed=0):
    """A cylinder with a round end, which is no spheroid. `defect` takes along, up and lateral."""
    up = np.array([0, 0, 1.0]) - axis * axis[2]
    up /= np.linalg.norm(up)
    lateral = np.array([-axis[1], axis[0], 0]) * np.sign(axis[0])
    along, anterior, aside = (
        ((PLACES - CENTRE) @ own) / size for own in (axis, up, lateral / np.linalg.norm(lateral))
    )
    distance = np.linalg.norm([np.maximum(along - 0.8, 0) / 1.2, anterior, aside], axis=0)
    x, y, _ = np.moveaxis(PLACES, -1, 0)
    source = 0.08 * (np.hypot(x / 17, y / 12) < 1)
    source[np.linalg.norm((PLACES - CENTRE - [-7, 1, -8.5]) / [9, 7.5, 6], axis=-1) < 1] = liver
    source[np.linalg.norm(PLACES - CENTRE - [5, -1, -9], axis=-1) < 2] = 2 * liver  # a loop of gut
    source[(distance < 3.8) & (along > -3.5)] = 0.08
    uptake = np.full(SHAPE, wall) if defect is None else defect(along, anterior, aside)
    source += uptake * (abs(distance - 2.8) < 0.5) * (along > -3)
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), 1)
    source = ndimage.gaussian_filter(source, 0.6 / VOXEL)
    return Image(np.maximum(source + 0.25 * np.sqrt(source) * noise, 0).astype("f4"), AFFINE)


def towards(axis, around, tilt=0):
    """Degrees from the anterior wall, by the septum; and from there towards the apex."""
    up = np.array([0, 0, 1.0]) - axis * axis[2]
    septal = np.array([axis[1], -axis[0], 0]) * np.sign(axis[0])
    around, tilt = np.radians([around, tilt])
    aside = (np.cos(around) * up + np.sin(around) * septal) / np.linalg.norm(up)
    return np.cos(tilt) * aside + np.sin(tilt) * axis


def crowded(axis, radius=2.8, cold=None, organ=None, blur=0.6, seed=0, elongation=1.5):
    """A spheroid's wall of 1 cm, with 40% uptake within 40° of the direction `cold`.

    `organ` is the direction, radius, uptake and distance from the wall of a ball beside it.
    """
    offsets, apex = PLACES - CENTRE, elongation * radius

    def depth(places, more):
        """Return about how far the places lie within the spheroid that is `more` cm larger."""
        along = places @ axis
        across = np.linalg.norm(places - along[..., None] * axis, axis=-1)
        return (1 - np.hypot(across / (radius + more), along / (apex + more))) * (radius + more)

    def share(inside):
        return np.clip(inside / VOXEL + 0.5, 0, 1)

    x, y, _ = np.moveaxis(PLACES, -1, 0)
    source = 0.08 * (np.hypot(x / 17, y / 12) < 1)
    if organ:
        way, size, uptake, gap = organ
        ray = np.outer(np.arange(0, 9, 0.01), way)
        edge = ray[np.argmax(depth(ray, 0.5 + gap) < 0)]
        ball = size - np.linalg.norm(offsets - edge - size * way, axis=-1)
        source = source + (uptake - source) * share(np.minimum(ball, -depth(offsets, 0.5 + gap)))
    wall = (share(depth(offsets, 0.5)) - share(depth(offsets, -0.5))) * share(
        offsets @ axis + 0.6 * apex
    )
    if cold is not None:
        wall *= np.where(offsets @ cold > 0.766 * np.linalg.norm(offsets, axis=-1), 0.35, 1)
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), 1)
    source = ndimage.gaussian_filter(source + 0.92 * wall, np.sqrt(blur**2 - VOXEL**2 / 12) / VOXEL)
    return Image(np.maximum(source + 0.2 * np.sqrt(source) * noise, 0).astype("f4"), AFFINE)
