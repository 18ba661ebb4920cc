from dataclasses import replace

import numpy as np
import pytest

from spectjoint.compiled import limited_to
from spectjoint.physics import tissue
from spectjoint.physics.camera import Camera
from spectjoint.physics.collimator import Collimator, collimator_class
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector.volume import Scene, VolumeProjector, harmonics
from spectjoint.physics.scatter import water
from spectjoint.physics.scatter.illumination import illuminate
from spectjoint.physics.scatter.response import Response
from spectjoint.physics.scatter.transport import Tally, scatter_fields

HOLE, LENGTH, INTRINSIC = 0.2, 2.5, 0.4


@pytest.mark.parametrize("angle", [0, 37, 90, 215])
def test_a_point_source_gives_the_closed_form(angle):
    grid, rows, radius, mu = Grid(101, 30.3), 41, 22.0, 0.12
    rays = Acquisition((angle,), 101, 0.3)
    camera = Camera(rays, rows, 0.35, Collimator(HOLE, LENGTH, INTRINSIC), (radius,))
    (x, y), source = grid.centres(), np.zeros((rows, *grid.shape))
    source[17, 38, 70] = 1
    attenuation = np.broadcast_to(
        mu * np.clip((12 - np.hypot(x, y)) / 0.3 + 0.5, 0, 1), source.shape
    )
    (view,) = VolumeProjector(grid, camera).forward(attenuation, source)

    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    along, across = x[38, 70] * cos + y[38, 70] * sin, y[38, 70] * cos - x[38, 70] * sin
    sigma = np.hypot(HOLE * (1 + (radius - along) / LENGTH), INTRINSIC) / 2.3548
    s, z = rays.positions() - across, (np.arange(rows)[:, None] - 17) * 0.35
    gaussian = np.exp(-(s**2 + z**2) / 2 / sigma**2)
    total = 0.3 * np.exp(-mu * (np.sqrt(144 - across**2) - along))
    # Bilinear samples of a single voxel add up to its area only on average.
    assert view.sum() == pytest.approx(total, rel=0.01 if angle % 90 == 0 else 0.08)
    assert abs(view / view.sum() - gaussian / gaussian.sum()).max() < 0.13 / gaussian.sum()
    assert np.average(s + 0 * z, weights=view) == pytest.approx(0, abs=0.03)


@pytest.fixture
def setup():
    rng, grid = np.random.default_rng(3), Grid(14, 20.0)
    rays = Acquisition(tuple(rng.uniform(0, 360, 9)), 11, 2.1, 0.4)
    camera = Camera(rays, 19, 1.1, Collimator(0.3, 3.0), tuple(rng.uniform(12, 18, 9)))
    volumes = rng.random((6, 19, 14, 14)).astype(np.float32)
    return VolumeProjector(grid, camera), volumes, rng.random(camera.shape).astype(np.float32)


def test_the_adjoint_is_exact(setup):
    projector, (a, f, *_), weights = setup
    forward = (projector.forward(0.2 * a, f) * weights).sum(dtype=float)
    assert forward == pytest.approx(
        (projector.adjoint(0.2 * a, weights) * f).sum(dtype=float), 1e-5
    )


@pytest.mark.parametrize("which", range(3), ids=["source", "attenuation", "density"])
def test_gradients_match_finite_differences(setup, which):
    projector, (f, a, density, change, *field), weights = setup
    scatter = projector.scatter_by_view(np.stack([field[0] + 1, field[1] - 0.5, 0 * field[1]]))

    def scene(step):
        volumes = [f, 0.15 * a, density]
        volumes[which] = volumes[which] + step * change
        source, attenuation, matter = map(projector.pack, volumes)
        return Scene(projector.medium(attenuation, 1.1), source, matter, scatter)

    up, down = ((projector.project(scene(h)) * weights).sum(dtype=float) for h in (2e-3, -2e-3))
    gradient = projector.unpack(projector.gradients(scene(0), weights, np.arange(9))[which])
    assert (gradient * change).sum(dtype=float) == pytest.approx((up - down) / 4e-3, rel=2e-3)


def test_a_fixed_map_leaves_the_other_gradients_as_they_are(setup):
    projector, (f, a, density, *field), weights = setup
    source, attenuation, matter = map(projector.pack, (f, 0.15 * a, density))
    scatter = projector.scatter_by_view(np.stack(field))
    scene = Scene(projector.medium(attenuation), source, matter, scatter)
    free, fixed = (projector.gradients(scene, weights, np.arange(9), b) for b in (False, True))
    np.testing.assert_allclose(fixed[::2], free[::2], rtol=1e-5)
    assert free[1].any() and not fixed[1].any()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_scatter_keeps_its_size_in_sixteen_bits(setup, scale):
    projector, (f, a, *_), _ = setup
    medium, light = projector.medium(projector.pack(0.15 * a)), np.float32(scale) * f
    dark, ones = projector.pack(0 * f), projector.pack(0 * f + 1)
    scattered = projector.project(Scene(medium, dark, ones, projector.scatter_by_view(light[None])))
    direct = projector.project(Scene(medium, projector.pack(light)))
    np.testing.assert_allclose(scattered, direct, rtol=2e-3)
    assert scattered.sum(dtype=float) == pytest.approx(direct.sum(dtype=float), rel=2e-4)


def test_rays_that_turn_about_another_point_see_the_body_moved(setup):
    projector, (f, a, *_), _ = setup
    grid, rays = projector.grid, projector.camera.acquisition
    volumes = np.pad([0.15 * a[:, 3:-3, 3:-3], f[:, 3:-3, 3:-3]], ((0, 0), (0, 0), (3, 3), (3, 3)))
    # Along the grid's axes, so that both take their samples at the same places.
    rays = replace(rays, angles=(0, 90, 180, 270))
    about = replace(rays, pivot=(2 * grid.pixel, grid.pixel))
    moved = np.roll(volumes, (-1, 2), axis=(2, 3))
    found = VolumeProjector(grid, Camera(about, 19, 1.1)).forward(*moved)
    expected = VolumeProjector(grid, Camera(rays, 19, 1.1)).forward(*volumes)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("size", [9, 33])
def test_the_illumination_has_its_gradients(size):
    a, f, weights, da, df = np.random.default_rng(0).random((5, 7, size, size)).astype(np.float32)
    by_a, by_f = illuminate(0.15 * a, f, 1.2)[1](weights)
    up, down = (
        (illuminate(0.15 * (a + h * da), f + h * df, 1.2)[0] * weights).sum(dtype=float)
        for h in (np.float32(0.01), np.float32(-0.01))
    )
    slope = (0.15 * by_a * da + by_f * df).sum(dtype=float)
    assert slope == pytest.approx((up - down) / 0.02, rel=5e-3)


def test_scatter_in_air_is_klein_nishina_over_the_square_of_the_distance():
    size, window = 21, (100.0, 128.0)
    source = np.zeros((size,) * 3)
    source[10, 10, 6] = 1
    tally = Tally(140.5, (window,), (15,), Response(resolution=0.095))
    (field,) = scatter_fields(0 * source, source, (1.0, 1.0), tally, 3_000_000, 0)
    omega = np.radians(np.arange(0, 360, 15))
    found = harmonics(omega, 15) @ field[:, 12, 5, 14]  # 8 cm along x, 5 along y and 2 along z

    distance = np.sqrt(8**2 + 5**2 + 2**2)
    cosine = (8 * np.cos(omega) + 5 * np.sin(omega)) / distance
    kept = 1 / (1 + 140.5 / 511 * (1 - cosine))
    per_steradian = 3.343e23 * 2.818e-13**2 / 2 * kept**2 * (kept + 1 / kept - 1 + cosine**2)
    expected = per_steradian * tally.response.acceptance(window, 140.5 * kept) / distance**2
    np.testing.assert_allclose(found, expected, atol=0.07 * expected.max())


def test_scatter_and_projections_are_the_same_on_any_number_of_threads(setup):
    projector, (a, f, *_), weights = setup
    tally, results = Tally(140.5, ((126.0, 154.0),), (5,), Response()), []
    for threads in (1, 3):
        with limited_to(threads):
            (field,) = scatter_fields(a, f, (1.1, 1.4), tally, 20_000, 5)
            results.append(field.tobytes() + projector.adjoint(0.1 * a, weights).tobytes())
    assert results[0] == results[1]


def test_tissue_values_match_the_tables():
    assert tissue.usual_values(140.5) == (0, 0.04, 0.154)
    assert tissue.usual_values(208.4) == (0, 0.035, 0.135)
    assert water.attenuation(140.5) == pytest.approx(0.154, rel=0.025)
    air, soft, bone = tissue.from_hounsfield(np.array([-1024, 0, 1000]), 140.5)
    assert (air, soft) == (0, pytest.approx(0.154, abs=5e-4)) and 0.22 < bone < 0.25


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("LEHR", "LEHR"),
        ("Low Energy High Res", "LEHR"),
        ("MELP", "MEGP"),
        ("he", "HEGP"),
        ("x", None),
    ],
)
def test_makers_names_for_collimators(name, kind):
    assert collimator_class(name) == kind
