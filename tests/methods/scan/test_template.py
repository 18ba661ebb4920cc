"""A template, its deformation and their term, against SciPy and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from spectjoint.methods.scan.anatomy.adult import MEASURED, adult, without_lungs
from spectjoint.methods.scan.anatomy.assumed import Kind
from spectjoint.methods.scan.anatomy.ct import own_template
from spectjoint.methods.scan.anatomy.deformation import Deformation, Frame, places_of
from spectjoint.methods.scan.anatomy.evidence import Seen, too_hot_for_lung
from spectjoint.methods.scan.anatomy.posed import TRAITS, Allowed, Posed
from spectjoint.methods.scan.anatomy.registration import registration
from spectjoint.methods.scan.anatomy.template import BONE, DEPTH, LUNG, VISCERA
from spectjoint.methods.scan.anatomy.term import AnatomyTerm
from spectjoint.methods.scan.state import Estimate
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.geometry import Grid
from spectjoint.physics.solids import Solid, rasterise

f32 = np.float32
GRID, ROWS = Grid(30, 45.0), 14
FRAME = Frame(21.0, False, (0.7, -1.1), (14.0, 19.0))


def chest(frame=FRAME, allowed=None):
    template, spread = adult(MEASURED).averaged_over(3.0), USUAL.anatomy.adult
    origin = np.array([2.0, 13.0, 0.0])
    deformation = Deformation(frame, frame.axes(ROWS, GRID), origin, template, spread)
    return Posed(template, deformation, spread, allowed or Allowed(0.25, True), GRID.pixel)


def drawn(posed, seed, size=0.5):
    return size * np.random.default_rng(seed).standard_normal(posed.size, f32)


def seen_in(expected):
    source = expected.inside + np.tensordot([11, 5, 2, 0], expected.fields[VISCERA], 1)
    return Seen(expected.fields[DEPTH], source.astype(f32), GRID.pixel, 1.5)


def test_a_template_is_read_as_scipy_reads_it():
    template = adult(MEASURED)
    places = np.random.default_rng(0).uniform((-60, -8, -40), (70, 38, 40), (500, 3)).astype(f32)
    indices = ((places - template.corner) / template.voxel).T
    for own, field in zip(template.at(places), np.moveaxis(template.fields, -1, 0), strict=True):
        expected = ndimage.map_coordinates(field, indices, order=1, mode="nearest")
        np.testing.assert_allclose(own, expected, atol=1e-3)


@pytest.mark.parametrize("allowed", [Allowed(0.25, True), Allowed(None, True), Allowed(0.3, False)])
def test_the_term_has_its_gradient(allowed):
    posed = chest(allowed=allowed)
    at, other = drawn(posed, 1), posed.at(drawn(posed, 2))
    term = AnatomyTerm(posed, Estimate(other.density, None, {}, at), seen_in(other), 2.0, USUAL)
    weights = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(ROWS, 30, 30)), 2)
    weights = (30 * weights).astype(f32)

    def value(coefficients):
        bent = term(coefficients)
        return (weights * bent.change).sum(dtype=float) + bent.cost()

    gradient = term(at).gradient(weights)
    assert term.hot.any() and not term.follows.all()
    for direction in (*np.eye(TRAITS + 3, posed.size, dtype=f32), np.sign(gradient) / 10):
        expected = (value(at + f32(0.001) * direction) - value(at - f32(0.001) * direction)) / 0.002
        assert gradient @ direction == pytest.approx(expected, rel=0.03, abs=0.1)


def test_feet_first_rows_get_the_same_body_upside_down():
    upright, turned = chest(), chest(replace(FRAME, feet_first=True))
    found, expected = (posed.at(drawn(posed, 4)).density for posed in (turned, upright))
    np.testing.assert_allclose(found[::-1], expected, atol=1e-3)


def test_the_adult_has_its_heart_on_the_left_and_its_liver_on_the_right():
    def middles(kind):
        template = adult(MEASURED, kind)
        heart, liver, *_ = np.moveaxis(template.fields[..., VISCERA], -1, 0)
        return [
            template.corner[2] + template.voxel * ndimage.center_of_mass(organ)[2]
            for organ in (heart, liver)
        ]

    (heart, liver), (mirrored, same) = middles(Kind.ADULT), middles(Kind.HEART_ON_THE_RIGHT)
    assert heart > 3 and liver < -3 and mirrored < -3 and same < -3


def test_a_lung_can_be_left_out():
    whole = adult(MEASURED)
    lungs = without_lungs(whole, ("right lung",)).fields[..., LUNG]
    middle = lungs.shape[2] // 2
    assert not lungs[..., :middle].any() and whole.fields[..., :middle, LUNG].any()
    np.testing.assert_array_equal(lungs[..., middle + 1 :], whole.fields[..., middle + 1 :, LUNG])


def test_a_hot_wall_is_no_lung_unless_the_lungs_are_as_hot():
    expected = chest().at(np.zeros(chest().size, f32))
    seen, lungs = seen_in(expected), expected.fields[LUNG] > 0.5
    hot = too_hot_for_lung(seen, lungs, USUAL.anatomy.agreement)
    assert hot[seen.source > 6.5].min() == 1 and not hot[seen.source < 2].any()
    perfused = seen._replace(source=expected.inside + 50 * expected.fields[LUNG])
    assert not too_hot_for_lung(perfused, lungs, USUAL.anatomy.agreement).any()


def test_an_arm_that_the_template_lacks_does_not_follow_it():
    posed = chest()
    still = np.zeros(posed.size, f32)
    expected, (x, y) = posed.at(still), GRID.centres()
    arm = np.broadcast_to(3.5 - np.hypot(x - 20, y), expected.density.shape).astype(f32)
    seen = seen_in(expected)._replace(depth=np.maximum(expected.fields[DEPTH], arm))
    last = Estimate(np.maximum(expected.density, arm > 0), None, {}, still)
    term = AnatomyTerm(posed, last, seen, 1.0, USUAL)
    assert not term.covered[arm > 1].any() and term.follows[:, x < 10].all()


def test_a_known_shift_turn_and_bend_are_reported():
    posed = chest()
    expected, own = posed.at(np.zeros(posed.size, f32)), places_of(FRAME.axes(ROWS, GRID))
    cos, sin = np.cos(np.radians(5)), np.sin(np.radians(5))
    rigid = own @ np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) + (3, 12, -2)

    def moved(places):
        return registration(posed.template, replace(expected, places=places), FRAME, GRID, False)

    found = moved(rigid)
    assert found.turned == pytest.approx(5) and found.most_bent < 1e-4 and found.uncovered == 0
    assert moved(rigid + [0.5, 0, 0] * np.sign(np.sin(3 * own))).bent == pytest.approx(
        0.5, abs=0.05
    )
    assert moved(rigid - (53, 0, 0)).uncovered == pytest.approx(0.5, abs=0.08)


def test_a_ct_loses_its_couch_and_its_contrast_agent_but_not_its_bone():
    grid, rules = Grid(80, 48.0), USUAL.anatomy.own_ct
    solids = [
        Solid((0, -12, 0), (19, 0.9, 60), 1.1, squareness=8, flat_ends=True),
        Solid((0, 0, 0), (16, 11.3, 60), 1.04, flat_ends=True),
        Solid((-7, 0, 0), (5, 7, 9), 0.2),
        Solid((3, 3, 0), (3.5, 3, 3), 1.45),  # a ventricle that is full of it
        Solid((0, -7, 0), (2, 2, 60), 1.6, flat_ends=True),
        Solid((0, -7, 0), (1.4, 1.4, 60), 1.2, flat_ends=True),
    ]
    density, _ = rasterise(solids, grid, 36, 0.6)
    template = own_template(1000 * (density[::-1, ::-1] - 1), 140.0, rules)

    def at(x, y):
        place = np.array([[10.5, y + 23.7, x + 23.7]], f32)
        return template.density_at(place, 0.6).item(), template.at(place)[BONE].item()

    assert at(12, -12) == at(3, -12.5) == (0, 0)
    assert at(3, 3) == pytest.approx((1.03, 0), abs=0.02)
    assert at(0, -7)[0] > 1.08 and at(0, -7)[1] == 1
    assert at(-7, 0)[0] == pytest.approx(0.2, abs=0.01) == template.lung_density
    assert own_template(np.full((20, 20, 20), -1000, f32), 140.0, rules) is None


@pytest.mark.parametrize("hounsfield", [0, 400])
def test_an_even_ct_has_no_viscera(hounsfield):
    block = np.pad(np.full((20, 20, 20), hounsfield, f32), 3, constant_values=-1000)
    fields = own_template(block, 140.0, USUAL.anatomy.own_ct).fields
    assert np.isfinite(fields).all() and not fields[..., VISCERA].any()
