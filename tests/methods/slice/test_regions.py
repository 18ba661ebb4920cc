from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL, run

import spectjoint
from spectjoint.methods.slice.fast import regions
from spectjoint.methods.slice.fast.regions.model import Model
from spectjoint.methods.slice.fast.regions.painting import Layout, Strokes, paint, painted
from spectjoint.methods.slice.fast.regions.region import SHEAR, STRETCH, Region, Role
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.geometry import Acquisition, Grid, spread_angles
from spectjoint.physics.projector import Projector
from spectjoint.physics.resample import average_to, nearest_to

ANGLES = spread_angles(12, 360, 0, 0.1)


def uneven(region, seed):
    """With every parameter in play."""
    change = np.random.default_rng(seed).uniform(0.004, 0.02, len(region.parameters))
    change[[STRETCH, SHEAR]] = 0.2, -0.1
    return replace(region, parameters=region.parameters + change * (-1) ** seed)


REGIONS = [
    uneven(Region.disc(Role.ATTENUATION, 1.0, (0.05, 0), 0.6, outer=True), 0),
    uneven(Region.disc(Role.ATTENUATION, 2.0, (0.45, 0.2), 0.25), 1),
    uneven(Region.disc(Role.SOURCE, 0.7, (0, 0), 0.8, 0.05, outer=True), 2),
    uneven(Region.disc(Role.SOURCE, 1.5, (-0.3, 0.2), 0.25, 0.5), 3),
]


def test_a_region_is_its_ellipse():
    grid, region = Grid(300, 2), Region.disc(Role.SOURCE, 3.0, (0.2, -0.1), 0.4)
    region.parameters[[STRETCH, SHEAR]] = 0.3, 0.2
    attenuation, source = painted([region], grid, air=0.5)
    assert (attenuation == 0.5).all()
    assert source.sum() * grid.pixel**2 == pytest.approx(3 * np.pi * 0.4**2, rel=1e-3)
    points = np.stack(grid.centres()).reshape(2, -1)
    assert np.average(points, 1, source.ravel()) == pytest.approx([0.2, -0.1], abs=1e-4)
    moments = np.cov(points, aweights=source.ravel())
    np.testing.assert_allclose(moments, region.axes @ region.axes / 4, atol=1e-4)
    assert all(region.holds(half.centre) for half in region.halves())


@pytest.mark.parametrize("region", REGIONS)
def test_slopes_against_finite_differences(region):
    grid = Grid(40, 2.4)
    images, strokes = np.zeros((2, 40, 40), "f4"), Strokes.buffers_for(1, grid)
    paint(region.parameters, *Layout.of([region]), grid.pixel, images, *strokes)
    count = strokes.starts[1]
    for number, step in enumerate(1e-3 * np.eye(len(region.parameters))):
        more, less = (
            painted([replace(region, parameters=region.parameters + s)], grid, 0)[region.image]
            for s in (step, -step)
        )
        expected, found = (more - less).ravel() / 2e-3, np.zeros(grid.size**2)
        found[strokes.pixels[:count]] = strokes.slopes[:count, number]
        assert np.linalg.norm(found - expected) <= 0.03 * np.linalg.norm(expected)


@pytest.mark.parametrize("poisson", [False, True])
def test_the_jacobian_is_near_the_models_own(poisson):
    grid, rays = Grid(100, 2.4), Acquisition(ANGLES, 110, 0.03, offset=0.07)
    data = Projector(grid, rays).forward(*painted(REGIONS, grid, 0)).astype(float)
    model = Model(Problem(grid, rays, data + 0.1, np.array([0, 2.0]), poisson), 48)
    layout, parameters = Layout.of(REGIONS), np.concatenate([r.parameters for r in REGIONS])
    model.residual(parameters, layout)
    jacobian = np.hstack(model.jacobian(layout, model.sensitivity()))
    for start in layout.starts[:-1]:
        for number in range(start, start + SHEAR + 1):
            step = 2e-3 * np.eye(len(parameters))[number]
            less, more = (model.residual(parameters + s, layout) for s in (step, -step))
            expected = (more - less) / 4e-3
            assert np.linalg.norm(jacobian[:, number] - expected) < 0.25 * np.linalg.norm(expected)


def recovered(attenuation, source, admissible, **keys):
    """The report and the object accuracy, from images that are twice as fine as the result."""
    rays = {"angles": ANGLES, "width": 4.0, "bin_width": 0.02}
    clean = spectjoint.project(attenuation, source, **rays)
    noise = np.random.default_rng(0).normal(0, 0.05 * np.sqrt(np.mean(clean**2)), clean.shape)
    found = spectjoint.recover(clean + noise, admissible=admissible, size=120, **rays, **keys)
    true = np.searchsorted(admissible, nearest_to(attenuation, 120))
    error = np.linalg.norm(found.source - average_to(source, 120)) / np.linalg.norm(found.source)
    return found.report, np.mean((found.labels == true)[found.labels + true > 0]), error


def ellipse(x, y, wide, tall):
    across, up = Grid(240, 2).centres()
    return np.hypot((across - x) / wide, (up - y) / tall) < 1


def test_an_edge_that_skips_a_class_grows_no_band_and_a_hole_is_no_hot_spot():
    attenuation = 0.7 * ellipse(0.02, 0, 0.72, 0.6)
    attenuation[ellipse(0.25, 0.2, 0.17, 0.2)] = 0
    attenuation[ellipse(-0.3, -0.15, 0.2, 0.15)] = 1.05
    source = 5.0 * ellipse(0, 0, 0.95, 0.9) + 4 * ellipse(-0.2, 0.3, 0.2, 0.15)
    result, accuracy, error = recovered(attenuation, source, [0, 0.35, 0.7, 1.05])
    assert result["weights"]["regions"] and result["converged"]
    assert accuracy > 0.94 and error < 0.07
    result, plain, _ = recovered(attenuation, source, [0, 0.35, 0.7, 1.05], regions=False)
    assert not result["weights"]["regions"] and plain < accuracy


def test_an_object_that_is_not_a_few_regions_is_drawn_in_pixels():
    x, y = Grid(240, 2).centres()
    winding = ellipse(0, 0, 0.75, 0.7) & (np.sin(11 * x + 3 * np.sin(6 * y)) > -0.3)
    result, accuracy, _ = recovered(1.0 * winding, 5.0 * ellipse(0, 0, 0.95, 0.9), [0, 1])
    assert not result["weights"]["regions"] and accuracy > 0.85


def test_regions_that_fit_worse_than_the_noise_explains_are_refused():
    grid, rays = Grid(100, 2.4), Acquisition(ANGLES, 110, 0.03)
    clean = Projector(grid, rays).forward(*painted(REGIONS[::2], grid, 0)).astype(float)
    noise = np.random.default_rng(0).normal(0, 0.02, rays.shape)
    found = regions.draft(Problem(grid, rays, clean + noise, np.array([0, 1.0])), None)
    assert found.accepted
    worse = replace(found.fit.posterior, variance=1.4 * found.usual_variance)
    assert not replace(found, fit=replace(found.fit, posterior=worse)).accepted


@pytest.mark.slow
def test_regions_are_refused_where_the_admissible_values_are_wrong():
    assert run()[1]["weights"]["regions"]
    assert not run(SMALL | {"admissible": [0, 1.6]})[1]["weights"]["regions"]


@pytest.mark.slow
def test_other_weights_mean_pixels_unless_regions_are_asked_for():
    eta = 2 * run()[1]["weights"]["eta"]
    assert not run(eta=eta)[1]["weights"]["regions"]
    assert run(eta=eta, regions=True)[1]["weights"]["regions"]
