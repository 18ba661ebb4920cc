import numpy as np
from scipy import ndimage

from spectjoint.assess.heart import find_heart
from spectjoint.physics.geometry import Grid
from spectjoint.physics.solids import Solid, rasterise


def test_a_ventricle_is_found_where_it_lies():
    grid, slices, centre = Grid(44, 44.0), 25, (4.5, 3.5, 2)
    solids = [
        Solid((1, 0, 0), (17, 11.5, 60), 1, 1, flat_ends=True),
        Solid((-5.5, 0, -7), (6, 7, 8), 1, 6),
        Solid(centre, (4.4, 3.6, 3.6), 1, 12, 40),
        Solid(centre, (3.3, 2.4, 2.4), 1, 1, 40),
    ]
    density, source = rasterise(solids, grid, slices, 1.0)
    heart = find_heart(ndimage.gaussian_filter(source, 0.5), 1.0, density > 0.5, grid, 1.0)
    np.testing.assert_allclose([heart.x, heart.y, heart.z + slices // 2], centre, atol=1)
