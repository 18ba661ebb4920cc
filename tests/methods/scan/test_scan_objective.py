from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from small_scan import small_scan

from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import objective, outline
from spectjoint.methods.scan.anatomy.assumed import Candidate, Kind
from spectjoint.methods.scan.anatomy.templates import seen_in
from spectjoint.methods.scan.compensation import Compensation
from spectjoint.methods.scan.descent import Round, assembled
from spectjoint.methods.scan.source import Variation
from spectjoint.methods.scan.state import Choice, Iterate, State
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.geometry import Grid

f32 = np.float32
BLOCKS = "density", "root", "terms", "coefficients"
FREE_PENALTIES = "multibang", "attenuation_tv", "source_tv", "activity_in_air"
DRAFT = replace(USUAL.schedule.draft, photons=20_000)


@pytest.fixture(scope="module")
def scan():
    return small_scan()


@pytest.fixture(scope="module")
def choice(scan):
    """An adult's chest, for a free map that is an uneven ellipse."""
    level, first = scan.level(16), scan.start(16)
    (x, y), noise = (
        level.grid.centres(),
        np.random.default_rng(1).uniform(0.7, 1, (2, *level.shape)),
    )
    density, source = (noise * (np.hypot(x - 1, 1.3 * y) < 12)).astype(f32)
    source *= 3 + 40 * (np.hypot(x - 4, y - 2) < 3)
    terms = {name: value + f32(0.01) for name, value in first.terms.items()}
    free = Iterate(16, density, source, source + 1, terms)
    candidate = Candidate(Kind.ADULT, (2.0, 13.0, 0.0))
    body = scan.templates.body(candidate, seen_in(free, level), level.camera.rows, level.grid)
    return Choice(candidate, 0.3 * np.random.default_rng(2).standard_normal(body.size, f32), free)


@pytest.mark.parametrize(
    ("has_template", "block"),
    [*((False, block) for block in BLOCKS[:3]), *((True, block) for block in BLOCKS)],
)
def test_the_assembled_objective_has_its_gradient(scan, choice, has_template, block):
    last, step = choice.free, Round(DRAFT, 0)
    if has_template:
        step = replace(step, prior=scan.prior(choice, 16), prior_mean=0.2)
        # Part of it follows the template, and part has departed.
        density = np.where(
            np.arange(8)[:, None, None] < 5, step.prior.body.at(choice.start).density, last.density
        )
        last = replace(last, density=density, coefficients=choice.start)
    total, unknowns, _, _ = assembled(scan, last, step)

    def evaluate(x):
        point, pull_back = unknowns.at(x)
        values, slopes = total(point)
        return values, pull_back(slopes)

    x, direction = unknowns.start.copy(), np.zeros_like(unknowns.start)
    density, *_ = unknowns.parted(x)
    density += 0.1 * scan.level(16).region  # away from the kink at 0
    values, gradient = evaluate(x)
    number = BLOCKS.index(block)
    unknowns.parted(direction)[number][...] = np.sign(unknowns.parted(gradient)[number])
    unknowns.parted(direction)[0][...] *= scan.level(16).region
    up, down = (sum(evaluate(x + f32(h) * direction)[0].values()) for h in (5e-4, -5e-4))
    assert (gradient * direction).sum(dtype=float) == pytest.approx((up - down) / 1e-3, rel=0.02)
    names = {"misfit", *FREE_PENALTIES}
    assert set(values) == names | ({"anatomy", "faint_activity"} if has_template else set())


@pytest.mark.parametrize("name", [*FREE_PENALTIES, "anatomy", "faint_activity"])
def test_so_has_each_penalty_which_the_deviance_would_drown(scan, choice, name):
    last, step = choice.free, Round(DRAFT, 0)
    if name not in FREE_PENALTIES:
        last, step = (
            replace(last, coefficients=choice.start),
            replace(step, prior=scan.prior(choice, 16)),
        )
    total, unknowns, _, _ = assembled(scan, last, step)
    (term,) = (own for own in total.penalties if own.name == name)

    def evaluate(x):
        point, pull_back = unknowns.at(x)
        slopes = objective.Slopes(point)
        return term(point, slopes), pull_back(slopes)

    x = unknowns.start + f32(0.1)
    direction = np.sign(evaluate(x)[1]) * np.linspace(0.5, 1, len(x), dtype=f32)
    (up, _), (_, gradient), (down, _) = (evaluate(x + f32(h) * direction) for h in (1e-3, 0, -1e-3))
    assert (
        0 < (up - down) / 2e-3 == pytest.approx((gradient * direction).sum(dtype=float), rel=0.02)
    )


def test_the_compensation_is_the_change_of_the_mean_transmission():
    density, change, weights = np.random.default_rng(0).uniform(0.2, 1, (3, 2, 7, 9)).astype(f32)

    def log_transmission(volume):
        """To detectors on the right and at the top."""
        right, top = volume[..., ::-1].cumsum(2)[..., ::-1], volume.cumsum(1)
        return np.log(sum(np.exp(-0.3 * (path - volume / 2)) for path in (right, top)))

    expected = (
        log_transmission(density - 1e-2 * change) - log_transmission(density + 1e-2 * change)
    ) / 2e-2
    found = Compensation(density, 0.3, np.array([0, 90])).forward(change)
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    all_round = Compensation(density, 0.3, np.arange(5, 360, 17))
    assert (all_round.forward(change) * weights).sum() == pytest.approx(
        (all_round.adjoint(weights) * change).sum(), rel=1e-5
    )


def test_the_last_fits_penalty_knows_its_gradient_and_its_curvature():
    root, step = np.full((3, 8, 12), 3, f32), f32(1e-3)
    root[..., :6] = 1
    penalty = Variation(root**2, 2.0, np.full_like(root, 5), 1.0, USUAL)
    for voxel in [(1, 4, 2), (1, 4, -3)]:
        raised, gradient = root.copy(), np.zeros_like(root)
        raised[voxel] += step
        penalty(raised, gradient)
        assert penalty.curvature(root)[voxel] == pytest.approx(gradient[voxel] / step, rel=0.02)
    root, change = np.random.default_rng(1).uniform(0.5, 2, (2, *root.shape)).astype(f32)
    gradient = np.zeros_like(root)
    penalty(root, gradient)
    up, down = (penalty(root + h * change, 0 * root) for h in (step, -step))
    assert (gradient * change).sum(dtype=float) == pytest.approx((up - down) / 2e-3, rel=0.02)


def test_a_voxel_at_the_skin_may_be_part_full(scan):
    level = scan.level(16)
    radius = np.broadcast_to(np.hypot(*level.grid.centres()), level.shape)
    last = (radius < 5.5 * level.grid.pixel).astype(f32)
    depth = level.depth(last)
    slopes = objective.MultiBang(level, 3.0, last, depth, None).slopes
    assert 0 < slopes[(depth > 0) & (depth < level.grid.pixel)].max() < slopes[radius < 2].min() / 2


def test_depths_allow_for_the_height_of_the_rows():
    body = np.zeros((9, 15, 15), bool)
    body[2:7, 1:-1, 1:-1] = True
    assert (
        outline.depth(body, 1.0, 2.0)[4, 7, 7] == 5.5
        and outline.depth(body, 1.0, 3.0)[4, 7, 7] == 6.5
    )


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
    assert outline.lungs(density, density > 0, 1.0, USUAL.outline).sum() == 6**3


def test_the_joint_map_must_win_clearly():
    joint, luck = np.random.default_rng(0).chisquare(1, (2, 10_000))
    assert Comparison.of(joint, joint + 0.1 * luck, 0.01).chosen == "joint"
    assert Comparison.of(joint, joint + 0.005 * luck, 0.01).chosen == "solid"
    assert Comparison.of(joint, joint + 0.02 + 3 * (luck - luck.mean()), 0.01).chosen == "solid"
    assert Comparison.of(joint, joint, 0).chosen == "solid"


def test_a_state_survives_saving(choice):
    iterate = replace(choice.free, scatter={"peak": choice.free.density[None]}, runs=3)
    state = State(
        done=7,
        iterate=iterate,
        choice=replace(
            choice, candidate=Candidate(Kind.ARMS_DOWN, (0.1 + 0.2, 13.0, -1 / 3), 1, "left lung")
        ),
        comparison=Comparison("solid", 1.0, 0.1 + 0.2),
        history=[{"misfit": 1 / 3}],
        expected={"peak": iterate.source},
        gates=(iterate.source, iterate.density),
    )
    again = State.from_bytes(state.to_bytes())
    assert (again.done, again.comparison, again.history) == (7, state.comparison, state.history)
    assert again.choice.candidate == state.choice.candidate and again.source is None
    assert again.choice.candidate.kind is Kind.ARMS_DOWN and isinstance(again.gates, tuple)
    assert isinstance(again.iterate.terms["gain"], f32)
    np.testing.assert_equal(vars(again.iterate), vars(iterate))
    np.testing.assert_equal((again.gates, again.expected), (state.gates, state.expected))
