import numpy as np
import pytest

from spectjoint.methods.slice.envelope import boundaries
from spectjoint.physics.exact import project_exactly
from spectjoint.physics.geometry import Acquisition
from spectjoint.physics.shapes import Bump, Ellipse, Phantom

SOURCE = Bump(Ellipse(1.0, (0.02, 0), (0.98, 0.98)), flat=0.5)
PIXEL = 2 / 200


@pytest.mark.parametrize("seed", range(3))
def test_random_nested_ellipses_are_found_within_a_pixel(seed):
    rng, regions = np.random.default_rng(seed), []
    for value, radius in zip(rng.permutation([0.4, 0.9, 1.5]), (0.75, 0.44, 0.2), strict=True):
        centre, radii = rng.uniform(-0.04, 0.04, 2), (radius, radius * rng.uniform(0.75, 0.9))
        regions.append(Ellipse(value, tuple(centre), radii, rng.uniform(0, 180)))
    rays = Acquisition(tuple(np.arange(7.0, 367, 8)), 400, 2 / 400)
    sinogram = project_exactly(Phantom(tuple(regions), (SOURCE,)), 2, rays)
    for found, region in zip(boundaries(sinogram, rays, 3), regions, strict=True):
        assert abs(region.radius(found.real, found.imag) - 1).max() * region.radii[0] < PIXEL
