"""The grid that a scan is solved on."""

from dataclasses import replace

import numpy as np
import pytest

from spectjoint.methods.scan.prepare import Field, with_truncation
from spectjoint.methods.scan.problem import Photopeak, ScanProblem, Window
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Acquisition, Grid


def field(profile, pixel, rows=8):
    bins = len(profile)
    camera = Camera(Acquisition((0, 60, 120), bins, pixel), rows, pixel, None, (25.0,) * 3)
    peak = Photopeak(Window(np.broadcast_to(profile, camera.shape).astype("f4")))
    problem = ScanProblem(Grid(bins, bins * pixel), camera, (peak,), np.array([0, 0.15]), 0.15)
    return Field(with_truncation(problem), USUAL.outline)


def test_a_body_in_full_view_keeps_its_grid():
    problem = field(np.pad(np.ones(20), 6), 1.0).problem
    assert not problem.truncated and problem.grid == Grid(32, 32.0)


@pytest.mark.parametrize("air", [(0, 0), (6, 0), (0, 6)])
def test_a_body_that_is_cut_off_gets_the_orbits_width(air):
    wide = field(np.pad(np.ones(32 - sum(air)), air), 1.0)
    assert wide.problem.grid == Grid(50, 50.0)
    x, _ = wide.problem.grid.centres()
    assert np.array_equal(wide.whole_volume(np.stack([x] * 8))[0], Grid(32, 32.0).centres()[0])


def test_fine_pixels_limit_the_widening():
    grid = field(np.ones(128), 0.1, rows=128).problem.grid
    assert 128 < grid.size < 320


@pytest.mark.parametrize("measured", [slice(0, 8), slice(0, 6), slice(1, 8), slice(2, 7)], ids=str)
def test_feet_first_rows_are_solved_from_the_head_and_put_back(measured):
    camera, random = Camera(Acquisition((0, 60, 120), 16, 1.0), 8, 1.0), np.random.default_rng(0)
    live = np.zeros(camera.shape, bool)
    live[:, measured] = True
    counts, known = random.random(camera.shape, "f4") * live, random.random((8, 16, 16), "f4")
    known *= live[0, :, :1, None]
    peaks, values = (Photopeak(Window(counts)),), np.array([0, 0.15])
    whole = ScanProblem(Grid(16, 16.0), camera, peaks, values, 0.15, known, live=live)
    turned = Field(replace(whole, feet_first=True), USUAL.outline)
    solved = turned.problem
    assert np.array_equal(solved.peak.counts, counts[:, measured][:, ::-1])
    assert np.array_equal(solved.known_attenuation, known[measured][::-1])
    assert np.array_equal(turned.whole_views(solved.peak.counts), counts)
    assert np.array_equal(turned.whole_volume(solved.known_attenuation), known)
