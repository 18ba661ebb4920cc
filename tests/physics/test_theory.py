"""The paper's Lemmas 2 to 5, coefficients included, on projections made with no grid."""

import numpy as np
import pytest
from conftest import array, cli, codes, report, sets, write_config
from scipy.integrate import quad

from spectjoint.assess.visibility import Sight, boundary_sight, seen_share
from spectjoint.physics.exact import project_exactly
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.shapes import Bump, Ellipse, Phantom, Polygon

SOURCE = Bump(Ellipse(3.0, (-0.1, 0.05), (0.85, 0.8)))
VALUE = 1.3


def source(x, y):
    return 3 * np.cos(np.pi / 2 * min(np.hypot((x + 0.1) / 0.85, (y - 0.05) / 0.8), 1)) ** 2


def behind(x, y):
    """The light that reaches (x, y) from the left, where nothing attenuates."""
    return quad(source, -1, x, args=(y,), epsabs=1e-12)[0]


def transform(shape, s, degrees=0.0):
    return project_exactly(Phantom((shape,), (SOURCE,)), 2, Acquisition((degrees,), 1, 1, s))[0, 0]


@pytest.mark.parametrize("side", [1, -1])
def test_order_half_singularity_at_a_tangent(side):
    ellipse = Ellipse(VALUE, (0.2, 0.1), (0.4, 0.25))
    touch, curvature = 0.1 - side * 0.25, 0.25 / 0.4**2
    distance, step = 1e-8, 1e-11
    near = [transform(ellipse, touch + side * distance + e) for e in (-step, step)]
    found = distance**0.5 * (near[1] - near[0]) / (2 * step)
    expected = side * (0 - VALUE) / np.sqrt(curvature / 2) * behind(0.2, touch)
    assert found == pytest.approx(expected, rel=2e-3)


def test_singularity_in_the_angle_locates_the_tangent_point():
    ellipse, touch, curvature = Ellipse(VALUE, (0.2, 0.1), (0.4, 0.25)), -0.15, 0.25 / 0.4**2

    def scaled_slope(pivot, omega):
        def turned(omega):
            s = -pivot * np.sin(omega) + touch * np.cos(omega)
            return transform(ellipse, s, np.degrees(omega))

        return omega**0.5 * (turned(1.001 * omega) - turned(0.999 * omega)) / (0.002 * omega)

    expected = -VALUE * np.sqrt(2 * 0.5 / curvature) * behind(0.2, touch)
    assert scaled_slope(0.2 - 0.5, 1e-8) == pytest.approx(expected, rel=2e-3)
    # About the tangent point itself the slope is bounded, so the limit is zero.
    assert scaled_slope(0.2, 1e-5) / scaled_slope(0.2, 1e-3) == pytest.approx(0.1, rel=0.02)


def test_jump_in_the_derivative_at_a_corner():
    triangle = Polygon(VALUE, ((0.1, -0.2), (0.6, 0.2), (-0.1, 0.4)))
    step = 1e-6
    below, at, above = (transform(triangle, -0.2 + k * step) for k in (-1, 0, 1))
    # Angles run from θ⊥ towards θ. The first edge met leads in, and the second leads out.
    tangents, jumps = (-0.2 / 0.6, 0.5 / 0.4), (VALUE, -VALUE)
    expected = np.dot(jumps, tangents) * behind(0.1, -0.2)
    assert (above - 2 * at + below) / step == pytest.approx(expected, rel=1e-3)


def test_jump_at_a_flat_edge():
    box = Polygon(VALUE, ((-0.2, 0.1), (0.3, 0.1), (0.3, 0.5), (-0.2, 0.5)))

    def lost(x):
        return source(x, 0.1) * -np.expm1(-VALUE * (0.3 - max(x, -0.2)))

    expected = -quad(lost, -1, 0.3, points=[-0.2])[0]
    assert transform(box, 0.1 + 1e-9) - transform(box, 0.1 - 1e-9) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("phantom", ["three-region", "walnut"])
def test_exact_is_the_limit_of_fine_grids(phantom):
    write_config(noise={"level": 0}, simulate={"phantom": phantom, "grid_size": "exact"})
    cli("simulate", "c.yaml")
    exact, errors = array("simulate", "sinogram"), []
    for size in (100, 800):
        cli("simulate", "c.yaml", *sets(simulate__grid_size=size))
        errors.append(np.linalg.norm(array("simulate", "sinogram") - exact) / np.linalg.norm(exact))
    assert errors[1] < min(0.004, errors[0] / 3)


def sight_of(source_image, angles=range(0, 360, 30)):
    x, y = Grid(100, 2).centres()
    disc = (np.hypot(x, y) < 0.5).astype(float)
    free = np.ones(disc.shape, bool)
    return boundary_sight(disc, source_image(x, y), np.array([0, 1]), np.array(angles), free)


def test_boundaries_are_seen_only_with_source_on_their_tangent():
    assert seen_share(sight_of(lambda x, y: 1.0 * (np.hypot(x, y) < 0.9))) == 1
    assert seen_share(sight_of(lambda x, y: 1.0 * (np.hypot(x, y) < 0.3))) == 0
    sight = sight_of(lambda x, y: 1.0 * (x > 0.7) * (abs(y - 0.5) < 0.1))
    assert Sight.SEEN in sight[23:27, 50] and Sight.SEEN not in sight[73:77, 50]


def test_the_source_must_lie_behind_the_boundary():
    def on_the_right(x, y):
        return 1.0 * (x > 0.7)

    assert Sight.SEEN in sight_of(on_the_right, [180])[23:27, 50]
    assert Sight.SEEN not in sight_of(on_the_right, [0])[23:27, 50]


def test_warnings_for_unseen_boundaries_and_radial_data(tmp_path):
    def warnings(**sections):
        cli("run", write_config(**sections))
        return codes("reconstruct")

    assert warnings() == []
    small = {"phantom": "binary", "source_scale": 0.3}
    assert "unseen_boundaries" in warnings(
        simulate=small, reconstruct={"known_source": "simulated"}
    )
    assert report("reconstruct")["visible_fraction"] < 0.75
    for centre in ("[0, 0]", "[0.15, -0.1]"):
        (tmp_path / "radial.yaml").write_text(
            f"attenuation: [{{shape: ellipse, value: 1, centre: {centre}, radii: [0.5, 0.5]}}]\n"
            f"source: [{{shape: bump, value: 5, centre: {centre}, radii: [0.8, 0.8], flat: 0.6}}]"
        )
        assert "not_unique" in warnings(simulate={"phantom": "radial.yaml"})
