"""A free map gets the adult at the height that it shows, and nothing else gets one."""

import numpy as np
import pytest
from scipy import ndimage

from spectjoint.methods.scan.anatomy.adult import NECK
from spectjoint.methods.scan.anatomy.assumed import Candidate, Kind, Stated
from spectjoint.methods.scan.anatomy.candidates import adults, earlier_cts, outlines
from spectjoint.methods.scan.anatomy.ct import own_template
from spectjoint.methods.scan.anatomy.naming import assumed
from spectjoint.methods.scan.anatomy.template import LUNG
from spectjoint.methods.scan.anatomy.trial import laid_over
from spectjoint.methods.scan.problem import Photopeak, ScanProblem, ScanSettings, Window
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import Choice, Iterate
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.solids import Solid, rasterise

ACROSS = USUAL.schedule.draft.across
TRUNK = Solid((1, 0, 0), (17, 11.5, 60), 1, 1, flat_ends=True)
HIPS = Solid((1, 0, -10), (17, 11.5, 42), 1, 1)
LIVER = Solid((-4.5, 0, -7), (7, 7, 7), 1, 6)
VENTRICLE = [
    Solid((5.5, 3.5, 2), radii, 1, f, 40)
    for radii, f in (((4.4, 3.6, 3.6), 12), ((3.3, 2.4, 2.4), 1))
]
ARMS = [Solid((1 + side * 22, -2, 0), (4, 4.3, 60), 1, 1, flat_ends=True) for side in (-1, 1)]
HEAD = [Solid((0.5, -1, -12), (5.5, 6, 12), 1, 0.1), Solid((0.5, 0, 2), (7.6, 9.8, 9), 1, 1)]


def with_free_map(solids, pixel=1.8, ct=None, stated=None, row_height=None):
    """A scan whose counts are never fitted, and a free map that is true to these solids."""
    grid, row_height = Grid(32, 32 * pixel), row_height or pixel
    camera = Camera(Acquisition((0, 90, 180, 270), 32, pixel), round(24 / row_height), row_height)
    body = ndimage.binary_dilation(rasterise(solids, grid, camera.rows, row_height)[0] > 0)
    peak = Photopeak(Window(np.ones(camera.shape, "f4"), (126, 154)))
    values = np.array([0, 0.04, 0.154])
    problem = ScanProblem(grid, camera, (peak,), values, 0.154, support=body, earlier_ct=ct)
    scan = Scan(problem, ScanSettings(part=stated))
    level = scan.level(ACROSS)
    density, source = rasterise(solids, level.grid, level.camera.rows, level.camera.row_height)
    source = ndimage.gaussian_filter(source, 0.3)
    return scan, Iterate(ACROSS, density, source, source, {})


def ranked(scan, free):
    seen = scan.seen(free)
    found = sorted(outlines(scan, seen) + adults(scan, seen), key=lambda one: one.score)
    if scan.problem.earlier_ct:
        found += earlier_cts(scan, seen, found[0], seen.depth)
    return sorted(found, key=lambda one: one.score)


def best_shape(scan, free):
    best, *_ = ranked(scan, free)
    body = scan.prior(Choice(best.candidate, best.coefficients, free), ACROSS).body
    return best, body.at(best.coefficients)


def height(*solids, **keys):
    """The template's height that comes to lie at the middle of the scan."""
    return best_shape(*with_free_map(solids, **keys))[1].places[0].mean()


def ct_of(solids, flips=()):
    rules = USUAL.anatomy.own_ct
    density, _ = rasterise(solids, Grid(80, 80 * rules.voxel), 70, rules.voxel)
    return own_template(1000 * (np.flip(density[::-1, ::-1], flips) - 1), 140.0, rules)


def recognised(*solids, **keys):
    """The best start; the litres of its lungs in each voxel; and the source."""
    scan, free = with_free_map(solids, **keys)
    start, shape = best_shape(scan, free)
    lungs = shape.fields[LUNG] * shape.inside * scan.level(ACROSS).voxel_volume / 1000
    return start, lungs, free.source


@pytest.mark.slow
@pytest.mark.parametrize("row_height", [1.8, 3.0])
def test_a_heart_and_a_liver_get_lungs_on_both_sides_and_in_no_organ(row_height):
    start, lungs, source = recognised(TRUNK, LIVER, *VENTRICLE, row_height=row_height)
    assert start.candidate.kind == Kind.ADULT and not start.candidate.absent
    assert all(0.8 < side.sum() < 3 for side in np.split(lungs, 2, axis=2))
    assert lungs[source > 5].mean() < 0.1 * lungs.max() and not lungs[-1].any()


@pytest.mark.slow
def test_a_mirrored_heart_is_tried_where_the_tracer_shows_one_and_is_behind_where_not():
    def behind(side):
        place = (1 + side * 4.5, 3.5, 2)
        heart = [Solid(place, s.radii, 1, s.source, side * 40) for s in VENTRICLE]
        best, *others = ranked(*with_free_map([TRUNK, LIVER, *heart]))
        mirrored = (one for one in (best, *others) if one.candidate.kind == Kind.HEART_ON_THE_RIGHT)
        return min((one.score - best.score for one in mirrored), default=np.inf)

    assert behind(-1) + 2 < behind(1)  # and so it is finite


@pytest.mark.slow
def test_a_solid_body_on_tall_rows_keeps_its_ends():
    scan, free = with_free_map([Solid((1, 0, 3), (12, 9, 6), 1, 1)], pixel=1.2, row_height=3.0)
    start, *_ = ranked(scan, free)
    found = laid_over(scan, Choice(start.candidate, start.coefficients, free), ACROSS).density
    assert start.candidate.kind == Kind.SOLID
    assert ndimage.center_of_mass(found) == pytest.approx(
        ndimage.center_of_mass(free.density), abs=0.15
    )


@pytest.mark.slow
def test_an_arm_that_the_template_lacks_keeps_its_matter_and_its_activity():
    scan, free = with_free_map([TRUNK, ARMS[1], LIVER, *VENTRICLE])
    start = next(one for one in ranked(scan, free) if one.candidate.has_anatomy)
    raised = Choice(Candidate(Kind.ADULT, (2, 13, 4.5)), 0 * start.coefficients, free)
    x, y = scan.level(ACROSS).grid.centres()
    arm = np.hypot(x - 23, y + 2) < 2
    assert laid_over(scan, raised, ACROSS).density[:, arm].min() > 0.9
    assert scan.prior(raised, ACROSS).room[:, arm].all()


@pytest.mark.slow
@pytest.mark.parametrize("raised", [-5, 1, 3.5])
def test_a_ct_with_no_lungs_and_an_even_outline_finds_its_height_by_its_organs(raised):
    def abdomen(up):
        liver = Solid((-4.5, 0, up + 3), (7, 6, 5), 1.05, 5)
        return TRUNK, liver, Solid((7, -4, up - 4), (3, 2.5, 4.5), 1.04, 16)

    ct = ct_of(abdomen(0))
    assert ct.heights.mean() - height(*abdomen(raised), ct=ct) == pytest.approx(raised, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("flips", [(), (0,), (1,), (2,), (1, 2)], ids=str)
def test_the_flips_that_a_ct_was_given_are_found(flips):
    lungs = [Solid((-7, 0, 9), (5, 7, 9), 0.25, 0.3), Solid((10, -3, 7), (3.5, 5, 9), 0.25, 0.3)]
    solids = [TRUNK, *lungs, Solid(LIVER.centre, LIVER.radii, 1.05, 6)]
    best, *_ = ranked(*with_free_map(solids, ct=ct_of(solids, flips)))
    assert (best.candidate.kind, best.candidate.flips) == (Kind.EARLIER_CT, flips)


@pytest.mark.slow
def test_a_ct_wins_on_the_skin_of_the_adult_that_it_would_replace():
    solids = [TRUNK, Solid(LIVER.centre, LIVER.radii, 1.05, 6)]
    scan, free = with_free_map(solids, ct=ct_of(solids))
    rest, *_ = adults(scan, seen := scan.seen(free))
    body = scan.prior(Choice(rest.candidate, rest.coefficients, free), ACROSS).body
    skin = body.at(rest.coefficients).skin
    assert earlier_cts(scan, seen, rest, skin)[0].score < rest.score


@pytest.mark.parametrize(("middle", "part"), [(2, "chest"), (-9, "abdomen"), (-25, "trunk")])
def test_the_bases_of_the_lungs_do_not_make_a_chest(middle, part):
    scan, free = with_free_map([TRUNK])
    level, candidate = scan.level(ACROSS), Candidate(Kind.ADULT, (middle, 12, 0))
    body = scan.templates.body(candidate, scan.seen(free), level.camera.rows, level.grid)
    shape = body.at(np.zeros(body.size, "f4"))
    found = assumed(body, shape, Kind.ADULT, shape.density, level, None)
    assert found.part == part and found.has_lungs == (part != "trunk")


@pytest.mark.slow
def test_the_domes_follow_the_liver():
    lower = Solid((-4.5, 0, -10), LIVER.radii, 1, 6)
    assert height(TRUNK, lower) - height(TRUNK, LIVER) == pytest.approx(3, abs=1.5)


@pytest.mark.slow
def test_lowered_arms_are_found():
    start, lungs, _ = recognised(TRUNK, *ARMS, LIVER, *VENTRICLE)
    assert start.candidate.kind == Kind.ARMS_DOWN and lungs.any()


@pytest.mark.slow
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
    assert lungs.sum() < 0.1


def test_the_config_is_believed():
    assert recognised(TRUNK, stated=Stated("chest", "config"))[1].sum() > 1
    assert recognised(TRUNK, *VENTRICLE, stated=Stated("pelvis", "config"))[1].sum() < 1e-4


@pytest.mark.slow
def test_a_head_is_one_and_a_phantom_of_its_size_or_a_childs_chest_is_none():
    assert height(*HEAD, pixel=1.1) > NECK
    assert (
        recognised(Solid((0.5, 0, 0), (7.6, 9.8, 9), 1, 1, flat_ends=True), pixel=1.1)[
            0
        ].candidate.kind
        == Kind.SOLID
    )
    assert (
        recognised(Solid((0, 0, -5), (10, 7, 30), 1, 1), pixel=1.1)[0].candidate.kind == Kind.SOLID
    )
