"""Refuses an orbit that would take the collimator through the body."""

from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid, Margins
from spectjoint.physics.noise import flat_background

_SLACK = 1.5  # cm that blur adds to a shadow
_BODY = 0.5  # of a view's usual level; the haze of penetration and scatter is fainter
_MOST_VIEWS = 0.25  # the share in which the body may seem to lie beyond the orbit


def check_orbit(counts: Array, camera: Camera, margins: Margins, path: Path) -> None:
    """Each view shows how far the body reaches to the sides, where other views have the camera."""
    if camera.radii is None:
        return
    rays = margins.of_rays(camera.acquisition)
    profiles = counts[margins.of_views(counts.shape)].sum(axis=1, dtype=float)
    profiles = np.maximum(profiles - flat_background(profiles), 0)
    grid = Grid(129, 2 * abs(rays.positions()).max() + 2 * _SLACK)
    x, y = (axis[camera.inside_orbit(grid, _SLACK)] for axis in grid.centres())
    crossing = 0
    for profile, omega in zip(profiles, np.radians(rays.angles), strict=True):
        across = y * np.cos(omega) - x * np.sin(omega)
        beyond = (rays.positions() < across.min()) | (rays.positions() > across.max())
        level = np.median(profile[profile >= profile.mean()])
        if np.count_nonzero(profile[beyond] > _BODY * level) > 1 and level > 0:
            crossing += 1
    if crossing > _MOST_VIEWS * len(profiles):
        radii = f"{min(camera.radii):.3g} to {max(camera.radii):.3g}"
        if min(camera.radii) == max(camera.radii):
            radii = f"{camera.radii[0]:.3g}"
        raise InputError(
            "the orbit of {scan}, with a radius of {radii} cm, lies inside the body that its "
            "counts show. Check the radius and its unit in the header, or give it here in cm",
            scan=path,
            radii=radii,
        )
