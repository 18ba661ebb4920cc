"""An earlier CT as hospitals have them: thin walls, small fields, metal, and another breath."""

from dataclasses import replace

import numpy as np
import pytest

from spectjoint.methods.scan.anatomy.adult import BUILDS, adult
from spectjoint.methods.scan.anatomy.body import TRAITS, Allowed, Body
from spectjoint.methods.scan.anatomy.completed import completed
from spectjoint.methods.scan.anatomy.ct import own_template
from spectjoint.methods.scan.anatomy.deformation import Deformation, Frame
from spectjoint.methods.scan.anatomy.template import BONE, DEPTH, LUNG
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.geometry import Grid
from spectjoint.physics.solids import Solid, rasterise

f32 = np.float32
RULES, MIDDLE = USUAL.anatomy.own_ct, np.array([14.7, 23.7, 23.7])
GRID, ROWS, FRAME = Grid(36, 54.0), 20, Frame(30.0, (0.0, 0.0), (14.0, 26.0))
COUCH = [
    Solid((0, -14.2, 0), (20, 3, 60), 0.4, squareness=8, flat_ends=True),
    Solid((0, -14.2, 0), (19.5, 2.7, 60), 0.08, squareness=8, flat_ends=True),
]
TRUNK = Solid((0, 0, 0), (16, 11.3, 60), 1.0, flat_ends=True)
LUNGS = [Solid((-7.5, 0, 2), (5.5, 7, 10), 0.12), Solid((8.5, -1, 2), (4.5, 6, 10), 0.12)]


def hounsfield(*solids):
    density, _ = rasterise(solids, Grid(80, 48.0), 50, RULES.voxel)
    return 1000 * (density[::-1, ::-1] - 1)


def within(numbers, x, y, radius):
    """The CT with air outside a round field of view."""
    forward, left = np.ogrid[:80, :80]
    apart = np.hypot(0.6 * left - 23.7 - x, 0.6 * forward - 23.7 - y)
    return np.where(apart < radius, numbers, f32(-1000))


def at(template, x, y, z=0.0):
    place = np.array([np.add(MIDDLE, (z, y, x))], f32).T
    return template.density_at(place, 0.6).item(), template.at(place)[:, 0]


def body_of(template, origin, deviations, lung):
    axes = FRAME.axes(ROWS, GRID)
    deformation = Deformation(FRAME, axes, np.array(origin), template, deviations)
    return Body(template, deformation, deviations, Allowed(lung, True), GRID.pixel, 0.2)


def joined(numbers, cut=0):
    """The CT, from which so many slices were cut at the feet, in an adult."""
    template = own_template(numbers, 140.0, RULES).averaged_over(GRID.pixel)
    ct = body_of(template, MIDDLE - (0.6 * cut, 0, 0), USUAL.anatomy.own, template.lung_density)
    rest = body_of(adult(BUILDS[0]).averaged_over(3.0), (2, 12.6, 0), USUAL.anatomy.adult, 0.3)
    start = np.zeros(ct.size + rest.size, f32)
    return completed(ct, rest, start, USUAL.anatomy.elsewhere), start


def test_lungs_that_run_through_both_ends_of_a_short_ct_are_lungs_and_the_couch_is_not():
    template = own_template(hounsfield(*COUCH, TRUNK, *LUNGS)[23:34], 140.0, RULES)
    lungs = template.fields[..., LUNG].sum(axis=(1, 2)) * RULES.voxel**2
    assert template.lung_density == pytest.approx(0.12, abs=0.02)
    assert lungs[5] == pytest.approx(np.pi * (5.5 * 7 + 4.5 * 6), rel=0.1)
    assert (template.fields[5, ..., DEPTH] > 0).sum() * RULES.voxel**2 == pytest.approx(
        np.pi * 16 * 11.3, rel=0.05
    )


def test_a_lung_under_a_thin_wall_is_kept_and_a_couch_of_foam_is_not():
    reaches_the_skin = Solid((-9.9, 0, 2), (5.7, 7, 10), 0.09)
    template = own_template(hounsfield(*COUCH, TRUNK, reaches_the_skin), 140.0, RULES)
    for z in range(-3, 8):
        density, fields = at(template, -10, 0, z)
        assert density == pytest.approx(0.09, abs=0.01) and fields[LUNG] > 0.95
    assert at(template, 3, -14)[0] == 0 and at(template, 3, -14)[1][DEPTH] < -2


def test_a_small_field_keeps_its_cut_lungs_and_claims_nothing_beyond_it():
    template = own_template(within(hounsfield(TRUNK, *LUNGS), 2, 3, 10), 140.0, RULES)
    assert at(template, -5, 2, 2)[0] == pytest.approx(0.12, abs=0.01) == template.lung_density
    places = np.array([np.add(MIDDLE, (0, 3, x)) for x in (-9.5, -6, 10, 13)], f32)
    assert template.share_at(places.T).tolist() == pytest.approx([0, 1, 1, 0], abs=0.01)


def test_metal_counts_as_bone_and_its_streaks_are_gone():
    numbers = hounsfield(TRUNK)
    numbers[10:40, 28, 30:47] = -700
    numbers[10:40, 22:36, 38] = 900
    numbers[10:40, 28, 38] = 9000
    template = own_template(numbers, 140.0, RULES)
    rod, dark, bright = (
        at(template, 0.6 * left - 23.7, 0.6 * forward - 23.7)
        for forward, left in ((28, 38), (28, 43), (33, 38))
    )
    assert 1.3 < rod[0] < 2 and rod[1][BONE] > 0.99
    assert [dark[0], bright[0], bright[1][BONE]] == pytest.approx([1, 1, 0], abs=0.01)


@pytest.mark.parametrize("axes", [(0,), (1,), (2,), (0, 1, 2)])
def test_a_flipped_template_is_that_of_the_flipped_ct(axes):
    numbers = within(hounsfield(TRUNK, *LUNGS), 2, 3, 12)
    found = own_template(numbers, 140.0, RULES).flipped(axes)
    expected = own_template(np.flip(numbers, axes), 140.0, RULES)
    assert (abs(found.fields - expected.fields)[..., LUNG] > 0.1).mean() < 0.005
    assert (found.field_of_view != expected.field_of_view).mean() < 0.01


def test_lungs_that_the_deformation_shrinks_get_denser_by_as_much():
    body, start = joined(hounsfield(TRUNK, *LUNGS))
    breathed_out = start.copy()
    breathed_out[TRAITS + 12] = -1.5  # the breath, after the affine map
    breathed_out[TRAITS + 4] = 2  # the depth of the chest
    before, after = (Body.at(body, own[: Body.size.fget(body)]) for own in (start, breathed_out))
    shrunk = after.fields[LUNG].sum() / before.fields[LUNG].sum()
    assert shrunk < 0.9
    assert after.traits.lung / before.traits.lung == pytest.approx(1 / shrunk, rel=0.03)


def test_the_adult_gives_what_lies_beyond_a_cts_field_and_its_ends():
    body, start = joined(within(hounsfield(TRUNK, *LUNGS), 2, 3, 10)[12:], 12)
    density, (x, y) = body.at(start).density, GRID.centres()
    adults = body.rest.at(start[-body.rest.size :]).density
    beyond = np.hypot(x - 2, y - 3) > 11
    np.testing.assert_allclose(density[:, beyond], adults[:, beyond], atol=1e-5)
    np.testing.assert_allclose(density[-3:], adults[-3:], atol=1e-5)
    assert density[8][np.hypot(x + 4.5, y - 2) < 1.2] == pytest.approx(0.12, abs=0.06)


def test_an_arm_that_only_the_ct_has_is_left_out():
    arm = Solid((20, 0, 0), (3.5, 4, 60), 1.0, flat_ends=True)
    (body, start), (x, y) = joined(hounsfield(*COUCH, TRUNK, arm, *LUNGS)), GRID.centres()
    assert body.at(start).density[5:, np.hypot(x - 21, y) < 2].max() < 0.01
    assert body.share[5:15, np.hypot(x, y) < 8].min() == 1


def test_a_completed_ct_has_its_gradient():
    body, start = joined(within(hounsfield(TRUNK, *LUNGS), 2, 3, 12))
    body, random = replace(body, outline=body.at(start).fields[DEPTH]), np.random.default_rng(0)
    point = 0.3 * random.standard_normal(body.size, f32)
    shape, (x, y) = body.at(point), GRID.centres()
    weights = np.cos(np.arange(len(shape.fields) + 2)[:, None, None, None] + x / 5 + y / 7)
    weights = np.broadcast_to(weights, (len(weights), *shape.density.shape)).astype(f32)

    def value(coefficients):
        found = body.at(coefficients)
        return (weights * [found.density, found.inside, *found.fields]).sum(dtype=float)

    gradient, own = shape.pull_back(*weights[:2], weights[2:].copy()), body.size - body.rest.size
    for part in (np.s_[:TRAITS], np.s_[TRAITS + 3 : TRAITS + 6], np.s_[:own], np.s_[own:]):
        direction = np.zeros_like(point)
        direction[part] = np.sign(gradient[part]) / np.sqrt(len(point[part]))
        change = value(point + f32(5e-3) * direction) - value(point - f32(5e-3) * direction)
        assert gradient @ direction == pytest.approx(change / 1e-2, rel=0.02)
