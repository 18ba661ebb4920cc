"""A body gets the lungs and bones of the part that it clearly is, and nothing else gets any."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from spectjoint.methods.scan.anatomy.body import Body
from spectjoint.methods.scan.anatomy.heart import find_heart
from spectjoint.methods.scan.anatomy.prior import Stated
from spectjoint.methods.scan.anatomy.recognition import prior_for
from spectjoint.physics.geometry import Grid
from spectjoint.physics.solids import Solid, rasterise

GRID, SLICES = Grid(44, 44.0), 25
X, Y = GRID.centres()
TRUNK = Solid((1, 0, 0), (17, 11.5, 60), 1, 1, flat_ends=True)
HIPS = Solid((1, 0, -10), (17, 11.5, 42), 1, 1)
LIVER = Solid((-5.5, 0, -7), (6, 7, 8), 1, 6)
RIGHT_LUNG = Solid((-7, 0, 6), (5, 7, 9), 0.26, 0.6)
LEFT_LUNG = Solid((9.5, -2, 6), (4.5, 6, 9), 0.26, 0.6)
HEAD = Solid((0.5, 0, 0), (7.6, 9.8, 10.5), 1, 1)


def ventricle(centre=(4.5, 3.5, 2)):
    return [Solid(centre, (4.4, 3.6, 3.6), 1, 12, 40), Solid(centre, (3.3, 2.4, 2.4), 1, 1, 40)]


def body_of(*solids):
    density, source = rasterise(solids, GRID, SLICES, 1.0)
    inside = np.array([ndimage.binary_fill_holes(section) for section in density > 0.5])
    return Body(inside, inside & (density < 0.5), ndimage.gaussian_filter(source, 0.5), GRID, 1.0)


def prior(*solids, stated=None, scatter_window=False):
    body = body_of(*solids)
    return prior_for(body, stated, scatter_window, clear_lungs=bool(body.lungs.any()))


def test_a_ventricle_is_found_where_it_lies():
    body = body_of(TRUNK, LIVER, *ventricle())
    heart = find_heart(body.source, 1.0, body.inside, GRID, 1.0)
    np.testing.assert_allclose([heart.x, heart.y, heart.z + SLICES // 2], [4.5, 3.5, 2], atol=1)


def test_lungs_lie_on_both_sides_and_in_no_organ():
    body, found = body_of(TRUNK, LIVER, *ventricle()), prior(TRUNK, LIVER, *ventricle())
    lungs = found.lungs > 0.5
    assert (found.assumed.part, found.assumed.basis) == ("chest", "counts")
    assert all(600 < (lungs & side).sum() < 2500 for side in (X < 1, X > 1))
    assert not lungs[body.source > 4].any() and not lungs[:, abs(X - 1) < 2].any()
    assert not lungs[-1].any() and body.under_skin[lungs].min() > 2


def test_the_ribs_end_above_the_waist():
    heft = prior(TRUNK, *ventricle((4.5, 3.5, 7))).heft[:, abs(X - 1) > 5]
    assert heft[SLICES // 2].max() > 1.02 and heft[-1].max() == 1


def test_with_no_scatter_window_both_domes_follow_the_liver():
    def left_lungs_length(liver_height):
        liver = replace(LIVER, centre=(-5.5, 0, liver_height))
        return prior(TRUNK, liver, *ventricle()).lungs[:, (X == 7.5) & (Y == -3.5)].sum()

    assert left_lungs_length(-9.5) - left_lungs_length(-7) == pytest.approx(2.5, abs=0.4)


@pytest.mark.parametrize("stated", [None, Stated("chest", "header")])
@pytest.mark.parametrize(
    "solids",
    [
        [TRUNK],
        [TRUNK, LIVER],
        [HIPS, Solid((2, 4, 0), (4, 3.5, 3.5), 1, 60), Solid((5, 0, 3), (2, 2, 2), 1, 20)],
        [TRUNK, Solid((4, 3, 0), (9, 7, 8), 1, 8), Solid((4, 3, 0), (2, 2, 2), 1, 0)],
        [TRUNK, *ventricle((6, -6, 0))],
        [Solid((0, 0, 0), (13, 13, 60), 1, 1, flat_ends=True), *ventricle()],
        [TRUNK, Solid((1, 0, 0), (2.5, 2.5, 60), 0.26, 0, flat_ends=True)],
        [Solid((1, 0, 0), (17, 11.5, 60), 1, 0)],
    ],
    ids=["even", "liver", "pelvis", "cold lesion", "kidney", "cylinder", "lung insert", "dark"],
)
def test_nothing_else_gets_lungs(solids, stated):
    found = prior(*solids, stated=stated)
    assert found is None or (found.lungs is None and not found.assumed.has_lungs)


def test_a_removed_lung_is_not_put_back_where_a_scatter_window_shows_that():
    whole = prior(TRUNK, RIGHT_LUNG, LEFT_LUNG, LIVER, *ventricle(), scatter_window=True)
    halved = prior(TRUNK, RIGHT_LUNG, LIVER, *ventricle(), scatter_window=True)
    assert "left lung" in whole.assumed.structures and whole.lungs[:, X > 1].any()
    assert "left lung" not in halved.assumed.structures and not halved.lungs[:, X > 1].any()


def test_a_lungs_base_at_the_end_of_a_scan_follows_the_other_one():
    whole = body_of(TRUNK, RIGHT_LUNG, LIVER)
    lower = replace(whole, **{n: getattr(whole, n)[7:] for n in ("inside", "lungs", "source")})
    found = prior_for(lower, None, shows_lungs=True, clear_lungs=True)
    assert found.assumed.structures[:2] == ("right lung", "left lung")


def test_the_config_is_believed():
    found = prior(TRUNK, LIVER, stated=Stated("chest", "config"))
    assert found.assumed.basis == "config" and found.lungs.any()
    assert found.lungs[body_of(TRUNK, LIVER).source > 4].max() < 0.5
    assert prior(TRUNK, *ventricle(), stated=Stated("pelvis", "config")).lungs is None


def test_a_head_gets_a_skull_and_a_phantom_of_its_size_does_not():
    found = prior(HEAD)
    radius = np.hypot((X - 0.5) / 7.6, Y / 9.8)
    heft = found.heft[SLICES // 2]
    assert "skull" in found.assumed.structures and (heft[radius < 0.7] == 1).all()
    assert heft[(radius > 0.8) & (radius < 0.95)].mean() > 1.15
    assert prior(Solid((0.5, 0, 0), (7.6, 9.8, 9), 1, 1, flat_ends=True)) is None


def test_a_bone_tracer_shows_the_bone_and_a_bladder_or_a_cold_region_is_none():
    spine = Solid((1, -5.5, 0), (2, 2, 60), 1, 8, flat_ends=True)
    hip, bladder = Solid((10, 0, 0), (2, 4, 5), 1, 8), Solid((1, 4, 0), (3, 3, 3), 1, 80)
    found = prior(HIPS, spine, hip, bladder, Solid((-8, 0, 0), (3, 3, 3), 1, 0))

    def heft_at(x, y):
        return found.heft[SLICES // 2][np.hypot(X - x, Y - y) < 1].mean()

    assert "bone where the tracer lies" in found.assumed.structures
    assert heft_at(1, -5.5) > 1.15 and heft_at(10, 0) > 1.15
    assert heft_at(1, 4) == heft_at(-8, 0) == 1
