"""Lungs are assumed around a heart, and around nothing else."""

import numpy as np
import pytest
from scipy import ndimage

from spectjoint.methods.scan.anatomy.chest import assumed_lungs
from spectjoint.methods.scan.anatomy.heart import find_heart
from spectjoint.physics.geometry import Grid
from spectjoint.physics.solids import Solid, rasterise

GRID, SLICES = Grid(44, 44.0), 25
TRUNK = Solid((1, 0, 0), (17, 11.5, 60), 1, 1, flat_ends=True)
LIVER = Solid((-5.5, 0, -7), (6, 7, 8), 1, 6)


def ventricle(centre=(4.5, 3.5, 2)):
    return [Solid(centre, (4.4, 3.6, 3.6), 1, 12, 40), Solid(centre, (3.3, 2.4, 2.4), 1, 1, 40)]


def volumes(*solids):
    density, source = rasterise(solids, GRID, SLICES, 1.0)
    return density > 0.5, ndimage.gaussian_filter(source, 0.5)


def test_a_ventricle_is_found_where_it_lies():
    body, source = volumes(TRUNK, LIVER, *ventricle())
    heart = find_heart(source, 1.0, body, GRID, 1.0)
    np.testing.assert_allclose([heart.x, heart.y, heart.z + SLICES // 2], [4.5, 3.5, 2], atol=1)


def test_lungs_lie_on_both_sides_and_in_no_organ():
    body, source = volumes(TRUNK, LIVER, *ventricle())
    lungs, (x, _) = assumed_lungs(body, source, GRID, 1.0) > 0.5, GRID.centres()
    assert all(600 < (lungs & side).sum() < 2500 for side in (x < 1, x > 1))
    assert not lungs[source > 4].any() and not lungs[:, abs(x - 1) < 2].any()
    assert (
        not lungs[-1].any()
        and ndimage.binary_erosion(body, iterations=2, border_value=1)[lungs].all()
    )


@pytest.mark.parametrize(
    "solids",
    [
        [TRUNK],
        [TRUNK, LIVER],
        [TRUNK, Solid((2, 4, 0), (4, 3.5, 3.5), 1, 60), Solid((5, 0, 3), (2, 2, 2), 1, 20)],
        [TRUNK, Solid((4, 3, 0), (9, 7, 8), 1, 8), Solid((4, 3, 0), (2, 2, 2), 1, 0)],
        [TRUNK, *ventricle((6, -6, 0))],
        [Solid((0, 0, 0), (13, 13, 60), 1, 1, flat_ends=True), *ventricle()],
        [Solid((1, 0, 0), (17, 11.5, 60), 1, 0)],
    ],
    ids=["even", "liver", "bladder", "cold lesion", "kidney", "insert in a cylinder", "dark"],
)
def test_nothing_else_gets_lungs(solids):
    assert assumed_lungs(*volumes(*solids), GRID, 1.0) is None
