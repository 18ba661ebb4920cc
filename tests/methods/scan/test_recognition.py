"""A first estimate gets the adult at the height that it shows, and nothing else gets one."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from spectjoint.methods.scan import outline
from spectjoint.methods.scan.anatomy import recognition, starts
from spectjoint.methods.scan.anatomy.adult import NECK
from spectjoint.methods.scan.anatomy.assumed import Kind, Pose, Stated
from spectjoint.methods.scan.anatomy.ct import own_template
from spectjoint.methods.scan.anatomy.evidence import Seen
from spectjoint.methods.scan.anatomy.fitting import Fitting
from spectjoint.methods.scan.anatomy.template import LUNG
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.geometry import Grid
from spectjoint.physics.solids import Solid, rasterise

TRUNK = Solid((1, 0, 0), (17, 11.5, 60), 1, 1, flat_ends=True)
HIPS = Solid((1, 0, -10), (17, 11.5, 42), 1, 1)
LIVER = Solid((-4.5, 0, -7), (7, 7, 7), 1, 6)
VENTRICLE = [
    Solid((5.5, 3.5, 2), radii, 1, f, 40)
    for radii, f in (((4.4, 3.6, 3.6), 12), ((3.3, 2.4, 2.4), 1))
]
ARMS = [Solid((1 + side * 22, -2, 0), (4, 4.3, 60), 1, 1, flat_ends=True) for side in (-1, 1)]
HEAD = [Solid((0.5, -1, -12), (5.5, 6, 12), 1, 0.1), Solid((0.5, 0, 2), (7.6, 9.8, 9), 1, 1)]


def estimated(solids, pixel=1.8, ct=None):
    """The templates for a scan of these solids; and its estimate, grid, body and source."""
    grid, rows = Grid(32, 32 * pixel), round(24 / pixel)
    density, source = rasterise(solids, grid, rows, pixel)
    body = density > 0.5
    camera = SimpleNamespace(rows=rows, row_height=pixel)
    problem = SimpleNamespace(
        camera=camera, feet_first=False, earlier_ct=ct, lung_density=0.26, tissue_is_water=True
    )
    fitting = Fitting(problem, SimpleNamespace(tuning=USUAL, grid=grid, footprint=body.any(axis=0)))
    seen = Seen(outline.depth(body, pixel), ndimage.gaussian_filter(source, 0.3), pixel, pixel)
    return fitting, seen, grid, body, source


def recognised(*solids, stated=None, pixel=1.8):
    """The best start and its lungs, or None; and the source."""
    fitting, seen, grid, body, source = estimated(solids, pixel)
    found = recognition.adult_starts(fitting, seen, grid, stated)
    if not stated:
        found = [s for s in found if recognition.is_an_adult(s, body, USUAL.anatomy.search)]
    if not found:
        return None, np.zeros_like(source), source
    lungs = fitting.posed(found[0].pose, len(body), grid).at(found[0].coefficients).fields[LUNG]
    return found[0], lungs * body, source


def test_a_heart_and_a_liver_get_lungs_on_both_sides_and_in_no_organ():
    start, lungs, source = recognised(TRUNK, LIVER, *VENTRICLE)
    litres = [side.sum() * 1.8**3 / 1000 for side in np.split(lungs, 2, axis=2)]
    assert start.pose.kind == Kind.ADULT and all(0.8 < own < 3 for own in litres)
    assert lungs[source > 5].mean() < 0.1 and not lungs[-1].any()


@pytest.mark.parametrize(("behind", "offered"), [(-3, 2), (3, 2), (12, 1)])
def test_a_mirrored_heart_is_tried_only_where_the_tracer_leaves_it_open(behind, offered):
    usual, mirrored = (
        starts.Start(Pose(kind, (0, 0, 0)), np.zeros(0), {"tracer": cost}, 0, 0.3, 0)
        for kind, cost in ((Kind.ADULT, 0), (Kind.HEART_ON_THE_RIGHT, behind))
    )
    assert len(starts._distinct([usual, mirrored], USUAL.anatomy.search)) == offered


@pytest.mark.parametrize("raised", [-5, 1, 3.5])
def test_a_ct_with_no_lungs_and_an_even_outline_finds_its_height_by_its_organs(raised):
    def abdomen(up):
        liver = Solid((-4.5, 0, up + 3), (7, 6, 5), 1.05, 5)
        return TRUNK, liver, Solid((7, -4, up - 4), (3, 2.5, 4.5), 1.04, 16)

    rules = USUAL.anatomy.own_ct
    density, _ = rasterise(abdomen(0), Grid(80, 80 * rules.voxel), 70, rules.voxel)
    ct = own_template(1000 * (density[::-1, ::-1] - 1), 140.0, rules)
    fitting, seen, grid, *_ = estimated(abdomen(raised), ct=ct)
    best, *_ = recognition.own_starts(fitting, seen, grid)
    assert ct.heights.mean() - best.height == pytest.approx(raised, abs=1)


def test_the_domes_follow_the_liver():
    lower = Solid((-4.5, 0, -10), LIVER.radii, 1, 6)
    (high, *_), (low, *_) = (recognised(TRUNK, liver) for liver in (LIVER, lower))
    assert low.height - high.height == pytest.approx(3, abs=1.5)


def test_lowered_arms_are_found():
    start, lungs, _ = recognised(TRUNK, *ARMS, LIVER, *VENTRICLE)
    assert start.pose.kind == Kind.ARMS_DOWN and lungs.any()


@pytest.mark.parametrize(
    "solids",
    [
        [TRUNK],
        [HIPS, Solid((1, 3, 0), (4, 3.5, 3.5), 1, 60), Solid((9, 0, 3), (2, 2, 2), 1, 20)],
        [Solid((0, 0, 0), (10.5, 10.5, 60), 1, 1, flat_ends=True), *VENTRICLE],
        [Solid((0, 0, 0), (15, 11.5, 9), 1, 1, flat_ends=True), Solid((5, 3, 0), (2, 2, 2), 1, 8)],
        [Solid((1, 0, 0), (17, 11.5, 60), 1, 0)],
    ],
    ids=["even", "pelvis", "cylinder", "spheres", "dark"],
)
def test_nothing_else_gets_lungs(solids):
    _, lungs, _ = recognised(*solids)
    assert lungs.sum() * 1.8**3 < 100


def test_the_config_is_believed():
    assert recognised(TRUNK, stated=Stated("chest", "config"))[1].sum() * 1.8**3 > 1000
    assert not recognised(TRUNK, *VENTRICLE, stated=Stated("pelvis", "config"))[1].any()


def test_a_head_is_one_and_a_phantom_of_its_size_or_a_childs_chest_is_none():
    assert recognised(*HEAD, pixel=1.1)[0].height > NECK
    assert recognised(Solid((0.5, 0, 0), (7.6, 9.8, 9), 1, 1, flat_ends=True), pixel=1.1)[0] is None
    assert recognised(Solid((0, 0, -5), (10, 7, 30), 1, 1), pixel=1.1)[0] is None
