import functools

import numpy as np
import pytest
from scipy import ndimage
from small_scan import small_level

from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.anatomy.assumed import Kind, Pose
from spectjoint.methods.scan.penalties import (
    ConvexSourcePenalty,
    DensityPenalty,
    SourcePenalty,
    eased_at_edges,
)
from spectjoint.methods.scan.schedule import Round
from spectjoint.methods.scan.state import Estimate, State
from spectjoint.methods.scan.tuning import USUAL, Strengths
from spectjoint.physics.geometry import Acquisition, Grid

f32 = np.float32
DRAFT, MAIN = USUAL.schedule.draft, USUAL.schedule.main


@pytest.fixture(scope="module")
def level():
    return small_level()


def volumes(level, count):
    return (
        np.random.default_rng(1).uniform(0.2, 0.9, (count, *level.shape)).astype(f32) * level.region
    )


@pytest.mark.parametrize("kind", ["density", "source", "convex"])
def test_the_penalties_have_their_gradients(level, kind):
    volume, change = volumes(level, 2)
    plain = SourcePenalty(level.grid, level.camera, 2.0, 5000.0, USUAL.penalties)
    depth = outline.depth(outline.filled(volume, 2.0), 2.0)
    penalty = {
        "density": DensityPenalty(
            level, volume, depth, Strengths(3, 0, 1, 0, attenuation=2, source=1), Round(MAIN, 0.8)
        ),
        "source": plain,
        "convex": ConvexSourcePenalty(plain, volume, eased_at_edges(plain, volume, np.full(3, 2))),
    }[kind]
    change, gradient = change * np.arange(level.shape[2], dtype=f32) / 10, np.zeros_like(volume)
    penalty(volume, gradient)
    up, down = (np.sum(penalty(volume + f32(h) * change, 0 * volume)) for h in (2e-3, -2e-3))
    assert (gradient * change).sum(dtype=float) == pytest.approx((up - down) / 4e-3, rel=0.02)


def test_the_last_fits_penalty_knows_its_curvature_in_a_hot_part_and_a_cold_one(level):
    root = np.full(level.shape, 3, f32)
    root[..., : level.shape[2] // 2] = 1
    plain = SourcePenalty(level.grid, level.camera, 2.0, 5000.0, USUAL.penalties)
    penalty, step = ConvexSourcePenalty(plain, root**2), f32(1e-3)
    for voxel in [(1, 4, 2), (1, 4, -3)]:
        raised, gradient = root.copy(), np.zeros_like(root)
        raised[voxel] += step
        penalty(raised, gradient)
        assert penalty.curvature(root)[voxel] == pytest.approx(gradient[voxel] / step, rel=0.02)


def test_past_the_drafts_a_voxel_at_the_skin_may_be_part_full(level):
    radius, pixel = np.broadcast_to(np.hypot(*level.grid.centres()), level.shape), level.grid.pixel
    body = radius < 3.5 * pixel
    last, depth = body.astype(f32), outline.depth(body, pixel)

    def costs(where):
        penalties = (
            DensityPenalty(
                level,
                last,
                depth,
                Strengths(3, 0, 1, 0, attenuation=0, source=0),
                Round(resolution, 1),
            )
            for resolution in (DRAFT, MAIN)
        )
        return [penalty(last - f32(0.3) * where, 0 * last)[0] for penalty in penalties]

    draft, main = costs(body & (depth < pixel / 2 + 0.01))
    assert 0 < main < draft / 2
    draft, main = costs(radius < pixel)
    assert 0 < main == pytest.approx(draft)


def test_a_lung_under_a_broken_wall_is_inside_the_body_and_a_couch_is_not():
    x, y = Grid(40, 40.0).centres()
    density = np.where(np.hypot(x - 6, y) < 5, 0.26, 1.0) * (np.hypot(x, y) < 12)
    density[(x > 9) & (abs(y) < 2.5) & (density > 0)] = 0.26
    density[(abs(y + 15) < 1) & (abs(x) < 15)] = 0.6
    (body,) = outline.filled(density[None], 1.0)
    assert body[np.hypot(x, y) < 10].all() and not body[y < -13].any()


@pytest.mark.parametrize("pixel", [0.44, 0.7, 1.0, 2.5])
def test_the_outline_is_scipys_filling_and_opening(pixel):
    noise = np.random.default_rng(3).normal(size=(6, 41, 41))
    solid = ndimage.gaussian_filter(noise, (0, 2, 2)) > -0.03
    radius = 2 / pixel
    disc = np.hypot(*np.indices((11, 11)) - 5) <= radius
    whole = np.array([ndimage.binary_fill_holes(section) for section in solid])
    expected = ndimage.binary_opening(whole, disc[None])
    assert (expected & ~solid).any()
    np.testing.assert_array_equal(outline.filled(solid.astype(f32), pixel), expected)


def test_a_small_pocket_is_no_lung():
    density = np.ones((12, 20, 20))
    density[3:9, 2:8, 2:8] = density[5:8, 12:15, 12:15] = density[5:7, 2:4, 15:17] = 0.26
    source = np.ones_like(density)
    source[5:8, 12:15, 12:15] = 8
    lungs, pockets = outline.low_density_parts(density, source, density > 0, 1.0, USUAL.outline)
    assert (lungs.sum(), pockets.sum()) == (6**3, 3**3)


def test_the_joint_map_must_win_clearly():
    joint, luck = np.random.default_rng(0).chisquare(1, (2, 10_000))
    assert Comparison.of(joint, joint + 0.1 * luck, 0.01).chosen == "joint"
    assert Comparison.of(joint, joint + 0.005 * luck, 0.01).chosen == "solid"
    assert Comparison.of(joint, joint + 0.02 + 3 * (luck - luck.mean()), 0.01).chosen == "solid"
    assert Comparison.of(joint, joint, 0).chosen == "solid"


def test_a_state_survives_saving(level):
    estimate = Estimate(
        *volumes(level, 2), {"gain": f32(1.1), "leak": f32(0.03)}, np.arange(5, dtype=f32)
    )
    verdict = Comparison("solid", 1.0, 0.1 + 0.2, -2.5)
    pose = Pose(Kind.ARMS_DOWN, (0.1 + 0.2, 13.0, -1 / 3), ("left lung",))
    state = State(
        7,
        estimate,
        MAIN,
        None,
        verdict,
        pose,
        True,
        True,
        [{"misfit": 1 / 3}],
        expected={"peak": level.counts},
    )
    again = State.from_bytes(state.to_bytes())
    assert (again.done, again.solid, again.comparison) == (7, None, verdict) and again.settled
    assert again.pose == pose and again.fits_worse and again.resolution == MAIN
    assert again.history == state.history and np.array_equal(again.expected["peak"], level.counts)
    np.testing.assert_equal(again.estimate, estimate)


def test_a_wide_body_and_half_a_turn_get_more_photons():
    whole, half = (Acquisition(tuple(range(300, 300 + arc, 6)), 8, 1.0) for arc in (360, 180))
    assert (whole.widest_gap, half.widest_gap) == (6, 186)
    photons = functools.partial(USUAL.schedule.photons_on, MAIN)
    usual = photons(30, whole.widest_gap)
    assert usual < photons(38, whole.widest_gap) < photons(30, half.widest_gap)
    assert photons(1e6, half.widest_gap) == 4 * usual
