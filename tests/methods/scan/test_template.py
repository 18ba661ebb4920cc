"""A template, its deformation and their evidence, against SciPy and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from spectjoint.methods.scan.anatomy.adult import BUILDS, adult, without_lung
from spectjoint.methods.scan.anatomy.assumed import Kind
from spectjoint.methods.scan.anatomy.body import TRAITS, Allowed, Body
from spectjoint.methods.scan.anatomy.ct import own_template
from spectjoint.methods.scan.anatomy.deformation import Deformation, Frame, places_of
from spectjoint.methods.scan.anatomy.evidence import Evidence, Seen, hot_share
from spectjoint.methods.scan.anatomy.registration import registration
from spectjoint.methods.scan.anatomy.template import BONE, DEPTH, LUNG, VISCERA
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.geometry import Grid
from spectjoint.physics.solids import Solid, rasterise

f32 = np.float32
GRID, ROWS = Grid(30, 45.0), 14
FRAME = Frame(21.0, (0.7, -1.1), (14.0, 19.0))


def chest(frame=FRAME, allowed=None, build=BUILDS[0]):
    template, deviations = adult(build).averaged_over(3.0), USUAL.anatomy.adult
    origin, axes = np.array([2.0, 13.0, 0.0]), frame.axes(ROWS, GRID)
    bending = Deformation(frame, axes, origin, template, deviations)
    body = Body(template, bending, deviations, allowed or Allowed(0.25, True), GRID.pixel, 0.2)
    return replace(body, outline=body.at(np.zeros(body.size, f32)).fields[DEPTH])


def drawn(body, seed, size=0.5):
    return size * np.random.default_rng(seed).standard_normal(body.size, f32)


def seen_in(expected):
    source = expected.inside + np.tensordot([11, 5, 2, 0], expected.fields[VISCERA], 1)
    return Seen(
        expected.density,
        expected.fields[DEPTH],
        source.astype(f32),
        expected.fields[LUNG],
        GRID,
        1.5,
    )


def test_a_template_is_read_as_scipy_reads_it():
    template = adult(BUILDS[0])
    places = np.random.default_rng(0).uniform((-60, -8, -40), (70, 38, 40), (500, 3)).astype(f32)
    indices = ((places - template.corner) / template.voxel).T
    for own, field in zip(template.at(places.T), np.moveaxis(template.fields, -1, 0), strict=True):
        expected = ndimage.map_coordinates(field, indices, order=1, mode="nearest")
        np.testing.assert_allclose(own, expected, atol=1e-3)


@pytest.mark.parametrize("allowed", [Allowed(0.25, True), Allowed(None, True), Allowed(0.3, False)])
def test_a_body_and_its_evidence_have_their_gradients(allowed):
    body = chest(allowed=allowed)
    at, other = drawn(body, 1), body.at(drawn(body, 2))
    seen, rules = seen_in(other), USUAL.anatomy.agreement
    body = replace(body, hot=hot_share(seen, seen.lungs > 0.5, rules))
    evidence, noise = (
        Evidence(seen, 1.0, rules),
        np.random.default_rng(3).normal(size=(2, ROWS, 30, 30)),
    )
    weights = (30 * ndimage.gaussian_filter(noise, (0, 2, 2, 2))).astype(f32)

    def value(coefficients):
        shape = body.at(coefficients)
        by_fields = np.zeros_like(shape.fields)
        cost = evidence(shape.fields, by_fields)
        cost += (weights * [shape.density, shape.inside]).sum(dtype=float)
        return cost, shape.pull_back(*weights, by_fields)

    (_, gradient), units = value(at), np.eye(body.size, dtype=f32)
    shifts = np.sign(gradient) * units[TRAITS : TRAITS + 3].sum(axis=0)
    assert body.hot.any()
    for direction in (*units[:TRAITS], shifts, np.sign(gradient) / 10):
        (up, _), (down, _) = (value(at + f32(step) * direction) for step in (6e-4, -6e-4))
        assert gradient @ direction == pytest.approx((up - down) / 12e-4, rel=0.03, abs=0.1)


def test_the_deformation_is_the_sum_of_its_modes_and_bumps():
    """Each is written out here voxel by voxel, and not as a product of profiles."""
    body = chest()
    deformation, (modes, wide, _) = body.deformation, body.deformation.sizes
    z, y, x = places_of(FRAME.axes(ROWS, GRID))

    def moved(index):
        places, *others = deformation.at(np.eye(1, sum(deformation.sizes), index, f32)[0])
        return np.array([*(places - deformation.rest), *others])

    np.testing.assert_allclose(moved(4)[:3], [0 * z, 0.1 * y, 0 * x], atol=1e-4)  # a stretch
    np.testing.assert_allclose(moved(10)[:3], [0 * z, 0.05 * x, -0.05 * y], atol=1e-4)  # a turn
    up, forward, left = z + 2 + 8, y + 13 - 13, x + 5  # from the middle of the liver
    fading = np.exp(-((up / 7) ** 2 + (forward / 9) ** 2 + (left / 9) ** 2) / 2)
    swelling = 0.15 * fading * np.array([up, forward, left])
    own = body.template.modes
    liver = [np.allclose(mode.centre + body.template.corner, (-8, 13, -5)) for mode in own]
    np.testing.assert_allclose(moved(modes - len(own) + liver.index(True))[:3], swelling, atol=1e-3)
    bump = np.exp(-(z**2 + y**2 + x**2) / 11**2) / (np.pi / 2) ** 0.75
    np.testing.assert_allclose(moved(modes + wide - 1 - wide // 10)[4], 0.7 * bump, atol=1e-3)


def test_the_adults_depth_levels_off_only_far_from_its_skin():
    for build in BUILDS:
        depth = adult(build).fields[..., DEPTH]
        assert depth[:, [0, -1]].max() < -5 and depth[:, :, [0, -1]].max() < -5


def test_a_chest_wall_can_be_as_thin_as_a_wasted_persons_within_two_deviations():
    body = chest(build=BUILDS[1])
    thin = np.zeros(body.size, f32)
    thin[0] = -2
    fields = body.at(thin).fields
    assert np.quantile(fields[DEPTH][fields[LUNG] > 0.5], 0.02) < 1.2


def test_the_adult_has_its_heart_on_the_left_and_its_liver_on_the_right():
    def middles(kind):
        template = adult(BUILDS[0], kind)
        heart, liver, *_ = np.moveaxis(template.fields[..., VISCERA], -1, 0)
        return [
            template.corner[2] + template.voxel * ndimage.center_of_mass(organ)[2]
            for organ in (heart, liver)
        ]

    (heart, liver), (mirrored, same) = middles(Kind.ADULT), middles(Kind.HEART_ON_THE_RIGHT)
    assert heart > 3 and liver < -3 and mirrored < -3 and same < -3


def test_a_lung_can_be_left_out():
    whole = adult(BUILDS[0])
    lungs = without_lung(whole, "right lung").fields[..., LUNG]
    middle = lungs.shape[2] // 2
    assert not lungs[..., :middle].any() and whole.fields[..., :middle, LUNG].any()
    np.testing.assert_array_equal(lungs[..., middle + 1 :], whole.fields[..., middle + 1 :, LUNG])


def test_a_hot_wall_is_no_lung_unless_the_lungs_are_as_hot():
    expected = chest().at(np.zeros(chest().size, f32))
    seen, lungs = seen_in(expected), expected.fields[LUNG] > 0.5
    hot = hot_share(seen, lungs, USUAL.anatomy.agreement)
    assert (
        hot[seen.source > 6.5].min() == 1 and hot[seen.source < 2].max() < 0.1
    )  # a crevice closes
    perfused = seen._replace(source=expected.inside + 50 * expected.fields[LUNG])
    assert not hot_share(perfused, lungs, USUAL.anatomy.agreement).any()


@pytest.mark.parametrize("contrast", [5, 12, 60])
def test_a_hot_organ_keeps_its_size_whatever_its_contrast(contrast):
    x, y = GRID.centres()
    organ = np.broadcast_to(np.hypot(x - 3, y + 2) < 6, (ROWS, *GRID.shape))
    source = ndimage.gaussian_filter(1 + (contrast - 1) * organ.astype(f32), 0.6)
    seen = Seen(0 * source, 1 + 0 * source, source, 0 * source, GRID, 1.5)
    hot = hot_share(seen, ~organ, USUAL.anatomy.agreement)
    assert hot[organ].mean() > 0.97 and hot.sum() < 1.15 * organ.sum()


def test_a_known_shift_turn_and_bend_are_reported():
    body = chest()
    expected, own = body.at(np.zeros(body.size, f32)), places_of(FRAME.axes(ROWS, GRID))
    own = np.moveaxis(own, 0, -1)
    cos, sin = np.cos(np.radians(5)), np.sin(np.radians(5))
    rigid = own @ np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) + (3, 12, -2)

    def moved(places):
        places = np.moveaxis(places, -1, 0)
        return registration(body.template, replace(expected, places=places), FRAME, GRID)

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
        place = np.array([[10.5, y + 23.7, x + 23.7]], f32).T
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
